"""The stack only: `doctor`, a purge, a tenant's limit and deletion, and a restore of the table."""

import hashlib
import json
import os
import shutil
import subprocess
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
import rfc8785
from api import EVENTS, event
from processes import eventually, indelible, run
from stack import deployed

SKELETON = ["v", "tenant", "seq", "id", "recorded_at", "occurred_at", "action", "category", "outcome", "content_hash"]
CROCKFORD = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
TAKEN_AWAY = """          - Effect: Allow
            Action: [s3:GetObject, s3:PutObject]
            Resource: !Sub ${DataBucket.Arn}/overflow/*
"""


@pytest.fixture(scope="module")
def spare(tmp_path_factory, bundle):
    """A second stack, for what would spoil the first. Its template lacks one permission."""
    folder = tmp_path_factory.mktemp("spare")
    template = shutil.copytree(bundle.folder, folder / "bundle") / "template.yaml"
    assert template.read_text().count(TAKEN_AWAY) == 1
    template.write_text(template.read_text().replace(TAKEN_AWAY, ""))
    with deployed(folder, replace(bundle, folder=template.parent)) as running:
        yield running


def items(stack):
    pages = stack.aws("dynamodb").get_paginator("scan").paginate(TableName=stack.ids["Table"])
    return [item for page in pages for item in page["Items"]]


def run_jobs_until(stack, holds, what):
    def has_come_about():
        for function in ("verify", "retention"):
            stack.fire_schedule(function)
        time.sleep(3)
        return holds()

    eventually(has_come_about, what)


def backdate(stack, tenant, days):
    """Rewrites a log that has no pin yet as if it were older, since the functions' clock cannot be moved."""
    table, name, prev_hash = stack.aws("dynamodb"), stack.ids["Table"], bytes(32)
    then = (datetime.now(UTC) - timedelta(days=days)).replace(microsecond=0)
    recorded_at, millis = then.strftime("%Y-%m-%dT%H:%M:%S.000000000Z"), int(then.timestamp()) * 1000
    id_start = "".join(CROCKFORD[millis >> shift & 31] for shift in range(45, -1, -5))
    for record in tenant.chain():
        record |= {"recorded_at": recorded_at, "id": id_start + record["id"][10:], "prev_hash": prev_hash.hex()}
        skeleton = {field: record[field] for field in SKELETON}
        prev_hash = hashlib.sha256(prev_hash + rfc8785.dumps(skeleton)).digest()
        # One record to an item, as release 0.1 wrote them.
        key = {"pk": {"S": f"{tenant.tenant}#log#0"}, "sk": {"S": f"{record['seq']:015}"}}
        text = rfc8785.dumps(record | {"hash": prev_hash.hex()}).decode()
        table.put_item(TableName=name, Item=key | {"record": {"S": text}})
    head = table.get_item(TableName=name, Key={"pk": {"S": f"{tenant.tenant}#head"}, "sk": {"S": "-"}})["Item"]
    table.put_item(TableName=name, Item=head | {"hash": {"S": prev_hash.hex()}, "time": {"S": recorded_at}})


def test_doctor_passes_and_warns_of_this_stacks_settings(stack):
    lines = [json.loads(line) for line in stack.root.command("doctor", "--json").splitlines()]
    assert {line["status"] for line in lines} == {"ok", "warning"}
    remedies = " ".join(line.get("remedy", "") for line in lines)
    for parameter in ("PinLockMode", "AlarmEmail", "RemovalDelayDays", "AllowPrivateDestinations"):
        assert parameter in remedies


def test_a_purge_leaves_no_version_of_its_events_and_a_log_that_verifies(stack):
    with stack.not_consuming("VerifyFunctionQueue"):
        tenant = stack.root.new_tenant()
        tenant.record(event(), event())
        backdate(stack, tenant, days=3)
    tenant.change("POST", "/v1/audit/checkpoints")
    [young] = tenant.record(event())
    stack.seal(tenant, young["seq"])
    old_files = {version["Key"] for version in stack.versions(stack.ids["DataBucket"], f"segments/{tenant.tenant}/")}
    tenant.change("PUT", "/v1/audit/retention", {"retention_days": 1, "auto_purge_enabled": True})

    def is_purged():
        left = {version["Key"] for version in stack.versions(stack.ids["DataBucket"], f"segments/{tenant.tenant}/")}
        return not left & old_files and min((rows.start for rows in stack.segments(tenant)), default=0) == young["seq"]

    run_jobs_until(stack, is_purged, "the purge")
    result = tenant.verify()
    assert (result["verified"], result["purged_before"]) == (True, young["seq"])
    assert [record["id"] for record in tenant.pages(EVENTS, action="doc.approved")] == [young["id"]]


