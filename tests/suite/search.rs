//! Filtered lists and the activity chart: against a plain filter, against planted blocks, and by their cost.

use std::time::Duration;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use fastrand::Rng;
use indelible_platform::table::Key;
use indelible_proof::Timestamp;
use indelible_service::functions;
use indelible_tests::{Api, Fault, Server, World, reader_of};
use serde_json::{Value, json};

const EVENTS: &str = "/v1/audit/events";
const ACTIONS: [&str; 4] = ["doc.viewed", "doc.shared", "login", "role:granted"];
const PROJECTS: [&str; 3] = ["red", "green", "blue#0"];
const NOTES: [&str; 4] = ["Quarterly \"report\"", "ÜBER uns", "ΟΔΟΣΤΡΩΜΑ", "plain"];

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
        "metadata": {"notes": [pick(rng, &NOTES)]},
    });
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

/// Changes the head's state behind the service's back.
async fn edit_head_state(world: &World, edit: impl FnOnce(&mut Value)) {
    let head = world.table.get(Key { partition: "acme#head".into(), sort: "-".into() }).await.unwrap().unwrap();
    let mut state = serde_json::from_str(head.text("state").unwrap()).unwrap();
    edit(&mut state);
    world.put_item(head.with("state", state.to_string())).await;
}

pub fn escaped(text: &str) -> String {
    text.bytes().map(|byte| format!("%{byte:02X}")).collect()
}

fn random_filters(rng: &mut Rng) -> Filters {
    let (one, other) = (time(rng), time(rng));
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
    ];
    all.truncate(if rng.bool() { 7 } else { 12 });
    all.retain(|_| rng.u8(..4) == 0);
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
        field => record[field] == *value,
    })
}

fn seq(record: &Value) -> u64 {
    record["seq"].as_u64().unwrap()
}

fn occurred(record: &Value) -> Timestamp {
    record["occurred_at"].as_str().unwrap().parse().unwrap()
}

async fn found(api: &Api, query: &str) -> Vec<u64> {
    let lines = api.all_pages(&format!("{EVENTS}?{query}")).await;
    lines.iter().map(|line| seq(&serde_json::from_str(line).unwrap())).collect()
}

