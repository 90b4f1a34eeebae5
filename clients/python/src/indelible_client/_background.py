"""A bounded buffer that threads of its own send. Nothing here raises at, or waits in, the code that adds to it."""

import atexit
import logging
import os
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from time import monotonic
from typing import Any, ClassVar

from ._client import Client
from ._errors import UsageError
from ._lane import Batch, Entry, Lane, refused
from ._names import checked_tenant
from ._reply import Reply
from ._transport import Call
from .api import FieldError

REQUESTS_IN_FLIGHT = 8
IDLE_THREAD_SECONDS = 5
EXIT_TIMEOUT = 2
WARNING_INTERVAL = 60

logger = logging.getLogger("indelible_client")


@dataclass
class Stats:
    """Everything given to a buffer is in exactly one of the four counts."""

    # Acknowledged by the server.
    sent: int = 0
    buffered: int = 0
    # Lost to a full buffer, or given up at shutdown.
    dropped: int = 0
    # Lost because the service would never take them.
    rejected: int = 0
    last_error: str | None = None


@dataclass(frozen=True)
class Route:
    """Where entries go."""

    path: str
    entry_bytes: int
    batch_entries: int
    # For each tenant. Only a single lane keeps the order.
    lanes: int
    # Gives the warnings, or raises if the reply is no acknowledgement.
    read: Callable[[Reply], list[FieldError]]


