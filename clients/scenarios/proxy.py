"""Stands between a client and the server, and misbehaves as it is told."""

import json
import threading
import time
from collections import deque
from contextlib import closing, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace


def forward(request):
    request.reply(*request.ask_server())


def lose_reply(request):
    request.ask_server()
    request.close_connection = True


def cut_reply(request):
    status, headers, body = request.ask_server()
    request.reply(status, headers, body[:10], length=len(body))
    request.close_connection = True


def close_afterwards(request):
    """Without saying so, as a server does with a connection that has been idle."""
    forward(request)
    request.close_connection = True


def queue(request):
    request.headers["Prefer"] = "respond-async"
    forward(request)


def stall(request):
    request.server.released.wait()
    request.close_connection = True


def answer(status, body="", **headers):
    text = body if isinstance(body, str) else json.dumps(body)
    named = {name.replace("_", "-"): value for name, value in headers.items()}
    return lambda request: request.reply(status, named, text.encode())


def problem(status, code, **headers):
    body = {"title": code, "status": status, "code": code, "detail": "as the proxy was told", "request_id": "r1"}
    return answer(status, body, **headers)


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle_any(self):
        self.body = self.rfile.read(int(self.headers.get("content-length", 0)))
        seen = SimpleNamespace(path=self.path, headers=self.headers, body=self.body, peer=self.client_address)
        seen.at = time.monotonic()
        with self.server.lock:
            behaviour = self.server.script.popleft() if self.server.script else self.server.usual
            self.server.requests.append(seen)
        behaviour(self)

    do_GET = do_POST = handle_any

    def handle(self):
        with suppress(OSError):
            super().handle()

    def ask_server(self):
        with closing(HTTPConnection(self.server.upstream, timeout=30)) as connection:
            connection.request(self.command, self.path.removeprefix("/stage"), self.body, dict(self.headers))
            response = connection.getresponse()
            return response.status, dict(response.headers), response.read()

    def reply(self, status, headers, body, length=None):
        self.send_response_only(status)
        for name, value in (headers | {"content-length": length or len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


class Proxy(ThreadingHTTPServer):
    """Each request gets the next behaviour in `script`, and `usual` once that is empty."""

    request_queue_size = 32

    def __init__(self, upstream, tls=None):
        super().__init__(("127.0.0.1", 0), Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}"
        self.upstream = upstream.removeprefix("http://")
        self.script, self.usual, self.requests = deque(), forward, []
        self.lock, self.released, self.has_closed = threading.Lock(), threading.Event(), threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.released.set()
        self.shutdown()
        self.server_close()

    def close_request(self, request):
        super().close_request(request)
        self.has_closed.set()

    def idempotency_keys(self):
        return [request.headers["idempotency-key"] for request in self.requests]
