"""Turns any value into JSON that says what it held. It never raises, and its work is bounded."""

import base64
import dataclasses
import json
import math
from collections import deque
from collections.abc import Iterable, Mapping, MappingView, Set
from datetime import date, time
from decimal import Decimal
from enum import Enum
from typing import Any, TypeAlias

Json: TypeAlias = "bool | int | float | str | list[Json] | dict[str, Json] | None"

# The service's limit. The event itself is the first level.
MAX_LEVELS = 64
MAX_SAFE_INTEGER = 2**53 - 1
# In characters, with each value counted as 16 more. Whatever exhausts this has over 524,288 values or over 8 MiB of
# text, and the service refuses both. So a value that was cut short is never recorded as if it were whole.
BUDGET = 16 * 1024 * 1024
VALUE_COST = 16


def to_json(value: object) -> Json:
    return Converter().read(value)


def encoded(value: Json) -> bytes:
    # UTF-8 cannot hold half a surrogate pair, and Python's escape for one is also JSON's.
    return json.dumps(value, ensure_ascii=False, separators=(",", ":")).encode(errors="backslashreplace")


class Converter:
    def __init__(self) -> None:
        self.budget = BUDGET
        self.ancestors: set[int] = set()

    def read(self, value: object) -> Json:
        self.budget -= VALUE_COST
        try:
            return self.convert(value)
        except Exception:
            return "[unreadable]"

    def convert(self, value: Any) -> Json:
        if type(value) in (dict, list):
            return self.container(value)
        if isinstance(value, Enum):
            return self.read(value.value)
        if isinstance(value, str):
            return self.text(value)
        if value is None or type(value) is bool:
            return value
        if isinstance(value, int):
            # `str` refuses an integer of over 4,300 digits.
            return int(value) if abs(value) <= MAX_SAFE_INTEGER else self.text(str(Decimal(value)))
        if isinstance(value, float):
            return float(value) if math.isfinite(value) else json.dumps(float(value))
        if isinstance(value, date | time):
            return self.text(value.isoformat())
        if isinstance(value, bytes | bytearray | memoryview):
            return self.text(base64.b64encode(bytes(value[:BUDGET])).decode())
        if isinstance(value, Mapping | list | tuple | Set | deque | MappingView) or has_fields(value):
            return self.container(value)
        # The default text is an address in memory, and a `repr` may show secrets.
        has_text = any("__str__" in vars(kind) for kind in type(value).__mro__ if kind is not object)
        return self.text(str(value) if has_text else f"[{type(value).__name__}]")

    def text(self, text: str) -> str:
        kept = str(text[: max(self.budget, 0)])
        self.budget -= len(kept)
        return kept

    def container(self, value: Any) -> Json:
        if id(value) in self.ancestors:
            return "[circular]"
        if len(self.ancestors) == MAX_LEVELS:
            return "[too deep]"
        self.ancestors.add(id(value))
        try:
            if isinstance(value, list):
                return self.items(value)
            if isinstance(value, Mapping):
                return self.fields(value.items())
            if dataclasses.is_dataclass(value):
                return self.fields((field.name, getattr(value, field.name)) for field in dataclasses.fields(value))
            return self.fields(value.model_dump().items()) if has_fields(value) else self.items(value)
        finally:
            self.ancestors.remove(id(value))

    def items(self, items: Iterable[object]) -> list[Json]:
        converted = []
        for item in items:
            if self.budget <= 0:
                break
            converted.append(self.read(item))
        return converted

    def fields(self, pairs: Iterable[tuple[object, object]]) -> dict[str, Json]:
        fields: dict[str, Json] = {}
        for key, value in pairs:
            if self.budget <= 0:
                break
            plain = self.text(key) if type(key) is str else self.read(key)
            name = plain if isinstance(plain, str) else json.dumps(plain, separators=(",", ":"))
            # A mapping may have both 1 and "1".
            if name in fields:
                name += f"#{len(fields)}"
            fields[name] = self.read(value)
        return fields


def has_fields(value: object) -> bool:
    """Whether it is an instance of a dataclass or of a Pydantic model."""
    return dataclasses.is_dataclass(type(value)) or hasattr(type(value), "model_dump")
