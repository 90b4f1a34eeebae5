"""Receiving from a webhook forwarder: its signature, as Standard Webhooks describes, and its sequence."""

import base64
import hmac
import json
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, Protocol, cast

from ._errors import UsageError, WebhookError
from ._event import AuditRecord

Kind = Literal["live", "replay", "test"]


class Headers(Protocol):
    def items(self) -> Iterable[tuple[str, str]]: ...


@dataclass(frozen=True)
class Delivery:
    """One request from a forwarder."""

    # The same on every retry.
    id: str
    # Only `live` deliveries are in order. This comes from a header that the signature does not cover.
    kind: Kind
    tenant: str
    # The range includes events that the forwarder filtered out.
    first_seq: int
    last_seq: int
    events: list[AuditRecord]


@dataclass(frozen=True)
class Sequence:
    # `repeat`: it starts at positions seen before. `unordered`: it is a replay or a test.
    status: Literal["next", "gap", "repeat", "unordered"]
    # The first and last position that a gap skipped.
    missing: tuple[int, int] | None
    # Store this with the events, and pass it with the next delivery.
    next_seq: int | None


def verify_webhook(
    secret: str, body: bytes | str, headers: Headers, *, tolerance: float = 300, now: float | None = None
) -> Delivery:
    """`body` is the request's own bytes. The signature's time must be within `tolerance` seconds of `now`."""
    key = key_of(secret)
    if not isinstance(body, bytes | bytearray | str):
        raise UsageError("the body must be the raw bytes, before any parsing")
    raw = bytes_of(body) if isinstance(body, str) else body
    given = {name.lower(): value for name, value in headers.items()}

    def header(name: str) -> str:
        if not given.get(name):
            raise WebhookError(f"the header {name} is missing")
        return given[name]

    id, timestamp = header("webhook-id"), header("webhook-timestamp")
    expected = b"v1," + base64.b64encode(hmac.digest(key, bytes_of(f"{id}.{timestamp}.") + raw, "sha256"))
    if not any(hmac.compare_digest(bytes_of(one), expected) for one in header("webhook-signature").split(" ")):
        raise WebhookError("no signature matches the secret")
    if not (timestamp.isdecimal() and abs((time.time() if now is None else now) - float(timestamp)) <= tolerance):
        raise WebhookError("the signature's time is too far from the present")

    if (kind := header("indelible-delivery")) not in ("live", "replay", "test"):
        raise WebhookError("the header indelible-delivery is not live, replay or test")
    # The range is read from the body, which is signed, and not from `indelible-sequence`, which is not.
    with suppress(ValueError):
        match json.loads(raw):
            case {"tenant": str(tenant), "first_seq": int(first), "last_seq": int(last), "events": list(events)}:
                return Delivery(id, cast(Kind, kind), tenant, first, last, events)
    raise WebhookError("the body is not a batch of events")


def check_sequence(delivery: Delivery, next_seq: int | None) -> Sequence:
    """Says how a delivery joins those before it. `next_seq` comes from the last call, and is `None` at first."""
    if delivery.kind != "live":
        return Sequence("unordered", None, next_seq)
    first = delivery.first_seq
    expected = first if next_seq is None else next_seq
    following = max(expected, delivery.last_seq + 1)
    if first > expected:
        return Sequence("gap", (expected, first - 1), following)
    return Sequence("repeat" if first < expected else "next", None, following)


def key_of(secret: str) -> bytes:
    before, _, text = str(secret).strip().partition("whsec_")
    with suppress(ValueError):
        if not before and len(key := base64.b64decode(text, validate=True)) >= 24:
            return key
    raise UsageError("the secret must be whsec_ and the base64 of at least 24 bytes")


def bytes_of(text: str) -> bytes:
    return text.encode(errors="backslashreplace")
