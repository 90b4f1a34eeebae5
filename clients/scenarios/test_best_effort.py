"""Recording from a buffer, which never fails or blocks its caller."""

from datetime import UTC, datetime

import pytest
from drivers import eventually
from proxy import answer, forward, lose_reply, problem, queue, stall
from values import AWKWARD_EVENT, assert_is_awkward_event, events, numbered

DOWN = answer(503, "down")


def test_events_are_sent_in_order_and_in_batches_without_a_flush(client, proxy, tenant):
    client.start_buffer()
    client.add(events=events(*numbered(1200)))
    eventually(lambda: client.counts() == {"sent": 1200})
    assert tenant.actions() == numbered(1200)
    assert len(proxy.requests) < 600


def test_no_batch_is_over_a_megabyte(client, proxy):
    client.start_buffer()
    client.add(events=[event | {"metadata": "é" * 100_000} for event in events(*numbered(8))])
    assert client.flush(timeout=20)
    assert client.counts() == {"sent": 8}
    assert max(len(request.body) for request in proxy.requests) <= 1_000_000


def test_a_lost_reply_does_not_record_twice(client, proxy, tenant):
    proxy.script += [lose_reply, DOWN, lose_reply]
    client.start_buffer()
    client.add(events=events(*numbered(3)))
    assert client.flush(timeout=20)
    assert (client.counts(), tenant.actions()) == ({"sent": 3}, numbered(3))


def test_a_refusal_after_a_lost_reply_does_not_record_the_rest_twice(client, proxy, tenant):
    """As when the catalogue of actions changes between two tries."""
    errors = [{"index": 0, "field": "metadata", "message": "does not fit"}]
    refusal = answer(400, {"code": "invalid_request", "detail": "does not fit", "errors": errors})
    proxy.script += [problem(429, "rate_limited", retry_after="1"), forward]
    client.start_buffer()
    client.add(events=events("doc.n0"))
    eventually(lambda: client.stats()["last_error"])
    proxy.script += [lose_reply, refusal]
    client.add(events=events("doc.n1", "doc.n2"))
    assert client.flush(timeout=20)
    assert tenant.actions() == numbered(3)
    assert "409" in client.stats()["last_error"]


def test_a_202_counts_as_sent(client, proxy, tenant):
    proxy.usual = queue
    client.start_buffer()
    client.add(events=events("doc.approved"))
    assert client.flush(timeout=20)
    assert client.counts() == {"sent": 1}
    assert eventually(tenant.actions) == ["doc.approved"]


@pytest.mark.parametrize("limit", [{"max_events": 3}, {"max_bytes": 3500}])
def test_a_full_buffer_drops_the_newest_and_says_so(client, proxy, tenant, limit):
    proxy.usual = DOWN
    client.start_buffer(**limit)
    large = [event | {"metadata": "x" * 1000} for event in events(*numbered(10))]
    client.add(events=large)
    assert not client.flush(timeout=0.05)
    assert client.counts() == {"buffered": 3, "dropped": 7}
    assert sum("the buffer is full" in warning for warning in client.warnings()) == 1

    proxy.usual = forward
    assert client.flush(timeout=20)
    client.add(events=large[3:6])
    assert client.flush(timeout=20)
    assert (client.counts(), tenant.actions()) == ({"sent": 6, "dropped": 7}, numbered(6))


def test_an_event_keeps_the_time_at_which_it_was_buffered(client, proxy, tenant):
    proxy.usual = DOWN
    client.start_buffer()
    started = datetime.now(UTC).replace(microsecond=0)
    client.add(events=[{"action": "doc.a"}, {"action": "doc.b", "occurredAt": "2026-01-02T03:04:05Z"}, AWKWARD_EVENT])
    added, proxy.usual = datetime.now(UTC), forward
    assert client.flush(timeout=20)
    undated, dated, awkward = tenant.records()
    assert started <= datetime.fromisoformat(undated["occurred_at"]) <= added
    assert dated["occurred_at"] == "2026-01-02T03:04:05.000000000Z"
    assert_is_awkward_event(awkward)
    assert any("the server warns" in warning for warning in client.warnings())


def test_a_bad_event_holds_up_no_other(client, proxy, tenant):
    first, last = events("doc.first", "doc.last")
    bad = [{"actor": "u1"}, None, [first, first], first | {"category": "x"}, first | {"metadata": "x" * 300_000}]
    client.start_buffer()
    client.add(events=[first, *bad, last])
    client.add(events=[first], tenant="not a tenant")
    assert client.flush(timeout=20)
    assert (client.counts(), tenant.actions()) == ({"sent": 2, "rejected": 6}, ["doc.first", "doc.last"])


