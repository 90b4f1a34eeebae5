//! The catalogue of actions, and what it does to recording.

use std::time::Duration;

use indelible_tests::{Api, Fault, World};
use serde_json::{Value, json};

const ACTIONS: &str = "/v1/audit/actions";
const APPROVED: &str = "/v1/audit/actions/doc.approved";
const SETTINGS: &str = "/v1/audit/action-settings";
const EVENTS: &str = "/v1/audit/events";

fn needing(field: &str) -> Value {
    json!({"metadata": {"type": "object", "required": [field], "properties": {field: {"type": "integer"}}}})
}

fn approval(metadata: Value) -> Value {
    json!({"action": "doc.approved", "actor": "ada", "target": {"type": "doc", "id": "d1"}, "metadata": metadata})
}

async fn refusing(api: &Api, declaration: Value) {
    api.put(APPROVED, declaration).await.expect(200);
    api.put(SETTINGS, json!({"on_mismatch": "refuse"})).await.expect(200);
}

async fn warnings(api: &Api, events: Value) -> Vec<Value> {
    api.post(EVENTS, events).await.expect(201)["warnings"].as_array().unwrap().clone()
}

async fn logged(api: &Api, prefix: &str) -> Vec<Value> {
    api.chain().await.into_iter().filter(|record| record["action"].as_str().unwrap().starts_with(prefix)).collect()
}

#[tokio::test]
async fn an_event_that_does_not_fit_is_recorded_with_a_warning_or_else_refused() {
    let api = World::new().await.tenant("acme").await;
    api.put(APPROVED, needing("revision")).await.expect(200);
    let undeclared = json!({"action": "doc.viewed", "actor": "ada"});
    let batch = json!([approval(json!({"revision": 2})), approval(json!({"revision": "2"})), undeclared]);
    let message = "does not fit version 1 of the action doc.approved: want integer, but got string";
    let expected = [json!({"index": 1, "field": "metadata.revision", "message": message})];
    assert_eq!(warnings(&api, batch.clone()).await, expected);
    assert_eq!(logged(&api, "doc.").await.len(), 3);

    api.put(SETTINGS, json!({"on_mismatch": "refuse"})).await.expect(200);
    assert_eq!(api.post(EVENTS, batch).await.expect(400)["errors"], json!(expected));
    let bare = api.post(EVENTS, approval(Value::Null)).await.expect(400);
    assert!(bare["detail"].as_str().unwrap().contains("missing properties 'revision'"), "{bare}");
    let mut retrieval = approval(json!({}));
    retrieval["logging"] = json!({"enabled": true});
    api.post("/v1/audit/retrievals", retrieval).await.expect(400);
    assert_eq!(logged(&api, "doc.").await.len(), 3);

    api.delete(APPROVED).await.expect(200);
    assert_eq!(warnings(&api, json!([approval(Value::Null), undeclared])).await, [Value::Null; 0]);
    api.assert_verified().await;
}

#[tokio::test]
async fn targets_and_actors_are_checked_and_the_category_fills_a_gap() {
    let api = World::new().await.tenant("acme").await;
    let schema = &needing("n")["metadata"];
    let declaration = json!({"category": "security", "target_types": ["doc"], "actor_metadata": schema, "target_metadata": {"team": schema}});
    api.put(APPROVED, declaration).await.expect(200);
    let event = |field: &str, value: Value| {
        let mut event =
            json!({"action": "doc.approved", "actor": {"id": "a", "metadata": {"n": 1}}, "target_type": "doc"});
        event[field] = value;
        event
    };
    let batch = [
        event("Category", json!("data")),
        event("target_type", json!("folder")),
        event("actor", json!("ada")),
        event("related", json!([{"type": "user", "id": "u"}, {"type": "team", "id": "t", "metadata": {"n": true}}])),
    ];
    let fields: Vec<_> = warnings(&api, json!(batch)).await.iter().map(|one| one["field"].clone()).collect();
    assert_eq!(fields, ["target.type", "actor.metadata", "related[1].metadata.n"]);
    let categories: Vec<_> = logged(&api, "doc.").await.iter().map(|record| record["category"].clone()).collect();
    assert_eq!(categories, ["data", "security", "security", "security"]);
}

