"""How the relay reaches PostgreSQL, and what it costs there."""

import time

import psycopg
import pytest
from application import Application, numbered
from gateway import Gateway, Reply, Request
from servers import PASSWORD, Postgres, free_port

RELAY_SESSIONS = "pg_stat_activity where application_name = 'indelible-outbox' and datname = current_database()"


def test_two_relays_through_pgbouncer_in_transaction_mode(app: Application, postgres: Postgres) -> None:
    app.connection.execute(f"alter database {app.database} set default_transaction_isolation = serializable")
    with postgres.pgbouncer() as port:
        relays = [app.relay(INDELIBLE_DATABASE_URL=postgres.url(app.database, port=port)) for _ in range(2)]
        app.insert_numbered(range(1_500))
        for n in range(1_500, 1_530):
            app.insert(numbered(n))
            time.sleep(0.03)
        app.drain()
        assert not any("warning" in relay.printed() for relay in relays)
        app.insert("{}")
        app.drain()
    assert (app.numbers(), len(app.objects("refused"))) == (list(range(1_530)), 1)


def test_a_relay_that_is_idle_or_turned_away_writes_nothing(app: Application) -> None:
    app.insert(numbered(0), "{}")
    app.insert(numbered(1), tenant="nobody")
    app.relay("--report-every", "1s").wait_to_print("1 sent, 1 waiting")
    state = """select (pg_current_wal_insert_lsn(), pg_snapshot_xmax(pg_current_snapshot()),
        pg_total_relation_size('indelible_outbox'))::text"""

    def stays_the_same() -> bool:
        before = app.value(state)
        time.sleep(3)
        return bool(app.value(state) == before)

    # PostgreSQL itself writes for a while after any change.
    assert any(stays_the_same() for _ in range(8))


def test_no_transaction_is_open_while_the_service_is_asked(app: Application, gateway: Gateway) -> None:
    seen = []

    def look(request: Request) -> Reply:
        with psycopg.connect(app.url) as connection:
            seen.extend(connection.execute(f"select state, backend_xid from {RELAY_SESSIONS}").fetchall())
        return request.forward()

    gateway.on_record = look
    app.insert(numbered(0))
    app.relay()
    app.drain()
    assert seen in ([("idle", None)], [("active", None)])


def test_the_documented_privileges_suffice(app: Application) -> None:
    writer, relay = f"{app.database}_writer", f"{app.database}_relay"
    app.create_table()
    app.connection.execute(
        f"""create role {writer}; grant insert (tenant, event) on indelible_outbox to {writer};
        create role {relay} login password '{PASSWORD}'; grant select, update, delete on indelible_outbox to {relay};
        set role {writer}"""
    )
    app.insert(numbered(0), "{}")
    app.connection.execute("reset role")
    app.relay(INDELIBLE_DATABASE_URL="", DATABASE_URL=app.url.replace("//app:", f"//{relay}:"))
    app.drain()
    assert app.numbers() == [0]


@pytest.mark.parametrize("mode", ["", "sslmode=prefer&", "sslmode=require&", "sslmode=verify-full&"])
def test_tls_is_used_and_verified(app: Application, postgres: Postgres, mode: str) -> None:
    def url(host: str, authority: str) -> str:
        return f"{postgres.url(app.database, host)}?{mode}sslrootcert={postgres.folder}/{authority}.crt"

    for wrong in (url("localhost", "other-ca"), url("127.0.0.1", "ca")):
        done = app.command("relay", "--database-url", wrong)
        assert (done.returncode, "invalid peer certificate" in done.stderr) == (2, True)
    app.insert(numbered(0))
    app.relay("--database-url", url("localhost", "ca") + "&channel_binding=require")
    app.drain()
    assert app.value(f"select bool_and(ssl) from pg_stat_ssl where pid in (select pid from {RELAY_SESSIONS})")
    assert app.numbers() == [0]


def test_tls_that_is_required_is_never_given_up(app: Application, postgres: Postgres) -> None:
    with postgres.pgbouncer() as port:
        url = f"{postgres.url(app.database, port=port)}?sslmode=require&sslrootcert={postgres.folder}/ca.crt"
        done = app.command("relay", "--database-url", url)
    assert (done.returncode, "server does not support TLS" in done.stderr) == (2, True)


def test_a_wrong_setup_is_named_without_the_password(app: Application, postgres: Postgres) -> None:
    causes = {
        app.url.replace(PASSWORD, f"{PASSWORD}x"): "password authentication failed",
        app.url.replace(PASSWORD, f"a@{PASSWORD}"): "write @ as %40",
        app.url.replace(PASSWORD, f"a?{PASSWORD}=b"): "? as %3F",
        app.url.replace("postgres://", "mysql://"): "must start with postgres://",
        f"{app.url}?sslmode=sometimes": "sslmode must be",
        f"{app.url}?sslmode=require": "certificate",
        f"{app.url}?sslrootcert={postgres.folder}/missing.crt": "cannot read the certificates",
        f"{app.url}?schema=public": "unknown option `schema`",
        postgres.url("nowhere"): 'database "nowhere" does not exist',
        postgres.url("postgres"): "`indelible outbox schema` prints",
        "": "no database",
    }
    for url, cause in causes.items():
        done = app.command("relay", INDELIBLE_DATABASE_URL=url, DATABASE_URL="")
        assert done.returncode == 2
        assert cause in done.stderr
        assert PASSWORD not in done.stdout + done.stderr
    assert PASSWORD not in app.command("relay", "--help").stdout


def test_a_relay_waits_for_a_database_that_is_not_up_yet(app: Application, postgres: Postgres) -> None:
    relay = app.relay(INDELIBLE_DATABASE_URL=postgres.url(app.database, port=free_port()))
    relay.wait_to_print("still trying")
    assert (relay.process.poll(), PASSWORD in relay.printed()) == (None, False)
