//! Random searches and charts against a plain filter, while the log is sealed, merged, erased, archived and purged.

use std::time::Duration;

use fastrand::Rng;
use indelible_proof::Timestamp;
use indelible_service::functions;
use indelible_tests::{Api, Fault, World, reader_of};
use serde_json::{Value, json};

use crate::search::{found, seq};

const ACTIONS: [&str; 4] = ["doc.viewed", "doc.shared", "login", "role:granted"];
const PROJECTS: [&str; 3] = ["red", "green", "blue#0"];
const NOTES: [&str; 4] = ["Quarterly \"report\"", "ÜBER uns", "ΟΔΟΣΤΡΩΜΑ", "plain"];
/// As an event spells it, and the searches that must find it.
const ADDRESSES: [(&str, &[&str]); 5] = [
    ("203.0.113.4", &["203.0.113.4", "::ffff:203.0.113.4", "203.0.113.0/24", "203.0.113.0/29"]),
    ("::FFFF:203.0.113.4", &["203.0.113.4", "::ffff:203.0.113.4", "203.0.113.0/24", "203.0.113.0/29"]),
    ("203.0.113.42:443", &["203.0.113.0/24"]),
    ("2001:0DB8:0:0::1", &["2001:db8::1", "2001:db8::/32"]),
    ("192.0.2.1", &["192.0.2.1"]),
];
/// A search for words, and the note that has them.
const WORDS: [(&str, &str); 5] = [
    ("REPORT quarterly", NOTES[0]),
    ("\"quarterly, report\"", NOTES[0]),
    ("\"uns über\"", ""),
    ("uns-über", NOTES[1]),
    ("quarter", ""),
];

