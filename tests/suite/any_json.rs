//! Whatever ingest accepts, every reader reads: arbitrary JSON in every field that a caller controls.

use fastrand::Rng;
use indelible_client::segment;
use indelible_proof::json::{canonical, read};
use indelible_tests::{Api, MockReceiver, Protocol};
use serde_json::{Value, json};

use crate::{
    forwarding,
    removal_rig::{Acme, PERSON},
    shell::Shell,
};

const RESERVED: &str = "$serde_json::private::RawValue";
/// Keys that some library or language gives a meaning to, and texts that are awkward to store.
const TEXTS: [&str; 16] = [
    RESERVED,
    RESERVED,
    RESERVED,
    "$serde_json::private::Number",
    "__proto__",
    "constructor",
    "toJSON",
    "length",
    "id",
    "",
    "a\0\n\"b\\",
    "\u{1F600}",
    "\u{ff5e}\u{2028}",
    "=1+1",
    "{\"a\":1}",
    "#/~.*",
];
/// Levels below a top-level field. A diff or `extra` then adds its own.
const DEEPEST: usize = 62;
const NEEDLE: &str = "haystack-needle";

fn text(random: &mut Rng) -> &'static str {
    TEXTS[random.usize(..TEXTS.len())]
}

fn object(random: &mut Rng, depth: usize) -> Value {
    (0..random.usize(1..4)).map(|_| (text(random), any(random, depth - 1))).collect()
}

fn any(random: &mut Rng, depth: usize) -> Value {
    match random.u8(..if depth == 0 { 5 } else { 9 }) {
        0 => json!([null, true, false, [], {}])[random.usize(..5)].take(),
        1 => random.i32(..).into(),
        2 => [1e21, 1e19, -1e-7, 5e-324, f64::MAX, 0.1][random.usize(..6)].into(),
        3 | 4 => text(random).into(),
        5 => (0..random.usize(..3)).map(|_| any(random, depth - 1)).collect(),
        _ => object(random, depth),
    }
}

/// An object with these fields too.
fn around(random: &mut Rng, fields: Value) -> Value {
    forwarding::with(object(random, 3), fields)
}

fn event(random: &mut Rng) -> Value {
    let deep = (1..DEEPEST).fold(json!({}), |inner, _| json!({text(random): inner}));
    let [name, agent, request, address] = [(); 4].map(|()| any(random, 2));
    let kind = text(random);
    json!({
        "action": format!("doc.{}", text(random)), "project": "p", "external_id": text(random),
        "actor": around(random, json!({"id": PERSON, "name": name, "type": kind})),
        "target": around(random, json!({"id": "d1", "type": "doc"})),
        "related": [around(random, json!({"id": "r1"}))],
        "context": around(random, json!({"request_id": request, "user_agent": agent, "ip": address})),
        "before": object(random, 3), "after": around(random, json!({"deep": deep})),
        "metadata": around(random, json!({"note": NEEDLE})),
        (TEXTS[random.usize(..8)]): any(random, 3),
    })
}

/// Records by each way in, and gives how many events that made. All are the person's.
async fn record(api: &Api, random: &mut Rng, count: usize) -> usize {
    let events: Vec<_> = (0..count).map(|_| event(random)).collect();
    for (receipt, sent) in api.record(json!(events)).await.iter().zip(&events) {
        let record = api.get(&format!("/v1/audit/events/{}", receipt["id"].as_str().unwrap())).await.expect(200);
        for field in ["actor", "target", "related", "before", "after", "metadata"] {
            let mut sent = sent[field].clone();
            sent.as_object_mut().into_iter().for_each(|party| party.retain(|key, one| key != "name" || !one.is_null()));
            assert_eq!(canonical(&record[field]), canonical(&sent), "{field}");
        }
    }
    let labels = json!({RESERVED: "1", "__proto__": "x"});
    let report = json!({
        "api_key": {"id": "k", "labels": labels}, "spaces": [{"id": "s", "labels": labels}],
        "logging": {"enabled": true, "caller_attributes": labels}, "status": object(random, 2),
        "request": {RESERVED: any(random, 3)}, "response": any(random, 3), "diff": any(random, 3),
    });
    api.post("/v1/audit/retrievals", forwarding::with(event(random), report)).await.expect(201);
    let body = json!({"organization_id": "acme", "event": forwarding::with(event(random), json!({"after": 1}))});
    api.post("/audit_logs/events", body).await.expect(200);
    count + 2
}

