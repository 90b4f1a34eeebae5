//! The input rules and limits of format 1, as a caller meets them.

use std::io::Write;

use indelible_tests::{Api, World};
use serde_json::{Value, json};

const EVENTS: &str = "/v1/audit/events";

/// Everything that other audit logs were reported to change in storage.
pub const AWKWARD_EVENT: &str = r#"{"action":"a","actor":"u","occurred_at":"2026-05-18T19:52:01.123456789+05:30","metadata":{
    "numbers":[0.87654321,1.0,-0.0,1e21,1e20,0.10000000000000001,9007199254740991,9007199254740993,1234567890123456789012345678901234567890,1e400,1e-400,0.1234567890123456789],
    "\uff5e":1,"\ud83d\ude00":2,"half":"\ud83d","nul":"a\u0000b","non":"\uffff","none":null}}"#;

pub async fn acme() -> (World, Api) {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    (world, api)
}

/// The stored record, and the fields warned of.
pub async fn stored(api: &Api, body: impl ToString) -> (Value, Vec<String>) {
    let reply = api.send("POST", EVENTS, body.to_string()).await.expect(201);
    let record = api.get(&format!("{EVENTS}/{}", reply["receipts"][0]["id"].as_str().unwrap())).await.expect(200);
    (
        record,
        reply["warnings"].as_array().unwrap().iter().map(|warning| warning["field"].as_str().unwrap().into()).collect(),
    )
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[tokio::test]
async fn no_value_changes_in_storage_without_a_warning() {
    let (_world, api) = acme().await;
    let (record, warned) = stored(&api, AWKWARD_EVENT).await;
    assert_eq!(record["occurred_at"], "2026-05-18T14:22:01.123456789Z");
    let metadata = concat!(
        r#""metadata":{"half":"�","non":""#,
        "\u{ffff}",
        r#"","none":null,"nul":"a\u0000b","numbers":[0.87654321,1,0,1e+21,100000000000000000000,"#,
        r#"0.1,9007199254740991,"9007199254740993","1234567890123456789012345678901234567890","1e400","1e-400","0.1234567890123456789"],"😀":2,"～":1}"#,
    );
    assert!(api.lines().await[1].contains(metadata), "{record}");
    let numbers = (7..12).map(|index| format!("metadata.numbers[{index}]"));
    assert_eq!(warned, numbers.chain(["metadata.half".into()]).collect::<Vec<_>>());

    let agent = format!("{}😀😀", "a".repeat(1_023));
    let (record, warned) = stored(&api, json!({"action": "a", "actor": "u", "context": {"ua": agent}})).await;
    assert_eq!(record["context"]["user_agent"], format!("{}😀", "a".repeat(1_023)));
    assert_eq!(warned, ["context.user_agent"]);
    api.assert_verified().await;
}

#[tokio::test]
async fn every_spelling_of_a_time_gives_the_same_instant() {
    let (_world, api) = acme().await;
    let spellings = [
        (r#""2026-05-18T14:22:01.100Z""#, "100000000"),
        (r#""2026-05-18 14:22:01+0000""#, "000000000"),
        (r#""2026-05-18t09:22:01,5-05""#, "500000000"),
        (r#""2026-05-18 14:22:01 UTC""#, "000000000"),
        ("1779114121", "000000000"),
        ("1779114121.25", "250000000"),
        (r#""1779114121123""#, "123000000"),
        ("1779114121123456", "123456000"),
        ("1779114121123456789", "123456789"),
        ("1779114121.123456789", "123456789"),
    ];
    for (spelling, fraction) in spellings {
        let (record, warned) = stored(&api, format!(r#"{{"action":"a","actor":"u","timestamp":{spelling}}}"#)).await;
        assert_eq!(record["occurred_at"], format!("2026-05-18T14:22:01.{fraction}Z"), "{spelling}");
        assert_eq!(warned, [""; 0], "{spelling}");
    }
    let (record, warned) = stored(&api, json!({"action": "a", "actor": "u", "at": "2026-05-18 14:22:01"})).await;
    assert_eq!(
        (record["occurred_at"].as_str().unwrap(), warned),
        ("2026-05-18T14:22:01.000000000Z", vec!["at".into()])
    );
}

#[tokio::test]
async fn other_names_are_read_as_the_field_meant_and_nothing_is_lost() {
    let (_world, api) = acme().await;
    let cases = [
        (
            json!({"type": "login.failed", "status": "FAILURE", "actor": 7}),
            json!({"action": "login.failed", "category": "auth", "outcome": "failure", "actor": {"id": "7", "type": "user"}}),
        ),
        (
            json!({"action": "create", "eventType": "doc.create"}),
            json!({"action": "doc.create", "extra": {"action": "create"}, "actor": {"type": "unknown"}}),
        ),
        (
            json!({"action": "a.b", "type": "c.d", "target": "t", "resource": "r", "outcome": "success", "status": 500}),
            json!({"target": {"id": "t"}, "extra": {"type": "c.d", "resource": "r", "status": 500}}),
        ),
        (
            json!({"action": "access_role:update", "id": 5, "seq": 9, "hash": "x", "submitted_by": "me", "removal": "r", "project": null}),
            json!({"category": "security", "external_id": "5", "submitted_by": "root", "removal": null, "project": null, "extra": {"seq": 9, "hash": "x", "submitted_by": "me", "removal": "r"}}),
        ),
        (
            json!({"event_type": "x", "userId": "u", "actor_display_name": "U", "subject_type": "doc", "resource_id": 3, "ip_address": "::1", "requestId": "r", "graph_id": "g", "payload_json": [1], "category": "Org",
                "before_snapshot": {"a": 1, "b": 1, "c": 1}, "after_snapshot": {"a": 1.0, "b": 2, "d": null}}),
            json!({"actor": {"id": "u", "name": "U", "type": "user"}, "target": {"type": "doc", "id": "3"}, "context": {"ip": "::1", "request_id": "r"}, "project": "g", "metadata": [1], "category": "org",
                "diff": {"b": {"from": 1, "to": 2}, "c": {"from": 1}, "d": {"to": null}}, "extra": null}),
        ),
    ];
    for (sent, expected) in cases {
        let (record, _) = stored(&api, &sent).await;
        for (field, value) in expected.as_object().unwrap() {
            assert_eq!(record.get(field), Some(value).filter(|value| !value.is_null()), "{field} of {sent}");
        }
    }
}

#[tokio::test]
async fn twins_are_both_kept_in_every_shape_of_body() {
    let (_world, api) = acme().await;
    let one = r#"{"action":"a","action":"a","occurred_at":1}"#;
    let lines = format!("\u{feff}{one}\r\n\r\n{one}\r\n");
    let utf16: Vec<_> = lines.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let bodies = [
        format!("[{one},{one}]").into(),
        format!(r#"{{"events":[{one},{one}]}}"#).into(),
        gzip(lines.as_bytes()),
        utf16,
        lines.into(),
    ];
    for body in bodies {
        let reply = api.header("content-type", "text/html").send("POST", EVENTS, body).await.expect(201);
        assert_eq!(reply["receipts"].as_array().unwrap().len(), 2);
    }
    assert_eq!(api.lines().await.len(), 11);
}

#[tokio::test]
async fn bad_input_names_the_event_and_field_and_writes_nothing() {
    let (world, api) = acme().await;
    let long = |bytes| "x".repeat(bytes);
    let nested = |levels| format!(r#"{{"action":"a","metadata":{}{}}}"#, "[".repeat(levels), "]".repeat(levels));
    for event in [nested(63), json!({"action": long(256), "actor": long(2_048), "metadata": long(250_000)}).to_string()]
    {
        api.send("POST", EVENTS, format!(r#"{{"events":[{event}]}}"#)).await.expect(201);
    }
    let cases = [
        ("{}".to_owned(), 400, "action", "required"),
        (json!({"action": "indelible.key.created"}).to_string(), 400, "action", "reserved"),
        (json!({"action": long(257)}).to_string(), 400, "action", "256"),
        (json!({"action": "a", "project": long(257)}).to_string(), 400, "project", "256"),
        (json!({"action": "a", "target": {"type": long(257)}}).to_string(), 400, "target.type", "256"),
        (json!({"action": "a", "actor": long(2_049)}).to_string(), 400, "actor.id", "2048"),
        (json!({"action": "a", "at": "03/04/2026"}).to_string(), 400, "at", "ambiguous"),
        (json!({"action": "a", "at": "2026-02-30T00:00:00Z"}).to_string(), 400, "at", "no such date"),
        (json!({"action": "a", "outcome": "maybe"}).to_string(), 400, "outcome", "success or failure"),
        (json!({"action": "a", "category": "misc"}).to_string(), 400, "category", "auth"),
        (r#"{"action":"a","metadata":{"k":1,"k":2}}"#.into(), 400, "metadata.k", "twice"),
        (r#"{"action":"a","metadata":tru}"#.into(), 400, "metadata", "line 1"),
        (nested(64), 400, "", "64 levels"),
        (json!({"action": "a", "metadata": long(262_000)}).to_string(), 413, "", "256 KiB"),
    ];
    world.faults.take_calls();
    for (event, status, field, cause) in cases {
        let reply = api.send("POST", EVENTS, format!(r#"[{{"action":"fine"}},{event}]"#)).await;
        let (problem, error) = (reply.expect(status), reply.json()["errors"][0].clone());
        assert_eq!((&error["index"], &error["field"]), (&json!(1), &json!(field)), "{problem}");
        assert!(problem["detail"].as_str().unwrap().contains(cause), "{problem}");
        assert_eq!(
            (reply.header("content-type"), &problem["request_id"]),
            ("application/problem+json", &json!(reply.header("x-request-id")))
        );
    }
    let too_many = r#"{"action":"a"}"#.repeat(1_001).into_bytes();
    for (body, cause) in
        [(too_many, "1000 events"), (long(4_194_305).into(), "4 MiB"), (gzip(long(9_000_000).as_bytes()), "4 MiB")]
    {
        assert!(api.send("POST", EVENTS, body).await.expect(413)["detail"].as_str().unwrap().contains(cause));
    }
    api.send("POST", EVENTS, "").await.expect(400);
    api.post("/v1/audit/events?dry_run=1", json!({"action": "a"})).await.expect(400);
    assert!(!world.faults.take_calls().iter().any(|call| call.is_write()));
}

#[tokio::test]
async fn the_largest_events_page_within_the_reply_limit() {
    let (_world, api) = acme().await;
    api.record((0..15).map(|_| json!({"action": "a", "metadata": "x".repeat(260_000)})).collect()).await;
    let page = api.get("/v1/audit/events?from_seq=0").await;
    assert!(page.body.len() < 3_000_000 && page.json()["next_cursor"].is_string());
    assert_eq!(api.lines().await.len(), 16);
}
