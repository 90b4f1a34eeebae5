"""The stack only: sealing, the archive, erasure, exports to a second bucket, parked requests, deleting the stack."""

import json
from dataclasses import replace

import pytest
from api import EVENTS, EXPORTS, event
from processes import eventually
from stack import ERASURES, NAME


def exported_to(stack, store, export, folder):
    folder.mkdir()
    for key in stack.keys(store["bucket"], f"audit/{export['id']}/"):
        (folder / key.rsplit("/", 1)[1]).write_bytes(stack.read(store["bucket"], key))
    return "".join(file.read_text() for file in folder.glob("events*.ndjson"))


def test_a_long_tail_is_sealed_without_a_schedule_and_searched_in_the_bucket(stack):
    tenant = stack.root.new_tenant()
    [rare] = tenant.record(event("doc.shredded", outcome="failure", metadata={"note": "needle"}))
    for _ in range(4):
        tenant.record(*[event()] * 1000)
    assert stack.segments(tenant) == []
    tenant.record(*[event()] * 100)
    eventually(lambda: not stack.rows(tenant), "the blocks to be deleted")
    assert stack.segments(tenant) == [range(4102)]

    [newest] = tenant.record(event("doc.shredded"))
    reader = tenant.new_key(role="reader")
    assert [record["id"] for record in reader.pages(EVENTS, action="doc.shredded")] == [newest["id"], rare["id"]]
    for filters in ({"outcome": "failure"}, {"q": "needle"}):
        assert [record["hash"] for record in reader.pages(EVENTS, **filters)] == [rare["hash"]]
    assert reader.get(f"{EVENTS}/{rare['id']}")["hash"] == rare["hash"]
    commonest = reader.get("/v1/audit/facets")["actions"][0]
    assert (commonest["value"], commonest["count"]) == ("doc.approved", 4100)
    assert tenant.verify()["verified"]


def test_small_segments_are_merged_and_then_erased_from_with_no_version_left(stack):
    tenant, data = stack.root.new_tenant(), stack.ids["DataBucket"]

    def stored():
        return [version["Key"] for version in stack.versions(data, f"segments/{tenant.tenant}/")]

    def found(actor):
        return [record["seq"] for record in tenant.pages(EVENTS, actor_id=actor, order="asc")]

    for _ in range(4):
        ann, bob = tenant.record(event(actor="ann@example.com"), event(actor="bob@example.com"))
        stack.seal(tenant, bob["seq"])
        assert found("ann@example.com")[-1] == ann["seq"]
    [merged] = eventually(lambda: keys if len(keys := stored()) == 1 else None, "the merge")
    assert stack.segments(tenant) == [range(9)]
    assert found("ann@example.com") == [1, 3, 5, 7]
    # The admin function looks the event up in the segment.
    erasure = tenant.expect(202, "POST", ERASURES, {"ids": [bob["id"]], "reason": "asked"})
    stack.carry_out(tenant, erasure)

    stack.erase(tenant, "ann@example.com")
    assert (found("ann@example.com"), found("bob@example.com")) == ([], [2, 4, 6])
    assert merged not in stored()
    eventually(lambda: stored() == stack.keys(data, f"segments/{tenant.tenant}/"), "older versions to go")
    assert "salt" not in tenant.get(f"{EVENTS}/{ann['id']}")
    assert tenant.verify()["verified"]
    assert any("UnsealedEvents" in line for line in stack.own_logs())


def test_archived_events_are_exported_to_a_second_bucket_and_can_be_erased(stack, tmp_path):
    tenant, data = stack.root.new_tenant(), stack.ids["DataBucket"]
    receipts = tenant.record(event(actor="ann@example.com"), event(actor="bob@example.com"))
    stack.archive(tenant, 2)
    assert 2 in stack.segments(tenant)[0]
    assert tenant.pages(EVENTS, action="doc.approved") == []
    assert all(record["seq"] > 2 for record in tenant.get(EVENTS, from_seq=0)["data"])
    assert tenant.verify()["verified"]
    assert tenant.get(f"{EVENTS}/{receipts[0]['id']}/proof")["index"] == 1
    store = stack.tenant_store(tenant)
    text = exported_to(stack, store, tenant.export(destination=store), tmp_path / "whole")
    assert all(receipt["hash"] in text for receipt in receipts) and "ann@" in text
    tenant.verify_offline(tmp_path / "whole")

    stored = tenant.export(actor_id="ann@example.com")
    hold = tenant.expect(201, "POST", "/v1/audit/holds", {"reason": "a lawsuit"})
    tenant.change("DELETE", f"/v1/audit/holds/{hold['id']}")
    stack.erase(tenant, "ann@example.com")
    text = exported_to(stack, store, tenant.export(destination=store), tmp_path / "erased")
    assert "bob@" in text and "ann@" not in text
    tenant.verify_offline(tmp_path / "erased")
    assert tenant.verify()["verified"]
    assert stack.versions(data, f"exports/{tenant.tenant}/{stored['id']}/") == []


