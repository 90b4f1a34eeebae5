//! `indelible doctor`, against a real server.

use std::fs;

use serde_json::{Value, json};

use crate::{
    relay::{Fault, Relay},
    shell::{Ran, Shell},
};

const CHECKS: [&str; 15] = [
    "root key",
    "tenant",
    "record",
    "queue",
    "gzipped body",
    "large body",
    "search",
    "key",
    "grant",
    "policy",
    "hold",
    "checkpoint",
    "seal",
    "export",
    "verify",
];

/// The lines of `--json` that have this status.
fn lines(ran: &Ran, status: &str) -> Vec<Value> {
    let all = ran.out.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    all.filter(|line| line["status"] == status).collect()
}

fn checks(ran: &Ran, status: &str) -> Vec<String> {
    lines(ran, status).iter().map(|line| line["check"].as_str().unwrap().to_owned()).collect()
}

#[tokio::test]
async fn it_passes_again_and_again_and_touches_only_its_own_tenant() {
    let shell = Shell::start_with(&["--tick", "0.5"]).await;
    let first = shell.run(&["doctor"]).await;
    assert!(
        first.code == 0 && first.out.contains("ok       gzipped body") && !first.out.contains("FAILED"),
        "{first:?}"
    );

    // What a run that was cut short leaves.
    let own = shell.server.root.tenant("indelible-doctor");
    own.post("/v1/audit/holds", json!({"reason": "left behind"})).await.expect(201);
    let second = shell.run(&["doctor", "--json"]).await;
    assert_eq!(second.code, 0, "{second:?}");
    assert_eq!(checks(&second, "ok"), [&CHECKS[..], &["schedules"]].concat());
    let warnings = lines(&second, "warning");
    assert!(
        warnings.len() == 1 && warnings[0]["detail"].to_string().contains("nothing locks the pins"),
        "{warnings:?}"
    );

    for path in ["/v1/audit/holds", "/v1/audit/policies", "/v1/projects/doctor/acls"] {
        assert_eq!(own.get(path).await.expect(200)["data"], json!([]), "{path}");
    }
    let keys = own.get("/v1/keys").await.expect(200);
    assert!(keys["data"].as_array().unwrap().iter().all(|key| key["revoked_at"].is_string()), "{keys}");
    assert_eq!(shell.server.root.tenant("acme").chain().await.len(), 1);
}

#[tokio::test]
async fn a_failed_check_is_named_with_its_remedy_and_risks_are_only_warnings() {
    let risky = ["--tick", "3600", "--removal-delay", "60", "--allow-private-destinations", "--frame-ancestor", "*"];
    let shell = Shell::start_with(&risky).await;
    // Nothing can be written below a file.
    fs::create_dir_all(shell.server.data.join("objects")).unwrap();
    fs::write(shell.server.data.join("objects/overflow"), "").unwrap();
    let ran = shell.run(&["doctor", "--json", "--suffix", "2"]).await;
    assert_eq!((ran.code, checks(&ran, "failed")), (1, vec!["queue".to_owned()]), "{ran:?}");
    assert!(lines(&ran, "failed")[0]["remedy"].to_string().contains("overflow/") && ran.err.contains("Failed: queue."));
    let warnings = json!(lines(&ran, "warning")).to_string();
    for risk in ["less than a day", "private and loopback", "any site may frame", "verify has never run"] {
        assert!(warnings.contains(risk), "{risk}: {warnings}");
    }
    shell.server.root.get("/v1/tenants/indelible-doctor-2").await.expect(200);
}

#[tokio::test]
async fn it_stops_early_without_the_root_key_or_a_tenant() {
    let shell = Shell::start().await;
    let admin = shell.run(&["key", "create", "admin", "--role", "admin", "--secret-only"]).await.out;
    let ran = shell.run(&["doctor", "--json", "--key", admin.trim()]).await;
    assert_eq!((ran.code, ran.out.lines().count()), (1, 1), "{ran:?}");
    assert!(ran.out.contains("not the root key") && !ran.out.contains(admin.trim()), "{ran:?}");

    let relay = Relay::start(&shell.url).await;
    relay.script(&[], Fault::Refuse(429, Some(20)));
    let ran = shell.run(&["doctor", "--json", "--url", &relay.url, "--patience", "5"]).await;
    assert_eq!((ran.code, checks(&ran, "failed")), (1, vec!["tenant".to_owned()]), "{ran:?}");
    assert!(ran.out.contains("did not end in 5 s"), "{ran:?}");
}