#[tokio::test]
async fn a_change_of_the_rules_is_a_new_version_which_events_may_ask_for() {
    let api = World::new().await.tenant("acme").await;
    refusing(&api, needing("f1")).await;
    let mut described = needing("f1");
    described["description"] = json!("Approved.");
    for declaration in [described.clone(), described] {
        assert_eq!(api.put(APPROVED, declaration).await.expect(200)["version"], 1);
    }
    assert_eq!(api.put(APPROVED, needing("f2")).await.expect(200)["version"], 2);

    let changes = logged(&api, "indelible.action.").await;
    let told =
        |one: &Value| json!([one["action"], one["target"]["id"], one["before"]["version"], one["after"]["version"]]);
    let expected = json!([
        ["indelible.action.declared", "doc.approved", null, 1],
        ["indelible.action.updated", "doc.approved", 1, 1],
        ["indelible.action.updated", "doc.approved", 1, 2],
    ]);
    assert_eq!(changes.iter().map(told).collect::<Value>(), expected);
    assert_eq!(changes[2]["after"]["declaration"], needing("f2"));

    let mut old = approval(json!({"f1": 1}));
    api.post(EVENTS, old.clone()).await.expect(400);
    old["version"] = json!(1);
    assert_eq!(warnings(&api, old.clone()).await, [Value::Null; 0]);

    for version in 3..=21 {
        api.put(APPROVED, needing(&format!("f{version}"))).await.expect(200);
    }
    let earlier = api.get(APPROVED).await.expect(200)["earlier"].as_array().unwrap().clone();
    assert!(earlier.iter().map(|one| one["version"].as_u64().unwrap()).eq((2..=20).rev()));
    assert!(api.post(EVENTS, old).await.text().contains("does not fit version 21"));
}

#[tokio::test]
async fn the_shared_catalogue_holds_wherever_a_tenant_does_not_declare_the_action() {
    let world = World::new().await;
    let (acme, globex) = (world.tenant("acme").await, world.tenant("globex").await);
    let service = world.root.create_key(json!({"name": "ci", "permissions": ["action:manage"], "service": true})).await;
    let admin = acme.create_key(json!({"name": "k", "role": "admin"})).await;
    let shared = format!("{APPROVED}?shared=true");
    admin.put(&shared, needing("n")).await.expect(403);
    service.put(APPROVED, needing("n")).await.expect(400);
    service.put(&shared, needing("n")).await.expect(200);
    service.put(&format!("{ACTIONS}/user.login?shared=true"), json!({})).await.expect(200);
    service.put(&format!("{SETTINGS}?shared=true"), json!({"on_mismatch": "refuse"})).await.expect(200);
    admin.delete(APPROVED).await.expect(404);
    admin.put(APPROVED, needing("own")).await.expect(200);

    globex.post(EVENTS, approval(json!({}))).await.expect(400);
    assert!(warnings(&acme, approval(json!({}))).await[0]["message"].as_str().unwrap().contains("'own'"));
    let listed = async |api: &Api| -> Value {
        let all = api.all_pages(&format!("{ACTIONS}?limit=1")).await;
        all.iter()
            .map(|one| serde_json::from_str::<Value>(one).unwrap())
            .map(|one| json!([one["name"], one["shared"]]))
            .collect()
    };
    assert_eq!(listed(&admin).await, json!([["doc.approved", false], ["user.login", true]]));
    assert_eq!(listed(&globex).await, json!([["doc.approved", true], ["user.login", true]]));
    assert_eq!(logged(&world.root.tenant("_system"), "indelible.action").await.len(), 3);
}

#[tokio::test]
async fn the_retry_of_an_accepted_request_is_not_refused_by_a_later_declaration() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    let direct = api.header("idempotency-key", "direct");
    let queued = api.header("idempotency-key", "queued").header("prefer", "respond-async");
    let first = direct.record(approval(json!({}))).await;
    queued.post(EVENTS, approval(json!({}))).await.expect(202);

    let mut declaration = needing("n");
    declaration["category"] = json!("org");
    refusing(&api, declaration).await;
    assert_eq!(direct.record(approval(json!({}))).await, first);
    queued.post(EVENTS, approval(json!({}))).await.expect(202);
    direct.post(EVENTS, approval(json!({"other": 1}))).await.expect(400);
    api.header("idempotency-key", "new").post(EVENTS, approval(json!({}))).await.expect(400);
    world.drain().await;
    assert_eq!(logged(&api, "doc.").await.len(), 2);
}

#[tokio::test]
async fn an_instance_reads_the_catalogue_every_few_seconds_and_not_for_each_request() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    let other = api.at(&world.instance());
    let reads_for = async |status: u16| {
        world.faults.take_calls();
        other.post(EVENTS, approval(json!({}))).await.expect(status);
        world.faults.take_calls().iter().filter(|call| call.mentions("actions\"")).count()
    };
    assert_eq!([reads_for(201).await, reads_for(201).await], [2, 0]);
    refusing(&api, needing("n")).await;
    world.clock.advance(Duration::from_secs(5));
    assert_eq!([reads_for(400).await, reads_for(400).await], [3, 0]);
    world.clock.advance(Duration::from_secs(5));
    assert_eq!(reads_for(400).await, 2);
}

