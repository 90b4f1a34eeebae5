use std::{
    io::Write,
    path::{Path, PathBuf},
};

use serde_json::{Value, json};

/// A file or folder of the outside data and vectors that are kept beside the project. Without it a test says that it
/// skips, except in CI, where it fails.
pub fn reference(path: &str) -> Option<PathBuf> {
    let full = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared").join(path);
    if !full.exists() {
        assert!(std::env::var_os("CI").is_none(), "the reference data {path} is absent");
        // Straight to the stream, since the test runner hides `eprintln!`.
        _ = writeln!(std::io::stderr(), "skipped: the reference data {path} is absent");
    }
    full.exists().then_some(full)
}

/// An event of about 800 bytes, the median of real audit logs.
pub fn realistic_event(n: usize) -> Value {
    const ACTIONS: [&str; 6] =
        ["doc.viewed", "doc.updated", "doc.shared", "session.started", "role.granted", "token.created"];
    let mut rng = fastrand::Rng::with_seed(n as u64);
    let (user, document) = (rng.usize(..500), rng.usize(..20_000));
    json!({
        "action": ACTIONS[n % ACTIONS.len()],
        "project": format!("project-{}", n % 8),
        "actor": {"id": format!("usr_{user:06}"), "name": format!("User {user}"), "email": format!("user{user}@example.com")},
        "target": {"type": "document", "id": format!("doc_{document:08}"), "name": format!("Quarterly report {document}")},
        "context": {
            "ip": format!("198.51.100.{}", user % 250),
            "user_agent": "Mozilla/5.0 (Macintosh; Intel Mac OS X 10_15_7) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/126.0.0.0 Safari/537.36",
            "request_id": format!("req_{:016x}", rng.u64(..)),
            "trace_id": format!("{:032x}", rng.u128(..)),
        },
        "metadata": {
            "folder": format!("/finance/reports/2026/q{}", n % 4 + 1),
            "size_bytes": rng.u32(..50_000_000),
            "version": rng.u8(..),
            "labels": ["confidential", "finance", "board"],
            "session": {"id": format!("ses_{:016x}", rng.u64(..)), "mfa": true, "method": "saml"},
            "reason": "Opened from the weekly digest while preparing the figures for the next board meeting",
            "region": "eu-central-1",
        },
    })
}

pub const RECORDING_ROUTES: [&str; 3] = ["/v1/audit/events", "/v1/audit/retrievals", "/audit_logs/events"];

/// Bodies within the size limit as sent, made to cost the most time and memory before they are refused.
pub fn hostile_bodies() -> Vec<(&'static str, Vec<u8>)> {
    const BYTES: usize = 4_190_000;
    let event_of = |items: String| format!(r#"{{"action":"a","after":{{}},"before":{{"a":[{items}0]}}}}"#).into_bytes();
    let filled = |item: &str| event_of(item.repeat(BYTES / item.len()));
    let mut member = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    member.write_all(&vec![b' '; 1 << 20]).unwrap();
    vec![
        ("deep nesting", "[".repeat(BYTES).into()),
        ("3 GB in gzip", member.finish().unwrap().repeat(3_000)),
        ("tiny numbers", filled("0,")),
        ("tiny arrays", filled(&format!("{}0{},", "[".repeat(50), "]".repeat(50)))),
        ("tiny objects", filled(r#"{"":0},"#)),
        ("inexact numbers", filled("1e999,")),
        ("all that the parser takes", event_of(r#"{"":0},"#.repeat(65_000) + &"0,".repeat(390_000))),
    ]
}
