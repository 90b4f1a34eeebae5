"""Applications that record the body of each request in the way that its path names. Each function gives its port."""

import asyncio
import json
import socket
import threading
from socketserver import ThreadingMixIn
from wsgiref.simple_server import WSGIServer, make_server

import uvicorn
from indelible_client import AsgiMiddleware, WsgiMiddleware, current_context


def serve_asgi(record, trusted_proxies):
    async def app(scope, receive, send):
        body, has_more = b"", True
        while has_more:
            message = await receive()
            body, has_more = body + message["body"], message["more_body"]
        await asyncio.to_thread(record, scope["path"][1:], json.loads(body))
        await send({"type": "http.response.start", "status": 200})
        await send({"type": "http.response.body", "body": json.dumps(current_context()).encode()})

    wrapped = AsgiMiddleware(app, trusted_proxies=trusted_proxies)
    server = uvicorn.Server(uvicorn.Config(wrapped, proxy_headers=False, lifespan="off", log_level="warning"))
    listener = socket.create_server(("127.0.0.1", 0))
    threading.Thread(target=server.run, args=([listener],), daemon=True).start()
    return listener.getsockname()[1]


class ThreadingServer(ThreadingMixIn, WSGIServer):
    daemon_threads = True
    request_queue_size = 32


def serve_wsgi(record, trusted_proxies):
    def app(environ, start_response):
        record(environ["PATH_INFO"][1:], json.loads(environ["wsgi.input"].read(int(environ["CONTENT_LENGTH"]))))
        start_response("200 OK", [])
        # A generator, which runs only after the application has returned.
        return (json.dumps(current_context()).encode() for _ in range(1))

    server = make_server("127.0.0.1", 0, WsgiMiddleware(app, trusted_proxies=trusted_proxies), ThreadingServer)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server.server_port