#[tokio::test]
async fn events_are_accepted_while_the_catalogue_cannot_be_read() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    refusing(&api, needing("n")).await;
    api.post(EVENTS, approval(json!({}))).await.expect(400);
    world.clock.advance(Duration::from_secs(5));
    world.faults.set(|call| call.mentions("actions\"").then_some(Fault::Refuse));

    api.post(EVENTS, approval(json!({}))).await.expect(400);
    let said = warnings(&api.at(&world.instance()), approval(json!({}))).await;
    assert!(said[0]["message"].as_str().unwrap().contains("could not be read"), "{said:?}");
}

#[tokio::test]
async fn declarations_made_at_once_all_hold() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    let declare = async |n: usize| api.at(&world.instance()).put(APPROVED, needing(&format!("f{n}"))).await.expect(200);
    let replies = futures::future::join_all((0..4).map(declare)).await;
    let mut versions: Vec<_> = replies.iter().map(|reply| reply["version"].as_u64().unwrap()).collect();
    versions.sort();
    assert_eq!(versions, [1, 2, 3, 4]);
}

#[tokio::test]
async fn a_schema_that_reaches_outside_or_has_no_bound_is_refused_with_its_cause() {
    let api = World::new().await.tenant("acme").await;
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "{}").unwrap();
    let file = format!("file://{}", file.path().display());
    let twice = |n: usize| json!({"allOf": vec![json!({"$ref": format!("#/$defs/{}", n + 1)}); 4]});
    let doubling: Value = (0..8).map(|n| (n.to_string(), twice(n))).chain([("8".into(), json!({}))]).collect();
    let schemas = [
        (json!({"$ref": file}), "part of this schema"),
        (json!({"properties": {"default": {"$ref": "other.json"}}}), "part of this schema"),
        (json!({"$schema": file}), "$schema must be"),
        (json!({"properties": {"child": {"$ref": "#"}}}), "circle"),
        (json!({"$dynamicRef": "#node"}), "not supported"),
        (json!({"items": {"$id": "inner"}}), "only at the top"),
        (json!({"$ref": "#/$defs/0", "$defs": doubling}), "more than 5000 values"),
        (json!({"$ref": "#/default", "default": {"pattern": "(a{900}){900}"}}), "repeats too much"),
        (json!({"patternProperties": {"(?=a)": {}}}), "look-around"),
        (json!({"pattern": "a".repeat(257)}), "256 bytes each"),
        (json!({"anyOf": vec![json!({"pattern": "a"}); 21]}), "at most 20 patterns"),
        (json!({"format": "regex"}), "not supported"),
        (json!({"properties": {"n": {"type": "int"}}}), "at properties.n.type"),
        (json!({"title": {"a": 1, "$serde_json::private::RawValue": "1"}}), "metadata"),
        (json!(true), "as an object"),
    ];
    let others = [
        (json!({"category": "fun"}), "must be one of"),
        (json!({"targets": ["doc"]}), "unknown field"),
        (json!({"target_metadata": {"doc": {"type": 1}}}), "target_metadata.doc"),
    ];
    for (declaration, cause) in
        schemas.map(|(schema, cause)| (json!({"metadata": schema}), cause)).iter().chain(&others)
    {
        let problem = api.put(APPROVED, declaration.clone()).await.expect(400);
        assert!(problem["detail"].as_str().unwrap().contains(cause), "{declaration}: {problem}");
    }
    for name in ["indelible.key.created", "a%2Fb", "a%0A", "%20"] {
        api.put(&format!("{ACTIONS}/{name}"), json!({})).await.expect(400);
    }
    api.put(APPROVED, json!({"metadata": {"title": "t".repeat(17_000)}})).await.expect(413);
    assert_eq!(api.get(ACTIONS).await.expect(200)["data"], json!([]));
}

#[tokio::test]
async fn everyday_patterns_and_formats_work_and_a_costly_check_is_left_out() {
    let api = World::new().await.tenant("acme").await;
    let properties = json!({
        "slug": {"pattern": r"^[\w-]{1,255}$"}, "nested": {"pattern": "^(a+)+$"}, "email": {"format": "email"},
        "pattern": {"examples": [{"pattern": "("}]}, "list": {"items": {"enum": (0..500).collect::<Vec<_>>()}},
    });
    let draft = "http://json-schema.org/draft-07/schema#";
    refusing(&api, json!({"metadata": {"$schema": draft, "properties": properties}})).await;
    api.record(approval(json!({"slug": "a-1", "nested": "aaa", "email": "ada@example.com", "list": [1]}))).await;
    for metadata in [json!({"slug": "é"}), json!({"nested": "a".repeat(10_000) + "b"}), json!({"email": "ada"})] {
        assert!(api.post(EVENTS, approval(metadata)).await.expect(400)["detail"].as_str().unwrap().len() < 200);
    }
    let said = warnings(&api, approval(json!({"list": vec![-1; 3_000]}))).await;
    assert!(said[0]["message"].as_str().unwrap().starts_with("was not checked"), "{said:?}");
}
