//! Ordinary input is recorded as it was meant, or the reply says what was assumed and set aside.

use indelible_proof::input::{category_of, normalize, normalize_as_0_1};
use indelible_tests::Api;
use serde_json::{Value, json};

use crate::{
    forwarding::with,
    input::{acme, stored},
};

const EVENTS: &str = "/v1/audit/events";

fn event(more: Value) -> Value {
    with(json!({"action": "doc.viewed", "actor": "u"}), more)
}

/// Each warning as `index field: message`.
pub fn warnings(reply: &Value) -> Vec<String> {
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let line = |one: &Value| format!("{} {}: {}", one["index"], text(&one["field"]), text(&one["message"]));
    reply["warnings"].as_array().unwrap().iter().map(line).collect()
}

async fn warnings_for(api: &Api, events: Value) -> Vec<String> {
    warnings(&api.post(EVENTS, events).await.expect(201))
}

#[tokio::test]
async fn the_usual_ways_of_saying_failure_are_read() {
    let (_world, api) = acme().await;
    let failures = json!([
        {"success": false}, {"Success": "False"}, {"succeeded": "no"}, {"ok": "f"}, {"isSuccessful": false}, {"allowed": false},
        {"is_failure": true}, {"failed": "yes"}, {"hasError": "t"},
        {"result": "FAILURE"}, {"ResultStatus": "Failed"}, {"decision": "deny"}, {"outcome": "denied"}, {"outcome": false},
        {"status": "error"}, {"status": "PERMISSION_DENIED"}, {"status": 403, "success": false},
        {"status": {"value": "Failed", "localizedValue": "Failed"}}, {"outcome": {"result": "FAILURE", "reason": "locked"}},
        {"status": {"errorCode": 50126, "failureReason": "Invalid password"}},
        {"error": "permission denied"}, {"errorCode": "AccessDenied"}, {"errors": [{"message": "no such doc"}]},
        {"action": "webhook.failed"}, {"action": "UserLoginFailed"}, {"action": "user.failed_login"}, {"action": "LOGIN_ERROR"},
        {"action": "login.failure.mfa"}, {"action": "access:denied"},
    ]);
    let successes = json!([
        {"success": true}, {"ok": "YES"}, {"result": "Succeeded"}, {"status": {"value": "Succeeded"}}, {"is_failure": false},
        {"error": null}, {"error": ""}, {"error": "none"}, {"errors": []}, {"error_code": 0, "failure_reason": "Other."},
        {"success": true, "error": "retried once"}, {"outcome": "success", "success": false},
        {"action": "webhook.failed", "outcome": "success"}, {"action": "webhook.failed", "is_failure": false},
        {"action": "failed_jobs.cleared"}, {"action": "error_report.viewed"}, {"action": "invoice.rejected"},
        {"action": "job.marked_as_failed"}, {"previous_status": "failed"},
    ]);
    for (cases, outcome) in [(failures, "failure"), (successes, "success")] {
        for case in cases.as_array().unwrap() {
            let (record, warned) = stored(&api, event(case.clone())).await;
            assert_eq!(record["outcome"], outcome, "{case}");
            assert!(outcome == "success" || !warned.is_empty(), "{case}");
            for (name, value) in case.as_object().unwrap() {
                assert!(record["extra"][name] == *value || record[name] == *value, "{name} of {case} was lost");
            }
        }
    }
}

#[tokio::test]
async fn digits_and_unknown_words_are_not_guessed() {
    let (_world, api) = acme().await;
    let unclear = json!({
        "success": 0, "ok": "1", "result": "Started", "status_code": 403, "httpStatus": 500, "exit_code": 1, "error_code": 17,
        "level": "error", "payment_status": "failed", "response_code": "404",
    });
    for (name, value) in unclear.as_object().unwrap() {
        let said = warnings_for(&api, event(json!({name: value}))).await;
        assert!(said.len() == 1 && said[0].starts_with(&format!("0 {name}: ")), "{said:?}");
        assert!(said[0].contains("success was assumed"), "{said:?}");
    }
    assert!(api.chain().await.iter().all(|record| record["outcome"] == "success"));
    for status in [json!(403), json!("0"), json!("not ok"), json!({"code": 7})] {
        let refusal = api.post(EVENTS, event(json!({"status": status}))).await.expect(400);
        assert_eq!(refusal["errors"][0]["field"], "status");
    }
    assert!(!warnings_for(&api, event(json!({"country_code": "SE"}))).await[0].contains("assumed"));
}

#[tokio::test]
async fn plain_names_are_read_as_meant() {
    let (_world, api) = acme().await;
    let sent = json!({
        "event": "doc.shared", "actor": "u", "project_id": 7, "ip": "192.0.2.1", "traceId": "t", "time": "2026-04-03T09:30:00Z",
        "targets": [{"type": "doc", "id": 1}, "bob"],
    });
    let (record, warned) = stored(&api, sent).await;
    let expected = json!({
        "action": "doc.shared", "project": "7", "context": {"ip": "192.0.2.1", "trace_id": "t"}, "extra": null,
        "occurred_at": "2026-04-03T09:30:00.000000000Z", "target": {"type": "doc", "id": "1"}, "related": [{"id": "bob"}],
    });
    expected.as_object().unwrap().iter().for_each(|(field, value)| assert_eq!(&record[field], value, "{field}"));
    assert_eq!(warned, [""; 0]);

    // A value that does not fit is kept, as it always was, and not refused.
    let misfits = json!({"project_id": {"a": 1}, "ip": [1], "time": 125, "targets": [true]});
    let (record, warned) = stored(&api, event(misfits.clone())).await;
    assert_eq!((&record["extra"], warned.len()), (&misfits, 4));
}

