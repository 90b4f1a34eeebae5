"""Prints how fast a relay drains the outbox, and how soon it records an event when quiet.

INDELIBLE_BIN=target/release/indelible python tests/outbox/bench.py [ROWS]
"""

import os
import random
import statistics
import sys
import time

from application import Application, numbered
from servers import running_postgres, running_service

SAMPLES = 100
# Like the events of the other benchmarks.
INSERT = """insert into indelible_outbox (tenant, event) select %s, json_build_object(
    'action', (array['doc.viewed', 'doc.updated', 'doc.shared', 'session.started', 'role.granted'])[1 + mod(n, 5)],
    'project', 'project-' || mod(n, 8),
    'actor', json_build_object('id', 'usr_' || who, 'name', 'User ' || who, 'email', 'user' || who || '@example.com'),
    'target', json_build_object('type', 'document', 'id', 'doc_' || doc, 'name', 'Quarterly report ' || doc),
    'context', json_build_object(
        'ip', '198.51.100.' || mod(who, 250), 'request_id', 'req_' || left(md5('r' || n), 16), 'trace_id', md5(n::text),
        'user_agent', 'Mozilla/5.0 (Macintosh; Intel Mac OS X 10_15_7) AppleWebKit/537.36 (KHTML, like Gecko) '
            || 'Chrome/126.0.0.0 Safari/537.36'),
    'metadata', json_build_object(
        'folder', '/finance/reports/2026/q' || 1 + mod(n, 4), 'size_bytes', doc * 2411, 'version', mod(n, 256),
        'labels', array['confidential', 'finance', 'board'], 'region', 'eu-central-1',
        'session', json_build_object('id', 'ses_' || left(md5('s' || n), 16), 'mfa', true, 'method', 'saml'),
        'reason', 'Opened from the weekly digest while preparing the figures for the next board meeting'))
    from (select n, mod(n * 7919, 500) as who, mod(n * 104729, 20000) as doc from generate_series(1, %s::bigint) as n)
        as rows"""


def seconds_until_size(app: Application, size: int, poll_seconds: float) -> float:
    started = time.monotonic()
    while app.service.size(app.tenant) < size:
        assert time.monotonic() - started < 600, "the relay is stuck"
        time.sleep(poll_seconds)
    return time.monotonic() - started


def main(rows: int) -> None:
    print(f"Load average before: {os.getloadavg()[0]:.1f}, on {os.cpu_count()} cores")
    with (
        running_postgres() as postgres,
        running_service() as service,
        Application(postgres, service, service.key("--role", "ingest", "--service")) as app,
    ):
        app.connection.execute(INSERT, [app.tenant, rows])
        row_bytes, size = app.value("select avg(bytes) from indelible_outbox"), service.size(app.tenant) + rows
        app.relay()
        rate = rows / seconds_until_size(app, size, 0.05)
        print(f"Draining {rows:,} rows of {row_bytes:.0f} bytes: {rate:,.0f} events/s (target 10,000)")
        app.drain()
        assert service.size(app.tenant) == size

        # The service goes on sealing for a while.
        time.sleep(10)
        dice, delays = random.Random(1), []
        for n in range(1, SAMPLES + 1):
            time.sleep(0.1 + dice.random() / 5)
            app.insert(numbered(n))
            delays.append(1_000 * seconds_until_size(app, size + n, 0.005))
        median, slowest = statistics.median(delays), max(delays)
        print(f"Commit to chain, {SAMPLES} times: median {median:.0f} ms, slowest {slowest:.0f} ms (target 250)")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100_000)
