"""Recording that never fails or blocks the caller, at the price of losing what does not fit in its buffer."""

import re
from datetime import UTC, datetime
from typing import Generic

from ._background import REQUESTS_IN_FLIGHT, Background, Route
from ._client import Client, event_line
from ._context import add_context
from ._event import Action, AuditEvent, Retrieval
from ._json import Json, encoded, to_json
from ._reply import Reply
from .api import FieldError

MAX_EVENTS = 10_000
MAX_BYTES = 16 * 1024 * 1024

# The names from which the service reads an event's time, in snake_case or camelCase.
EVENT_TIME = re.compile(r"(occurred_?|created_?)?at|(event_?|@)?time(stamp)?|ts|datetime", re.IGNORECASE)
RETRIEVAL_TIME = re.compile(rf"{EVENT_TIME.pattern}|started_?at", re.IGNORECASE)


def dated(event: Json, time_name: re.Pattern[str]) -> Json:
    """An event that waits in a buffer must not take the time of its arrival."""
    if isinstance(event, dict) and not any(time_name.fullmatch(name) and event[name] is not None for name in event):
        event["occurred_at"] = datetime.now(UTC).isoformat()
    return event


def event_warnings(reply: Reply) -> list[FieldError]:
    return reply.acknowledgement()["warnings"]


def retrieval_warnings(reply: Reply) -> list[FieldError]:
    body = reply.parsed()
    is_unlogged = isinstance(body, dict) and body.get("logged") is False
    return list(body.get("warnings", [])) if is_unlogged else event_warnings(reply)


class BestEffort(Background, Generic[Action]):
    """Sends events in batches, each tenant's in order. Make one, and share it."""

    _route = Route("/v1/audit/events", entry_bytes=256 * 1024, batch_entries=1000, lanes=1, read=event_warnings)

    def __init__(self, client: Client[Action], *, max_events: int = MAX_EVENTS, max_bytes: int = MAX_BYTES) -> None:
        super().__init__(client, max_events, max_bytes)

    def record(self, event: AuditEvent[Action], tenant: str | None = None) -> None:
        """Buffers the event, or counts it as lost. An event without a time gets the present one."""
        self._add(tenant, lambda: event_line(dated(add_context(to_json(event)), EVENT_TIME)))


class Retrievals(Background, Generic[Action]):
    """Reports searches and retrievals. They have a buffer of their own, so that they cannot crowd out events."""

    _route = Route(
        "/v1/audit/retrievals",
        entry_bytes=4 * 1024 * 1024,
        batch_entries=1,
        lanes=REQUESTS_IN_FLIGHT,
        read=retrieval_warnings,
    )

    def __init__(self, client: Client[Action], *, max_events: int = MAX_EVENTS, max_bytes: int = MAX_BYTES) -> None:
        super().__init__(client, max_events, max_bytes)

    def report(self, retrieval: Retrieval[Action], tenant: str | None = None) -> None:
        """Buffers the report, or counts it as lost."""
        self._add(tenant, lambda: encoded(dated(add_context(to_json(retrieval)), RETRIEVAL_TIME)))
