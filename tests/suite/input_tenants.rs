//! An event that names one tenant is not recorded in another's log, by any way in.

use indelible_service::ingest::Recorder;
use indelible_tests::{Api, ROOT_KEY, World};
use serde_json::{Value, json};

use crate::{forwarding::with, input_meaning::warnings};

const EVENTS: &str = "/v1/audit/events";

fn event(more: Value) -> Value {
    with(json!({"action": "doc.viewed", "actor": "u"}), more)
}

async fn acme_and_globex() -> (World, Api) {
    let world = World::new().await;
    world.tenant("globex").await;
    let acme = world.tenant("acme").await;
    (world, acme)
}

#[track_caller]
fn assert_names_both(message: &str) {
    assert!(message.contains("acme") && message.contains("globex"), "{message}");
}

#[tokio::test]
async fn a_key_for_many_tenants_is_refused_an_event_of_another() {
    let (world, acme) = acme_and_globex().await;
    let key = world.root.tenant("_system").create_key(json!({"name": "k", "role": "ingest", "service": true})).await;
    let naming =
        json!({"tenant": "globex", "tenant_id": " Globex", "organizationId": "globex", "org": {"id": "globex"}});
    for api in [&acme, &key.tenant("acme")] {
        for (field, value) in naming.as_object().unwrap() {
            let problem = api.post(EVENTS, json!([event(json!({field: "acme"})), event(json!({field: value}))])).await;
            let problem = problem.expect(400);
            assert_eq!((&problem["errors"][0]["index"], &problem["errors"][0]["field"]), (&json!(1), &json!(field)));
            assert_names_both(problem["detail"].as_str().unwrap());
        }
    }

    let stray = event(json!({"tenant_id": "globex"}));
    for enabled in [true, false] {
        let report = with(stray.clone(), json!({"logging": {"enabled": enabled}}));
        assert_names_both(acme.post("/v1/audit/retrievals", report).await.expect(400)["detail"].as_str().unwrap());
    }
    for (organization, status) in [("acme", 400), ("globex", 403)] {
        let reply = acme.post("/audit_logs/events", json!({"organization_id": organization, "event": stray})).await;
        assert_names_both(reply.expect(status)["message"].as_str().unwrap());
    }
    let committed = Recorder::new(world.app.clone(), ROOT_KEY).commit("acme", "k", vec![stray], Vec::new()).await;
    assert_names_both(&committed.unwrap_err().to_string());
    assert_eq!(acme.chain().await.len(), 1);
}

#[tokio::test]
async fn a_value_that_is_no_tenant_is_kept_with_one_warning() {
    let (_world, acme) = acme_and_globex().await;
    let events = ["initech", "not an id", "initech"].map(|id| event(json!({"organization_id": id})));
    let said = warnings(&acme.post(EVENTS, json!(events)).await.expect(201));
    assert!(said.len() == 1 && said[0].starts_with("0 organization_id: names initech"), "{said:?}");
    assert_eq!(acme.chain().await[2]["extra"], json!({"organization_id": "not an id"}));
}

#[tokio::test]
async fn a_tenants_own_key_learns_nothing_of_other_tenants() {
    let (world, acme) = acme_and_globex().await;
    let own = acme.create_key(json!({"name": "k", "role": "ingest"})).await;
    own.record(event(json!({}))).await;
    let mut seen = Vec::new();
    for tenant in ["globex", "absent"] {
        world.faults.take_calls();
        let said = warnings(&own.post(EVENTS, event(json!({"tenant": tenant}))).await.expect(201));
        seen.push((said.concat().replace(tenant, "*"), world.faults.take_calls().len()));
    }
    assert!(seen[0] == seen[1] && seen[0].0.contains("names *"), "{seen:?}");
}

#[tokio::test]
async fn a_workos_body_loses_no_field() {
    let (_world, acme) = acme_and_globex().await;
    let body = json!({"organization_id": "acme", "event": event(json!({})), "region": "eu", "action": "other"});
    assert_eq!(warnings(&acme.post("/audit_logs/events", body).await.expect(200)).len(), 2);
    assert_eq!(acme.chain().await[1]["extra"], json!({"region": "eu", "body.action": "other"}));
}
