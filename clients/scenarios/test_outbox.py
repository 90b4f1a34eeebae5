"""Events written in the application's own transaction, through each driver, to a real PostgreSQL."""

import json

import pytest
from drivers import raises
from values import AWKWARD_EVENT, assert_is_awkward_event, sample

ASYNCHRONOUS = [("python", "psycopg-async"), ("python", "asyncpg")]
LIBRARIES = [("node", "pg"), ("python", "psycopg"), ("python", "psycopg2"), ("python", "psycopg-cursor"), *ASYNCHRONOUS]


def rows(database):
    return database.execute("SELECT tenant, event::text FROM indelible_outbox ORDER BY id").fetchall()


def change(client, doc, *events, end="COMMIT"):
    client.sql(text="BEGIN")
    client.sql(text=f"INSERT INTO docs VALUES ({doc})")
    for event in events:
        client.outbox(tenant="acme", event=event)
    client.sql(text=end)


def docs(database):
    return [doc for (doc,) in database.execute("SELECT id FROM docs")]


@pytest.mark.parametrize(("language", "library"), LIBRARIES)
def test_an_event_commits_with_its_change_whatever_it_holds(client, database, library, tenant):
    client.open_database(url=database.url, library=library)
    change(client, 1, {"action": "doc.deleted"}, end="ROLLBACK")
    change(client, 2, {"action": "doc.created"}, AWKWARD_EVENT, None, sample("cycle"))
    assert docs(database) == [2]
    plain, (_, awkward), *others = rows(database)
    assert (plain, len(others)) == (("acme", '{"action":"doc.created"}'), 2)
    tenant.call("POST", "/v1/audit/events", awkward)
    assert_is_awkward_event(tenant.records()[0])


@pytest.mark.parametrize("database", ["LATIN1"], indirect=True)
def test_text_that_the_databases_encoding_lacks_does_no_harm(client, database):
    client.open_database(url=database.url, library="psycopg")
    change(client, 1, {"action": "文書.😀"})
    assert [json.loads(event) for _, event in rows(database)] == [{"action": "文書.😀"}]


def test_an_endless_value_is_cut_short(client, database):
    client.open_database(url=database.url, library="psycopg")
    change(client, 1, {"action": "doc.created", "metadata": sample("exponential")})
    assert (docs(database), len(rows(database))) == ([1], 1)


def test_a_bad_tenant_is_refused_before_the_database_sees_it(client, database):
    client.open_database(url=database.url, library="psycopg")
    client.sql(text="BEGIN")
    for name in ["a\0b", "", None]:
        with raises("UsageError", "tenant"):
            client.outbox(tenant=name, event={"action": "doc.created"})
    client.sql(text="INSERT INTO docs VALUES (1); COMMIT")
    assert (docs(database), rows(database)) == ([1], [])


@pytest.mark.parametrize(("language", "library"), ASYNCHRONOUS)
def test_a_write_that_would_never_be_awaited_is_refused(client, database, library):
    client.open_database(url=database.url, library=library)
    with raises("UsageError", "write_async"):
        client.outbox(tenant="acme", event={"action": "doc.created"}, awaits=False)
