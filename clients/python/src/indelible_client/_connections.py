"""Connections to one server, kept open between requests and safe to share between threads."""

import os
import selectors
import ssl
import weakref
from collections import deque
from contextlib import suppress
from http.client import HTTPConnection, HTTPSConnection
from time import monotonic

MAX_IDLE = 16
# A NAT gateway forgets a silent connection after some minutes, and tells neither end.
MAX_IDLE_SECONDS = 30

# A connection, the process that opened it, and when it was last used.
Idle = tuple[HTTPConnection, int, float]


class Connections:
    def __init__(self, host: str, port: int | None, is_secure: bool) -> None:
        self.host = host
        self.port = port or (443 if is_secure else 80)
        self.tls = ssl.create_default_context() if is_secure else None
        self.idle: deque[Idle] = deque()
        weakref.finalize(self, close_all, self.idle)

    def take(self, timeout: float) -> HTTPConnection:
        with suppress(IndexError):
            while True:
                connection, process, used_at = self.idle.pop()
                # After a fork, parent and child would read each other's replies.
                if process == os.getpid() and monotonic() - used_at < MAX_IDLE_SECONDS and is_open(connection):
                    connection.sock.settimeout(timeout)
                    return connection
                connection.close()
        if self.tls:
            connection = HTTPSConnection(self.host, self.port, timeout=timeout, context=self.tls)
        else:
            connection = HTTPConnection(self.host, self.port, timeout=timeout)
        connection.connect()
        return connection

    def give_back(self, connection: HTTPConnection) -> None:
        if connection.sock and len(self.idle) < MAX_IDLE:
            self.idle.append((connection, os.getpid(), monotonic()))
        else:
            connection.close()


def is_open(connection: HTTPConnection) -> bool:
    """An idle connection has something to read only when the server has closed it."""
    with selectors.DefaultSelector() as selector:
        selector.register(connection.sock, selectors.EVENT_READ)
        return not selector.select(0)


def close_all(idle: deque[Idle]) -> None:
    with suppress(IndexError):
        while True:
            idle.pop()[0].close()
