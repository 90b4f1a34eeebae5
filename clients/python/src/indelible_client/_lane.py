"""Entries of one tenant that are sent in order, and what to do when the service does not take them."""

import uuid
from collections import deque
from itertools import accumulate, islice
from time import monotonic
from typing import NamedTuple

from ._errors import ConflictError, DeniedError, InvalidError, NotFoundError, ProblemError
from ._retry import Retry, asked_wait

# Within the 1 MiB that nginx accepts by default.
BATCH_BYTES = 1_000_000
MAX_ASKED_SECONDS = 3600


class Entry(NamedTuple):
    # Rises with each entry that a buffer admits.
    serial: int
    text: bytes


class Batch(NamedTuple):
    # It stays when refused entries are taken out, so that the rest cannot be stored twice after a lost reply.
    idempotency_key: str
    entries: list[Entry]


class Lane:
    def __init__(self, name: tuple[str | None, int]) -> None:
        self.name = name
        self.tenant = name[0]
        # An entry stays here until the service has answered for it.
        self.entries: deque[Entry] = deque()
        self.is_in_flight = False
        self.due_at = monotonic()
        self._batch: Batch | None = None
        self._failures = 0
        self._asked_until = 0.0

    def batch(self, most_entries: int) -> Batch:
        """The same batch until it is settled."""
        if not self._batch:
            first = list(islice(self.entries, most_entries))
            fitting = sum(total <= BATCH_BYTES for total in accumulate(len(entry.text) for entry in first))
            self._batch = Batch(str(uuid.uuid4()), first[: max(fitting, 1)])
        return self._batch

    def settle(self, batch: Batch, settled: list[Entry]) -> None:
        """Takes out entries of the batch that the service has answered for."""
        serials = {entry.serial for entry in settled}
        taken = [self.entries.popleft() for _ in batch.entries]
        rest = [entry for entry in taken if entry.serial not in serials]
        self.entries.extendleft(reversed(rest))
        self._batch = Batch(batch.idempotency_key, rest) if rest else None
        self._failures = 0
        self.due_at = monotonic()

    def postpone(self, retry: Retry, error: Exception) -> None:
        self._failures += 1
        self._asked_until = monotonic() + min(asked_wait(error), MAX_ASKED_SECONDS)
        self.due_at = max(self._asked_until, monotonic() + retry.backoff(self._failures))

    def hurry(self) -> None:
        """Ends the backoff, but not a wait that the service asked for."""
        self._failures = 0
        self.due_at = min(self.due_at, max(self._asked_until, monotonic()))


def refused(batch: Batch, error: Exception) -> list[Entry]:
    """The entries that no retry would get in. Any other failure, a refused key too, can be put right: they wait."""
    if not isinstance(error, ProblemError):
        return []
    indexes = [field.get("index") for field in error.errors]
    named = [entry for index, entry in enumerate(batch.entries) if index in indexes]
    if isinstance(error, InvalidError):
        return named or batch.entries
    if isinstance(error, DeniedError):
        return batch.entries if error.code == "tenant_suspended" else named
    # Without a code it comes from a gateway, which may be in the middle of a deployment.
    return batch.entries if isinstance(error, NotFoundError | ConflictError) and error.code else []
