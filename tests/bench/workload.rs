//! The events and searches that the large benchmarks share.

use std::{
    ops::Range,
    time::{Duration, Instant},
};

use indelible_tests::{Api, realistic_event};
use serde_json::Value;

use crate::report::percentile_ms;

pub const BATCH: usize = 500;
/// The one event that has the rare values. It is old, so that a search has the whole log to get through.
const RARE: usize = 1_234;

/// One actor and one target are busy enough to fill a page, and one event in 5,000 fails.
pub fn event(n: usize) -> Value {
    let mut event = realistic_event(n);
    match n % 20 {
        0 => event["actor"]["id"] = "usr_busy".into(),
        1 => event["target"]["id"] = "doc_busy".into(),
        _ => {}
    }
    if n % 5_000 == 7 {
        event["outcome"] = "failure".into();
    }
    if n == RARE {
        (event["actor"]["email"], event["external_id"]) = ("rare@example.com".into(), "ext_rare".into());
        (event["actor"]["id"], event["target"]["type"]) = ("usr_rare".into(), "vault".into());
        (event["context"]["request_id"], event["context"]["ip"]) = ("req_rare".into(), "203.0.113.77".into());
    }
    event
}

/// The bodies of the requests that record these events.
pub fn batches(events: Range<usize>) -> impl Iterator<Item = String> {
    events.step_by(BATCH).map(|first| (first..first + BATCH).map(event).collect::<Value>().to_string())
}

/// A search's name, its query, and the same in SQL.
pub type Search = (&'static str, &'static str, &'static str);

/// Those for which the baseline has an index.
pub const COMMON: [Search; 5] = [
    ("time", "order=desc", "true"),
    ("actor", "actor_id=usr_busy", "actor_id = 'usr_busy'"),
    ("action", "action=doc.shared", "action = 'doc.shared'"),
    ("target", "target_id=doc_busy", "target_id = 'doc_busy'"),
    ("project", "project=project-3", "project = 'project-3'"),
];

pub const RARE_FIELDS: [Search; 6] = [
    ("a rare outcome", "outcome=failure", "outcome = 'failure'"),
    ("one request id", "request_id=req_rare", "event->'context'->>'request_id' = 'req_rare'"),
    ("an actor of one event", "actor_id=usr_rare", "actor_id = 'usr_rare'"),
    ("a target type of one event", "target_type=vault", "event->'target'->>'type' = 'vault'"),
    ("a target with scattered events", "target_id=doc_00000042", "target_id = 'doc_00000042'"),
    (
        "an actor and an action",
        "actor_id=usr_000007&action=doc.shared",
        "actor_id = 'usr_000007' and action = 'doc.shared'",
    ),
];

/// A name and a query. The baseline has no like of these.
pub const INVESTIGATIONS: [(&str, &str); 8] = [
    ("an address of one event", "ip=203.0.113.77"),
    ("a range with one event", "ip=203.0.113.0/24"),
    ("involvement in one event", "involves=usr_rare"),
    ("an email address of one event", "actor_email=RARE@example.com"),
    ("an external id", "external_id=ext_rare"),
    ("an action prefix of one event", "action_prefix=indelible."),
    ("excluded actions", "exclude_action=doc.viewed&exclude_action=doc.updated"),
    ("time of recording", "recorded_from=2000-01-01"),
];

/// Every search by a field.
pub fn by_fields() -> impl Iterator<Item = (&'static str, &'static str)> {
    COMMON.into_iter().chain(RARE_FIELDS).map(|(name, query, _)| (name, query)).chain(INVESTIGATIONS)
}

pub const WORDS: &str = "words=rare+vault";
pub const TEXT: Search = ("text", "q=203.0.113.77", "event::text ilike '%203.0.113.77%'");

/// The median of several runs after a first, in milliseconds.
pub async fn median_ms(runs: usize, mut run: impl AsyncFnMut()) -> f64 {
    let mut samples = Vec::new();
    for _ in 0..=runs {
        let started = Instant::now();
        run().await;
        samples.push(started.elapsed());
    }
    percentile_ms(&mut samples[1..], 0.5)
}

/// How many events the first page of 100 has, and the median time for it. One request must give all of the page.
pub async fn page(api: &Api, query: &str, runs: usize) -> (usize, f64) {
    let path = format!("/v1/audit/events?limit=100&{query}");
    let page = api.get(&path).await.expect(200);
    let count = page["data"].as_array().unwrap().len();
    assert!(count == 100 || (count > 0 && page["next_cursor"].is_null()), "{query} gave {count} events");
    (count, median_ms(runs, async || assert_eq!(api.get(&path).await.status, 200)).await)
}

/// Waits until the jobs have pinned, sealed and merged all that they are going to.
pub async fn await_jobs(api: &Api, data: &std::path::Path) {
    let catalogues = || {
        let listed = std::fs::read_dir(data.join("objects/catalogue/acme")).into_iter().flatten();
        listed.map(|entry| entry.unwrap().file_name()).collect::<Vec<_>>()
    };
    api.send("POST", "/v1/audit/checkpoints", "").await;
    loop {
        let before = catalogues();
        tokio::time::sleep(Duration::from_secs(4)).await;
        if catalogues() == before && api.get("/v1/audit/events?limit=1").await.status == 200 {
            return;
        }
    }
}
