"""A program of the Python package: peer.py ROLE BACKEND PURPOSE PORT [CERTIFICATE KEY]

It prints "ready" once it has its communicator, and "closed" once that has closed.
"""

import importlib
import importlib.metadata
import os
import re
import sys
import threading
from pathlib import Path

import net_queue as nq
from net_queue.core import EventOptions

role, backend, purpose, port, *pem = sys.argv[1:]
published_new = nq.new
# The package's threads race when one is interrupted, as on a loaded machine. Now they switch only where they wait.
sys.setswitchinterval(10)


def new(**_: object) -> nq.Communicator:
    security = nq.SecurityOptions(cert=Path(pem[0]), key=Path(pem[1]) if pem[1:] else None) if pem else None
    joined = threading.Event()
    options = nq.CommunicatorOptions(
        netloc=nq.NetworkLocation("127.0.0.1", int(port)),
        security=security,
        events=EventOptions(ini=lambda _: joined.set()),
    )
    if backend == "gprc":
        # The folder's name is misspelt, so `new` cannot find this backend. Nor can the backend find grpc by itself.
        importlib.import_module("grpc")
        queue = importlib.import_module(f"net_queue.gprc.{purpose}").Communicator(options)
    elif (backend, purpose) == ("tcp", "client"):
        # It starts its loop before it registers the connection, and fails if a TLS session ticket arrives in between.
        client = importlib.import_module("net_queue.tcp.client").Communicator
        loop, constructed = client._handle_selector_loop, threading.Event()
        client._handle_selector_loop = lambda self: constructed.wait(60) and loop(self)
        queue = published_new(nq.Protocol(backend), nq.Purpose(purpose), options)
        constructed.set()
    else:
        queue = published_new(nq.Protocol(backend), nq.Purpose(purpose), options)
    print("ready")
    if purpose == "client":
        # The package loses a put during which the server's ID arrives, whoever the server is.
        joined.wait()
    return queue


def hello() -> None:
    """Runs this half of the example in the installed package's own description, at our address."""
    description = importlib.metadata.metadata("net-queue").json["description"]
    [source] = re.findall(rf"```python\n(# {purpose}\.py\n.*?)```", str(description), re.DOTALL)
    nq.new = new
    scope: dict[str, object] = {}
    exec(source, scope)
    print(scope["message"].data)


def echo() -> None:
    """Returns each message to its sender, until one is None."""
    with new() as queue:
        while (message := queue.get()).data is not None:
            queue.put(message.data, *([message.peer] if purpose == "server" else [])).result()


def count() -> None:
    """Sends 64 numbered messages of 64 KiB without waiting for answers."""
    with new() as queue:
        for number in range(64):
            queue.put([number, bytes([number]) * 65536]).result()


def large() -> None:
    """Sends an array of 500 MB, and compares what comes back."""
    import numpy as np

    array = np.arange(62_500_000, dtype="float64").reshape(2500, -1)
    with new() as queue:
        queue.put(array)
        back = queue.get().data
        print("equal" if back.dtype == array.dtype and np.array_equal(back, array) else "different")


def vanish() -> None:
    """Sends one message and exits without a goodbye when its input ends."""
    queue = new()
    queue.put("last words").result()
    sys.stdin.read()
    os._exit(0)


{"hello": hello, "echo": echo, "count": count, "large": large, "vanish": vanish}[role]()
print("closed")