def test_a_forbidden_project_holds_up_no_other(client, proxy, tenant):
    tenant.call("POST", "/v1/projects/legal/acls", {"principal_type": "group", "principal_id": "g", "role": "writer"})
    client.connect(url=proxy.url, key=tenant.new_key(groups=["g"]))
    client.start_buffer()
    client.add(events=[{"action": f"doc.{name}", "project": name} for name in ["payroll", "legal", "payroll"]])
    assert client.flush(timeout=20)
    assert (client.counts(), tenant.actions()) == ({"sent": 1, "rejected": 2}, ["doc.legal"])


def test_events_wait_through_whatever_can_be_put_right(client, proxy, tenant):
    proxy.script += [problem(401, "unauthenticated"), problem(403, "forbidden"), answer(404), answer(200, "<html>")]
    client.start_buffer()
    client.add(events=events("doc.approved"))
    assert client.flush(timeout=20)
    assert (client.counts(), tenant.actions()) == ({"sent": 1}, ["doc.approved"])
    assert "not JSON" in client.stats()["last_error"]


def test_a_suspended_tenant_is_not_retried(client, proxy):
    proxy.usual = problem(403, "tenant_suspended")
    client.start_buffer()
    client.add(events=events("doc.approved"))
    assert client.flush(timeout=20)
    assert (client.counts(), len(proxy.requests)) == ({"rejected": 1}, 1)
    assert "tenant_suspended" in client.stats()["last_error"]


def test_one_tenants_trouble_holds_up_no_other(client, proxy, tenant, other_tenant):
    client.connect(url=proxy.url, key=tenant.root_key)
    client.start_buffer()
    proxy.script.append(problem(429, "rate_limited", retry_after="600"))
    client.add(events=events("doc.limited"), tenant=tenant.id)
    eventually(lambda: client.stats()["last_error"])
    client.add(events=events("doc.homeless"), tenant="no_such_tenant")
    client.add(events=events("doc.approved"), tenant=other_tenant.id)
    eventually(lambda: client.counts() == {"sent": 1, "rejected": 1, "buffered": 1})
    assert not client.flush(timeout=0.2)
    assert (tenant.actions(), other_tenant.actions()) == ([], ["doc.approved"])


def test_a_shutdown_does_not_wait_out_the_backoff(client, proxy, tenant):
    client.connect(url=proxy.url, key=tenant.key, first_delay=30)
    proxy.script.append(DOWN)
    client.start_buffer()
    client.add(events=events(*numbered(3)))
    eventually(lambda: client.stats()["last_error"])
    assert client.shutdown(timeout=10)
    assert (client.counts(), tenant.actions()) == ({"sent": 3}, numbered(3))


def test_a_shutdown_gives_up_on_a_silent_server_and_lets_the_process_end(client, proxy):
    proxy.usual = stall
    client.start_buffer()
    client.add(events=events(*numbered(3)))
    assert not client.shutdown(timeout=0.1)
    assert client.counts() == {"dropped": 3}
    assert "3 still unacknowledged at shutdown" in client.end()


def test_a_program_that_ends_without_a_shutdown_still_sends_its_events(client, proxy, tenant):
    client.connect(url=proxy.url, key=tenant.key, first_delay=30)
    proxy.script.append(DOWN)
    client.start_buffer()
    client.add(events=events(*numbered(3)))
    eventually(lambda: client.stats()["last_error"])
    client.end()
    assert tenant.actions() == numbered(3)


def test_a_program_that_ends_during_an_outage_says_what_was_lost(client, proxy):
    proxy.usual = DOWN
    client.start_buffer()
    client.add(events=events(*numbered(3)))
    assert "3 still unacknowledged at shutdown" in client.end()


@pytest.mark.parametrize("language", ["python"])
def test_threads_share_a_buffer(client, tenant):
    client.start_buffer()
    client.add_from_threads(events=events(*numbered(500)))
    assert client.flush(timeout=20)
    assert (client.counts(), sorted(tenant.actions())) == ({"sent": 500}, sorted(numbered(500)))


@pytest.mark.parametrize("language", ["python"])
def test_a_forked_child_sends_only_its_own_events_over_its_own_connection(client, proxy, tenant):
    client.connect(url=proxy.url, key=tenant.key, first_delay=30)
    proxy.script.append(DOWN)
    client.start_buffer()
    client.add(events=events("doc.parent"))
    eventually(lambda: client.stats()["last_error"])
    assert client.add_from_child(event={"action": "doc.child"}) == 1
    assert client.flush(timeout=10)
    assert tenant.actions() == ["doc.child", "doc.parent"]
    assert proxy.requests[0].peer != proxy.requests[1].peer