#[tokio::test]
async fn a_field_set_aside_is_announced_once_with_the_nearest_name() {
    let (_world, api) = acme().await;
    let mut events = vec![event(json!({"occured_at": 1, "success": true})); 300];
    events[200] = event(json!({"occured_at": 2, "metdata": {}, "seq": 1, "type": "other"}));
    let said = warnings_for(&api, events.into()).await;
    let expected = [
        ("0 success:", "read as the outcome success"),
        ("0 occured_at:", "nearest known name is occurred_at"),
        ("200 metdata:", "nearest known name is metadata"),
        ("200 seq:", "only by the service"),
        ("200 type:", "another field took its place"),
    ];
    assert_eq!(said.len(), expected.len(), "{said:?}");
    for (line, (start, part)) in said.iter().zip(expected) {
        assert!(line.starts_with(start) && line.contains(part), "{line}");
    }
    let crowd: Value = (0..2_000).map(|n| (format!("field_{n}"), 1)).collect();
    let said = warnings_for(&api, event(crowd)).await;
    assert!(said.len() == 501 && said[500].contains("not listed"), "{}", said.len());
}

#[tokio::test]
async fn the_actor_is_who_acted() {
    let (_world, api) = acme().await;
    let row = json!({"action": "user.created", "actor_user_id": 1, "actor_user_name": "Admin", "user_id": 2});
    let (record, warned) = stored(&api, row).await;
    assert_eq!(record["actor"], json!({"id": "1", "name": "Admin", "type": "user"}));
    assert_eq!((&record["extra"], warned), (&json!({"user_id": 2}), vec!["user_id".to_owned()]));
    for other in ["admin_id", "createdBy", "impersonator"] {
        let said = warnings_for(&api, json!({"action": "user.created", "userId": 2, other: 1})).await;
        assert!(said.len() == 1 && said[0].starts_with(&format!("0 {other}: may name who acted")), "{said:?}");
    }
    assert_eq!(stored(&api, json!({"action": "a", "actor_user_id": null, "user_id": 2})).await.1, ["user_id"]);
    let (record, warned) = stored(&api, json!({"action": "a", "user": "dana"})).await;
    assert_eq!((&record["actor"]["id"], warned), (&json!("dana"), vec!["user".to_owned()]));
}

#[tokio::test]
async fn signing_in_is_filed_under_auth() {
    let (_world, api) = acme().await;
    api.record(event(json!({"action": "user.login"}))).await;
    assert_eq!(api.all_pages("/v1/audit/events?category=auth").await.len(), 1);
    let auth = "user.logout user.logged_in user.signed_out account.sign-in UserLoginFailed ConsoleLogin admin:logon \
                user.failed_login user.password_changed user.session.start member.mfa_enrolled PasswordReset";
    auth.split(' ').for_each(|action| assert_eq!(category_of(action), "auth", "{action}"));
    let others = [
        ("user.created", "org"),
        ("org.sso_enabled", "org"),
        ("contract.signed", "data"),
        ("page.login_banner_updated", "data"),
        ("token.created", "api"),
    ];
    others.into_iter().for_each(|(action, category)| assert_eq!(category_of(action), category, "{action}"));
}

#[tokio::test]
async fn an_absurd_time_is_kept_with_a_warning() {
    let (world, api) = acme().await;
    let times = [
        ("0001-01-01", true),
        ("1970-01-01", true),
        ("2099-01-01", true),
        ("2001-01-01", false),
        ("2026-06-02", false),
    ];
    for (day, is_absurd) in times {
        let (record, warned) = stored(&api, event(json!({"at": format!("{day}T00:00:00Z")}))).await;
        assert_eq!(record["occurred_at"], format!("{day}T00:00:00.000000000Z"));
        assert_eq!(warned.len(), usize::from(is_absurd), "{day}");
    }
    world.clock.advance_days(365 * 80);
    assert_eq!(stored(&api, event(json!({"at": "2099-01-01T00:00:00Z"}))).await.1, [""; 0]);
}

#[test]
fn the_first_releases_reading_is_still_to_be_had() {
    let set_aside = json!({
        "actor_user_id": 1, "success": false, "project_id": "p", "ip": null, "targets": ["t"], "time": "2026-04-03T09:30:00Z",
    });
    let sent = with(set_aside.clone(), json!({"action": "user.login_failed", "user_id": 2}));
    let then = json!({
        "action": "user.login_failed", "category": "org", "outcome": "success", "actor": {"id": "2", "type": "user"},
        "extra": set_aside,
    });
    assert_eq!(Value::from(normalize_as_0_1(sent).unwrap().0.into_fields()), then);
    assert!(normalize_as_0_1(event(json!({"status": "denied"}))).is_err());

    let read_rightly =
        event(json!({"success": true, "result": "ok", "colour": "red", "project": "p", "project_id": 1}));
    assert_eq!(normalize(read_rightly.clone()).unwrap().0, normalize_as_0_1(read_rightly).unwrap().0);
}
