//! Reporting retrievals: when they are logged, and what is kept of them.

use std::time::Duration;

use indelible_platform::table::{Key, Write};
use indelible_tests::{Api, Fault, Service, World};
use serde_json::{Value, json};

use crate::policies::create;

const RETRIEVALS: &str = "/v1/audit/retrievals";

fn report(more: Value) -> Value {
    let mut report = json!({"action": "memory.retrieve", "actor": {"id": "u1"}});
    report.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    report
}

fn policy(clause: Value) -> Value {
    json!({"display_name": "watch", "condition": {"any_of": [clause]}})
}

async fn is_logged(api: &Api, more: Value) -> bool {
    let reply = api.post(RETRIEVALS, report(more)).await;
    reply.expect(if reply.json()["logged"] == true { 201 } else { 200 })["logged"].as_bool().unwrap()
}

/// The record of a report that opts in.
async fn recorded(api: &Api, mut more: Value) -> Value {
    more["logging"]["enabled"] = true.into();
    let reply = api.post(RETRIEVALS, report(more)).await.expect(201);
    api.get(&format!("/v1/audit/events/{}", reply["receipts"][0]["id"].as_str().unwrap())).await.expect(200)
}

#[tokio::test]
async fn the_record_says_why_it_was_logged() {
    let world = World::new().await;
    let acme = world.tenant("acme").await;
    let attributes = json!({"arm": "b", "wave": 2, "share": 0.5, "canary": true});
    let unlogged = acme.post(RETRIEVALS, report(json!({"logging": {"caller_attributes": attributes}}))).await;
    assert_eq!((unlogged.expect(200), acme.chain().await.len()), (json!({"logged": false}), 1));
    assert_eq!(recorded(&acme, json!({})).await["logging"], json!({"source": "CALLER_OPT_IN", "matched_policies": []}));

    let path = create(&acme, policy(json!({"requestor_user_ids": ["u1"]}))).await;
    let matched = json!([{"id": path.rsplit('/').next(), "display_name": "watch"}]);
    assert_eq!(recorded(&acme, json!({})).await["logging"]["source"], "CALLER_OPT_IN_AND_POLICY");
    let full = report(json!({
        "api_key": {"id": "k1"}, "spaces": [{"id": "s1", "labels": {"tier": "secret"}}],
        "logging": {"enabled": false, "caller_attributes": attributes},
        "started_at": "2026-01-01T00:00:00Z", "finished_at": "2026-01-01T00:00:01.25Z", "status": {"code": 7, "message": "no"},
        "request": {"query": "q"}, "context": {"trace_id": "t"},
    }));
    let reply = acme.post(RETRIEVALS, full.clone()).await.expect(201);
    assert_eq!((&reply["source"], &reply["matched_policies"]), (&json!("POLICY"), &matched));
    let record = acme.chain().await.pop().unwrap();
    assert_eq!(
        record["logging"],
        json!({"source": "POLICY", "matched_policies": matched, "caller_attributes": attributes})
    );
    assert_eq!((&record["spaces"], &record["outcome"]), (&full["spaces"], &json!("failure")));
    assert_eq!(record["context"], json!({"trace_id": "t", "api_key_id": "k1"}));
    assert_eq!(
        record["retrieval"],
        json!({
            "started_at": record["occurred_at"], "finished_at": "2026-01-01T00:00:01.250000000Z", "duration_ms": 1250,
            "status": full["status"], "api_key": {"id": "k1"}, "request": {"query": "q"}, "request_bytes": 13,
        })
    );
    for filter in
        ["space_id=s1".to_owned(), format!("outcome=failure&policy_id={}", matched[0]["id"].as_str().unwrap())]
    {
        assert_eq!(acme.get(&format!("/v1/audit/events?{filter}")).await.expect(200)["data"], json!([record]));
    }
    acme.assert_verified().await;
}

