"""Strict recording, reading, and every other route."""

import copy
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from time import monotonic, sleep
from typing import Any, Generic, Literal, Self, Unpack, cast

from . import api
from ._context import add_context
from ._errors import ProtocolError, StillQueuedError, UnreadableError
from ._event import Action, AuditEvent, AuditRecord
from ._json import Json, encoded, to_json
from ._names import checked_idempotency_key, checked_tenant
from ._retry import Retry
from ._transport import Call, Transport

# A little over the 30 s at which API Gateway gives up.
DEFAULT_TIMEOUT = 35
# A busy queue is drained within about a second, so polling starts quickly and never slows below that.
POLLING = Retry(first_delay=0.025, max_delay=1)


@dataclass(frozen=True)
class Recorded:
    """Events that are durable."""

    idempotency_key: str
    # In input order, or `None` while the events wait in the server's queue.
    receipts: list[api.Receipt] | None
    warnings: list[api.FieldError]
    # The key had been used for these events before, and nothing new was written.
    replayed: bool


def event_line(event: Json) -> bytes:
    """Each event is a document of its own, and so has the service's limits on a document to itself."""
    # In a list, so that whatever it holds, it is read as exactly one event.
    return encoded([event]) + b"\n"


class Client(Generic[Action]):
    """Safe to share between threads, and to use after a fork.

    `url` and `key` default to INDELIBLE_URL and INDELIBLE_KEY. The root key and service keys must name a `tenant`.
    `timeout` is the seconds for which each try waits for the server.
    """

    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        tenant: str | None = None,
        retry: Retry | None = None,
        timeout: float = DEFAULT_TIMEOUT,
    ) -> None:
        url = os.environ.get("INDELIBLE_URL", "") if url is None else url
        key = os.environ.get("INDELIBLE_KEY", "") if key is None else key
        self._transport = Transport(url.strip(), key.strip(), retry or Retry(), timeout)
        self.tenant = None if tenant is None else checked_tenant(tenant)

    def with_tenant(self, tenant: str) -> Self:
        """A cheap copy that speaks for another tenant, over the same connections."""
        client = copy.copy(self)
        client.tenant = checked_tenant(tenant)
        return client

    def record(self, event: AuditEvent[Action]) -> Recorded:
        """Returns once the event is durable. Every retry has the same idempotency key, so it is stored at most once."""
        return self.record_all([event])

    def record_all(self, events: Iterable[AuditEvent[Action]]) -> Recorded:
        """Records up to 1,000 events in order. If one is invalid, none is stored."""
        return self._record(str(uuid.uuid4()), (add_context(to_json(event)) for event in events))

    def record_once(self, idempotency_key: str, events: Iterable[AuditEvent[Action]]) -> Recorded:
        """Records under the caller's own key, so that the call can be repeated after an error or a restart.

        The request's context is not added: a repeat may come from another request, and must send the same events.
        """
        return self._record(checked_idempotency_key(idempotency_key), map(to_json, events))

    def receipts(self, idempotency_key: str) -> list[api.Receipt] | None:
        """The receipts of an earlier request, or `None` while it is queued. An unknown key is a `NotFoundError`."""
        # In hex, since API Gateway undoes a path's escapes before it routes.
        path = f"/v1/audit/receipts/~{checked_idempotency_key(idempotency_key).encode().hex()}"
        reply = self._transport.send(Call("GET", path, self.tenant))
        if reply.status == 202:
            return None
        match reply.parsed():
            case {"receipts": list(receipts)}:
                return receipts
        raise ProtocolError("the reply has no receipts")

    def wait_for_receipts(self, recorded: Recorded, timeout: float = 30) -> list[api.Receipt]:
        """Waits until the events are in the chain, which they already are unless the server queued them."""
        deadline, polls, receipts = monotonic() + timeout, 0, recorded.receipts
        while receipts is None:
            if monotonic() >= deadline:
                key = recorded.idempotency_key
                raise StillQueuedError(f"the events are queued under {key}, but not yet in the chain")
            polls += 1
            sleep(POLLING.backoff(polls))
            receipts = self.receipts(recorded.idempotency_key)
        return receipts

    def events(self, query: api.EventQuery | None = None) -> Iterator[AuditRecord]:
        """Every matching record. If the search met damage, an `UnreadableError` follows the last one."""
        unreadable = []
        for page in self.pages("/v1/audit/events", query):
            unreadable += page.get("unreadable", [])
            yield from cast(list[AuditRecord], page["data"])
        if unreadable:
            raise UnreadableError(unreadable)

    def pages(self, path: str, query: Mapping[str, object] | None = None) -> Iterator[api.EventPage]:
        """The pages of any list. A page may be empty without being the last."""
        query = dict(query or {})
        while True:
            page = self.request("GET", path, query=query)
            if not (isinstance(page, dict) and isinstance(page.get("data"), list)):
                raise ProtocolError("the reply is not a page of a list")
            cursor = page.get("next_cursor")
            if cursor and cursor == query.get("cursor"):
                raise ProtocolError("the list's cursor does not advance")
            yield cast(api.EventPage, page)
            if not cursor:
                return
            query["cursor"] = cursor

    def head(self) -> api.LogHead:
        return cast(api.LogHead, self.request("GET", "/v1/audit/head"))

    def create_viewer_token(self, **token: Unpack[api.NewViewerToken]) -> api.ViewerToken:
        """A read-only token for a signed-in user. Hand its `url` to the browser."""
        return cast(api.ViewerToken, self.request("POST", "/v1/viewer-tokens", body=token))

    def request(
        self,
        method: Literal["GET", "POST", "PUT", "PATCH", "DELETE"],
        path: str,
        *,
        query: Mapping[str, object] | None = None,
        body: object = None,
    ) -> Any:
        """Calls any route that answers in JSON. Pass each part of `path` that a user chose through `segment`."""
        text = None if body is None else encoded(to_json(body))
        return self._transport.send(Call(method, path, self.tenant, query or {}, text)).parsed()

    def _record(self, key: str, events: Iterable[Json]) -> Recorded:
        body = b"".join(map(event_line, events))
        reply = self._transport.send(Call("POST", "/v1/audit/events", self.tenant, body=body, idempotency_key=key))
        said, replayed = reply.acknowledgement(), reply.headers.get("idempotent-replayed") == "true"
        return Recorded(key, said.get("receipts"), said["warnings"], replayed)
