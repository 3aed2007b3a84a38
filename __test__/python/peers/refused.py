"""Prints pickles that must not load, as samples.py does, each under the name that its error must give.

refused.py PATH   loading the ones that call a function would create PATH
"""

import base64
import collections
import datetime
import decimal
import math
import os
import pickle
import subprocess
import sys

import numpy as np


class Point:
    pass


class Call:
    def __init__(self, function: object, *args: object) -> None:
        self.call = (function, args)

    def __reduce__(self) -> tuple[object, tuple[object, ...]]:
        return self.call


path = sys.argv[1]
values = {
    f"{os.mkdir.__module__}.mkdir": Call(os.mkdir, path),
    ".check_call": [1, {"deep": Call(subprocess.check_call, ["mkdir", path])}],
    ".eval": Call(eval, f"open({path!r}, 'w')"),
    ".getattr": Call(getattr, "text", "upper"),
    "math.sqrt": math.sqrt,
    "__main__.Point": Point(),
    "decimal.Decimal": decimal.Decimal(1),
    "collections.defaultdict": collections.defaultdict(list),
    ".complex": 1j,
    ".set": set,
    "datetime.date": datetime.date(2024, 1, 1),
    "datetime.timedelta": datetime.timedelta(1),
    "numpy.dtype": np.dtype("f4"),
    "numpy.ma.core._mareconstruct": np.ma.array([1]),
    "O8": np.array([Point()]),
    "U1": np.array(["a"]),
    "M8": np.array([0], "datetime64[s]"),
    "V8": np.zeros(1, "i4,f4"),
}
for name, value in values.items():
    for protocol in range(2, 6):
        print(name, protocol, base64.b64encode(pickle.dumps(value, protocol)).decode())
