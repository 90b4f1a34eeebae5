"""Recording that returns once the events are durable."""

import socket

from drivers import raises
from proxy import answer, cut_reply, lose_reply, problem, queue, stall
from values import AWKWARD_EVENT, assert_is_awkward_event, events, sample

[EVENT] = events("doc.approved")


def test_receipts_are_those_of_the_records_in_order(client, tenant):
    recorded = client.record_all(events=[*events("doc.created"), {"action": "doc.shared"}])
    assert recorded["receipts"] == [{name: one[name] for name in ("id", "seq", "hash")} for one in tenant.records()]
    assert tenant.actions() == ["doc.created", "doc.shared"]
    assert [(warning["index"], warning["field"]) for warning in recorded["warnings"]] == [(1, "actor")]
    assert recorded["replayed"] is False


def test_a_lost_reply_does_not_record_twice(client, proxy, tenant):
    proxy.script += [lose_reply, cut_reply, answer(502, "Bad Gateway")]
    recorded = client.record(event=EVENT)
    assert recorded["replayed"] is True
    assert proxy.idempotency_keys() == [recorded["idempotency_key"]] * 4
    assert tenant.actions() == ["doc.approved"]


def test_a_silent_server_is_tried_again(client, proxy, tenant):
    client.connect(url=proxy.url, key=tenant.key, timeout=0.5, attempts=20)
    proxy.script.append(stall)
    client.record(event=EVENT)
    assert len(proxy.requests) > 1
    assert tenant.actions() == ["doc.approved"]


def test_a_202_is_durable_and_its_receipts_follow(client, proxy, tenant):
    key = "odd/key?#%"
    proxy.script += [queue, answer(202, {"idempotency_key": key, "warnings": []})]
    assert client.record_once(key=key, events=[EVENT])["receipts"] is None
    with raises("StillQueuedError"):
        client.wait_for_receipts(key=key, timeout=0)
    [receipt] = client.wait_for_receipts(key=key, timeout=20)
    assert [record["hash"] for record in tenant.records()] == [receipt["hash"]]
    with raises("NotFoundError"):
        client.receipts(key="never-used")


def test_the_callers_own_key_makes_a_call_repeatable(client, tenant):
    first, again = (client.record_once(key="approve-1", events=[EVENT]) for _ in range(2))
    assert again == first | {"replayed": True}
    with raises("ConflictError"):
        client.record_once(key="approve-1", events=events("doc.deleted"))
    with raises("UsageError", "idempotency key"):
        client.record_once(key="two\nlines", events=[EVENT])
    assert tenant.actions() == ["doc.approved"]


def test_big_integers_dates_and_other_awkward_values_keep_their_meaning(client, tenant):
    client.record(event=AWKWARD_EVENT)
    [record] = tenant.records()
    assert_is_awkward_event(record)


def test_a_value_that_had_to_be_cut_short_is_not_recorded(client, tenant):
    with raises("InvalidError"):
        client.record(event=EVENT | {"metadata": {"tree": sample("exponential")}})
    assert tenant.actions() == []


def test_an_invalid_event_is_named_and_not_retried(client, proxy, tenant):
    with raises("InvalidError", "HTTP 400") as caught:
        client.record_all(events=[EVENT, EVENT | {"category": "nonsense"}])
    assert [(error["index"], error["field"]) for error in caught.value.errors] == [(1, "category")]
    assert (len(proxy.requests), tenant.actions()) == (1, [])


def test_a_rate_limit_is_waited_out(client, proxy, tenant):
    proxy.script.append(problem(429, "rate_limited", retry_after="1"))
    client.record(event=EVENT)
    assert proxy.requests[1].at - proxy.requests[0].at > 0.95
    assert tenant.actions() == ["doc.approved"]


def test_a_long_wait_is_left_to_the_caller(client, proxy):
    proxy.usual = problem(429, "rate_limited", retry_after="120")
    with raises("UnavailableError") as caught:
        client.record(event=EVENT)
    assert (caught.value.retry_after, len(proxy.requests)) == (120, 1)


def test_a_suspended_tenant_is_not_retried(client, proxy):
    proxy.usual = problem(403, "tenant_suspended")
    with raises("DeniedError") as caught:
        client.record(event=EVENT)
    assert (caught.value.code, caught.value.request_id, len(proxy.requests)) == ("tenant_suspended", "r1", 1)


def test_an_outage_ends_in_an_error_after_five_tries(client, proxy, tenant):
    proxy.usual = answer(503, "<h1>down</h1>")
    with raises("UnavailableError", "<h1>down</h1>"):
        client.record(event=EVENT)
    assert len(proxy.requests) == 5
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        client.connect(url=f"http://127.0.0.1:{deaf.getsockname()[1]}", key=tenant.key)
        with raises("TransportError", "no reply from http://127.0.0.1"):
            client.record(event=EVENT)


def test_somebody_elses_success_is_no_acknowledgement(client, proxy):
    redirect = answer(307, location=f"{proxy.url}/v1/audit/events")
    for reply in [answer(200, "<html>"), answer(200, {"receipts": [], "warnings": []}), answer(202, {}), redirect]:
        proxy.script.append(reply)
        with raises("ProtocolError"):
            client.record(event=EVENT)
    assert len(proxy.requests) == 4
