//! Filtered lists and the activity chart: their limits, planted blocks, and their cost.

use std::time::Duration;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use indelible_platform::table::Key;
use indelible_tests::{Api, Server, World, reader_of};
use serde_json::{Value, json};

const EVENTS: &str = "/v1/audit/events";

/// Changes the head's state behind the service's back.
async fn edit_head_state(world: &World, edit: impl FnOnce(&mut Value)) {
    let head = world.table.get(Key { partition: "acme#head".into(), sort: "-".into() }).await.unwrap().unwrap();
    let mut state = serde_json::from_str(head.text("state").unwrap()).unwrap();
    edit(&mut state);
    world.put_item(head.with("state", state.to_string())).await;
}

pub fn seq(record: &Value) -> u64 {
    record["seq"].as_u64().unwrap()
}

pub async fn found(api: &Api, query: &str) -> Vec<u64> {
    let lines = api.all_pages(&format!("{EVENTS}?{query}")).await;
    lines.iter().map(|line| seq(&serde_json::from_str(line).unwrap())).collect()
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
    let (too_many, too_long) = ("action=a&".repeat(51), format!("words={}", "a".repeat(1_025)));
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
        ("ip=203.0.113", "ip"),
        ("ip=203.0.113.0/33", "ip"),
        ("words=%22open", "words"),
        ("words=---", "words"),
        (&too_long, "words"),
        ("exclude_action=", "exclude_action"),
        ("recorded_from=2026-02-01&recorded_to=2026-01-01", "recorded_from"),
        ("include_archived=perhaps", "include_archived"),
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
