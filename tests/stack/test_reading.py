"""Search, grants, policies, proofs, exports and the viewer: the same against `serve` and the stack."""

import re
from urllib.parse import quote, urljoin

import requests
from api import EVENTS, Api, event

POLICIES = "/v1/audit/policies"


def seqs(api, **filters):
    return [record["seq"] for record in api.pages(EVENTS, limit=2, **filters)]


def test_filters_are_searched_and_paged(tenant):
    tenant.record(
        *(
            event(
                f"doc.{'read' if n % 2 else 'edited'}",
                actor={"id": f"user {n % 3}@example.com"},
                target={"type": "doc", "id": f"doc_{n % 4}"},
                project="red" if n < 4 else "blue",
                occurred_at=f"2020-01-0{9 - n}T00:00:00Z",
            )
            for n in range(1, 9)
        )
    )
    assert seqs(tenant, to="2020-01-04T00:00:00+00:00") == [6, 7, 8]
    assert seqs(tenant, action="doc.read", order="asc") == [7, 5, 3, 1]
    assert seqs(tenant, action=["doc.read", "doc.edited"]) == list(range(1, 9))
    assert seqs(tenant, actor_id="user 1@example.com") == [1, 4, 7]
    assert seqs(tenant, target_id="doc_0") == [4, 8]
    assert seqs(tenant, project="red", q="doc_2") == [2]
    counts = {facet["value"]: facet["count"] for facet in tenant.get("/v1/audit/facets")["projects"]}
    assert counts == {"red": 3, "blue": 5}


def test_a_grant_opens_one_project_until_it_is_removed(tenant):
    red, blue = tenant.record(event(project="red"), event(project="blue"))
    acls = "/v1/projects/red/acls"
    grant = tenant.expect(201, "POST", acls, {"principal_id": "ann", "principal_type": "user", "role": "admin"})
    token = tenant.expect(201, "POST", "/v1/viewer-tokens", {"user_id": "ann"})["token"]
    key = tenant.new_key(user_id="ann")
    for ann in (Api(tenant.url, token), key):
        assert seqs(ann, action="doc.approved") == [red["seq"]]
        ann.expect(404, "GET", f"{EVENTS}/{blue['id']}")
    key.record(event(project="red"))
    key.get(acls)
    key.get("/v1/audit/public-keys")
    key.expect(403, "GET", POLICIES)
    key.export()
    tenant.change("DELETE", f"{acls}/{grant['id']}")
    assert tenant.get(acls)["data"] == []


def test_a_projects_name_survives_the_path(tenant):
    name = "R&D 100%25 #1 \\ é"
    grant = {"principal_id": "ann", "principal_type": "user", "role": "reader"}
    assert tenant.expect(201, "POST", f"/v1/projects/{quote(name)}/acls", grant)["project"] == name


def test_a_policy_logs_retrievals_and_leaves_a_tombstone(tenant):
    condition = {"any_of": [{"requestor_user_ids": ["ann"]}]}
    policy = tenant.expect(201, "POST", POLICIES, {"display_name": "Ann", "condition": condition})

    def retrieve(user):
        return tenant.change("POST", "/v1/audit/retrievals", {"action": "memory.retrieve", "actor": {"id": user}})

    assert retrieve("bob") == {"logged": False}
    assert retrieve("ann")["matched_policies"] == [{"id": policy["id"], "display_name": "Ann"}]
    tenant.expect(405, "PUT", f"{POLICIES}/{policy['id']}", {})
    tenant.change("DELETE", f"{POLICIES}/{policy['id']}", {"reason": "done"})
    assert tenant.pages(POLICIES) == []
    assert [found["id"] for found in tenant.pages(POLICIES, include_deleted="true")] == [policy["id"]]


def test_a_log_verifies_and_a_proof_checks_offline(tenant, tmp_path):
    [receipt] = tenant.record(event())
    tenant.command("proof", receipt["id"], "--out", tmp_path / "proof")
    tenant.verify_offline(tmp_path / "proof")
    (tmp_path / "saved").write_text(tenant.get("/v1/audit/checkpoint"))
    tenant.record(event(), event())
    result = tenant.verify()
    assert (result["verified"], result["checked_rows"]) == (True, 4)
    keys = (f"--verifier-key={key}" for key in tenant.verifier_keys())
    tenant.command("verify", "--checkpoint", tmp_path / "saved", *keys)


def test_an_export_is_downloaded_and_checks_offline(tenant, tmp_path):
    receipts = tenant.record(event(), event())
    tenant.command("export", "--out", tmp_path / "export")
    tenant.verify_offline(tmp_path / "export")
    exported = "".join(file.read_text() for file in (tmp_path / "export").glob("events*.ndjson"))
    assert all(receipt["hash"] in exported for receipt in receipts)


def test_the_viewer_and_the_files_it_names_are_served(root):
    page = requests.get(f"{root.url}/ui/", timeout=60)
    assert (page.status_code, page.headers["content-type"].split(";")[0]) == (200, "text/html")
    assert "script-src 'self'" in page.headers["content-security-policy"]
    files = re.findall(r'(?:src|href)="([^"#]+\.(?:js|css|svg))"', page.text)
    assert files
    for name in files:
        file = requests.get(urljoin(page.url, name), timeout=60)
        assert file.ok and re.search("javascript|css|svg", file.headers["content-type"]), name
