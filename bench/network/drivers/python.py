"""One end of a trial on the Python net-queue package: the calls of protocol.ts, and the checks of end/payload.ts."""

import json
import mmap
import os
import random
import resource
import socket
import sys
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Callable

import net_queue as nq
from net_queue.utils.stream import BufferSerializer

PERIOD, SAMPLE, STRIDE, MARKS, PAGE = 1021, 127, 64, 16, 4096
DENSE_LIMIT = 64 << 20
WINDOW_BYTES, WINDOW_MESSAGES = 8 << 20, 8192


def marks(message: memoryview) -> list[memoryview]:
    starts = ((len(message) - PAGE) * i // (MARKS - 1) for i in range(MARKS))
    return [message[start : start + PAGE] for start in starts]


class Payload:
    def __init__(self, sizes: list[int]) -> None:
        period = len(sizes) if len(sizes) > 1 else PERIOD
        longest = max([PAGE + MARKS] + [size for size in sizes if size <= DENSE_LIMIT])
        self.sizes = sizes
        self.noise = random.Random(1).randbytes(longest + period * STRIDE)
        self.messages = [self.build(sizes[i % len(sizes)], i * STRIDE) for i in range(period)]

    def build(self, size: int, offset: int) -> memoryview:
        source = memoryview(self.noise)[offset:]
        if size <= DENSE_LIMIT:
            return source[:size]
        message = memoryview(mmap.mmap(-1, size, access=mmap.ACCESS_COPY))
        message[::PAGE].tobytes()
        for i, mark in enumerate(marks(message)):
            mark[:] = source[i : i + PAGE]
        return message

    def check(self, message: memoryview, number: int, thorough: bool) -> None:
        index = number % len(self.messages)
        expected = self.messages[index]
        right = len(message) == len(expected) and message[:4] == expected[:4] and message[-4:] == expected[-4:]
        if right and (thorough or number % SAMPLE == SAMPLE - 1):
            # startswith is a memcmp; comparing two memoryviews goes byte by byte.
            dense = len(message) <= DENSE_LIMIT
            right = self.noise.startswith(message, index * STRIDE) if dense else marks(message) == marks(expected)
        if not right:
            raise ValueError(f"message {number} is damaged, missing or out of order")


def peak_rss() -> int:
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def fail(error: BaseException | None) -> None:
    if error is not None:
        print(repr(error), file=sys.stderr, flush=True)
        os._exit(1)


class End:
    def open(self, job: dict) -> dict:
        self.server = job["role"] == "server"
        self.payload = Payload([4])
        self.background = ThreadPoolExecutor(1)
        port = job["port"]
        if port == 0:
            with socket.create_server((job["host"], 0)) as probe:
                port = probe.getsockname()[1]
        buffers = BufferSerializer()
        options = nq.CommunicatorOptions(
            netloc=nq.NetworkLocation(job["host"], port),
            serialization=nq.SerializationOptions(load=buffers.load, dump=buffers.dump),
        )
        self.queue = nq.new(nq.Protocol.TCP, nq.Purpose.SERVER if self.server else nq.Purpose.CLIENT, options)
        return {"port": port}

    def clock(self, _: None) -> float:
        return time.monotonic()

    def send(self) -> None:
        messages = self.payload.messages
        earlier: Future | None = None
        size = count = 0
        for number in range(self.phase["count"]):
            message = messages[number % len(messages)]
            written = self.queue.put(message)
            size, count = size + len(message), count + 1
            if size >= WINDOW_BYTES or count >= WINDOW_MESSAGES:
                if earlier is not None:
                    earlier.result()
                earlier, size, count = written, 0, 0

    def receive(self, then: Callable[[], None] | None) -> float:
        for number in range(self.phase["count"]):
            self.payload.check(self.queue.get().data, number, self.phase["thorough"])
        received = time.monotonic()
        if then is not None:
            then()
        return received

    def arm(self, phase: dict) -> None:
        self.phase = phase
        if phase["sizes"] != self.payload.sizes:
            self.payload = Payload(phase["sizes"])
        pattern = phase["pattern"]
        only_sends = pattern == ("down" if self.server else "up")
        answers = pattern == "sync" and self.server
        self.sends = only_sends or (pattern in ("sync", "async") and not answers)
        self.receiving = None if only_sends else self.background.submit(self.receive, self.send if answers else None)
        if self.receiving is not None:
            self.receiving.add_done_callback(lambda future: fail(future.exception()))
        self.cpu_when_armed = time.process_time()

    def run(self, _: None) -> dict:
        account = {"started": time.monotonic()}
        if self.sends:
            self.send()
        if self.receiving is not None:
            account["received"] = self.receiving.result()
        return {**account, "cpu": time.process_time() - self.cpu_when_armed, "peakRss": peak_rss()}


sys.excepthook = lambda _, error, __: fail(error)
threading.excepthook = lambda arguments: fail(arguments.exc_value)
end = End()
for line in sys.stdin:
    request = json.loads(line)
    print(json.dumps(getattr(end, request["call"])(request.get("argument"))), flush=True)
os._exit(0)