/// The log is sealed every 16 events. The jobs run between searches, and during them.
async fn agrees_with_a_plain_filter(seed: u64, searches: usize, request_budget: Duration, fault: Option<Fault>) {
    let (world, rng) = (World::with(seed, |config| config.seal_rows = 16).await, &mut Rng::with_seed(seed));
    let acme = world.tenant("acme").await;
    let limited = reader_of(&acme, &PROJECTS[1..]).await;
    record_random(&world.tenant("other").await, rng, 20).await;
    record_random(&acme, rng, 100).await;
    world.tick().await;
    let config = indelible_service::Config { request_budget, ..world.config.clone() };
    let app = indelible_service::App::new(world.platform.clone(), config);
    let instance = Api::in_process(indelible_service::http::router(&app, &[&functions::QUERY]));
    world.faults.set(move |call| fault.filter(|_| call.operation == "Query"));

    let mut with_results = 0;
    for _ in 0..searches {
        let count = rng.usize(1..20);
        record_random(&acme, rng, count).await;
        let chain = acme.chain().await;
        let (filters, is_limited, limit) = (random_filters(rng), rng.u8(..3) == 0, [3, 17, 100, 1_000][rng.usize(..4)]);
        let api = if is_limited { limited.at(&instance) } else { acme.at(&instance) };
        let in_reach = |record: &&Value| !is_limited || PROJECTS[1..].iter().any(|one| record["project"] == *one);
        let mut expected: Vec<_> = chain.iter().filter(in_reach).filter(|record| passes(record, &filters)).collect();
        let order = pick(rng, &["order=asc", "order=desc", "", "from_seq=0"]);
        if order != "from_seq=0" {
            expected.sort_by_key(|record| occurred(record));
        }
        if order.is_empty() || order == "order=desc" {
            expected.reverse();
        }
        let asked = format!("limit={limit}&{order}{}", query(&filters));
        let seqs: Vec<_> = expected.iter().map(|record| seq(record)).collect();
        let (answer, ()) = tokio::join!(found(&api, &asked), world.tick());
        assert_eq!(answer, seqs, "seed {seed}, limited {is_limited}, {order} {limit} {filters:?}");
        with_results += usize::from(!seqs.is_empty());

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
    assert!(world.row("acme", 100).await.is_none() && world.catalogue("acme").await.number > searches as u64 / 4);
}

#[tokio::test]
async fn random_searches_agree_with_a_plain_filter() {
    agrees_with_a_plain_filter(1, 30, Duration::from_secs(20), None).await;
}

#[tokio::test]
async fn random_searches_agree_when_out_of_time_and_given_short_pages() {
    agrees_with_a_plain_filter(2, 12, Duration::ZERO, None).await;
    agrees_with_a_plain_filter(3, 4, Duration::ZERO, Some(Fault::PartialPage)).await;
}

#[tokio::test]
#[ignore = "large; CI runs it"]
async fn random_searches_agree_on_many_seeds() {
    for seed in 4..10 {
        let fault = (seed % 4 == 0).then_some(Fault::PartialPage);
        agrees_with_a_plain_filter(seed, 30, Duration::from_secs(20 * u64::from(seed % 5 > 1)), fault).await;
    }
}

#[tokio::test]
async fn each_event_appears_once_with_equal_times_while_others_write() {
    for order in ["asc", "desc"] {
        let world = World::with(0, |config| config.seal_rows = 4).await;
        let acme = world.tenant("acme").await;
        let at =
            |second: u8| json!({"action": "tick", "actor": "u", "occurred_at": format!("2025-01-01T00:00:0{second}Z")});
        acme.record(vec![at(5); 40].into()).await;
        let (mut seen, mut cursor) = (Vec::new(), String::new());
        loop {
            let page = acme.get(&format!("{EVENTS}?action=tick&order={order}&limit=7{cursor}")).await.expect(200);
            seen.extend(page["data"].as_array().unwrap().iter().map(seq));
            let Some(next) = page["next_cursor"].as_str() else { break };
            cursor = format!("&cursor={next}");
            acme.record(json!([at(4), at(5), at(6)])).await;
            world.tick().await;
        }
        seen.sort_unstable();
        assert_eq!(seen[..40], (1..=40).collect::<Vec<_>>());
        assert!(seen.windows(2).all(|pair| pair[0] != pair[1]), "{seen:?}");
    }
}

#[tokio::test]
async fn one_request_finds_a_rare_event_and_charts_any_filter() {
    let world = World::with(0, |config| config.seal_rows = 512).await;
    let acme = world.tenant("acme").await;
    let rare = json!({"action": "doc.viewed", "actor": "u", "outcome": "failure", "metadata": {"word": "Needle"}});
    acme.record(rare).await;
    for _ in 0..3 {
        acme.fill(900).await;
        world.tick().await;
    }
    for filter in ["q=needle", "outcome=failure", "action=doc.viewed&actor_id=u"] {
        let page = acme.get(&format!("{EVENTS}?{filter}")).await.expect(200);
        assert_eq!((&page["data"][0]["seq"], &page["next_cursor"]), (&json!(1), &Value::Null), "{page}");
        let chart = acme.get(&format!("/v1/audit/activity?{filter}")).await.expect(200);
        assert_eq!((&chart["complete"], &chart["buckets"][0]["count"]), (&json!(true), &json!(1)));
    }
}

#[tokio::test]
async fn a_tail_that_nothing_seals_is_refused_and_never_searched_in_part() {
    let world = World::with(0, |config| config.seal_rows = 4).await;
    let acme = world.tenant("acme").await;
    acme.fill(127).await;
    assert_eq!(found(&acme, "actor_id=usr_1").await.len(), 127);
    acme.fill(1).await;
    for path in ["events?actor_id=usr_1", "activity"] {
        let reply = acme.get(&format!("/v1/audit/{path}")).await;
        assert_eq!(reply.expect(503)["code"], "sealing_behind");
        assert!(!reply.header("retry-after").is_empty());
    }
    assert_eq!(acme.chain().await.len(), 129, "reading in chain order needs no sealing");
    world.drain().await;
    assert_eq!(found(&acme, "actor_id=usr_1").await.len(), 128, "the appends alone have woken the jobs");
}

#[tokio::test]
async fn a_page_of_large_events_ends_early() {
    let world = World::new().await;
    let acme = world.tenant("acme").await;
    acme.record(vec![json!({"action": "big", "actor": "u", "metadata": {"x": "x".repeat(250_000)}}); 12].into()).await;
    assert!(acme.get(&format!("{EVENTS}?action=big")).await.body.len() < 2_600_000);
    assert_eq!(found(&acme, "action=big&order=asc").await, (1..=12).collect::<Vec<_>>());
}

#[tokio::test]
async fn mistakes_are_refused_by_name() {
    let world = World::new().await;
    let (acme, other) = (world.tenant("acme").await, world.tenant("other").await);
    let too_many = "action=a&".repeat(51);
    let cases = [
        ("actor=u1", "actor"),
        ("actor_id=", "actor_id"),
        ("project=a&project=b", "project"),
        ("from=03/04/2026", "from"),
        ("from=2026-02-01&to=2026-01-01", "from"),
        ("category=billing", "category"),
        ("outcome=ok", "outcome"),
        ("order=up", "order"),
        ("order=desc&from_seq=0", "order"),
        ("limit=0", "limit"),
        ("cursor=abc", "cursor"),
        (&too_many, "action"),
    ];
    for (query, field) in cases {
        assert_eq!(acme.get(&format!("{EVENTS}?{query}")).await.expect(400)["errors"][0]["field"], field, "{query}");
    }
    assert_eq!(acme.get("/v1/audit/activity?buckets=0").await.expect(400)["errors"][0]["field"], "buckets");
    for extreme in ["to=0001-01-01", "from=9999-12-31T23:59:59.999999999Z", "from=2026-01-01&to=2026-01-01"] {
        assert!(found(&acme, extreme).await.is_empty());
        assert_eq!(acme.get(&format!("/v1/audit/activity?{extreme}")).await.expect(200)["complete"], true);
    }

    acme.fill(3).await;
    let cursor = acme.get(&format!("{EVENTS}?limit=1&category=DATA")).await.expect(200)["next_cursor"].clone();
    let path = |query: &str| format!("{EVENTS}?{query}&cursor={}", cursor.as_str().unwrap());
    assert_eq!(acme.get(&path("limit=5&category=data")).await.expect(200)["data"].as_array().unwrap().len(), 2);
    other.get(&path("category=data")).await.expect(400);
    for query in ["limit=1", "category=auth", "category=data&order=asc", "category=data&from_seq=0"] {
        acme.get(&path(query)).await.expect(400);
    }
}

#[tokio::test]
async fn planted_blocks_are_not_served() {
    let world = World::with(0, |config| config.seal_rows = 4).await;
    let acme = world.tenant("acme").await;
    acme.record(["ann", "bob", "bob", "bob"].map(|actor| json!({"action": "paid", "actor": actor})).into()).await;
    let lie = world.row("acme", 1).await.unwrap().replace("paid", "stole");
    world.tick().await;
    // Below the tail, and beyond the head.
    for seq in [1, 99] {
        world.put_row("acme", seq, &lie).await;
    }
    acme.assert_verified().await;
    for limit in [1, 100] {
        assert_eq!(found(&acme, &format!("limit={limit}")).await, [4, 3, 2, 1, 0]);
        assert_eq!(found(&acme, &format!("actor_id=ann&order=asc&limit={limit}")).await, [1]);
    }
    assert!(!acme.get(EVENTS).await.text().contains("stole") && !acme.lines().await.concat().contains("stole"));
    assert_eq!(acme.get("/v1/audit/activity?actor_id=ann").await.expect(200)["buckets"][0]["count"], 1);
    edit_head_state(&world, |state| state["archived"] = 2.into()).await;
    assert_eq!(found(&acme, "").await, [4, 3, 2]);
}

#[tokio::test]
async fn a_limited_readers_cursors_tell_no_time_of_other_projects_events() {
    let world = World::with(0, |config| (config.request_budget, config.seal_rows) = (Duration::ZERO, 8)).await;
    let acme = world.tenant("acme").await;
    let reader = reader_of(&acme, &["red"]).await;
    for day in 0..3 {
        let event = |n| json!({"action": "a", "project": "blue", "occurred_at": 1_700_000_001 + day * 86_400 + n});
        acme.record((0..9).map(event).collect()).await;
        world.tick().await;
    }
    let (mut cursor, mut cursors) = (String::new(), 0);
    loop {
        let page = reader.get(&format!("{EVENTS}?action=a&order=asc&limit=1{cursor}")).await.expect(200);
        assert_eq!(page["data"], json!([]));
        let Some(next) = page["next_cursor"].as_str() else { break };
        let payload = BASE64_URL_SAFE_NO_PAD.decode(next.split('.').next().unwrap()).unwrap();
        let (nanos, seq): (i128, i64) = serde_json::from_slice(&payload).unwrap();
        assert_eq!((nanos % 3_600_000_000_000, seq), (0, i64::MIN), "only a whole hour");
        (cursor, cursors) = (format!("&cursor={next}"), cursors + 1);
    }
    assert!(cursors > 0);
    assert!(found(&reader, "project=blue").await.is_empty());
}

#[tokio::test]
async fn a_page_costs_the_table_no_more_in_a_longer_log() {
    indelible_tests::search_costs([1_024, 3_072], 20, 256).await;
}

#[tokio::test]
async fn list_and_show_print_events_but_no_control_characters() {
    let server = Server::start(&[]);
    let acme = server.root.create_tenant("acme").await;
    let nasty = "x\u{1b}]0;title\u{7}\u{9b}2J\r\n\u{202e}";
    let event = json!({
        "action": nasty, "actor": {"id": nasty, "name": nasty}, "target": {"type": nasty, "id": nasty},
        "metadata": {nasty: [nasty, {nasty: nasty}]}, "project": "legal",
    });
    let id = acme.record(event).await[0]["id"].as_str().unwrap().to_owned();
    acme.fill(120).await;
    let run = |args: &[&str]| server.succeed("acme", args);

    for args in [&["list", "--project", "legal"][..], &["list", "-q", "TITLE"], &["show", &id], &["show", "1"]] {
        let printed = run(args);
        assert!(printed.contains(&id) && printed.contains("x\\u001b]0;title"), "{printed}");
        assert!(!printed.contains(|c: char| (c.is_control() && c != '\n') || c == '\u{202e}'), "{printed:?}");
    }
    let lines = acme.lines().await;
    assert_eq!(run(&["show", &id, "--json"]), format!("{}\n", lines[1]));
    assert_eq!(run(&["list", "--all", "--order", "asc", "--json"]), lines.join("\n") + "\n");
    assert_eq!(run(&["list", "--from-seq", "5", "-n", "1", "--actor", "usr_1", "--json"]), format!("{}\n", lines[5]));

    let cut = server.run("acme", &["list", "--since", "1h", "--action", "doc.viewed", "--action", "other"]);
    assert_eq!(String::from_utf8_lossy(&cut.stdout).lines().count(), 101);
    assert!(String::from_utf8_lossy(&cut.stderr).contains("more may match"));
    for absent in ["999", "nonsense"] {
        assert_eq!(server.run("acme", &["show", absent]).status.code(), Some(2));
    }
}