fn persons(lines: impl IntoIterator<Item = String>) -> Vec<String> {
    lines.into_iter().filter(|line| read(line).unwrap()["actor"]["id"] == PERSON).collect()
}

async fn assert_searches_find(api: &Api, count: usize) {
    let filters = ["limit=7", "project=p", "target_id=d1", "target_type=doc", "category=data"].map(String::from);
    for filter in filters.into_iter().chain([format!("actor_id={}", segment(PERSON)), format!("q={NEEDLE}")]) {
        for order in ["order=desc", "from_seq=0"] {
            let found = api.all_pages(&format!("/v1/audit/events?{order}&{filter}")).await;
            assert_eq!(persons(found).len(), count, "{order}&{filter}");
        }
    }
    let chart = api.get(&format!("/v1/audit/activity?q={NEEDLE}")).await.expect(200);
    let counts = chart["buckets"].as_array().unwrap().iter().map(|bucket| bucket["count"].as_u64().unwrap());
    assert_eq!(counts.sum::<u64>(), count as u64);
    let facets = api.get("/v1/audit/facets").await.expect(200);
    let person = facets["actors"].as_array().unwrap().iter().find(|actor| actor["value"] == PERSON);
    assert_eq!(person.unwrap()["count"], count, "{facets}");
}

async fn assert_exports_and_proofs_hold(acme: &Acme, lines: &[String]) {
    let exported = acme.world.export(&acme.api, json!({"q": NEEDLE})).await;
    exported.verify().unwrap();
    assert_eq!(persons(exported.lines()), lines);

    let exported = acme.world.export(&acme.api, json!({"format": "csv", "actor_id": PERSON})).await;
    let files = std::fs::read_dir(exported.path()).unwrap().map(|entry| entry.unwrap().path());
    let tables = files.filter(|path| path.extension().is_some_and(|extension| extension == "csv"));
    let mut cells = Vec::new();
    for mut table in tables.map(|path| csv::Reader::from_path(path).unwrap()) {
        let column = table.headers().unwrap().iter().position(|name| name == "metadata").unwrap();
        cells.extend(table.records().map(|row| row.unwrap()[column].to_owned()));
    }
    assert_eq!(cells, lines.iter().map(|line| canonical(&read(line).unwrap()["metadata"])).collect::<Vec<_>>());

    for line in lines {
        let id = read(line).unwrap()["id"].as_str().unwrap().to_owned();
        assert_eq!(acme.api.get(&format!("/v1/audit/events/{id}/proof")).await.expect(200)["record"], **line);
    }
    acme.assert_sound().await;
}

#[tokio::test]
async fn every_reader_in_the_service_reads_what_ingest_accepts() {
    for seed in 0..2 {
        let (acme, mut random) = (Acme::new().await, Rng::with_seed(seed));
        let mut receivers = Vec::new();
        for (protocol, host) in
            [(Protocol::Webhook, "a.test"), (Protocol::Splunk, "b.test"), (Protocol::Datadog, "c.test")]
        {
            let (receiver, forwarder) = MockReceiver::in_world(&acme.world, protocol, host);
            forwarding::create(&acme.api, forwarder).await;
            receivers.push(receiver);
        }
        let count = record(&acme.api, &mut random, 20).await;
        let lines = persons(acme.api.lines().await);
        assert_searches_find(&acme.api, count).await;
        acme.settle().await;
        assert_searches_find(&acme.api, count).await;
        for receiver in receivers {
            assert_eq!(persons(receiver.events_once().iter().map(canonical)), lines, "seed {seed}");
        }
        assert_exports_and_proofs_hold(&acme, &lines).await;

        acme.after_days(91).await;
        assert!(acme.boundaries().await.0 > count as u64, "seed {seed}: not archived");
        assert_exports_and_proofs_hold(&acme, &lines).await;

        let count = count + record(&acme.api, &mut random, 5).await;
        let selector = if seed == 0 { json!({"actor_id": PERSON}) } else { json!({"target_id": "r1"}) };
        let erasure = acme.erase(selector).await;
        acme.settle().await;
        acme.after_days(8).await;
        let erasure = acme.erasure(&erasure).await;
        assert_eq!((&erasure["state"], &erasure["events"]), (&json!("completed"), &json!(count)), "seed {seed}");
        let exported = acme.world.export(&acme.api, json!({})).await;
        assert!(exported.verify().is_ok() && !exported.lines().concat().contains(PERSON), "seed {seed}");
    }
}

