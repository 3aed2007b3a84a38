"""Prints, as samples.py does, every float16 beside its float32, and float32 values beside their nearest float16."""

import base64
import pickle

import numpy as np

every = np.arange(2**16, dtype="uint16").view("float16")
finite = np.sort(every[np.isfinite(every)].astype("float32"))
ties = (finite[1:] + finite[:-1]) / 2
beyond = np.array([65519.99, 65520, 1e10, 1e-30, -1e10], "float32")
singles = np.concatenate([ties, np.nextafter(ties, np.inf), np.nextafter(ties, -np.inf), beyond])
with np.errstate(over="ignore", invalid="ignore"):
    value = [every, every.astype("float32"), singles, singles.astype("float16")]
print("half", 5, base64.b64encode(pickle.dumps(value, 5)).decode())
