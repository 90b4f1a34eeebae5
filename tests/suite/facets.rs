//! Facets, against a plain count of the events that exist.

use std::{cmp::Reverse, collections::BTreeMap};

use fastrand::Rng;
use indelible_tests::{Api, World, reader_of};
use serde_json::{Value, json};

use crate::plain_search::{escaped, record_random};

const FACETS: &str = "/v1/audit/facets";

/// One whose tail is sealed every 64 events.
async fn new_world() -> World {
    World::with(0, |config| config.seal_rows = 64).await
}

/// The plain count. `records` are in chain order.
fn counted(records: &[Value]) -> Value {
    let mut by_time: Vec<_> = records.iter().collect();
    by_time.sort_by_key(|record| record["occurred_at"].as_str());
    let list = |value: &str, name: &str| {
        let mut found = BTreeMap::new();
        for record in &by_time {
            let Some(value) = record.pointer(value).and_then(Value::as_str) else { continue };
            let (count, shown) = found.entry(value).or_insert((0, value));
            (*count, *shown) = (*count + 1, record.pointer(name).and_then(Value::as_str).unwrap_or(shown));
        }
        let mut found: Vec<_> = found.into_iter().collect();
        found.sort_by_key(|(_, (count, _))| Reverse(*count));
        let entry = |(value, (count, name))| json!({"value": value, "display_name": name, "count": count});
        found.into_iter().map(entry).collect::<Value>()
    };
    json!({
        "actors": list("/actor/id", "/actor/name"), "actions": list("/action", "/action"),
        "projects": list("/project", "/project"), "categories": list("/category", "/category"),
        "caught_up": true, "truncated": [],
    })
}

/// The facets are those of the events that this caller can list, in the whole tenant and in one project.
async fn assert_exact(api: &Api, project: &str, context: &str) {
    let mut records = api.chain().await;
    assert_eq!(api.get(FACETS).await.expect(200), counted(&records), "{context}");
    records.retain(|record| record["project"] == project);
    let within = api.get(&format!("{FACETS}?project={}", escaped(project))).await.expect(200);
    assert_eq!(within, counted(&records), "{context}");
}

#[tokio::test]
async fn facets_are_exact_before_and_after_sealing_and_limited_to_the_caller() {
    let (world, rng) = (new_world().await, &mut Rng::with_seed(1));
    let acme = world.tenant("acme").await;
    let reader = reader_of(&acme, &["green", "blue#0"]).await;
    record_random(&world.tenant("other").await, rng, 10).await;
    for round in 0..3 {
        record_random(&acme, rng, 90).await;
        for stage in ["in the table", "sealed"] {
            assert_exact(&acme, "red", &format!("round {round}, {stage}")).await;
            assert_exact(&reader, "blue#0", &format!("round {round}, {stage}")).await;
            assert_exact(&reader, "red", "a project out of reach").await;
            world.tick().await;
        }
    }
    assert!(!world.catalogue("acme").await.segments.is_empty());
    acme.create_key(json!({"name": "app", "role": "ingest"})).await.get(FACETS).await.expect(403);
    acme.get(&format!("{FACETS}?actor_id=u1")).await.expect(400);
}

#[tokio::test]
async fn long_lists_are_cut() {
    let world = World::with(0, |config| config.seal_rows = 1_024).await;
    let acme = world.tenant("acme").await;
    let by = |actor: String| json!({"action": "a", "actor": actor});
    for batch in 0..3 {
        acme.record((0..700).map(|n| by(format!("u{batch}-{n}"))).collect()).await;
    }
    acme.record(vec![by("zed".into()); 2].into()).await;
    world.tick().await;
    let summary = async || {
        let facets = acme.get(FACETS).await.expect(200);
        assert_eq!((facets["actors"].as_array().unwrap().len(), &facets["truncated"]), (1_000, &json!(["actors"])));
        json!([facets["caught_up"], facets["actors"][0]["value"], facets["actors"][0]["count"]])
    };
    assert_eq!(summary().await, json!([true, "zed", 2]));

    // An actor from beyond the end of the list is counted all the same.
    acme.record(vec![by("u2-699".into()); 2].into()).await;
    assert_eq!(summary().await, json!([true, "u2-699", 3]));
}

#[tokio::test]
async fn the_longest_ids_and_names_still_fit() {
    let (world, mut rng) = (new_world().await, Rng::with_seed(4));
    let acme = world.tenant("acme").await;
    let mut text = |length| (0..length).map(|_| rng.alphanumeric()).collect::<String>();
    acme.record((0..300).map(|_| json!({"action": "a", "actor": {"id": text(2_048), "name": text(3_000)}})).collect())
        .await;
    world.tick().await;
    assert_eq!(acme.get(FACETS).await.expect(200)["truncated"], json!(["actors"]));
}

#[tokio::test]
async fn erasing_and_archiving_subtract_exactly_what_goes() {
    let (world, rng) = (new_world().await, &mut Rng::with_seed(6));
    let acme = world.tenant("acme").await;
    let after_days = async |days| {
        world.clock.advance_days(days);
        for _ in 0..4 {
            world.tick().await;
        }
    };
    acme.put("/v1/audit/retention", json!({"active_days": 30})).await.expect(200);
    record_random(&acme, rng, 30).await;
    let named = |name: &str| json!({"action": "a", "project": "red", "actor": {"id": "ann", "name": name}});
    let renamed = acme.record(json!([named("Ann Early"), named("Ann Late")])).await;
    after_days(0).await;
    for selector in
        [json!({"actor_id": "u0", "reason": "asked"}), json!({"ids": [renamed[1]["id"]], "reason": "asked"})]
    {
        acme.post("/v1/audit/erasures", selector).await.expect(202);
    }
    after_days(0).await;
    after_days(8).await;
    let shown = acme.get(FACETS).await.text();
    assert!(shown.contains("Ann Early") && !shown.contains("Ann Late") && !shown.contains("\"u0\""), "{shown}");
    assert_exact(&acme, "red", "erased").await;

    after_days(12).await;
    acme.record(json!([named("Ann Again"), {"action": "b", "actor": "u0", "project": "red"}])).await;
    after_days(0).await;
    after_days(15).await;
    assert_eq!(acme.get(&format!("{FACETS}?project=red")).await.expect(200)["projects"][0]["count"], 2);
    assert_exact(&acme, "red", "archived, the erased events too").await;
}
