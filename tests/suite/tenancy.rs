//! Tenants come and go, and none takes all.

use std::time::Duration;

use indelible_proof::note::Note;
use indelible_tests::{Api, World};
use serde_json::{Value, json};

use crate::{
    removal_rig::{Acme, PERSON, personal_event},
    shell::Shell,
};

const ACME: &str = "/v1/tenants/acme";
const EXPORTS: &str = "/v1/audit/exports";

async fn viewer(api: &Api, user: &str) -> Api {
    let token = api.post("/v1/viewer-tokens", json!({"user_id": user, "role": "reader"})).await.expect(201);
    api.key(token["token"].as_str().unwrap())
}

async fn is_deleted(acme: &Acme) -> bool {
    acme.world.root.get(ACME).await.expect(200)["deleted_at"].is_string()
}

#[tokio::test]
async fn only_a_service_key_can_be_given_leave_to_create_tenants() {
    let Acme { world, api } = Acme::new().await;
    let sign_up =
        world.root.create_key(json!({"name": "sign-up", "service": true, "permissions": ["tenant:create"]})).await;
    sign_up.post("/v1/tenants", json!({"id": "globex"})).await.expect(201);
    sign_up.post("/v1/tenants", json!({"id": "acme"})).await.expect(409);
    for reply in [
        sign_up.get("/v1/tenants").await,
        sign_up.delete(ACME).await,
        sign_up.tenant("globex").get("/v1/audit/events").await,
    ] {
        reply.expect(403);
    }
    assert_eq!(world.root.tenant("globex").chain().await[0]["actor"]["name"], "sign-up");
    api.post("/v1/keys", json!({"name": "k", "permissions": ["tenant:create"]})).await.expect(400);
}

#[tokio::test]
async fn a_suspended_tenants_keys_are_refused_and_its_acknowledged_events_commit() {
    let acme = Acme::new().await;
    let key = acme.api.create_key(json!({"name": "k", "role": "writer"})).await;
    let service =
        acme.world.root.create_key(json!({"name": "k", "role": "writer", "service": true})).await.tenant("acme");
    let callers = [key.clone(), service, viewer(&acme.api, "ada").await];
    key.header("prefer", "respond-async").post("/v1/audit/events", json!({"action": "queued"})).await.expect(202);

    acme.api.patch(ACME, json!({"suspended": true})).await.expect(200);
    for caller in &callers {
        assert_eq!(caller.get("/v1/audit/events").await.expect(403)["code"], "tenant_suspended");
    }
    acme.world.drain().await;
    assert_eq!(acme.events("queued").await.len(), 1);
    acme.api.patch(ACME, json!({"suspended": false})).await.expect(200);
    key.record(json!({"action": "again"})).await;
}

#[tokio::test]
async fn a_deletion_waits_heeds_holds_and_leaves_only_pins_hashes_and_a_statement() {
    let acme = Acme::new().await;
    let (neighbour, root) = (acme.world.tenant("acme-2").await, &acme.world.root);
    let key = acme.api.create_key(json!({"name": PERSON, "role": "admin"})).await;
    acme.api.patch(ACME, json!({"name": PERSON})).await.expect(200);
    acme.api.put("/v1/audit/actions/doc.signed", json!({"description": PERSON})).await.expect(200);
    acme.api.record(vec![personal_event(); 3].into()).await;
    acme.forward_to(|_| 400).await;
    acme.after_days(100).await;
    acme.api.record(personal_event()).await;

    root.delete(ACME).await.expect(202);
    acme.settle().await;
    acme.after_days(6).await;
    root.delete(&format!("{ACME}/deletion")).await.expect(200);
    root.delete(ACME).await.expect(202);
    acme.settle().await;
    acme.after_days(6).await;
    assert!(!is_deleted(&acme).await, "a new announcement waits the whole delay");
    let hold = acme.hold(None).await;
    acme.after_days(2).await;
    assert!(!is_deleted(&acme).await);
    assert!(root.get("/v1/logs").await.text().contains("waits for a legal hold"));

    acme.world.export(&acme.api, json!({})).await;
    let backup = acme.world.items().await;
    acme.release(&hold).await;
    let assert_gone = async || {
        acme.settle().await;
        acme.after_days(1).await;
        assert!(is_deleted(&acme).await);
        assert_eq!(acme.copies_of(PERSON).await, [""; 0]);
        let places: Vec<_> = acme.world.everything_stored().await.into_iter().map(|(place, _)| place).collect();
        let left = places.iter().filter(|place| place.starts_with("acme#") || place.contains("/acme/"));
        assert_eq!(left.filter(|place| !place.starts_with("tiles/")).collect::<Vec<_>>(), [""; 0]);
        key.get("/v1/whoami").await.expect(401);
        assert_eq!(root.post("/v1/tenants", json!({"id": "acme"})).await.expect(409)["code"], "id_was_used");
        assert_eq!(acme.api.get("/v1/audit/verify").await.expect(410)["code"], "tenant_deleted");
        assert_eq!(acme.api.get("/v1/audit/status").await.expect(200)["finding"], Value::Null);
    };
    assert_gone().await;
    let (statement, last) = (root.get(ACME).await.expect(200), acme.api.get("/v1/audit/checkpoint").await.text());
    let statement = Note::parse(statement["deletion_statement"].as_str().unwrap()).unwrap();
    assert!(statement.text.contains(Note::parse(&last).unwrap().text));
    statement.verify("test.example/acme/1/removal", &acme.api.published_keys().await).unwrap();
    neighbour.assert_verified().await;

    acme.world.restore(&backup).await;
    assert_gone().await;
}

