"""Values for the pickle tests. samples.ts says what each must load as.

samples.py dump PROTOCOL...   prints a line for each value and protocol: name, protocol, pickle in base64
samples.py check              reads such lines, and prints whether each equals the value of that name
samples.py show               reads such lines, and prints what each loads as
"""

import base64
import math
import pickle
import sys
from collections import OrderedDict
from datetime import datetime, timedelta, timezone
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np

ID = UUID("00a1b2c3-0000-4000-8000-0123456789ff")
MADRID = ZoneInfo("Europe/Madrid")


def shared() -> list[object]:
    items, table, array = [1], {1: 2}, np.arange(2, dtype="int32")
    return [items, items, table, table, array, array]


def circular() -> dict[object, object]:
    table: dict[object, object] = {"list": []}
    table["list"] = [table]
    table[1] = table
    return table


def circular_tuple(length: int) -> tuple[object, ...]:
    inner: list[object] = []
    outer = (inner, *range(length - 1))
    inner.append(outer)
    return outer


def read_only() -> np.ndarray:
    array = np.array([1.5, 2.5])
    array.flags.writeable = False
    return array


def samples(protocol: int) -> dict[str, object]:
    grid = np.arange(6, dtype="int16").reshape(2, 3)
    values: dict[str, object] = {
        "constants": [None, True, False],
        "floats": [0.1, -0.0, 2.0, 1e300, 5e-324, math.inf, -math.inf, math.nan],
        "ints": [0, 255, 256, 65535, 65536, -1, 2**31 - 1, 2**31, -(2**31), -(2**31) - 1, 2**53 - 1, 1 - 2**53],
        "big-ints": [2**53, -(2**53), 2**63, -(2**63), 2**64 - 1, 7**800, -(7**800)],
        "strings": ["", "a\0\n", "é€😀", "\ufeffbom", "\ufffd", "€" * 86, "😀\ud800é\udfff\ue000"],
        "bytes": [b"", b"\x00", b"\x00\xff\x80", b"x" * 256, bytearray(), bytearray(b"ab")],
        "sequences": [[], (), (1,), (1, 2), (1, 2, 3), (1, 2, 3, 4), [[["deep"]]]],
        "sets": [set(), {1, 2}, frozenset(), frozenset({"a"}), {(1, frozenset({2}))}],
        "dicts": [{}, {"a": 1}, {"a": 1, 2: 3}, {(1, 2): None, b"k": 0, None: 1}, {"__proto__": {"x": 1}, "toString": 2}],
        "ordered-dicts": [OrderedDict(), OrderedDict(b=1, a=2), OrderedDict([(2, 0), (1, 0)])],
        "uuids": [ID, UUID(int=0), UUID(int=2**128 - 1), {ID: 1}],
        "datetimes": [
            datetime(2024, 2, 29, 23, 59, 58, 123000),
            datetime(1, 1, 1),
            datetime(9999, 12, 31, 23, 59, 59, 999999),
            datetime(1969, 12, 31, 23, 59, 59, 999500, timezone.utc),
            datetime(2024, 1, 1, tzinfo=timezone(timedelta(hours=-3, minutes=-30), "named")),
        ],
        "shared": shared(),
        "circular": circular(),
        "circular-tuples": [circular_tuple(2), circular_tuple(5)],
        "scalars": [np.bool_(True), np.int8(-8), np.uint32(2**32 - 1), np.int64(-5), np.uint64(2**64 - 1)],
        "float-scalars": [np.float16(0.5), np.float32(1.5), np.float64(0.1), np.complex64(1 + 2j)],
        "empty-arrays": [np.zeros(0), np.zeros((2, 0, 3), "int16")],
        "zero-dimensional": np.array(7.5),
        "matrix": grid,
        "transposed": grid.T,
        "permuted": np.arange(12, dtype="complex64").reshape(2, 3, 2).transpose(1, 2, 0),
        "strided": grid[:, ::2],
        "read-only": read_only(),
        "bool": np.array([True, False]),
    }
    values["zoned"] = [
        datetime(2024, 7, 1, 12, tzinfo=MADRID),
        *(datetime(2024, 10, 27, 2, 30, tzinfo=MADRID, fold=fold) for fold in (0, 1)),
        *(datetime(2024, 3, 31, 2, 30, tzinfo=MADRID, fold=fold) for fold in (0, 1)),
        datetime(2024, 3, 31, 3, 30, tzinfo=MADRID),
        datetime(2024, 1, 1, tzinfo=ZoneInfo("America/St_Johns")),
        datetime(2024, 1, 1, tzinfo=ZoneInfo("UTC")),
    ]
    if protocol < 4:
        # These protocols have no place for `fold`.
        values["zoned"] = [moment.astimezone(timezone.utc) if moment.fold else moment for moment in values["zoned"]]
    for name in "int8 int16 int32 int64 uint8 uint16 uint32 uint64".split():
        values[name] = np.array([np.iinfo(name).min, 1, np.iinfo(name).max], name)
    for name in "float16 float32 float64".split():
        values[name] = np.array([-1.5, -0.0, np.inf, np.nan], name)
    for name in "complex64 complex128".split():
        values[name] = np.array([1 + 2j, -3.5j], name)
    for name in "int16 uint32 int64 float16 float32 float64 complex64 complex128".split():
        values[f"big-endian-{name}"] = np.asarray(values[name]).astype(np.dtype(name).newbyteorder(">"))
    return values