#[tokio::test]
async fn labels_must_hold_on_one_space_and_only_within_the_window() {
    let world = World::new().await;
    let acme = world.tenant("acme").await;
    let mut watch = policy(json!({"space_label_selectors": {"tier": "secret", "region": "eu"}}));
    let after = |seconds| json!(world.app.now() + Duration::from_secs(seconds));
    (watch["active_from"], watch["active_until"]) = (after(1), after(3));
    create(&acme, watch).await;
    let together = json!({"spaces": ["s0", {"id": "s1", "labels": {"tier": "secret", "region": "eu", "x": "y"}}]});
    let apart =
        json!({"spaces": [{"id": "s1", "labels": {"tier": "secret"}}, {"id": "s2", "labels": {"region": "eu"}}]});
    for expected in [false, true, true, false] {
        assert_eq!(
            (is_logged(&acme, together.clone()).await, is_logged(&acme, apart.clone()).await),
            (expected, false)
        );
        world.clock.advance(Duration::from_secs(1));
    }
}

#[tokio::test]
async fn the_calling_key_and_its_user_stand_in_for_those_not_reported() {
    let world = World::new().await;
    let acme = world.tenant("acme").await;
    create(&acme, policy(json!({"api_key_label_selectors": {"team": "helpdesk"}, "requestor_user_ids": ["ada"]})))
        .await;
    let key =
        acme.create_key(json!({"name": "k", "role": "ingest", "user_id": "ada", "labels": {"team": "helpdesk"}})).await;
    assert!(is_logged(&key, json!({"actor": null})).await);
    assert!(!is_logged(&key, json!({})).await);
    assert!(!is_logged(&key, json!({"actor": null, "api_key": {"id": "k1"}})).await);
}

#[tokio::test]
async fn an_invalid_report_is_refused_even_if_it_would_not_be_logged() {
    let world = World::new().await;
    let acme = world.tenant("acme").await;
    let attributes = |count: usize| (0..count).map(|n| (format!("a{n}"), n)).collect::<Value>();
    assert!(!is_logged(&acme, json!({"logging": {"caller_attributes": attributes(32)}})).await);
    let bad_attributes =
        [attributes(33), json!({"a": [1]}), json!({"a": {}}), json!({"a": null}), json!({"": 1}), json!([])];
    let others = [
        ("logging", json!({"enable": true})),
        ("spaces", json!([{}])),
        ("started_at", json!("soon")),
        ("action", json!("indelible.x")),
    ];
    for (field, value) in
        bad_attributes.map(|all| ("logging", json!({"caller_attributes": all}))).into_iter().chain(others)
    {
        let refusal = acme.post(RETRIEVALS, report(json!({field: value}))).await.expect(400);
        assert!(refusal["errors"][0]["field"].as_str().unwrap().starts_with(field), "{refusal}");
    }
}

#[tokio::test]
async fn an_unlogged_request_reads_nothing_and_a_change_is_seen_within_five_seconds() {
    let world = World::new().await;
    let acme = world.tenant("acme").await;
    create(&acme, policy(json!({"space_ids": ["elsewhere"]}))).await;
    let app = acme.create_key(json!({"name": "app", "role": "ingest"})).await.at(&world.instance());
    let calls_after = async |seconds, expected| {
        world.clock.advance(Duration::from_secs(seconds));
        world.faults.take_calls();
        assert_eq!(is_logged(&app, json!({})).await, expected);
        world.faults.take_calls()
    };
    calls_after(0, false).await;
    assert_eq!(calls_after(3, false).await.len(), 0);
    assert!(calls_after(2, false).await.iter().all(|call| call.operation != "Query"));
    let path = create(&acme, policy(json!({"requestor_user_ids": ["u1"]}))).await;
    calls_after(5, true).await;
    acme.delete(&path).await.expect(200);
    calls_after(5, false).await;

    // A change that the version does not show.
    let path = create(&acme, policy(json!({"requestor_user_ids": ["u1"]}))).await;
    calls_after(5, true).await;
    let copy = Key { partition: "acme#live-policies".into(), sort: path.rsplit('/').next().unwrap().into() };
    world.table.write(Write::Delete(copy, None)).await.unwrap();
    calls_after(5, true).await;
    calls_after(300, false).await;

    world.clock.advance(Duration::from_secs(5));
    world.faults.set(|call| (call.service == Service::Table && call.mentions("policies")).then_some(Fault::Throttle));
    app.post(RETRIEVALS, report(json!({}))).await.expect(503);
}

