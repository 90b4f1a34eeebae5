"""What becomes of each kind of row."""

import json

from application import Application, numbered
from servers import Postgres, Service


def test_an_event_without_a_time_gets_that_of_its_row(app: Application) -> None:
    app.connection.execute(f"alter database {app.database} set timezone = 'Asia/Kolkata'")
    app.insert(
        "\n " + numbered(0),
        numbered(1, occurred_at=None),
        numbered(2, occurred_at=""),
        numbered(3, time=12),
        numbered(4, occurredAt="2020-02-02T00:00:00Z"),
        numbered(5, ts=1_580_601_600),
    )
    app.connection.execute("update indelible_outbox set created_at = '2026-01-05 09:00:00.123456+02'")
    app.relay()
    app.drain()
    times = [record["occurred_at"] for record in app.records()]
    assert times == 4 * ["2026-01-05T07:00:00.123456000Z"] + 2 * ["2020-02-02T00:00:00.000000000Z"]


def test_a_nul_half_an_emoji_and_a_big_integer_arrive(app: Application) -> None:
    app.insert(numbered(0, after={"nul": "a\0b", "half": "\ud83d", "big": 2**64 + 1, "sql": "'$$\\"}))
    relay = app.relay()
    app.drain()
    assert app.records()[0]["after"] == {"nul": "a\0b", "half": "\ufffd", "big": str(2**64 + 1), "sql": "'$$\\"}
    relay.wait_to_print("row 1: after.half: half a surrogate pair was replaced")


def test_bad_rows_are_set_aside_with_their_causes_and_hold_up_no_other(app: Application) -> None:
    bad = [
        ('{"actor": "ada"}', "action: is required"),
        ("{}", "action: is required"),
        ('{"action": "indelible.key.created"}', "reserved"),
        (f"[{numbered(90)}, {numbered(91)}]", "must be a JSON object"),
        (f'{{"events": [{numbered(92)}]}}', "action: is required"),
        ("null", "must be a JSON object"),
        ('{"action": "a.b", "\\u0000\'": 1, "\\u0000\'": 2}', "appears twice"),
        ('{"action": "a.b", "after": ' + "[" * 70 + "]" * 70 + "}", "nested deeper"),
        (numbered(93, occurred_at="03/04/2026"), "occurred_at"),
        (numbered(94, after="x" * 300_000), "256 KiB"),
        (numbered(95, after="x" * 5_000_000), "text is over"),
        (numbered(96, org_id=app.new_tenant()), "names the tenant"),
    ]
    app.insert(*(event for n, (row, _) in enumerate(bad) for event in (row, numbered(n))))
    relay = app.relay()
    app.drain()
    assert app.numbers() == list(range(len(bad)))
    refused = app.objects("refused")
    assert [row["id"] for row in refused] == list(range(1, 2 * len(bad), 2))
    for row, (_, cause) in zip(refused, bad, strict=True):
        assert cause in row["refusal"]
    relay.wait_to_print("was set aside")


def test_a_name_that_no_tenant_can_have_is_set_aside(app: Application) -> None:
    names = ["", f" {app.tenant}", "_system", "o'neil $$ \\ \x1b[2J", "é" * 100]
    for name in names:
        app.insert(numbered(9), tenant=name)
    app.insert(numbered(0))
    relay = app.relay()
    app.drain()
    assert app.numbers() == [0]
    assert [(row["tenant"], row["refusal"][:7]) for row in app.objects("refused")] == [(n, "tenant:") for n in names]
    relay.wait_to_print("\\u001b[2J")
    assert "\x1b" not in relay.printed() + app.command("refused").stdout + app.command("status").stdout


def test_a_corrected_row_is_sent_again(app: Application) -> None:
    app.insert(numbered(0), *(numbered(n, category="none") for n in range(1, 1_101)))
    app.relay()
    app.drain()
    assert len(app.objects("refused")) == 1_100
    app.connection.execute("update indelible_outbox set event = replace(event::text, 'none', 'data')::json")
    assert app.objects("retry", "3") == [{"retried": 1}]
    app.drain()
    assert app.numbers() == [0, 2]
    assert (app.command("retry", "3").returncode, app.command("retry").returncode) == (1, 2)
    assert app.objects("retry", "--all") == [{"retried": 1_099}]
    app.drain()
    assert (app.numbers(), app.objects("status")) == ([0, 2, 1, *range(3, 1_101)], [])


def test_a_database_in_another_encoding(postgres: Postgres, service: Service, key: str) -> None:
    with Application(postgres, service, key, encoding="LATIN1") as app:
        app.insert('{"action": "a.b", "\\u65e5": 1, "\\u65e5": 2}', '{"action": "a.b", "after": "Zoë"}')
        app.relay()
        app.drain()
        assert [record["after"] for record in app.records()] == ["Zoë"]
        assert "\\u{65e5}" in app.objects("refused")[0]["refusal"]


def test_bytes_that_an_unchecked_database_cannot_send_make_their_tenant_wait(
    postgres: Postgres, service: Service, key: str
) -> None:
    with Application(postgres, service, key, encoding="SQL_ASCII") as app:
        app.insert(numbered(0), numbered(1, after="?"))
        replace = "update indelible_outbox set event = replace(event::text, {}, {})::json"
        app.connection.execute(replace.format("'?'", "chr(235)"))
        app.relay().wait_to_print("invalid byte sequence")
        assert app.waiting() == 2
        app.connection.execute(replace.format("chr(235)", "'e'"))
        app.drain()
        assert app.numbers() == [0, 1]


def test_the_lag_is_reported(app: Application) -> None:
    app.insert(numbered(0), "{}")
    app.insert(numbered(1), numbered(2), tenant="not_yet")
    app.connection.execute("update indelible_outbox set created_at = now() - interval '1 hour'")
    relay = app.relay("--json", "--report-every", "1s")
    relay.wait_to_print('"sent":1,"waiting":2')
    relay.process.terminate()
    assert relay.process.wait(60) == 0
    report = json.loads([line for line in relay.printed().splitlines() if line.startswith("{")][-1])
    stuck, done = app.objects("status")
    assert 3_600 <= report["lag_seconds"] <= stuck.pop("lag_seconds") < 3_900
    assert stuck == {"tenant": "not_yet", "waiting": 2, "set_aside": 0}
    assert done == {"tenant": app.tenant, "waiting": 0, "lag_seconds": 0, "set_aside": 1}
