//! WorkOS's routes, where they go beyond what `tests/clients` shows with the published clients.

use indelible_tests::{Api, World};
use serde_json::{Value, json};

async fn start_export(api: &Api, mut request: Value) -> String {
    (request["organization_id"], request["range_start"], request["range_end"]) =
        ("acme".into(), "2000-01-01T00:00:00Z".into(), "2100-01-01T00:00:00Z".into());
    let export = api.post("/audit_logs/exports", request).await.expect(201);
    assert_eq!((&export["state"], export.get("url")), (&json!("pending"), None));
    api.tenant("acme").post("/v1/audit/checkpoints", json!({})).await.expect(200);
    format!("/audit_logs/exports/{}", export["id"].as_str().unwrap())
}

/// One column of the export's file.
async fn exported(world: &World, api: &Api, path: &str, column: &str) -> Vec<String> {
    while world.step_export().await {}
    let file = api.anonymous().get(api.get(path).await.expect(200)["url"].as_str().unwrap()).await;
    let mut reader = csv::Reader::from_reader(&*file.body);
    let place = reader.headers().unwrap().iter().position(|name| name == column).unwrap();
    reader.records().map(|row| row.unwrap()[place].to_owned()).collect()
}

#[tokio::test]
async fn an_export_of_several_parts_is_one_file_until_it_expires() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    api.fill(600).await;
    let path = start_export(&world.root, json!({"actions": ["doc.viewed"]})).await;
    let expected: Vec<_> = (1..=600).map(|seq| seq.to_string()).collect();
    assert_eq!(exported(&world, &world.root, &path, "seq").await, expected);
    let native = path.replace("/audit_logs", "/v1/audit").replace("-acme", "");
    assert_eq!(api.get(&native).await.text().matches(r#""name":"events-"#).count(), 3, "parts");

    world.clock.advance_days(8);
    let expired = world.root.get(&path).await.expect(200);
    assert_eq!((&expired["state"], expired.get("url")), (&json!("expired"), None));
}

#[tokio::test]
async fn an_exports_filters_reach_every_target_and_stay_out_of_the_log() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    let event = |id: &str, name: &str, types: &[&str]| {
        let targets: Vec<_> = types.iter().map(|kind| json!({"type": kind, "id": "t"})).collect();
        json!({"action": "doc.read", "actor": {"id": id, "name": name}, "targets": targets})
    };
    api.record(json!([event("u1", "Ada", &["doc"]), event("u2", "Bo", &["team", "doc"]), event("u3", "Cy", &[])]))
        .await;
    for (request, expected) in [
        (json!({"targets": ["doc", "other"]}), vec!["u1", "u2"]),
        (json!({"actor_ids": ["u2", "u3"], "targets": []}), vec!["u2", "u3"]),
        (json!({"actor_names": ["Ada"], "actors": ["Cy"]}), vec!["u1", "u3"]),
        (json!({"actor_names": ["Ada"], "targets": ["team"]}), vec![]),
    ] {
        let path = start_export(&api, request).await;
        assert_eq!(exported(&world, &api, &path, "actor_id").await, expected);
    }
    let audited = api.get("/v1/audit/events?action=indelible.export.created").await.text();
    assert!(audited.contains("actor_names") && !audited.contains("Ada") && !audited.contains("u2"), "{audited}");
}

#[tokio::test]
async fn lists_page_both_ways() {
    let api = World::new().await.tenant("acme").await;
    let path = "/audit_logs/actions/doc.read/schemas";
    for n in 1..=5 {
        api.post(path, json!({"targets": [{"type": format!("t{n}")}]})).await.expect(201);
    }
    for (query, versions, before, after) in [
        ("", [5, 4], None, Some("4")),
        ("&after=4", [3, 2], Some("3"), Some("2")),
        ("&before=3", [5, 4], None, Some("4")),
        ("&order=asc&after=3", [4, 5], Some("4"), None),
    ] {
        let page = api.get(&format!("{path}?limit=2{query}")).await.expect(200);
        let found: Vec<_> = page["data"].as_array().unwrap().iter().map(|one| one["version"].clone()).collect();
        assert_eq!(found, versions, "{query}");
        assert_eq!(page["list_metadata"], json!({"before": before, "after": after}), "{query}");
    }
    for query in ["after=9", "limit=101", "order=up"] {
        assert!(api.get(&format!("{path}?{query}")).await.expect(400)["message"].is_string());
    }
}

#[tokio::test]
async fn a_retention_period_is_only_reported_while_events_are_purged() {
    let api = World::new().await.tenant("acme").await;
    let path = "/organizations/acme/audit_logs_retention";
    let both = json!({"retention_period": "1_YEAR", "retention_period_in_days": 30});
    for change in [json!({}), both, json!({"retention_period": "11_YEARS"}), json!({"retention_period": "1_WEEK"})] {
        api.put(path, change).await.expect(400);
    }
    assert_eq!(api.get(path).await.expect(200), json!({"retention_period_in_days": null}));
    api.put(path, json!({"retention_period": "2_MONTHS"})).await.expect(200);
    let expected = json!({"active_days": 60, "retention_days": 60, "auto_purge_enabled": true});
    assert_eq!(api.get("/v1/audit/retention").await.expect(200), expected);
}