type Filters = Vec<(&'static str, String)>;

fn pick(rng: &mut Rng, choices: &[&str]) -> String {
    choices[rng.usize(..choices.len())].to_owned()
}

/// Few distinct times, some a nanosecond apart, so that ties and bounds are met often.
fn time(rng: &mut Rng) -> String {
    format!("2025-03-0{}T10:00:00.00000000{}Z", rng.u8(1..7), rng.u8(..2))
}

/// Low numbers are common and high ones rare, so that some segments lack a value.
fn skewed(rng: &mut Rng, prefix: &str) -> String {
    format!("{prefix}{}", rng.u32(1..64).leading_zeros() - 26)
}

pub fn random_event(rng: &mut Rng) -> Value {
    let mut event = json!({
        "action": pick(rng, &ACTIONS), "occurred_at": time(rng), "outcome": pick(rng, &["success", "failure"]),
        "actor": {"id": skewed(rng, "u"), "name": skewed(rng, "Name ")}, "context": {"request_id": skewed(rng, "r")},
        "metadata": {"notes": [pick(rng, &NOTES)], "invoice": rng.u32(70_001..70_004)}, "external_id": skewed(rng, "x"),
    });
    if rng.bool() {
        event["actor"]["email"] = pick(rng, &["Zoë@Example.com", "ZOË@example.com", "ann@example.com"]).into();
        event["context"]["ip"] = rng.choice(ADDRESSES).unwrap().0.into();
        event["related"] = json!([{"id": skewed(rng, "u")}, {"id": skewed(rng, "t")}]);
    }
    if rng.u8(..4) > 0 {
        event["project"] = pick(rng, &PROJECTS).into();
    }
    if rng.u8(..4) > 0 {
        event["target"] = json!({"type": pick(rng, &["doc", "role"]), "id": skewed(rng, "t")});
    }
    event
}

pub async fn record_random(api: &Api, rng: &mut Rng, count: usize) {
    api.record((0..count).map(|_| random_event(rng)).collect()).await;
}

pub fn escaped(text: &str) -> String {
    text.bytes().map(|byte| format!("%{byte:02X}")).collect()
}

fn random_filters(rng: &mut Rng, log: &[Value]) -> Filters {
    let (one, other) = (time(rng), time(rng));
    let recorded = rng.choice(log).unwrap()["recorded_at"].as_str().unwrap();
    let (role, (_, ranges)) = (pick(rng, &["u", "t"]), rng.choice(ADDRESSES).unwrap());
    let mut all = vec![
        ("from", one.clone().min(other.clone())),
        ("to", one.max(other)),
        ("action", pick(rng, &ACTIONS)),
        ("action", pick(rng, &ACTIONS)),
        ("actor_id", skewed(rng, "u")),
        ("target_id", skewed(rng, "t")),
        ("project", pick(rng, &PROJECTS)),
        ("target_type", pick(rng, &["doc", "role"])),
        ("category", pick(rng, &["data", "auth", "security"])),
        ("outcome", pick(rng, &["success", "failure"])),
        ("request_id", skewed(rng, "r")),
        ("q", pick(rng, &["y \"REP", "über", "ΟΔΟΣ", "notes"])),
        ("words", if rng.bool() { rng.choice(WORDS).unwrap().0.into() } else { "70002".into() }),
        ("action_prefix", pick(rng, &["doc.", "l", "role:granted", "s"])),
        ("actor_email", pick(rng, &["zoë@EXAMPLE.com", "ann@example.com"])),
        ("ip", pick(rng, ranges)),
        ("exclude_ip", pick(rng, ranges)),
        ("external_id", skewed(rng, "x")),
        ("involves", skewed(rng, &role)),
        ("exclude_action", pick(rng, &ACTIONS)),
        ("exclude_action", pick(rng, &ACTIONS)),
        ("exclude_actor_id", skewed(rng, "u")),
        (if rng.bool() { "recorded_from" } else { "recorded_to" }, recorded.into()),
    ];
    rng.shuffle(&mut all);
    all.truncate(rng.usize(..4));
    all.extend(rng.bool().then(|| ("include_archived", "true".into())));
    all
}

fn query(filters: &Filters) -> String {
    filters.iter().map(|(name, value)| format!("&{name}={}", escaped(value))).collect()
}

/// The plain filter.
fn passes(record: &Value, filters: &Filters) -> bool {
    let text = |pointer: &str| record.pointer(pointer).and_then(Value::as_str).unwrap_or_default();
    filters.iter().all(|(name, value)| match *name {
        "from" => text("/occurred_at") >= value.as_str(),
        "to" => text("/occurred_at") < value.as_str(),
        "action" => filters.contains(&("action", text("/action").to_owned())),
        "actor_id" => text("/actor/id") == value,
        "target_id" => text("/target/id") == value,
        "target_type" => text("/target/type") == value,
        "request_id" => text("/context/request_id") == value,
        "q" => text("/metadata/notes/0").to_uppercase().contains(&value.to_uppercase()),
        "words" if value == "70002" => record["metadata"]["invoice"] == 70_002,
        "words" => !text("/metadata/notes/0").is_empty() && WORDS.contains(&(value, text("/metadata/notes/0"))),
        "action_prefix" => text("/action").starts_with(value),
        "actor_email" => text("/actor/email").to_uppercase() == value.to_uppercase(),
        "ip" => ADDRESSES.iter().any(|(address, ranges)| *address == text("/context/ip") && ranges.contains(&&**value)),
        "exclude_ip" => !passes(record, &vec![("ip", value.clone())]),
        "involves" => ["/actor/id", "/target/id", "/related/0/id", "/related/1/id"].map(text).contains(&&**value),
        "exclude_action" => text("/action") != value,
        "exclude_actor_id" => text("/actor/id") != value,
        "recorded_from" => text("/recorded_at") >= value.as_str(),
        "recorded_to" => text("/recorded_at") < value.as_str(),
        "include_archived" => true,
        field => record[field] == *value,
    })
}

fn occurred(record: &Value) -> Timestamp {
    record["occurred_at"].as_str().unwrap().parse().unwrap()
}

/// The whole log as it is kept, and where its active part begins.
async fn kept(api: &Api) -> (Vec<Value>, u64) {
    let lines = api.all_pages("/v1/audit/events?from_seq=0&include_archived=true&limit=1000").await;
    let archived = api.get("/v1/audit/retention/status").await.expect(200)["archived_before"].as_u64().unwrap();
    (lines.iter().map(|line| serde_json::from_str(line).unwrap()).collect(), archived)
}

/// The log is sealed every 16 events, and a day passes every few searches. The jobs run during each search, which must
/// then give what the plain filter gives before them or after them, or something in between.
async fn agrees_with_a_plain_filter(seed: u64, searches: usize, request_budget: Duration, fault: Option<Fault>) {
    let configure =
        |config: &mut indelible_service::Config| (config.seal_rows, config.removal_delay) = (16, Duration::ZERO);
    let (world, rng) = (World::with(seed, configure).await, &mut Rng::with_seed(seed));
    let acme = world.tenant("acme").await;
    let limited = reader_of(&acme, &PROJECTS[1..]).await;
    let retention = json!({"active_days": 2, "retention_days": 4, "auto_purge_enabled": true});
    acme.put("/v1/audit/retention", retention).await.expect(200);
    record_random(&world.tenant("other").await, rng, 20).await;
    record_random(&acme, rng, 60).await;
    world.tick().await;
    let config = indelible_service::Config { request_budget, ..world.config.clone() };
    let app = indelible_service::App::new(world.platform.clone(), config);
    let instance = Api::in_process(indelible_service::http::router(&app, &[&functions::QUERY]));
    world.faults.set(move |call| fault.filter(|_| call.operation == "Query"));

    let mut with_results = 0;
    for round in 0..searches {
        let count = rng.usize(1..20);
        world.clock.advance(Duration::from_hours(8 * 24 / searches as u64));
        record_random(&acme, rng, count).await;
        if round % 6 == 1 {
            acme.post("/v1/audit/erasures", json!({"actor_id": skewed(rng, "u"), "reason": "asked"})).await.expect(202);
        }
        let before = kept(&acme).await;
        let (filters, is_limited) = (random_filters(rng, &before.0), rng.u8(..3) == 0);
        let api = if is_limited { limited.at(&instance) } else { acme.at(&instance) };
        let (order, limit) =
            (pick(rng, &["order=asc", "order=desc", "", "from_seq=0"]), [3, 17, 100, 1_000][rng.usize(..4)]);
        let plainly = |(mut log, archived): (Vec<Value>, u64)| {
            log.retain(|record| !is_limited || PROJECTS[1..].iter().any(|one| record["project"] == *one));
            log.retain(|record| seq(record) >= archived || filters.iter().any(|one| one.0 == "include_archived"));
            log.retain(|record| passes(record, &filters));
            if order != "from_seq=0" {
                log.sort_by_key(occurred);
            }
            if order.is_empty() || order == "order=desc" {
                log.reverse();
            }
            log
        };
        let (asked, context) =
            (format!("limit={limit}&{order}{}", query(&filters)), format!("seed {seed}, round {round}: {filters:?}"));
        let (meanwhile, ()) = tokio::join!(found(&api, &asked), world.tick());
        let (before, expected) = (plainly(before), plainly(kept(&acme).await));
        let [before, after] = [&before, &expected].map(|log| log.iter().map(seq).collect::<Vec<_>>());
        assert_eq!(found(&api, &asked).await, after, "{context}");
        let lasting = |seqs: &[u64]| {
            seqs.iter().copied().filter(|seq| before.contains(seq) && after.contains(seq)).collect::<Vec<_>>()
        };
        assert_eq!(lasting(&meanwhile), lasting(&after), "{context}");
        assert!(meanwhile.iter().all(|seq| before.contains(seq) || after.contains(seq)), "{context}");
        with_results += usize::from(!after.is_empty());

        let chart = api.get(&format!("/v1/audit/activity?buckets=7{}", query(&filters))).await.expect(200);
        assert!(chart["complete"] == true || request_budget.is_zero());
        let instant = |value: &Value| value.as_str().map(|text| text.parse::<Timestamp>().unwrap());
        let width = Duration::from_secs(chart["bucket_seconds"].as_u64().unwrap());
        let mut total = 0;
        for bucket in chart["buckets"].as_array().unwrap() {
            let (start, count) = (instant(&bucket["start"]).unwrap(), bucket["count"].as_u64().unwrap() as usize);
            let inside = expected.iter().filter(|record| (start..start + width).contains(&occurred(record))).count();
            let is_counted = instant(&chart["counted_after"]) < Some(start);
            assert!(count == inside || (!is_counted && count < inside), "seed {seed}, {filters:?}: {chart}");
            total += count;
        }
        assert!(total == expected.len() || chart["complete"] == false, "seed {seed}, {filters:?}: {chart}");
    }
    assert!(with_results > searches / 3, "only {with_results} searches had results");
    let (log, archived) = kept(&acme).await;
    let is_erased = |record: &Value| record["salt"].is_null();
    assert!(seq(&log[0]) > 0 && archived > seq(&log[0]), "seed {seed}: nothing was purged or archived");
    assert!(log.iter().any(is_erased) || searches < 30, "seed {seed}: nothing was erased");
}

#[tokio::test]
async fn random_searches_agree_with_a_plain_filter() {
    agrees_with_a_plain_filter(1, 30, Duration::from_secs(20), None).await;
}

#[tokio::test]
async fn random_searches_agree_when_out_of_time_and_given_short_pages() {
    agrees_with_a_plain_filter(2, 12, Duration::ZERO, None).await;
    agrees_with_a_plain_filter(3, 8, Duration::ZERO, Some(Fault::PartialPage)).await;
}

#[tokio::test]
#[ignore = "large; CI runs it"]
async fn random_searches_agree_on_many_seeds() {
    for seed in 4..10 {
        let fault = (seed % 4 == 0).then_some(Fault::PartialPage);
        agrees_with_a_plain_filter(seed, 30, Duration::from_secs(20 * u64::from(seed % 5 > 1)), fault).await;
    }
}
