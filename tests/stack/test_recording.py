"""Tenants, keys and recording: the same against `serve` and the stack."""

import gzip
import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
import rfc8785
from api import EVENTS, Api, Json, event
from processes import ROOT, eventually, run

CHECK_CHAIN = ROOT.parent / "shared/scripts/check_chain.py"
ASYNC = {"Prefer": "respond-async"}


def test_health_and_the_openapi_document_need_no_key(root):
    anyone = Api(root.url, None)
    anyone.get("/healthz")
    assert anyone.get("/openapi.json") == json.loads((ROOT / "docs/openapi.json").read_text())


def test_unknown_routes_and_parameters_are_problems(tenant):
    for status, path in [(404, "/v2/nothing"), (400, f"{EVENTS}?acton=x"), (400, "/v1/keys?secret=1")]:
        reply = tenant.send("GET", path)
        assert (reply.status_code, reply.headers["content-type"]) == (status, "application/problem+json")
        assert reply.json()["request_id"]


def test_a_tenant_is_made_once_and_its_log_begins_with_that(root, tenant):
    root.expect(409, "POST", "/v1/tenants", {"id": tenant.tenant})
    root.expect(200, "PATCH", f"/v1/tenants/{tenant.tenant}", {"name": "Acme"})
    assert root.get(f"/v1/tenants/{tenant.tenant}")["name"] == "Acme"
    assert tenant.tenant in [listed["id"] for listed in root.pages("/v1/tenants")]
    assert [record["action"] for record in tenant.chain()] == ["indelible.tenant.created", "indelible.tenant.updated"]


def test_a_key_does_what_its_role_allows_in_its_own_tenant(root, tenant):
    writer, reader = tenant.new_key(role="ingest"), tenant.new_key(role="reader")
    [receipt] = writer.record(event())
    assert reader.get(f"{EVENTS}/{receipt['id']}")["hash"] == receipt["hash"]
    writer.expect(403, "GET", EVENTS)
    reader.expect(403, "POST", EVENTS, event())
    reader.expect(403, "POST", "/v1/keys", {"name": "more", "role": "admin"})
    Api(root.url, "wrong").expect(401, "GET", EVENTS)
    stranger = root.new_tenant().new_key(role="admin")
    stranger.expect(404, "GET", f"{EVENTS}/{receipt['id']}")
    replace(stranger, tenant=tenant.tenant).expect(403, "GET", EVENTS)


def test_a_service_key_serves_any_tenant(root, tenant):
    service = replace(root.new_key(role="writer", service=True), tenant=tenant.tenant)
    [receipt] = service.record(event())
    assert service.chain()[-1]["id"] == receipt["id"]


def test_a_rotated_key_works_and_a_revoked_one_stops(tenant):
    made = tenant.expect(201, "POST", "/v1/keys", {"name": "app", "role": "writer"})
    rotated = Api(tenant.url, tenant.change("POST", f"/v1/keys/{made['id']}/rotate", {})["secret"])
    rotated.record(event())
    assert str(rotated.key) not in json.dumps(tenant.get("/v1/keys"))
    tenant.change("DELETE", f"/v1/keys/{made['id']}")
    eventually(lambda: rotated.send("POST", EVENTS, json=event()).status_code == 401, "the revocation")


def test_every_shape_of_batch_is_recorded_in_order(tenant):
    pair = [event("doc.created"), event("doc.deleted")]
    lines = "\n".join(map(json.dumps, pair)).encode()
    bodies: list[Json] = [
        {"json": pair},
        {"json": {"events": pair}},
        {"data": lines, "headers": {"Content-Type": "application/x-ndjson"}},
        {"data": gzip.compress(lines), "headers": {"Content-Encoding": "gzip"}},
    ]
    receipts = [receipt for body in bodies for receipt in tenant.receipts(tenant.send("POST", EVENTS, **body))]
    recorded = tenant.chain()[1:]
    assert [record["action"] for record in recorded] == ["doc.created", "doc.deleted"] * 4
    assert [record["hash"] for record in recorded] == [receipt["hash"] for receipt in receipts]


