"""Sends an array to server.mjs and prints the mean of all workers' arrays: python worker.py SCALE [PORT]"""

import sys

import net_queue as nq
import numpy as np

scale = float(sys.argv[1])
port = int(sys.argv[2]) if len(sys.argv) > 2 else 51966
options = nq.CommunicatorOptions(netloc=nq.NetworkLocation("127.0.0.1", port))

with nq.new(purpose=nq.Purpose.CLIENT, options=options) as queue:
    queue.get()  # The server asks first.
    queue.put(scale * np.arange(6, dtype="float32").reshape(2, 3))
    print(queue.get().data.tolist())
