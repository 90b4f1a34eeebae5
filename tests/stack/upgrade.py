"""The upgrade from release 0.1, step by step as docs/deploying.md gives it. scripts/check-upgrade runs this."""

import os
import time
from pathlib import Path

from api import EVENTS, Api, Json, event
from processes import ROOT, eventually
from stack import FUNCTIONS, PARAMETERS, Release, Stack, deployed

# Release 0.1 has no such parameter, and an upgraded stack seals by size alone.
KEPT_PARAMETERS = {name: value for name, value in PARAMETERS.items() if name not in ("SealAfterMinutes", "Athena")}
PAUSED = [function for function in FUNCTIONS if function != "ingest"]
SEARCHES: list[Json] = [
    {"actor_id": "usr_7"},
    {"actor_id": "erased@example.com"},
    {"action": "doc.shredded", "order": "asc"},
    {"target_id": "doc_11"},
    {"project": "red", "outcome": "failure"},
    {"q": "needle"},
    {"from": "2020-01-05T00:00:00Z", "to": "2020-01-05T01:00:00Z"},
]


def sample(n: int) -> Json:
    return event(
        "doc.read" if n % 53 else "doc.shredded",
        actor={"id": f"usr_{n % 37}"},
        target={"type": "doc", "id": f"doc_{n % 41}"},
        project="red" if n % 3 else "blue",
        outcome="success" if n % 29 else "failure",
        occurred_at=f"2020-01-{1 + n % 7:02}T{n % 24:02}:00:00Z",
        metadata={"note": "hay" if n % 101 else "needle"},
    )


def fill(stack: Stack, tenant: Api, active_events: int) -> list[Json]:
    """Archived and active events, with an erased one among each."""
    erased = event(actor="erased@example.com", project="red", occurred_at="2020-01-05T00:30:00Z")
    receipts = tenant.record(erased, *map(sample, range(20)))
    stack.archive(tenant, receipts[-1]["seq"])
    tenant.change("PUT", "/v1/audit/retention", {"active_days": 90})
    receipts += tenant.record(erased)
    stack.erase(tenant, "erased@example.com")
    for start in range(0, active_events, 200):
        receipts += tenant.record(*map(sample, range(start, start + 200)))
    return receipts


def answers(tenant: Api, receipts: list[Json]) -> Json:
    """What must not change. Events recorded later are in no project, and match no search."""
    verdict, last = tenant.verify(), receipts[-1]["seq"]
    assert verdict["verified"] and "finding" not in tenant.status(), verdict
    chain: list[Json] = []
    while not chain or chain[-1]["seq"] < last:
        chain += tenant.get(EVENTS, from_seq=chain[-1]["seq"] + 1 if chain else 0, limit=100)["data"]
    proofs = [tenant.get(f"{EVENTS}/{receipts[place]['id']}/proof") for place in (0, 1, 21, -1)]
    return {
        "searches": [tenant.pages(EVENTS, limit=100, **search) for search in SEARCHES],
        "chain": [record for record in chain if record["seq"] <= last],
        "facets": tenant.get("/v1/audit/facets", project="red"),
        "proved": [(proof["index"], proof["record"]) for proof in proofs],
    }


def check_evidence(tenant: Api, saved_checkpoint: Path, export: Path) -> None:
    keys = (f"--verifier-key={key}" for key in tenant.verifier_keys())
    tenant.command("verify", "--checkpoint", saved_checkpoint, *keys)
    tenant.command("export", "--out", export)
    tenant.verify_offline(export)


def let_jobs_finish(stack: Stack) -> None:
    def is_quiet() -> bool:
        time.sleep(3)
        return stack.is_drained("VerifyQueue") and stack.is_drained("RetentionQueue")

    for function in ("verify", "retention"):
        stack.fire_schedule(function)
        eventually(is_quiet, f"the {function} job", seconds=600)


def indexes(stack: Stack) -> int:
    return len(
        stack.aws("dynamodb").describe_table(TableName=stack.ids["Table"])["Table"].get("GlobalSecondaryIndexes", [])
    )


def test_a_stack_of_release_0_1_gives_the_same_answers_after_the_upgrade(tmp_path):
    with deployed(tmp_path, Release(Path(os.environ["RELEASE_0_1"]), KEPT_PARAMETERS)) as stack:
        data, functions = stack.ids["DataBucket"], stack.aws("lambda")
        small, large = stack.root.new_tenant(), stack.root.new_tenant()
        logs = {small: fill(stack, small, 200), large: fill(stack, large, 4200)}
        retried = ("POST", EVENTS, {"Idempotency-Key": "before"})
        first_receipts = small.receipts(small.send(*retried, json=event()))
        let_jobs_finish(stack)
        for tenant in logs:
            (tmp_path / f"{tenant.tenant}.checkpoint").write_text(tenant.change("POST", "/v1/audit/checkpoints"))
        before = {tenant: answers(tenant, receipts) for tenant, receipts in logs.items()}
        assert all(found for place, found in enumerate(before[large]["searches"]) if place != 1)
        assert indexes(stack) == 5 and stack.keys(data, "archive/") and stack.keys(data, "facets/")
        page = large.get(EVENTS, actor_id="usr_7", limit=10)

        def assert_nothing_changed(stage: str) -> None:
            for tenant, receipts in logs.items():
                assert answers(tenant, receipts) == before[tenant], stage
                check_evidence(tenant, tmp_path / f"{tenant.tenant}.checkpoint", tmp_path / f"{tenant.tenant}-{stage}")
            next_page = large.get(EVENTS, actor_id="usr_7", limit=10, cursor=page["next_cursor"])
            assert next_page["data"] == before[large]["searches"][0][10:20]
            assert small.receipts(small.send(*retried, json=event())) == first_receipts

        for function in PAUSED:
            functions.put_function_concurrency(FunctionName=stack.function(function), ReservedConcurrentExecutions=0)
        meanwhile = large.record(event("doc.paused"))
        with stack.not_consuming("IngestFunctionOverflow"):
            queued = large.send("POST", EVENTS, {"Prefer": "respond-async"}, json=event("doc.queued"))
            stack.release = Release(ROOT, KEPT_PARAMETERS)
            stack.deploy(OldIndexes="5")
        meanwhile += large.receipts(queued) + large.record(event("doc.upgraded"), event("doc.upgraded"))
        small.record(event("doc.upgraded"), event("doc.upgraded"))
        assert not large.send("POST", "/v1/audit/checkpoints").ok, "the deployment must leave the functions paused"
        for function in PAUSED:
            functions.delete_function_concurrency(FunctionName=stack.function(function))

        assert_nothing_changed("before-the-rewrite")
        assert indexes(stack) == 5 and stack.keys(data, "archive/") and not stack.keys(data, "segments/")

        let_jobs_finish(stack)
        assert stack.versions(data, "archive/") == []
        assert not any(stack.versions(data, f"facets/{tenant.tenant}/") for tenant in logs)
        assert stack.rows(large) == [] and stack.segments(large)[-1][-1] >= meanwhile[-1]["seq"]
        assert stack.rows(small) and stack.segments(small)[0][0] == 0
        assert_nothing_changed("after-the-rewrite")

        for kept in reversed(range(5)):
            stack.deploy(OldIndexes=str(kept))
            assert indexes(stack) == kept
        assert_nothing_changed("without-indexes")
        assert [large.get(f"{EVENTS}/{one['id']}")["hash"] for one in meanwhile] == [one["hash"] for one in meanwhile]
        assert [decision for decision in stack.decisions() if not decision["allowed"]] == []
