"""Notes each request's address, user agent and id, for the events that it causes."""

from collections.abc import Awaitable, Callable, Iterable, Iterator
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from ._context import context_of, within
from ._errors import UsageError


def checked_count(trusted_proxies: int) -> int:
    if type(trusted_proxies) is not int or trusted_proxies < 0:
        raise UsageError("trusted_proxies must be a number of proxies, such as 1")
    return trusted_proxies


class AsgiMiddleware:
    """`trusted_proxies` is how many of your own proxies add to `X-Forwarded-For`. With 0, that header is ignored."""

    def __init__(self, app: Callable[..., Awaitable[None]], *, trusted_proxies: int = 0) -> None:
        self.app = app
        self.trusted_proxies = checked_count(trusted_proxies)

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        if scope["type"] not in ("http", "websocket"):
            return await self.app(scope, receive, send)

        def header(name: str) -> str:
            return b",".join(value for key, value in scope["headers"] if key.lower() == name.encode()).decode("latin-1")

        peer, _ = scope.get("client") or ("", 0)
        with within(context_of(peer, header, self.trusted_proxies)):
            await self.app(scope, receive, send)


class WsgiMiddleware:
    """`trusted_proxies` is how many of your own proxies add to `X-Forwarded-For`. With 0, that header is ignored."""

    def __init__(self, app: WSGIApplication, *, trusted_proxies: int = 0) -> None:
        self.app = app
        self.trusted_proxies = checked_count(trusted_proxies)

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        def header(name: str) -> str:
            return str(environ.get("HTTP_" + name.upper().replace("-", "_"), ""))

        context = context_of(environ.get("REMOTE_ADDR") or "", header, self.trusted_proxies)
        with within(context):
            body = self.app(environ, start_response)
        # These run none of the application's code, and a server sends them faster if it knows them.
        is_plain = type(body) in (list, tuple, environ.get("wsgi.file_wrapper"))
        return body if is_plain else StreamedBody(body, context)


class StreamedBody:
    """The application goes on running while the server reads its body, and may record then too."""

    def __init__(self, body: Iterable[bytes], context: dict[str, str]) -> None:
        self.body = body
        self.context = context

    def __iter__(self) -> Iterator[bytes]:
        with within(self.context):
            chunks = iter(self.body)
        while True:
            with within(self.context):
                chunk = next(chunks, None)
            if chunk is None:
                return
            yield chunk

    def close(self) -> None:
        if hasattr(self.body, "close"):
            with within(self.context):
                self.body.close()
