//! Who looked.

use std::time::Duration;

use indelible_tests::{Api, Fault, Service, World};
use serde_json::{Value, json};

const VIEWING: &str = "/v1/audit/viewing";

async fn views(world: &World) -> Vec<Value> {
    world.drain().await;
    let scope = world.log_of("acme");
    let head = indelible_log::head(&scope).await.unwrap();
    // Not through the API, which would be one more view.
    let rows = indelible_log::read(&scope, &head, 0..head.tip.size).await.unwrap().rows;
    let records = rows.iter().map(|row| serde_json::from_str::<Value>(&row.text).unwrap());
    records.filter(|record| record["action"] == "indelible.events.viewed").collect()
}

async fn watched() -> (World, Api, Api) {
    let world = World::new().await;
    let admin = world.tenant("acme").await;
    let reader = admin.create_key(json!({"name": "soc", "role": "reader"})).await;
    reader.get("/v1/audit/events").await.expect(200);
    assert_eq!(admin.get(VIEWING).await.expect(200), json!({"record_views": false}));
    assert!(views(&world).await.is_empty());
    admin.put(VIEWING, json!({"record_views": true})).await.expect(200);
    (world, admin, reader)
}

#[tokio::test]
async fn a_view_names_its_reader_and_the_kinds_of_filter_but_no_value() {
    let (world, admin, reader) = watched().await;
    let id = admin.record(json!({"action": "doc.viewed"})).await[0]["id"].as_str().unwrap().to_owned();
    let reads = [
        "events?actor_id=usr_ada&words=secret",
        "activity?ip=::1",
        "facets?include_archived=true",
        &format!("events/{id}"),
    ];
    for read in reads {
        reader.get(&format!("/v1/audit/{read}")).await.expect(200);
        world.drain().await;
    }
    let views = views(&world).await;
    let filters: Value = views.iter().map(|view| view["metadata"]["filters"].clone()).collect();
    assert_eq!(filters, json!([["actor_id", "words"], ["ip"], ["include_archived"], ["id"]]));
    assert!(views.iter().all(|view| view["actor"]["name"] == "soc"));
    assert!(!json!(views).to_string().contains("secret") && !json!(views).to_string().contains("usr_ada"));
    admin.assert_verified().await;
}

#[tokio::test]
async fn a_reader_who_keeps_polling_at_many_instances_is_recorded_once_an_hour() {
    let (world, _, reader) = watched().await;
    for _ in 0..25 {
        reader.at(&world.instance()).get("/v1/audit/events").await.expect(200);
        world.drain().await;
        world.clock.advance(Duration::from_mins(4));
    }
    assert_eq!(views(&world).await.len(), 2);
}

#[tokio::test]
async fn a_view_that_cannot_be_recorded_is_refused() {
    let (world, admin, reader) = watched().await;
    world.faults.set(|call| (call.service == Service::Queues).then_some(Fault::Fail));
    reader.get("/v1/audit/events").await.expect(503);
    admin.put(VIEWING, json!({"record_views": false})).await.expect(200);
    reader.get("/v1/audit/events").await.expect(200);
}
