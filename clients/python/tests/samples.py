"""Values that JSON cannot carry to the driver. A scenario asks for one with {"$": NAME}."""

import math
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from functools import reduce


@dataclass
class Point:
    x: int


class Unloaded:
    def __str__(self):
        raise RuntimeError("not loaded")


def wrapped(times, wrap):
    return reduce(lambda value, _: wrap(value), range(times), "core")


def cycle():
    value = {"name": "loop"}
    value["self"] = value
    return value


SAMPLES = {
    "big_integer": lambda: 12345678901234567890,
    "negative_big_integer": lambda: -(2**53),
    "safe_integer": lambda: 2**53 - 1,
    "enormous_integer": lambda: 10**5000,
    "time": lambda: datetime.fromisoformat("2026-04-03T11:30:00.250+02:00"),
    "nan": lambda: math.nan,
    "infinities": lambda: [math.inf, -math.inf],
    "bytes": lambda: bytes([0, 255, 1]),
    "set": lambda: {"only"},
    "odd_keys": lambda: {1: "number", "1": "text"},
    "object": lambda: Point(1),
    "decimal": lambda: Decimal("19.90"),
    "cycle": cycle,
    "shared": lambda: [{"value": "core"}] * 2,
    "unreadable": Unloaded,
    "deep": lambda: wrapped(5000, lambda value: [value]),
    "exponential": lambda: wrapped(60, lambda value: [value, value]),
}