def test_a_tenant_is_limited_suspended_and_deleted(stack):
    tenant, data = stack.root.new_tenant(), stack.ids["DataBucket"]
    path, reader = f"/v1/tenants/{tenant.tenant}", tenant.new_key(role="reader")
    large = event(metadata={"text": "x" * 220_000})
    [receipt] = tenant.receipts(tenant.send("POST", EVENTS, {"Prefer": "respond-async"}, json=large))
    stack.seal(tenant, receipt["seq"])
    tenant.export()

    stack.root.change("PATCH", path, {"rate_limit": 1, "suspended": True})
    eventually(lambda: tenant.send("POST", EVENTS, json=[event()] * 20).status_code == 429, "the rate limit")
    eventually(lambda: reader.send("GET", EVENTS).status_code == 403, "the suspension")

    def folders():
        keys = (version["Key"].split("/") for version in stack.versions(data, ""))
        return {key[0] for key in keys if key[1].removesuffix(".note") == tenant.tenant}

    assert folders() == {"athena", "catalogue", "exports", "overflow", "segments", "tiles"}
    stack.root.command("tenant", "delete", tenant.tenant)
    run_jobs_until(stack, lambda: folders() == {"deleted", "tiles"}, "the deletion")
    left = {item["pk"]["S"] for item in items(stack) if item["pk"]["S"].startswith(f"{tenant.tenant}#")}
    # The frozen head and the job's own notes wait for writes that may still be on their way.
    assert {partition.split("#")[1] for partition in left} <= {"head", "retention", "verify"}
    assert stack.root.get(path)["deletion_statement"].startswith("indelible deletion v1\n")
    assert stack.keys(stack.ids["PinBucket"], f"pins/{tenant.tenant}/")
    stack.root.expect(409, "POST", "/v1/tenants", {"id": tenant.tenant})


def test_the_runbooks_restore_loses_nothing(spare):
    tenant, dynamodb, table = spare.root.new_tenant(), spare.aws("dynamodb"), spare.ids["Table"]
    key = tenant.expect(201, "POST", "/v1/keys", {"name": "leaked", "role": "reader"})
    tenant.record(event(external_id="backed up"))
    backup = items(spare)
    tenant.change("DELETE", f"/v1/keys/{key['id']}")
    [sealed] = tenant.record(event(external_id="sealed"))
    spare.seal(tenant, sealed["seq"])
    eventually(lambda: spare.is_drained("RetentionQueue") and spare.is_drained("VerifyQueue"), "the jobs to rest")

    # This stack seals whatever is pinned, unless its retention job is kept from it.
    with spare.not_consuming("RetentionFunctionQueue"):
        tenant.record(event(external_id="pinned"))
        tenant.change("POST", "/v1/audit/checkpoints")
        tenant.record(event(external_id="unpinned"))
        layout = dynamodb.describe_table(TableName=table)["Table"]
        layout = {name: layout[name] for name in ("KeySchema", "AttributeDefinitions")}
        dynamodb.create_table(TableName="replaced", BillingMode="PAY_PER_REQUEST", **layout)
        for item in items(spare):
            dynamodb.put_item(TableName="replaced", Item=item)
            dynamodb.delete_item(TableName=table, Key={"pk": item["pk"], "sk": item["sk"]})
        for item in backup:
            dynamodb.put_item(TableName=table, Item=item)
        tenant.record(event(external_id="after the restore"))
    spare.fire_schedule("verify")
    eventually(lambda: tenant.status().get("finding"), "the rollback to be found")

    env = spare.env | {"AWS_REGION": "us-east-1", "INDELIBLE_URL": spare.root.url, "INDELIBLE_KEY": spare.root.key}
    for command in ("restart --dry-run", "restart --reason restored", "put-back --table replaced"):
        assert tenant.tenant in run(indelible(), "checkpoint", *command.split(), "--all-tenants", env=env)

    chain = tenant.chain()
    recorded = [record["external_id"] for record in chain if "external_id" in record]
    assert recorded == ["backed up", "sealed", "after the restore", "pinned", "unpinned"]
    assert chain[sealed["seq"]]["hash"] == sealed["hash"]
    replace(tenant, key=key["secret"]).expect(401, "GET", EVENTS)
    spare.seal(tenant, chain[-1]["seq"])
    assert tenant.verify()["verified"]
    assert [one for one in spare.decisions() if not one["allowed"] and "/overflow/" not in one["resource"]] == []


def test_doctor_names_the_check_that_a_missing_permission_fails(spare):
    env = os.environ | {"INDELIBLE_URL": spare.root.url, "INDELIBLE_KEY": spare.root.key}
    done = subprocess.run([indelible(), "doctor"], env=env, capture_output=True, text=True, timeout=600, check=False)
    assert done.returncode == 1
    assert [line.split()[1] for line in done.stdout.splitlines() if line.startswith("FAILED")] == ["queue"], done.stdout
    assert "overflow/" in done.stdout
