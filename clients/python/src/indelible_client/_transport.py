"""One request to any route."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from http.client import HTTPConnection, HTTPException, IncompleteRead
from time import monotonic, sleep
from urllib.parse import quote, urlencode, urlsplit

from ._connections import Connections
from ._errors import ProtocolError, TransportError, UnavailableError, UsageError
from ._json import to_json
from ._reply import Reply
from ._retry import Retry, asked_wait

# Lambda's replies end at 6 MB. This leaves room for a local server's, and still stops an endless one.
MAX_REPLY_BYTES = 64 * 1024 * 1024
CHUNK_BYTES = 256 * 1024
PATH = re.compile(r"(/[\w.~%!$&'()*+,;=:@-]+)+", re.ASCII)
DOTS = re.compile(r"/(\.|%2e){1,2}(/|$)", re.IGNORECASE)


def segment(text: str) -> str:
    """Escapes text for use as one segment of a path."""
    return quote(text, safe="")


@dataclass(frozen=True)
class Call:
    method: str
    path: str
    tenant: str | None
    # A list repeats its parameter.
    query: Mapping[str, object] = field(default_factory=dict)
    body: bytes | None = None
    idempotency_key: str | None = None

    def target(self) -> str:
        # A server or proxy resolves dots even when they are escaped, and the call would reach another route.
        if not PATH.fullmatch(self.path) or DOTS.search(self.path):
            raise UsageError("a path must start with a slash, and each name in it be escaped and be more than dots")
        pairs = [
            (name, str(value).lower() if isinstance(value, bool) else str(value))
            for name, values in ((name, to_json(values)) for name, values in self.query.items())
            for value in (values if isinstance(values, list) else [values])
            if value is not None
        ]
        return f"{self.path}?{urlencode(pairs, errors='replace')}" if pairs else self.path

    def may_repeat(self, error: UnavailableError | TransportError) -> bool:
        if self.method == "GET" or self.idempotency_key:
            return True
        return error.status == 429 if isinstance(error, UnavailableError) else not error.was_sent


class Transport:
    def __init__(self, url: str, key: str, retry: Retry, timeout: float) -> None:
        try:
            base = urlsplit(url)
            port = base.port
            if base.scheme not in ("http", "https") or not base.hostname:
                raise ValueError
        except ValueError:
            message = "the URL must start with http:// or https:// and name a host; give it or set INDELIBLE_URL"
            raise UsageError(message) from None
        if base.query or base.fragment or "@" in base.netloc:
            raise UsageError("the URL must have no query, fragment or user name")
        if not key:
            raise UsageError("there is no key; give one or set INDELIBLE_KEY")
        if not re.fullmatch(r"[ -~]+", key):
            raise UsageError("the key holds a character that no key has")
        self.origin = f"{base.scheme}://{base.netloc}"
        self.prefix = quote(base.path.rstrip("/"), safe="/%$")
        self.connections = Connections(base.hostname, port, base.scheme == "https")
        self.retry = retry
        self.timeout = timeout
        self._key = key

    def send(self, call: Call) -> Reply:
        """Tries again where that is safe: a read, a write under an idempotency key, or one unsent or given a 429."""
        failures = 0
        while True:
            try:
                return self.send_once(call)
            except (UnavailableError, TransportError) as error:
                failures += 1
                has_tries = failures < self.retry.attempts and asked_wait(error) <= self.retry.max_delay
                if not has_tries or not call.may_repeat(error):
                    raise
                sleep(max(asked_wait(error), self.retry.backoff(failures)))

    def send_once(self, call: Call) -> Reply:
        target, deadline, connection = self.prefix + call.target(), monotonic() + self.timeout, None
        try:
            connection = self.connections.take(self.timeout)
            connection.request(call.method, target, call.body, self.headers(call))
            reply = read_reply(connection, deadline)
        except BaseException as cause:
            if connection:
                connection.close()
            if not isinstance(cause, OSError | HTTPException):
                raise
            # Only the origin, since the rest of a URL may hold a search term.
            error = TransportError(f"no reply from {self.origin}: {cause}")
            error.was_sent = connection is not None
            raise error from cause
        self.connections.give_back(connection)
        if reply.status >= 300:
            raise reply.failure()
        return reply

    def headers(self, call: Call) -> dict[str, str]:
        headers = {
            "Authorization": f"Bearer {self._key}",
            "User-Agent": "indelible-client-python",
            "X-Tenant": call.tenant,
            "Content-Type": "application/json" if call.body else None,
            "Idempotency-Key": call.idempotency_key,
        }
        return {name: value for name, value in headers.items() if value}


def read_reply(connection: HTTPConnection, deadline: float) -> Reply:
    body = bytearray()
    with connection.getresponse() as response:
        while chunk := response.read1(CHUNK_BYTES):
            body += chunk
            if len(body) > MAX_REPLY_BYTES:
                raise ProtocolError(f"the reply is longer than {MAX_REPLY_BYTES} bytes")
            if monotonic() > deadline:
                raise TimeoutError("timed out")
        if response.length:
            raise IncompleteRead(bytes(body), response.length)
        return Reply(response.status, response.headers, bytes(body))
