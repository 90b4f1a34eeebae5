"""Express, ASGI and WSGI applications, whose events gain the caller's address, user agent and request id."""

import json
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection

import pytest
from drivers import eventually, raises

pytestmark = pytest.mark.parametrize(
    ("language", "framework"), [("node", "express"), ("python", "asgi"), ("python", "wsgi")]
)

EVENT = {"action": "doc.approved"}
HEADERS = {"User-Agent": "Browser/1", "X-Request-Id": "r-81", "X-Forwarded-For": "203.0.113.9"}
CONTEXT = {"ip": "127.0.0.1", "user_agent": "Browser/1", "request_id": "r-81"}


def post(port, way, headers, event=EVENT):
    """Gives the context as the application saw it last."""
    with closing(HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        connection.request("POST", f"/{way}", json.dumps(event), headers | {"Content-Type": "application/json"})
        response = connection.getresponse()
        assert response.status == 200
        return json.load(response)


def test_every_way_of_recording_gains_the_context(client, framework, tenant, database):
    client.start_buffer()
    client.open_database(url=database.url, library="psycopg")
    port = client.serve(framework=framework)
    assert [post(port, way, HEADERS) for way in ["strict", "buffered", "outbox"]] == [CONTEXT] * 3
    assert client.flush(timeout=20)
    post(port, "strict", HEADERS, EVENT | {"context": {"ip": "192.0.2.1", "user_agent": None, "arm": "b"}})
    client.record(event=EVENT)

    own = CONTEXT | {"ip": "192.0.2.1", "arm": "b"}
    assert [record.get("context") for record in tenant.records()] == [CONTEXT, CONTEXT, own, None]
    assert database.execute("SELECT event FROM indelible_outbox").fetchall() == [(EVENT | {"context": CONTEXT},)]


def test_a_repeat_from_another_request_is_still_a_repeat(client, framework, tenant):
    port = client.serve(framework=framework)
    assert post(port, "once", {}) != post(port, "once", {})
    assert tenant.actions() == ["doc.approved"]


def test_a_forwarded_address_is_believed_only_as_far_as_told(client, framework):
    ports = {count: client.serve(framework=framework, trusted_proxies=count) for count in (1, 2)}
    for proxies, forwarded, expected in [
        (1, "192.0.2.1, 203.0.113.9", "203.0.113.9"),
        (2, "192.0.2.1, 203.0.113.9,198.51.100.7", "203.0.113.9"),
        (2, "203.0.113.9", "127.0.0.1"),
        (1, "203.0.113.9:4711", "203.0.113.9"),
        (1, "[2001:db8::1]:4711", "2001:db8::1"),
        (1, "::ffff:203.0.113.9", "203.0.113.9"),
        (1, "192.0.2.1, unknown", "127.0.0.1"),
        (1, "", "127.0.0.1"),
    ]:
        assert post(ports[proxies], "strict", {"X-Forwarded-For": forwarded})["ip"] == expected, forwarded
    with raises("UsageError", "number of proxies"):
        client.serve(framework=framework, trusted_proxies=True)


def test_long_headers_are_bounded(client, framework):
    context = post(client.serve(framework=framework), "strict", {"User-Agent": "a" * 5000, "X-Request-Id": "r" * 5000})
    assert context["user_agent"] == "a" * 1024
    assert uuid.UUID(context["request_id"]).version == 4


def test_concurrent_requests_keep_their_own_contexts(client, framework, tenant):
    port, ids = client.serve(framework=framework), [f"r-{number:02}" for number in range(12)]
    with ThreadPoolExecutor(6) as threads:
        seen = threads.map(lambda id: post(port, "strict", {"X-Request-Id": id}, EVENT | {"external_id": id}), ids)
        assert [context["request_id"] for context in seen] == ids
    eventually(lambda: len(tenant.records()) == len(ids))
    assert all(record["context"]["request_id"] == record["external_id"] for record in tenant.records())
