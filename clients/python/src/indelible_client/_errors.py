"""Failures, sorted by what the caller must do."""

from collections.abc import Sequence

from .api import FieldError, Unreadable


class IndelibleError(Exception):
    pass


class UsageError(IndelibleError):
    """Nothing was sent. Correct the URL, key or argument."""


class ProtocolError(IndelibleError):
    """The reply is not one that Indelible gives. Check the URL."""


class TransportError(IndelibleError):
    """No complete reply, after any retries. A write may have happened: repeat it under the same idempotency key."""

    was_sent = True


class StillQueuedError(IndelibleError):
    """The events are durable, but did not reach the chain in the time allowed. Ask for the receipts again later."""


class WebhookError(IndelibleError):
    """The request is not a fresh delivery signed with the secret. Answer it with 401."""


class UnreadableError(IndelibleError):
    """A search met damage, so events may be missing from its results. Verify the log."""

    def __init__(self, ranges: list[Unreadable]) -> None:
        super().__init__(ranges)
        self.ranges = ranges

    def __str__(self) -> str:
        positions = ", ".join(f"{one['first_seq']} to {one['last_seq']}" for one in self.ranges)
        return f"the records at seq {positions} cannot be read; verify the log"


class ProblemError(IndelibleError):
    """What the server said. A reply from a gateway or proxy has an empty `code`."""

    # The defaults let it be unpickled, as task queues and process pools do with an error.
    def __init__(
        self,
        message: str,
        status: int = 0,
        code: str = "",
        errors: Sequence[FieldError] = (),
        request_id: str | None = None,
        retry_after: float | None = None,
    ) -> None:
        super().__init__(message)
        self.status = status
        self.code = code
        self.errors = list(errors)
        self.request_id = request_id
        self.retry_after = retry_after


class InvalidError(ProblemError):
    """Nothing was written. Correct the input."""


class DeniedError(ProblemError):
    """401 or 403. Use another key, unless `code` is `tenant_suspended`."""


class NotFoundError(ProblemError):
    pass


class ConflictError(ProblemError):
    """The request disagrees with what is stored. Reload, then decide."""


class UnavailableError(ProblemError):
    """408, 429 or 5xx, after any retries. A write may have happened: repeat it under the same idempotency key."""
