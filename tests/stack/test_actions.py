"""The catalogue of actions and WorkOS's routes, which four functions serve: the same against `serve` and the stack."""

import requests
from api import EVENTS, event
from processes import eventually

SCHEMA = {"type": "object", "required": ["revision"]}


def test_a_tenants_own_and_the_shared_declarations_reach_ingest(root, tenant):
    own, shared = "doc.approved", f"{tenant.tenant}.approved"
    tenant.change("PUT", f"/v1/audit/actions/{own}", {"metadata": SCHEMA})
    tenant.change("PUT", "/v1/audit/action-settings", {"on_mismatch": "refuse"})
    root.expect(201, "POST", f"/audit_logs/actions/{shared}/schemas", {"targets": [], "metadata": SCHEMA})
    assert {own, shared} <= {action["name"] for action in tenant.new_key(role="reader").pages("/v1/audit/actions")}
    assert tenant.get("/audit_logs/actions")["data"][0]["name"] == shared

    writer = tenant.new_key(role="ingest")
    once = {"Idempotency-Key": "once"}
    assert "revision" in writer.expect(400, "POST", EVENTS, event(own), headers=once)["detail"]
    eventually(lambda: writer.change("POST", EVENTS, event(shared))["warnings"], "the shared declaration")
    root.change("DELETE", f"/v1/audit/actions/{shared}?shared=true")
    tenant.change("DELETE", f"/v1/audit/actions/{own}")
    eventually(lambda: writer.send("POST", EVENTS, json=event(own)).ok, "the removal")


def test_workos_exports_retention_and_links(root, tenant):
    tenant.record(event(), event(actor="usr_2"))
    request = {"organization_id": tenant.tenant, "range_start": "2000-01-01T00:00:00Z", "actor_ids": ["usr_2"]}
    export = root.expect(201, "POST", "/audit_logs/exports", request | {"range_end": "2100-01-01T00:00:00Z"})
    url = eventually(lambda: root.get(f"/audit_logs/exports/{export['id']}").get("url"), "the export")
    [_, row] = requests.get(url, timeout=60).text.splitlines()
    assert "usr_2" in row

    organization = f"/organizations/{tenant.tenant}"
    root.change("PUT", f"{organization}/audit_logs_retention", {"retention_period": "10_YEARS"})
    assert root.get(f"{organization}/audit_log_configuration")["retention_period_in_days"] == 3650
    link = root.expect(201, "POST", "/portal/generate_link", {"organization": tenant.tenant, "intent": "audit_logs"})
    assert "/ui/#token=" in link["link"]
