"""DuckDB reads the segments as they lie in the bucket."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest

CHECK_CHAIN = Path(__file__).parents[3] / "shared/scripts/check_chain.py"
MANUAL = Path(__file__).parents[2] / "docs/sql.md"
EVENTS = 2_100


def event(n):
    return {
        "action": ["doc.viewed", "doc.shared", "user.login"][n % 3],
        "actor": {"id": f"usr_{n % 7}", "name": "Zoë"},
        "related": [{"id": f"team_{n % 2}"}, {"id": "org"}][: n % 3],
        "context": {"ip": f"203.0.113.{n % 50}"},
        "outcome": "failure" if n % 100 == 0 else "success",
        "occurred_at": "9999-12-31T23:59:59.999999999Z" if n == 1 else 1_700_000_000 + n,
    }


@pytest.fixture
def sealed(tenant, tmp_path):
    """A connection in which `events` is the tenant's segments, of which there are several."""
    for first in range(0, EVENTS, 700):
        (tmp_path / "events").write_text(json.dumps([event(n) for n in range(first, first + 700)]))
        tenant.run("record", "--file", str(tmp_path / "events"))
        tenant.printed("sql")
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    connection.execute(tenant.printed("sql"))
    return connection


def test_the_columns_agree_with_the_api_and_the_records_are_a_chain(tenant, sealed):
    def positions(condition):
        return [seq for (seq,) in sealed.sql(f"select seq from events where {condition} order by seq").fetchall()]

    for condition, flags in [
        ("actor_id = 'usr_3' and action = 'doc.shared'", ["--actor", "usr_3", "--action", "doc.shared"]),
        ("outcome = 'failure'", ["--outcome", "failure"]),
        ("year(occurred_at::timestamp) = 9999", ["--from", "9999-01-01"]),
    ]:
        listed = tenant.run("list", "--all", "--from-seq", "0", *flags)
        assert positions(condition) == [record["seq"] for record in listed] != []
    assert len(positions("list_contains(related_ids, 'org')")) == EVENTS // 3

    if not CHECK_CHAIN.exists():
        assert "CI" not in os.environ, f"{CHECK_CHAIN} is absent"
        pytest.skip("the independent checker is absent")
    records = "\n".join(record for (record,) in sealed.sql("select record from events order by seq").fetchall())
    checked = subprocess.check_output([sys.executable, CHECK_CHAIN, "-"], input=records, encoding="utf-8")
    assert checked.startswith(f"ok: {EVENTS + 1} records")


def test_the_manuals_queries_agree_with_the_api(tenant, sealed):
    failures, history, hours = re.findall(r"```sql\n(.*?)```", MANUAL.read_text(), re.DOTALL)[:3]
    listed = [record["actor"]["id"] for record in tenant.run("search", "outcome:failure", "--all")]
    assert dict(sealed.sql(failures).fetchall()) == {actor: listed.count(actor) for actor in listed} != {}
    listed = tenant.run("search", "involves:team_1", "--all", "--from-seq", "0")
    assert [row[0] for row in sealed.sql(history).fetchall()] == [record["seq"] for record in listed] != []
    assert sum(row[-1] for row in sealed.sql(hours).fetchall()) == len(tenant.run("search", "action:user.*", "--all"))


def test_an_export_has_the_columns_of_the_segments(tenant, sealed, tmp_path):
    tenant.run("export", "--format", "parquet", "--actor", "usr_3", "--out", str(tmp_path / "export"))
    sealed.read_parquet(str(tmp_path / "export/*.parquet")).create_view("exported")
    assert sealed.sql("select count(*) from exported").fetchall() == [(EVENTS // 7,)]
    assert sealed.sql("select seq from (from events where actor_id = 'usr_3' except from exported)").fetchall() == []