#[tokio::test]
async fn a_retry_is_recorded_once_though_the_policies_changed() {
    let world = World::new().await;
    let acme = world.tenant("acme").await;
    let (retrying, opted_in) = (acme.header("idempotency-key", "r1"), report(json!({"logging": {"enabled": true}})));
    let queued = retrying.header("prefer", "respond-async").post(RETRIEVALS, opted_in.clone()).await.expect(202);
    assert_eq!(queued["logged"], true);
    world.drain().await;
    create(&acme, policy(json!({"requestor_user_ids": ["u1"]}))).await;
    assert_eq!(retrying.post(RETRIEVALS, opted_in).await.expect(201)["receipts"][0]["seq"], 1);
    retrying.post(RETRIEVALS, report(json!({"request": "other"}))).await.expect(409);
}

#[tokio::test]
async fn a_payload_of_any_shape_gives_a_bounded_record_that_says_what_is_missing() {
    let world = World::new().await;
    let acme = world.tenant("acme").await;
    let hits = json!({"hits": vec![json!({"score": 0.5, "text": "é😀".repeat(1_000)}); 500], "took_ms": 12});
    let record = recorded(&acme, json!({"request": {"query": "refunds"}, "response": hits})).await;
    let retrieval = &record["retrieval"];
    assert!(hits.to_string().len() > 3_000_000);
    assert_eq!(retrieval["response_bytes"], hits.to_string().len());
    assert_eq!((&retrieval["request"]["query"], &retrieval["response"]["took_ms"]), (&json!("refunds"), &json!(12)));
    assert!(retrieval["response"]["hits"][0]["text"].as_str().unwrap().starts_with("é😀é"));
    assert_eq!(retrieval["elided"][0], json!({"path": "response.hits", "reason": "long_list", "original_items": 500}));
    assert_eq!(
        retrieval["elided"][1],
        json!({"path": "response.hits[0].text", "reason": "long_text", "original_bytes": 6_000})
    );

    let wide =
        |count: usize, value: Value| (0..count).map(|n| (format!("{n:\u{1}>250}"), value.clone())).collect::<Value>();
    let deep = (0..60).fold(json!(1), |inner, _| json!([inner]));
    let spaces = vec![json!({"id": "s", "labels": {"note": "x".repeat(500)}}); 1_000];
    for payload in
        [json!("\0".repeat(200_000)), json!(vec![0.25; 200_000]), wide(20, wide(20, json!("\0".repeat(99)))), deep]
    {
        let record = recorded(&acme, json!({"request": payload, "response": payload, "spaces": spaces})).await;
        assert!(record.to_string().len() < 100_000 && !record["retrieval"]["response"].is_null());
        assert_eq!(record["spaces"][999], json!({"id": "s"}));
        assert!(record["retrieval"]["elided"][0]["path"].as_str().unwrap().starts_with("request"));
    }
}

#[tokio::test]
async fn common_secrets_are_masked_and_prose_is_not() {
    let world = World::new().await;
    let acme = world.tenant("acme").await;
    let secrets = json!([
        {"Password": "S3CR3T", "nested": {"x-api-key": ["S3CR3T"], "accessToken": "S3CR3T", "client_secret": "S3CR3T"}},
        [["Authorization", "S3CR3T"], {"name": "Cookie", "value": "S3CR3T"}],
        "curl -H 'Authorization: Token S3CR3T'", "use Bearer abc.S3CR3T.def now", "Basic dXNlcjpS3CR3T==",
        "https://example.com/?q=1&access_token=S3CR3T&n=2", "postgres://app:S3CR3T@db.example/main",
        r#"{"password": "two \" S3CR3T", "n": 1}"#, r#"{\"api_key\":\"S3CR3T\"}"#, "my password: S3CR3T",
        "key sk-proj-0123456789S3CR3T0123", {"sk-proj-0123456789S3CR3T0123": 1},
        "-----BEGIN RSA PRIVATE KEY-----\nS3CR3T\n-----END RSA PRIVATE KEY-----",
        format!("{} sk-S3CR3T01234567890123456789", "x".repeat(4_085)),
    ]);
    let prose = json!({
        "max_tokens": 5, "token_count": 3, "has_password": true, "url": "https://example.com:8443/a@b",
        "query": "How do I reset my password? Bearer certificates, Basic Training and risk-adjusted-returns-for-2026",
    });
    let status = json!({"code": 16, "message": "bad token=S3CR3T"});
    let record = recorded(&acme, json!({"request": secrets, "response": prose, "status": status})).await;
    let retrieval = &record["retrieval"];
    assert!(!record.to_string().contains("S3CR3T"), "{retrieval}");
    assert_eq!(retrieval["request"][5], "https://example.com/?q=1&access_token=[masked]&n=2");
    assert_eq!(retrieval["elided"][0], json!({"path": "status.message", "reason": "masked"}));
    assert_eq!(retrieval["response"], prose);
}