class Background:
    _route: ClassVar[Route]

    def __init__(self, client: Client[Any], max_events: int, max_bytes: int) -> None:
        self._client = client
        self._max_events = max_events
        self._max_bytes = max_bytes
        self._reset()
        buffers.add(self)

    def _reset(self) -> None:
        self._changed = threading.Condition()
        self._lanes: dict[tuple[str | None, int], Lane] = {}
        self._stats = Stats()
        self._warned_at: dict[str, float] = {}
        self._bytes = self._admitted = self._threads = self._abandonments = 0

    def stats(self) -> Stats:
        with self._changed:
            return replace(self._stats)

    def flush(self, timeout: float = 5) -> bool:
        """Waits until the server has answered for everything buffered so far. False if the time ran out first."""
        with self._changed:
            admitted, abandonments = self._admitted, self._abandonments
            is_empty = self._hurry_until(
                lambda: all(lane.entries[0].serial >= admitted for lane in self._lanes.values()), timeout
            )
            return is_empty and abandonments == self._abandonments

    def shutdown(self, timeout: float = 5) -> bool:
        """Flushes until nothing is left or the time runs out, then counts what is left as dropped. False if any was."""
        with self._changed:
            abandonments = self._abandonments
            if self._hurry_until(lambda: not self._lanes, timeout):
                return abandonments == self._abandonments
            left = self._stats.buffered
            self._lanes.clear()
            self._stats.dropped += left
            self._stats.buffered = self._bytes = 0
            self._abandonments += 1
            self._changed.notify_all()
        self._tell(f"{left} still unacknowledged at shutdown, and given up")
        return False

    def _hurry_until(self, is_done: Callable[[], bool], timeout: float) -> bool:
        for lane in self._lanes.values():
            lane.hurry()
        self._changed.notify_all()
        return self._changed.wait_for(is_done, min(timeout, threading.TIMEOUT_MAX))

    def _add(self, tenant: str | None, encode: Callable[[], bytes]) -> None:
        try:
            tenant = self._client.tenant if tenant is None else checked_tenant(tenant)
            if len(text := encode()) > self._route.entry_bytes:
                raise UsageError(f"over the limit of {self._route.entry_bytes} bytes")
        except Exception as error:
            with self._changed:
                self._stats.rejected += 1
                self._stats.last_error = str(error)
            return self._warn("rejected", error)
        if not self._admit(tenant, text):
            return self._warn("dropped", "the buffer is full")
        self._start_thread()

    def _admit(self, tenant: str | None, text: bytes) -> bool:
        with self._changed:
            if self._stats.buffered >= self._max_events or self._bytes + len(text) > self._max_bytes:
                self._stats.dropped += 1
                return False
            name = (tenant, self._admitted % self._route.lanes)
            if name not in self._lanes:
                self._lanes[name] = Lane(name)
                self._changed.notify_all()
            self._lanes[name].entries.append(Entry(self._admitted, text))
            self._admitted += 1
            self._stats.buffered += 1
            self._bytes += len(text)
            return True

    def _start_thread(self) -> None:
        with self._changed:
            if self._threads >= min(len(self._lanes), REQUESTS_IN_FLIGHT):
                return
            self._threads += 1
        try:
            threading.Thread(target=self._work, name="indelible-sender", daemon=True).start()
        except RuntimeError as error:
            with self._changed:
                self._threads -= 1
                self._stats.last_error = str(error)
            self._warn("will retry", error)

    def _work(self) -> None:
        while claimed := self._claim():
            self._deliver(*claimed)

    def _claim(self) -> tuple[Lane, Batch] | None:
        """Waits for the lane that has been due the longest. `None` ends the thread."""
        idle_until = monotonic() + IDLE_THREAD_SECONDS
        with self._changed:
            while True:
                idle = (lane for lane in self._lanes.values() if not lane.is_in_flight)
                lane = min(idle, key=lambda lane: lane.due_at, default=None)
                if (wait := (lane.due_at if lane else idle_until) - monotonic()) > 0:
                    self._changed.wait(wait)
                elif lane:
                    lane.is_in_flight = True
                    return lane, lane.batch(self._route.batch_entries)
                else:
                    self._threads -= 1
                    return None

    def _deliver(self, lane: Lane, batch: Batch) -> None:
        body = b"".join(entry.text for entry in batch.entries)
        call = Call("POST", self._route.path, lane.tenant, body=body, idempotency_key=batch.idempotency_key)
        try:
            for warning in self._route.read(self._client._transport.send_once(call))[:1]:
                self._warn("the server warns", f"{warning['field']}: {warning['message']}")
        except Exception as error:
            lost = refused(batch, error)
            self._warn("rejected" if lost else "will retry", error)
            self._settle(lane, batch, lost, error)
        else:
            self._settle(lane, batch, batch.entries, None)

    def _settle(self, lane: Lane, batch: Batch, settled: list[Entry], error: Exception | None) -> None:
        with self._changed:
            if self._lanes.get(lane.name) is not lane:
                return
            if error is not None and not settled:
                lane.postpone(self._client._transport.retry, error)
            else:
                lane.settle(batch, settled)
            lane.is_in_flight = False
            if not lane.entries:
                del self._lanes[lane.name]
            if error is None:
                self._stats.sent += len(settled)
            else:
                self._stats.rejected += len(settled)
                self._stats.last_error = str(error)
            self._stats.buffered -= len(settled)
            self._bytes -= sum(len(entry.text) for entry in settled)
            self._changed.notify_all()

    def _warn(self, kind: str, cause: object) -> None:
        with self._changed:
            if kind in self._warned_at and monotonic() - self._warned_at[kind] < WARNING_INTERVAL:
                return
            self._warned_at[kind] = monotonic()
        # In quotes, since the cause may repeat a user's text.
        self._tell(f"{kind}: {str(cause)!r}")

    def _tell(self, message: str) -> None:
        with suppress(Exception):
            logger.warning("indelible %s: %s", self._route.path, message)


buffers: weakref.WeakSet[Background] = weakref.WeakSet()


@atexit.register
def finish_all() -> None:
    deadline = monotonic() + EXIT_TIMEOUT
    for buffer in list(buffers):
        buffer.shutdown(deadline - monotonic())


def reset_all() -> None:
    """A forked child has none of the threads, and what was buffered is its parent's to send."""
    for buffer in buffers:
        buffer._reset()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=reset_all)