def test_bytes_that_the_gateway_reads_as_text_are_named(stack):
    tenant, as_text = stack.root.new_tenant(), {"Content-Type": "application/json"}
    line = json.dumps(event(actor="Zoë"), ensure_ascii=False)
    for body in (gzip.compress(line.encode()), line.encode("utf-16")):
        refused = tenant.send("POST", EVENTS, as_text, data=body)
        assert refused.status_code == 400 and "application/octet-stream" in refused.text, refused.text
        tenant.receipts(tenant.send("POST", EVENTS, {"Content-Type": "application/octet-stream"}, data=body))
    assert [record["actor"]["id"] for record in tenant.chain()[1:]] == ["Zoë", "Zoë"]
    assert "U+FFFD" in tenant.send("POST", EVENTS, as_text, data=line.encode("latin-1")).text


def test_a_repeated_idempotency_key_gives_the_first_receipts(tenant):
    key = {"Idempotency-Key": "order:17"}
    events = [event(external_id=str(n)) for n in range(150)]
    first, again = (tenant.receipts(tenant.send("POST", EVENTS, key, json=events)) for _ in range(2))
    assert first == again == tenant.get("/v1/audit/receipts/order%3A17")["receipts"]
    tenant.expect(409, "POST", EVENTS, event("doc.deleted"), headers=key)
    assert len(tenant.chain()) == 151


def test_bad_input_is_named_and_nothing_is_written(tenant):
    [error] = tenant.expect(400, "POST", EVENTS, [event(), event(occurred_at="03/04/2026")])["errors"]
    assert (error["index"], error["field"]) == (1, "occurred_at")
    assert tenant.send("POST", EVENTS, data=b'{"action": ').status_code == 400
    assert tenant.send("POST", EVENTS, json=event("indelible.key.created")).status_code == 400
    assert tenant.send("POST", EVENTS, json=event(metadata="x" * 300_000)).status_code in (400, 413)
    assert len(tenant.chain()) == 1


def test_a_queued_request_is_recorded_once(tenant):
    # SQS refuses U+FFFF, which JSON allows.
    headers, body = ASYNC | {"Idempotency-Key": "orders/17?x#%41"}, event(metadata={"note": "\uffff"})
    reply = tenant.send("POST", EVENTS, headers, json=body)
    assert reply.status_code == 202
    tenant.expect(409, "POST", EVENTS, event("doc.deleted"), headers=headers)
    assert tenant.receipts(tenant.send("POST", EVENTS, headers, json=body)) == tenant.receipts(reply)
    assert [record.get("metadata") for record in tenant.chain()[1:]] == [{"note": "\uffff"}]


def test_a_queued_request_too_large_for_sqs_is_recorded(tenant):
    events = [event(metadata={"n": n, "text": "x" * 100_000}) for n in range(12)]
    reply = tenant.send("POST", EVENTS, ASYNC, json=events)
    assert reply.status_code == 202
    assert len(tenant.receipts(reply)) == 12
    assert [record["metadata"] for record in tenant.chain()[1:]] == [sent["metadata"] for sent in events]


def test_rival_writers_make_one_chain(tenant):
    with ThreadPoolExecutor(6) as writers:
        replies = list(writers.map(lambda n: tenant.send("POST", EVENTS, json=event(external_id=str(n))), range(30)))
    assert sorted(tenant.receipts(reply)[0]["seq"] for reply in replies) == list(range(1, 31))
    assert tenant.verify()["verified"]


def test_an_independent_checker_accepts_the_chain(tenant):
    if not CHECK_CHAIN.exists() and not os.environ.get("CI"):
        pytest.skip(f"{CHECK_CHAIN} is absent")
    awkward = {"\U0001f600": 0.87654321, "\uff5e": 1e21, "nul": "a\x00b"}
    tenant.record(event(metadata=awkward, occurred_at="2026-05-18T14:22:01.123456789+05:30"), *[event()] * 260)
    lines = b"\n".join(rfc8785.dumps(record) for record in tenant.chain())
    assert run(sys.executable, CHECK_CHAIN, "-", stdin=lines).startswith("ok: 262 records")