def test_an_erasure_deletes_the_request_that_waited_in_the_bucket(stack):
    tenant, data = stack.root.new_tenant(), stack.ids["DataBucket"]
    large = event(actor="ann@example.com", metadata={"text": "x" * 220_000})
    tenant.receipts(tenant.send("POST", EVENTS, {"Prefer": "respond-async"}, json=large))
    assert stack.versions(data, f"overflow/{tenant.tenant}/")
    stack.erase(tenant, "ann@example.com")
    assert stack.versions(data, f"overflow/{tenant.tenant}/") == []


def test_a_bucket_that_the_operator_assigned_needs_no_role_and_serves_one_tenant(stack, tmp_path):
    store = {"type": "s3", "bucket": "initech-logs", "prefix": "audit/"}
    stack.aws("s3").create_bucket(Bucket=store["bucket"])
    stack.root.expect(201, "POST", "/v1/tenants", {"id": "initech"})
    tenant, forwarders = replace(stack.root, tenant="initech"), "/v1/audit/forwarders"
    forwarder = tenant.expect(201, "POST", forwarders, {"name": "lake", "kind": "s3", "destination": store})
    tenant.change("POST", f"{forwarders}/{forwarder['id']}/test")
    tenant.change("DELETE", f"{forwarders}/{forwarder['id']}")
    assert stack.keys(store["bucket"], "audit/")
    export = tenant.export(destination=store)
    assert "indelible.tenant.created" in exported_to(stack, store, export, tmp_path / "export")
    stack.root.new_tenant().expect(400, "POST", EXPORTS, {"destination": store})


def test_a_cancelled_export_leaves_no_version_behind(stack):
    tenant = stack.root.new_tenant()
    export = tenant.export()

    def versions():
        return stack.versions(stack.ids["DataBucket"], f"exports/{tenant.tenant}/")

    assert versions()
    tenant.change("DELETE", f"{EXPORTS}/{export['id']}")
    stack.fire_schedule("export")
    eventually(lambda: not versions(), "the files to go")


def test_a_request_in_the_dead_letter_queue_still_reaches_the_chain(stack):
    tenant, sqs, data = stack.root.new_tenant(), stack.aws("sqs"), stack.ids["DataBucket"]
    queue = stack.ids["OverflowQueue"]
    with stack.not_consuming("IngestFunctionOverflow"):
        reply = tenant.send("POST", EVENTS, {"Prefer": "respond-async"}, json=event())
        # What SQS does after the last failed delivery.
        for message in sqs.receive_message(QueueUrl=queue, MaxNumberOfMessages=10)["Messages"]:
            sqs.send_message(QueueUrl=stack.ids["OverflowDeadQueue"], MessageBody=message["Body"])
            sqs.delete_message(QueueUrl=queue, ReceiptHandle=message["ReceiptHandle"])
    eventually(lambda: stack.keys(data, "parked/"), "the request to be parked")
    assert len(tenant.chain()) == 1
    stack.fire_schedule("admin")
    assert tenant.receipts(reply)[0]["seq"] == 1
    eventually(lambda: not stack.keys(data, "parked/"), "the parked copy to go")


@pytest.mark.last(9)
def test_data_outlives_the_stack(stack):
    tenant, table = stack.root.new_tenant(), stack.ids["Table"]
    tenant.record(event())
    note = tenant.change("POST", "/v1/audit/checkpoints")
    # MiniStack ignores this property, so only the template can show it.
    assert stack.resources["Table"]["Properties"]["PointInTimeRecoverySpecification"]["PointInTimeRecoveryEnabled"]

    stack.sam("delete", "--no-prompts")

    remaining = [function["FunctionName"] for function in stack.aws("lambda").list_functions()["Functions"]]
    assert not [name for name in remaining if name.startswith(NAME)]
    assert stack.aws("dynamodb").describe_table(TableName=table)["Table"]["DeletionProtectionEnabled"]
    assert stack.rows(tenant) == [0, 1]
    [pin] = stack.keys(stack.ids["PinBucket"], f"pins/{tenant.tenant}/")
    assert json.loads(stack.read(stack.ids["PinBucket"], pin))["checkpoint"] == note
    assert "NobodyDeletes" in stack.aws("s3").get_bucket_policy(Bucket=stack.ids["PinBucket"])["Policy"]
    assert stack.keys(stack.ids["DataBucket"], f"tiles/{tenant.tenant}/")
    assert stack.aws("secretsmanager").get_secret_value(SecretId=stack.ids["RootKey"])["SecretString"] == stack.root.key
    for name, key in stack.ids.items():
        if stack.resources.get(name, {}).get("Type") == "AWS::KMS::Key":
            assert stack.aws("kms").describe_key(KeyId=key)["KeyMetadata"]["KeyState"] == "Enabled"
    stack.aws("sqs").get_queue_attributes(QueueUrl=stack.ids["OverflowQueue"])
