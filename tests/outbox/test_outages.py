"""Faults that are no row's own make rows wait. Suspension, deletion and rate limits are played by the gateway."""

import time
import uuid

import pytest
from application import Application, numbered
from gateway import Gateway, Reply, Request, problem
from servers import Postgres, running_service, wait_until


def test_the_service_is_killed_and_comes_back(postgres: Postgres) -> None:
    with (
        running_service() as service,
        Application(postgres, service, service.key("--role", "ingest", "--service")) as app,
    ):
        relay = app.relay()
        app.insert_numbered(range(3_000))
        wait_until(lambda: app.waiting() < 3_000)
        service.kill()
        app.insert_numbered(range(3_000, 3_010))
        relay.wait_to_print("no reply from")
        service.start()
        app.drain()
        assert app.numbers() == list(range(3_010))


def test_a_wrong_key_sets_nothing_aside(app: Application) -> None:
    keys = {
        "HTTP 401": "unknown",
        "another tenant's": app.service.key("--role", "ingest", tenant=app.new_tenant()),
        "needs the permission": app.service.key("--role", "reader", tenant=app.tenant),
    }
    app.insert_numbered(range(3))
    relays = {cause: app.relay(INDELIBLE_KEY=key) for cause, key in keys.items()}
    for cause, relay in relays.items():
        relay.wait_to_print(cause)
    assert app.waiting() == 3
    app.relay(INDELIBLE_KEY=app.service.key("--role", "ingest", tenant=app.tenant))
    app.drain()
    assert app.numbers() == [0, 1, 2]


@pytest.mark.parametrize(
    "reply",
    [
        problem(403, "tenant_suspended"),
        problem(410, "tenant_deleted"),
        problem(503, "unavailable"),
        Reply(413, b"<html>"),
        Reply(200, b"{}"),
    ],
    ids=lambda reply: str(reply.status),
)
def test_a_tenant_that_is_turned_away_waits_and_holds_up_no_other(
    app: Application, gateway: Gateway, reply: Reply
) -> None:
    other = app.new_tenant()
    gateway.on_record = lambda request: request.forward() if request.headers["x-tenant"] == other else reply
    app.insert_numbered(range(3))
    app.relay().wait_to_print(f"HTTP {reply.status}")
    app.insert(numbered(9), tenant=other)
    app.drain(leaving=3)
    assert app.numbers(other) == [9]
    gateway.on_record = Request.forward
    app.drain()
    assert app.numbers() == [0, 1, 2]


def test_retry_after_is_obeyed_for_that_tenant_alone(app: Application, gateway: Gateway) -> None:
    other, limit = app.new_tenant(), problem(429, "too_many_requests", {"retry-after": "600"})
    gateway.on_record = lambda request: request.forward() if request.headers["x-tenant"] == other else limit
    app.insert(numbered(0))
    app.relay().wait_to_print("HTTP 429")
    # Longer than the first pause after any other failure.
    time.sleep(3)
    app.insert(numbered(9), tenant=other)
    app.drain(leaving=1)
    assert [request.headers["x-tenant"] for request in gateway.requests] == [app.tenant, other]


def test_more_unknown_tenants_than_one_poll_finds_hold_up_no_other(app: Application) -> None:
    sql = "insert into indelible_outbox (tenant, event) select 'a' || n, %s from generate_series(1, 1010) as n"
    app.connection.execute(sql, [numbered(9)])
    app.insert(numbered(0))
    app.relay()
    app.drain(leaving=1_010)
    assert (app.numbers(), app.objects("refused")) == ([0], [])


def test_rows_wait_for_their_tenant_to_be_created_or_corrected(app: Application) -> None:
    later = f"org_{uuid.uuid4().hex}"
    app.insert(numbered(0), tenant=later)
    app.insert(numbered(1), tenant="misspelt")
    relay = app.relay()
    for tenant in (later, "misspelt"):
        relay.wait_to_print(f"the rows of the tenant {tenant} wait: no such tenant")
    app.new_tenant(later)
    app.connection.execute("update indelible_outbox set tenant = %s where tenant = 'misspelt'", [app.tenant])
    app.drain()
    assert (app.numbers(later), app.numbers()) == ([0], [1])
