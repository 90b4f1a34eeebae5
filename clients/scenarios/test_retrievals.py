"""Reports of searches and retrievals, which never fail their caller."""

from drivers import eventually
from proxy import lose_reply, stall
from values import sample

REPORT = {"action": "memory.retrieve", "actor": {"id": "u1"}, "request": {"query": "refund policy"}}


def test_only_what_opts_in_or_matches_a_policy_is_recorded(client, proxy, tenant):
    policy = {"display_name": "secret", "condition": {"any_of": [{"space_ids": ["secret"]}]}}
    tenant.call("POST", "/v1/audit/policies", policy)
    proxy.script += [lose_reply] * 3
    client.start_buffer(retrievals=True)
    opted_in = REPORT | {"logging": {"enabled": True}, "started_at": sample("time"), "response": sample("cycle")}
    client.add(events=[REPORT, opted_in, REPORT | {"spaces": [{"id": "secret"}]}])
    assert client.flush(timeout=20)
    assert client.counts() == {"sent": 3}
    records = sorted(tenant.records(), key=lambda record: record["logging"]["source"])
    assert [record["logging"]["source"] for record in records] == ["CALLER_OPT_IN", "POLICY"]
    assert records[0]["occurred_at"] == "2026-04-03T09:30:00.250000000Z"


def test_a_bad_report_is_counted_and_raises_nothing(client):
    client.start_buffer(retrievals=True)
    client.add(events=[None, REPORT | {"spaces": 7}, REPORT | {"response": "x" * 5_000_000}, REPORT | {"spacs": []}])
    assert client.flush(timeout=20)
    assert client.counts() == {"sent": 1, "rejected": 3}
    assert any("spacs" in warning for warning in client.warnings())


def test_a_silent_server_costs_eight_requests_and_a_bounded_buffer(client, proxy):
    proxy.usual = stall
    client.start_buffer(retrievals=True, max_events=20)
    client.add(events=[REPORT] * 30)
    eventually(lambda: len(proxy.requests) >= 8)
    assert not client.flush(timeout=0.1)
    assert (client.counts(), len(proxy.requests)) == ({"buffered": 20, "dropped": 10}, 8)
