//! Tenants and keys.

use std::time::Duration;

use indelible_tests::{Api, Fault, ROOT_KEY, World};
use serde_json::{Value, json};

const WHOAMI: &str = "/v1/whoami";

async fn create(api: &Api, key: Value) -> (String, Api) {
    let key = api.post("/v1/keys", key).await.expect(201);
    (format!("/v1/keys/{}", key["id"].as_str().unwrap()), api.key(key["secret"].as_str().unwrap()))
}

/// Fails every write that holds one of the service's own events.
pub fn fail_audit_writes(world: &World) {
    world.faults.set(|call| call.appends(r#""action":"indelible."#).then_some(Fault::Refuse));
}

#[tokio::test]
async fn tenants_are_created_once_listed_and_changed_with_an_event() {
    let world = World::new().await;
    let acme = world.tenant("acme").await;
    world.tenant("acme.eu").await;
    assert_eq!(world.root.post("/v1/tenants", json!({"id": "acme"})).await.expect(409)["code"], "tenant_exists");
    for id in ["_system", "a#b", "a*", "", &"a".repeat(65)] {
        world.root.post("/v1/tenants", json!({"id": id})).await.expect(400);
    }
    assert_eq!(world.root.all_pages("/v1/tenants?limit=1").await.len(), 2);
    world.root.get("/v1/tenants/nobody").await.expect(404);

    world.root.patch("/v1/tenants/acme", json!({"name": "Acme"})).await.expect(200);
    world.root.patch("/v1/tenants/acme", json!({"name": "Acme"})).await.expect(200);
    world.root.patch("/v1/tenants/acme", json!({"index_shards": 0})).await.expect(400);
    let chain = acme.chain().await;
    assert_eq!((chain.len(), &chain[0]["action"]), (2, &json!("indelible.tenant.created")));
    assert_eq!(chain[1]["diff"], json!({"name": {"from": "acme", "to": "Acme"}}));
}

#[tokio::test]
async fn a_secret_is_shown_once_and_stored_nowhere() {
    let world = World::new().await;
    let acme = world.tenant("a_c_me").await;
    let key = acme.post("/v1/keys", json!({"name": "app", "role": "ingest"})).await.expect(201);
    let secret = key["secret"].as_str().unwrap();
    let random_part = secret.rsplit('_').next().unwrap();
    assert!(!format!("{:?}", world.items().await).contains(random_part));
    assert!(!acme.get("/v1/keys").await.text().contains(random_part));
    assert_eq!(acme.chain().await[1]["after"]["id"], key["id"]);

    let expected = json!({"id": key["id"], "kind": "tenant_key", "name": "app", "tenant": "a_c_me", "permissions": ["events:write"]});
    assert_eq!(acme.anonymous().header("x-api-key", secret).get(WHOAMI).await.expect(200), expected);
    for wrong in [&secret[..secret.len() - 1], &secret.replace("a_c_me", "other"), &ROOT_KEY[1..], "idl_", "idv_."] {
        acme.key(wrong).get(WHOAMI).await.expect(401);
    }
}

#[tokio::test]
async fn revocation_holds_at_once_here_and_within_five_seconds_everywhere() {
    let world = World::new().await;
    let acme = world.tenant("acme").await;
    let (path, key) = create(&acme, json!({"name": "app"})).await;
    let elsewhere = key.at(&world.instance());
    key.get(WHOAMI).await.expect(200);
    elsewhere.get(WHOAMI).await.expect(200);
    let revoked = acme.delete(&path).await.expect(200);
    key.get(WHOAMI).await.expect(401);
    world.clock.advance(Duration::from_secs(5));
    assert_eq!(elsewhere.get(WHOAMI).await.expect(401)["detail"], "the key was revoked");

    assert_eq!(acme.delete(&path).await.expect(200), revoked);
    acme.post(&format!("{path}/rotate"), json!({})).await.expect(409);
    let chain = acme.chain().await;
    assert_eq!((chain.len(), &chain[2]["diff"]), (3, &json!({"revoked_at": {"to": revoked["revoked_at"]}})));
}

#[tokio::test]
async fn keys_expire_and_an_old_secret_works_only_for_its_grace() {
    let world = World::new().await;
    let acme = world.tenant("acme").await;
    acme.post("/v1/keys", json!({"name": "late", "expires_at": world.app.now()})).await.expect(400);
    let (path, old) =
        create(&acme, json!({"name": "app", "expires_at": world.app.now() + Duration::from_secs(100)})).await;
    let rotated = acme.post(&format!("{path}/rotate"), json!({"grace_seconds": 60})).await.expect(200);
    let new = acme.key(rotated["secret"].as_str().unwrap());
    for (seconds, statuses) in [(59, (200, 200)), (1, (401, 200)), (40, (401, 401))] {
        world.clock.advance(Duration::from_secs(seconds));
        assert_eq!((old.get(WHOAMI).await.status, new.get(WHOAMI).await.status), statuses);
    }
}

#[tokio::test]
async fn nobody_gets_more_through_a_key_than_they_hold() {
    let world = World::new().await;
    let acme = world.tenant("acme").await;
    let (_, manager) = create(&acme, json!({"name": "manager", "role": "ingest", "permissions": ["key:manage"]})).await;
    for more in [
        json!({"name": "k", "role": "reader"}),
        json!({"name": "k", "permissions": ["policy:delete"]}),
        json!({"name": "k", "user_id": "ada"}),
        json!({"name": "k", "groups": ["security"]}),
        json!({"name": "k", "service": true}),
    ] {
        manager.post("/v1/keys", more).await.expect(403);
    }
    let (admin, _) = create(&acme, json!({"name": "admin", "role": "admin"})).await;
    manager.post(&format!("{admin}/rotate"), json!({})).await.expect(403);

    let (own, _) = create(&manager, json!({"name": "k", "role": "ingest"})).await;
    manager.post(&format!("{own}/rotate"), json!({})).await.expect(200);
    let grant = json!({"principal_type": "api_key", "principal_id": own.rsplit('/').next(), "role": "reader"});
    acme.post("/v1/projects/payroll/acls", grant).await.expect(201);
    manager.post(&format!("{own}/rotate"), json!({})).await.expect(403);
}

#[tokio::test]
async fn a_service_key_serves_every_tenant_and_only_root_manages_it() {
    let world = World::new().await;
    let (acme, other) = (world.tenant("acme").await, world.tenant("other").await);
    let (path, service) = create(&world.root, json!({"name": "app", "role": "admin", "service": true})).await;
    for (tenant, status) in [("acme", 201), ("other", 201), ("nobody", 404), ("_system", 403)] {
        service.tenant(tenant).post("/v1/audit/events", json!({"action": "a.b"})).await.expect(status);
    }
    service.post("/v1/audit/events", json!({"action": "a.b"})).await.expect(400);
    service.post("/v1/tenants", json!({"id": "mine"})).await.expect(403);

    let (acmes_path, admin) = create(&acme, json!({"name": "admin", "role": "admin"})).await;
    admin.delete(&path).await.expect(404);
    other.delete(&acmes_path).await.expect(404);
    acme.delete(&path).await.expect(200);
    service.tenant("acme").get(WHOAMI).await.expect(401);
}

#[tokio::test]
async fn without_its_audit_write_no_tenant_or_key_changes() {
    let world = World::new().await;
    let acme = world.tenant("acme").await;
    let (path, key) = create(&acme, json!({"name": "app"})).await;
    let before = world.items().await;
    fail_audit_writes(&world);
    world.root.post("/v1/tenants", json!({"id": "new"})).await.expect(500);
    world.root.patch("/v1/tenants/acme", json!({"plan": "starter"})).await.expect(500);
    acme.post("/v1/keys", json!({"name": "new"})).await.expect(500);
    acme.post(&format!("{path}/rotate"), json!({})).await.expect(500);
    acme.delete(&path).await.expect(500);
    let is_advice = |item: &indelible_platform::table::Item| item.key().partition.contains("#agenda#");
    assert!(
        world.items().await.iter().filter(|item| !is_advice(item)).eq(before.iter().filter(|item| !is_advice(item)))
    );
    key.at(&world.instance()).get(WHOAMI).await.expect(200);
}