#[tokio::test]
async fn no_text_makes_masking_fail() {
    const PIECES: [&str; 18] = [
        "token",
        "Bearer",
        "cookie",
        "sk-",
        "-----BEGIN",
        " PRIVATE KEY",
        "-----END",
        "://",
        "@",
        ":",
        "=",
        "\"",
        "'",
        "\\",
        " ",
        "é",
        "😀",
        "a1B2c3D4e5",
    ];
    let world = World::new().await;
    let (acme, mut rng) = (world.tenant("acme").await, fastrand::Rng::with_seed(4));
    for _ in 0..40 {
        let mut text = || (0..rng.usize(..12)).map(|_| PIECES[rng.usize(..PIECES.len())]).collect::<String>();
        let record = recorded(&acme, json!({"request": (0..100).map(|_| text()).collect::<Value>()})).await;
        assert_eq!(record["retrieval"]["request"].as_array().unwrap().len(), 100);
    }
}

#[tokio::test]
async fn a_report_is_read_in_goodmems_spelling() {
    let world = World::new().await;
    let acme = world.tenant("acme").await;
    create(&acme, policy(json!({"space_ids": ["s2"]}))).await;
    let spellings = json!([
        {"spaceKeys": [{"spaceId": "s1"}, {"spaceId": "s2"}]}, {"space_keys": [{"space_id": "s2"}]},
        {"spaceIds": ["s2"]}, {"spaceIds": "s1, s2"}, {"spaces": ["s1"], "spaceIds": "s1,s2"},
        {"loggingEnabled": true}, {"loggingEnabled": "true"},
    ]);
    for spelling in spellings.as_array().unwrap() {
        assert!(is_logged(&acme, spelling.clone()).await, "{spelling}");
    }
    assert!(!is_logged(&acme, json!({"spaceIds": "s1,s3", "loggingEnabled": false})).await);

    let keys = json!([{"spaceId": "s2", "filter": "year > 2020"}]);
    let sent = json!({"actor": "u1", "message": "use password=hunter2", "spaceKeys": keys, "requestedSize": 5});
    assert_eq!(acme.post(RETRIEVALS, sent).await.expect(201)["warnings"], json!([]));
    let record = acme.chain().await.pop().unwrap();
    assert_eq!((&record["action"], &record["spaces"]), (&json!("memory.retrieve"), &json!([{"id": "s2"}])));
    let request = json!({"message": "use password=[masked]", "spaceKeys": keys, "requestedSize": 5});
    assert_eq!((&record["retrieval"]["request"], &record["extra"]), (&request, &Value::Null));
    for bad in [json!({"spaceKeys": [{}]}), json!({"spaceIds": {}}), json!({"loggingEnabled": 1})] {
        acme.post(RETRIEVALS, report(bad)).await.expect(400);
    }
}

#[tokio::test]
async fn a_misspelled_field_is_announced_even_if_the_report_is_not_logged() {
    let world = World::new().await;
    let acme = world.tenant("acme").await;
    let reply = acme.post(RETRIEVALS, report(json!({"spacesKeys": [{"spaceId": "s1"}]}))).await.expect(200);
    assert_eq!((&reply["logged"], &reply["warnings"][0]["field"]), (&json!(false), &json!("spacesKeys")));
    assert!(reply["warnings"][0]["message"].as_str().unwrap().ends_with("space_keys"), "{reply}");
    for (code, outcome) in [("NOT_FOUND", "failure"), ("OK", "success")] {
        assert_eq!(recorded(&acme, json!({"status": {"code": code}})).await["outcome"], outcome);
    }
}
