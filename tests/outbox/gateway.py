"""A proxy in front of the service, at which a test can hold, lose or answer the requests that record events."""

import json
import threading
import urllib.error
import urllib.request
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Self

from servers import HTTP


@dataclass
class Reply:
    status: int
    body: bytes
    headers: dict[str, str] = field(default_factory=dict)


def problem(status: int, code: str, headers: dict[str, str] | None = None) -> Reply:
    return Reply(status, json.dumps({"status": status, "code": code, "detail": code}).encode(), headers or {})


@dataclass
class Request:
    url: str
    headers: dict[str, str]
    body: bytes | None

    def forward(self) -> Reply:
        try:
            reply = HTTP.open(urllib.request.Request(self.url, self.body, self.headers))
        except urllib.error.HTTPError as refusal:
            reply = refusal
        with reply:
            kept = {name: value for name, value in reply.headers.items() if name.lower() == "idempotent-replayed"}
            return Reply(reply.status, reply.read(), kept)


class Handler(BaseHTTPRequestHandler):
    server: "Gateway"

    def request_with(self, body: bytes | None) -> Request:
        headers = {name.lower(): value for name, value in self.headers.items()}
        return Request(self.server.service_url + self.path, headers, body)

    def do_GET(self) -> None:
        self.answer(self.request_with(None).forward())

    def do_POST(self) -> None:
        length = int(self.headers["content-length"])
        body = self.rfile.read(length)
        if len(body) == length:
            request = self.request_with(body)
            self.server.requests.append(request)
            self.answer(self.server.on_record(request))

    def answer(self, reply: Reply) -> None:
        # The relay may have been killed meanwhile.
        with suppress(ConnectionError):
            self.send_response_only(reply.status)
            for name, value in (reply.headers | {"content-length": str(len(reply.body))}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(reply.body)


class Gateway(ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self, service_url: str) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.service_url, self.url = service_url, f"http://127.0.0.1:{self.server_port}"
        self.on_record: Callable[[Request], Reply] = Request.forward
        self.requests: list[Request] = []

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=[0.02]).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()
