"""Awkward values, and what must be stored for each."""

from functools import reduce


def sample(name):
    """The driver puts its language's own value in the place of this."""
    return {"$": name}


def events(*actions):
    return [{"action": action, "actor": {"id": "u1"}} for action in actions]


def numbered(count):
    return [f"doc.n{number}" for number in range(count)]


NATIVE = {
    "big_integer": "12345678901234567890",
    "negative_big_integer": "-9007199254740992",
    "safe_integer": 9007199254740991,
    "enormous_integer": "1" + "0" * 5000,
    "nan": "NaN",
    "infinities": ["Infinity", "-Infinity"],
    "bytes": "AP8B",
    "set": ["only"],
    "odd_keys": {"1": "number", "1#1": "text"},
    "object": {"x": 1},
    "decimal": "19.90",
    "cycle": {"name": "loop", "self": "[circular]"},
    "shared": [{"value": "core"}, {"value": "core"}],
    "unreadable": "[unreadable]",
    # The event and its metadata are the first two of 64 levels.
    "deep": reduce(lambda value, _: [value], range(62), "[too deep]"),
}
TEXT = {
    "nul\0": "a\0b",
    "unicode": "café 😀 \u2028 \x7f",
    "sql": "'); DROP TABLE docs; -- %s $1 \\u0000 \\",
    "__proto__": {"admin": True},
    "nothing": None,
}

AWKWARD_EVENT = {
    "action": "doc.approved",
    "actor": {"id": sample("big_integer")},
    "occurred_at": sample("time"),
    "metadata": {name: sample(name) for name in NATIVE} | TEXT | {"half": "\\\ud83d!", "\udc00": 1},
}


def assert_is_awkward_event(record):
    assert record["actor"]["id"] == "12345678901234567890"
    assert record["occurred_at"] == "2026-04-03T09:30:00.250000000Z"
    assert record["metadata"] == NATIVE | TEXT | {"half": "\\\ufffd!", "\ufffd": 1}