def same(sent: object, back: object, seen: dict[int, object]) -> bool:
    """Whether `back` has the contents of `sent`, in the type that docs/guide/python.md promises, and shares as it does."""
    if isinstance(sent, (list, dict, np.ndarray)) or (isinstance(sent, tuple) and sent):
        if id(sent) in seen:
            return seen[id(sent)] is back
        seen[id(sent)] = back
    if isinstance(sent, (np.ndarray, np.complexfloating)):
        native = np.asarray(sent).astype(sent.dtype.newbyteorder("="))
        return (
            isinstance(back, np.ndarray)
            and back.flags.writeable
            and (back.dtype, back.shape, back.tobytes()) == (native.dtype, native.shape, native.tobytes())
        )
    if isinstance(sent, np.generic):
        return same(sent.item(), back, seen)
    if isinstance(sent, (list, tuple)):
        return type(back) is list and len(back) == len(sent) and all(same(a, b, seen) for a, b in zip(sent, back))
    if isinstance(sent, dict):
        keys = [str(key) if isinstance(key, UUID) else key for key in sent]
        pairs = zip(sent.values(), back.values()) if type(back) is dict and list(back) == keys else None
        return pairs is not None and all(same(a, b, seen) for a, b in pairs)
    if isinstance(sent, UUID):
        return back == str(sent)
    if isinstance(sent, datetime):
        moment = sent.astimezone(timezone.utc) if sent.tzinfo else sent.replace(tzinfo=timezone.utc)
        return back == moment.replace(microsecond=moment.microsecond // 1000 * 1000)
    if isinstance(sent, float):
        return isinstance(back, (int, float)) and repr(float(back)) == repr(sent)
    returns_as = {bytearray: bytes, frozenset: set}.get(type(sent), type(sent))
    return type(back) is returns_as and back == sent


def main(command: str, *protocols: str) -> None:
    if command == "dump":
        for protocol in protocols:
            for name, value in samples(int(protocol)).items():
                print(name, protocol, base64.b64encode(pickle.dumps(value, int(protocol))).decode())
        return
    values = samples(5)
    for line in sys.stdin:
        name, protocol, data = line.split()
        back = pickle.loads(base64.b64decode(data))
        if command == "show":
            print(ascii(back))
        else:
            print(name, protocol, "equal" if same(values[name], back, {}) else f"came back as {back!a}")


if __name__ == "__main__":
    main(*sys.argv[1:])
