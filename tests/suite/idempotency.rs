//! What an idempotency key gives away, and to whom.

use std::time::Duration;

use indelible_local::{Options, Stack};
use indelible_platform::table::{EXPIRES, Item, Key, Write};
use indelible_tests::{Api, Fault, Service, World};
use serde_json::{Value, json};

const EVENTS: &str = "/v1/audit/events";
const RECEIPT: &str = "/v1/audit/receipts/approve-42";

async fn writer_of(admin: &Api, project: &str) -> Api {
    let grant = json!({"principal_type": "user", "principal_id": project, "role": "writer"});
    admin.post(&format!("/v1/projects/{project}/acls"), grant).await.expect(201);
    admin.create_key(json!({"name": project, "user_id": project})).await.header("idempotency-key", "approve-42")
}

fn event(project: &str, target: &str) -> Value {
    json!({"action": "doc.approved", "actor": "usr_1", "project": project, "target": target})
}

#[tokio::test]
async fn one_project_can_neither_block_nor_probe_the_keys_of_another() {
    for prefer in ["wait=10", "respond-async"] {
        let world = World::new().await;
        let admin = world.tenant("acme").await;
        let (sandbox, payroll) = (writer_of(&admin, "sandbox").await, writer_of(&admin, "payroll").await);
        let unused = payroll.get(RECEIPT).await.expect(404);
        let writers =
            [(&sandbox, "sandbox"), (&payroll, "payroll"), (&admin.header("idempotency-key", "approve-42"), "any")];
        for (writer, project) in writers {
            if project == "payroll" {
                assert_eq!(writer.get(RECEIPT).await.expect(404)["detail"], unused["detail"]);
            }
            let send = async |target| writer.header("prefer", prefer).post(EVENTS, event(project, target)).await;
            assert!(send("doc_1").await.status < 300, "{project}");
            world.drain().await;
            let again = send("doc_1").await.expect(201);
            assert_eq!(writer.get(RECEIPT).await.expect(200)["receipts"], again["receipts"], "{project}");
            assert_eq!(send("doc_2").await.status, 409, "its own key is still taken");
        }
        let approvals = admin.chain().await.into_iter().filter(|event| event["action"] == "doc.approved");
        assert_eq!(approvals.map(|event| event["project"].clone()).collect::<Vec<_>>(), ["sandbox", "payroll", "any"]);
    }
}

#[tokio::test]
async fn a_request_that_never_reached_the_queue_is_not_called_queued() {
    let world = World::new().await;
    let api = world.tenant("acme").await.header("idempotency-key", "approve-42").header("prefer", "respond-async");
    world.faults.set(|call| (call.service == Service::Queues).then_some(Fault::Fail));
    api.post(EVENTS, event("p", "doc_1")).await.expect(503);
    api.get(RECEIPT).await.expect(404);

    world.faults.clear();
    api.post(EVENTS, event("p", "doc_1")).await.expect(202);
    api.get(RECEIPT).await.expect(202);
    world.drain().await;
    assert_eq!(api.get(RECEIPT).await.expect(200)["receipts"][0]["seq"], 1);
}

/// Somebody who reads the table, and guesses the event, sends it to a deployment of their own and compares.
#[tokio::test]
async fn the_digest_of_a_request_confirms_no_guess() {
    for key in [Some("approve-42"), None] {
        let mut digests = Vec::new();
        for seed in [1, 2] {
            let world = World::with(seed, |_| {}).await;
            let api = world.tenant("acme").await;
            key.map_or(api.clone(), |key| api.header("idempotency-key", key)).record(event("p", "doc_1")).await;
            let requests =
                world.items().await.into_iter().filter(|item| item.key().partition.starts_with("acme#request"));
            digests.extend(requests.filter_map(|item| item.text("digest").map(str::to_owned)));
        }
        digests.retain(|digest| digest.bytes().any(|digit| digit != b'0'));
        assert!(digests.len() == 2 && digests[0] != digests[1], "{digests:?}");
    }
}

#[tokio::test]
async fn the_local_server_deletes_expired_items() {
    let folder = tempfile::tempdir().unwrap();
    let stack = Stack::open(Options { tick: Duration::from_millis(50), ..Options::new(folder.path()) }).await.unwrap();
    let key = |sort: &str| Key { partition: "acme#request#1".into(), sort: sort.into() };
    for (sort, seconds) in [("expired", -60), ("current", 3_600)] {
        let item = Item::new(key(sort)).with(EXPIRES, stack.app.now().unix_seconds() + seconds);
        stack.table.write(Write::Put(item, None)).await.unwrap();
    }
    let server = tokio::spawn(stack.serve(tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap()));
    crate::operating::until(async || stack.table.get(key("expired")).await.unwrap().is_none()).await;
    assert!(stack.table.get(key("current")).await.unwrap().is_some());
    server.abort();
}
