"""What a reply means."""

import json
from dataclasses import dataclass
from email.message import Message
from typing import Any, cast

from . import api
from ._errors import (
    ConflictError,
    DeniedError,
    IndelibleError,
    InvalidError,
    NotFoundError,
    ProblemError,
    ProtocolError,
    UnavailableError,
)

# How much of a reply that is not a problem is quoted in the error.
QUOTED_CHARS = 200
KINDS: dict[int, type[ProblemError]] = {
    401: DeniedError,
    403: DeniedError,
    404: NotFoundError,
    408: UnavailableError,
    409: ConflictError,
    410: NotFoundError,
    412: ConflictError,
    429: UnavailableError,
}


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Message
    body: bytes

    def parsed(self) -> Any:
        """An empty body reads as `None`."""
        try:
            return json.loads(self.body or b"null")
        except (ValueError, RecursionError):
            raise ProtocolError(f"HTTP {self.status} with a body that is not JSON; check the URL") from None

    def acknowledgement(self) -> api.Recorded:
        """A proxy or a wrong URL can answer with a success of its own, which must not pass for a durable write."""
        match self.status, body := self.parsed():
            case (201, {"receipts": list(), "warnings": list()}) | (
                202,
                {"idempotency_key": str(), "warnings": list()},
            ):
                return cast(api.Recorded, body)
        raise ProtocolError(f"HTTP {self.status} without an acknowledgement; check the URL")

    def failure(self) -> IndelibleError:
        if self.status < 400:
            return ProtocolError(f"HTTP {self.status}; redirects are not followed, so give the final URL")
        kind = KINDS.get(self.status, UnavailableError if self.status >= 500 else InvalidError)
        seconds = self.headers.get("retry-after", "").strip()
        retry_after = float(seconds) if seconds.isdecimal() else None
        if problem := self.problem():
            message = f"{problem['detail']} (HTTP {self.status}, {problem['code']})"
            errors = problem.get("errors", [])
            return kind(message, self.status, problem["code"], errors, problem.get("request_id"), retry_after)
        detail = self.body.decode(errors="replace").strip()[:QUOTED_CHARS] or "no reason given"
        return kind(f"{detail} (HTTP {self.status})", self.status, retry_after=retry_after)

    def problem(self) -> api.Problem | None:
        try:
            body = self.parsed()
        except ProtocolError:
            return None
        if not (isinstance(body, dict) and isinstance(body.get("code"), str) and isinstance(body.get("detail"), str)):
            return None
        errors = body.get("errors")
        body["errors"] = [error for error in errors if isinstance(error, dict)] if isinstance(errors, list) else []
        return cast(api.Problem, body)