#[tokio::test]
async fn editing_the_table_or_the_bucket_cannot_pass_for_a_deletion() {
    let acme = Acme::new().await;
    acme.api.fill(5).await;
    let profile = acme.item("settings", "tenant").await;
    let mut tenant: Value = serde_json::from_str(profile.text("data").unwrap()).unwrap();
    tenant["delete_after"] = tenant["created_at"].clone();
    acme.world.put_item(profile.with("data", tenant.to_string())).await;
    acme.release(&acme.hold(None).await).await;
    acme.settle().await;
    acme.after_days(10).await;
    assert_eq!(acme.events("doc.viewed").await.len(), 5);

    let checkpoint = acme.api.get("/v1/audit/checkpoint").await.text();
    acme.world.data.overwrite("deleted/acme.note", Some(checkpoint.into()));
    acme.delete_item("head", "-").await;
    acme.after_days(1).await;
    assert_eq!(acme.api.get("/v1/audit/status").await.expect(200)["finding"]["kind"], "truncated");
}

#[tokio::test]
async fn exports_are_listed_and_held_to_their_quotas() {
    let Acme { world, api } = Acme::new().await;
    let (ada, mut ids) = (viewer(&api, "ada").await, Vec::new());
    for _ in 0..5 {
        world.clock.advance(Duration::from_secs(1));
        ids.insert(0, ada.start_export(json!({"action": "x".repeat(30_000)})).await);
    }
    let refused = viewer(&api, "ada").await.post(EXPORTS, json!({})).await;
    assert_eq!((refused.status, refused.header("retry-after")), (429, "60"));
    let listed = api.all_pages(&format!("{EXPORTS}?limit=2")).await;
    assert!(listed.len() == 5 && listed.iter().zip(&ids).all(|(export, id)| export.contains(id)));
    assert!(api.lines().await.iter().all(|line| line.len() < 2_000), "a filter's value is bounded in the event");
    viewer(&api, "grace").await.start_export(json!({})).await;
    world.drain().await;
    ada.start_export(json!({})).await;

    let world = World::with(0, |config| {
        (config.export_quotas.hourly_for_a_user, config.export_quotas.unfinished_for_a_tenant) = (1, 3)
    })
    .await;
    let api = world.tenant("acme").await;
    viewer(&api, "ada").await.start_export(json!({})).await;
    world.clock.advance(Duration::from_mins(10));
    assert_eq!(viewer(&api, "ada").await.post(EXPORTS, json!({})).await.header("retry-after"), "3000");
    let instances: Vec<_> = (0..5).map(|_| api.at(&world.instance())).collect();
    let replies = futures::future::join_all(instances.iter().map(|api| api.post(EXPORTS, json!({})))).await;
    assert_eq!(replies.iter().filter(|reply| reply.status == 202).count(), 2, "{replies:?}");
}

#[tokio::test]
async fn a_rate_limit_holds_across_instances_and_ends_with_time() {
    let Acme { world, api } = Acme::new().await;
    api.patch(ACME, json!({"rate_limit": 10})).await.expect(200);
    api.fill(130).await;
    let refused = api.at(&world.instance()).post("/v1/audit/events", json!({"action": "a.b"})).await;
    assert_eq!((refused.status, refused.header("retry-after")), (429, "3"));
    world.tenant("other").await.fill(500).await;
    world.clock.advance(Duration::from_secs(3));
    api.fill(500).await;
    api.patch(ACME, json!({"rate_limit": 0})).await.expect(200);
    api.fill(1).await;
}

#[tokio::test]
async fn the_command_shows_each_tenants_state_size_and_last_checkpoint() {
    let shell = Shell::start().await;
    shell.server.root.tenant("acme").fill(9).await;
    let steps =
        [("suspend", "suspended"), ("resume", "active"), ("delete", "to be deleted"), ("cancel-deletion", "active")];
    shell.server.succeed("acme", &["checkpoint"]);
    for (events, (action, state)) in (11..).zip(steps) {
        shell.server.succeed("acme", &["tenant", action, "acme"]);
        let listed = shell.server.succeed("acme", &["tenant", "list", "--json"]);
        let acme: Value = serde_json::from_str(listed.lines().next().unwrap()).unwrap();
        assert_eq!([&acme["state"], &acme["events"], &acme["trouble"]], [&json!(state), &json!(events), &json!([])]);
        assert!(acme["bytes"].as_u64() > Some(1_000) && acme["last_checkpoint_at"].is_string(), "{acme}");
    }
}
