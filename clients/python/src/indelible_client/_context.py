"""Who is calling the application: noted by middleware, and added to the events that the request causes."""

import ipaddress
import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ._json import Json

# Headers are bounded, so that a caller cannot make its own event too large to record.
USER_AGENT_CHARS = 1024
REQUEST_ID = re.compile(r"[!-~]{1,255}")

noted: ContextVar[dict[str, str] | None] = ContextVar("indelible_context", default=None)


def current_context() -> dict[str, str]:
    """What the middleware noted about the request being handled. It is empty outside a request."""
    return dict(noted.get() or {})


@contextmanager
def within(context: dict[str, str]) -> Iterator[None]:
    token = noted.set(context)
    try:
        yield
    finally:
        noted.reset(token)


def add_context(event: Json) -> Json:
    """Fills in the fields of `context` that the event leaves out."""
    if (known := noted.get()) and isinstance(event, dict):
        if event.get("context") is None:
            event["context"] = {}
        if isinstance(context := event["context"], dict):
            context.update({name: value for name, value in known.items() if context.get(name) is None})
    return event


def context_of(peer: str, header: Callable[[str], str], trusted_proxies: int) -> dict[str, str]:
    # Each proxy appends its own peer. Whatever stands further left, the caller may have written.
    hops = header("x-forwarded-for").split(",")
    forwarded = hops[-trusted_proxies] if 0 < trusted_proxies <= len(hops) else ""
    request_id = header("x-request-id")
    context = {
        "ip": address(forwarded) or address(peer),
        "user_agent": header("user-agent")[:USER_AGENT_CHARS],
        "request_id": request_id if REQUEST_ID.fullmatch(request_id) else str(uuid.uuid4()),
    }
    return {name: value for name, value in context.items() if value}


def address(text: str) -> str:
    """Without any port or zone, and with an IPv4 address in its usual form. Empty if it is no address."""
    host = re.sub(r"^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$", r"\1\2", text.strip())
    try:
        parsed = ipaddress.ip_address(host.partition("%")[0])
    except ValueError:
        return ""
    return str(getattr(parsed, "ipv4_mapped", None) or parsed)
