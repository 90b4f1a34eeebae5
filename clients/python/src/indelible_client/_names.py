"""Checks of the names that go into headers and rows."""

import re

from ._errors import UsageError


def checked_tenant(tenant: object) -> str:
    if isinstance(tenant, str) and (name := re.fullmatch(r"\w[\w.-]{0,63}", tenant, re.ASCII)):
        return name[0]
    raise UsageError("a tenant must be a string of 1 to 64 letters, digits, dots, dashes or underscores")


def checked_idempotency_key(key: object) -> str:
    if isinstance(key, str) and re.fullmatch(r"[!-~]{1,255}", key):
        return key
    raise UsageError("an idempotency key must be 1 to 255 visible ASCII characters")