#[tokio::test]
async fn labels_may_have_any_name() {
    let acme = Acme::new().await;
    let labels = json!({RESERVED: "1"});
    let condition = json!({"anyOf": [{"spaceLabelSelectors": labels}]});
    let policy = json!({"displayName": "p", "labels": labels, "condition": condition});
    let policy = acme.api.post("/v1/admin/retrieve-memory-log-policies", policy).await.expect(201);
    assert_eq!(policy["condition"]["anyOf"][0]["spaceLabelSelectors"], labels);
    let key = acme.api.create_key(json!({"name": "k", "role": "ingest", "labels": labels})).await;
    let report = json!({"action": "a", "spaces": [{"id": "s", "labels": labels}]});
    assert_eq!(key.post("/v1/audit/retrievals", report).await.expect(201)["source"], "POLICY");
    assert_eq!(acme.api.chain().await.pop().unwrap()["retrieval"]["api_key"]["labels"], labels);
    acme.settle().await;
    acme.assert_sound().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_command_reads_what_ingest_accepts() {
    let (shell, mut random) = (Shell::start_with(&["--tick", "0.2"]).await, Rng::with_seed(2));
    let api = shell.server.root.tenant("acme");
    let count = record(&api, &mut random, 6).await;
    let lines = persons(api.lines().await);
    let run = async |args: &[&str]| {
        let ran = shell.run(args).await;
        assert_eq!(ran.code, 0, "{args:?}: {ran:?}");
        ran.out
    };
    assert_eq!(persons(run(&["list", "--from-seq", "0", "--json"]).await.lines().map(String::from)), lines);
    assert_eq!(run(&["list"]).await.matches(PERSON).count(), count);
    assert_eq!(run(&["tail", "-n", "50"]).await.matches(PERSON).count(), count);
    assert_eq!(shell.client().events_from(1).values().await.unwrap().iter().map(canonical).collect::<Vec<_>>(), lines);

    let (keys, proof, folder) = (shell.path("keys"), shell.path("proof.json"), shell.path("export"));
    std::fs::write(&keys, run(&["checkpoint", "keys"]).await).unwrap();
    for record in lines.iter().map(|line| read(line).unwrap()) {
        assert!(run(&["show", &record["seq"].to_string()]).await.contains(NEEDLE));
        std::fs::write(&proof, run(&["proof", record["id"].as_str().unwrap()]).await).unwrap();
        assert_eq!(read(run(&["verify", &proof, "--verifier-key", &keys, "--json"]).await).unwrap()["verified"], true);
    }
    run(&["export", "--out", &folder]).await;
    run(&["verify", &folder, "--verifier-key", &keys]).await;

    let (metadata, label) = (json!({RESERVED: "1"}), format!("{RESERVED}=1"));
    run(&["record", "a.b", "--metadata", &metadata.to_string(), "--context", &label]).await;
    assert_eq!(shell.events().await.pop().unwrap()["metadata"], metadata);
    run(&["key", "create", "k", "--role", "reader", "--label", &label]).await;
    run(&["policy", "create", "--display-name", "p", "--match-all", "--label", &label]).await;
    for things in ["key", "policy"] {
        assert!(run(&[things, "list", "--json"]).await.contains(&metadata.to_string()), "{things}");
    }
}
