//! The commit protocol under faults and contention, and the overflow queue.

use std::{collections::HashSet, time::Duration};

use futures::future::join_all;
use indelible_platform::QueueName;
use indelible_service::functions;
use indelible_tests::{Api, Fault, MemoryQueues, Service, World};
use serde_json::{Value, json};

const EVENTS: &str = "/v1/audit/events";

fn event(n: usize) -> Value {
    json!({"action": "doc.viewed", "actor": "usr_1", "metadata": {"n": n}})
}

async fn numbers(api: &Api) -> Vec<u64> {
    api.chain().await.iter().filter_map(|record| record["metadata"]["n"].as_u64()).collect()
}

fn queued(api: &Api) -> Api {
    api.header("prefer", "respond-async")
}

fn fail_transactions(world: &World, fault: Fault, mut times: usize) {
    world.faults.set(move |call| {
        let strikes = call.operation == "TransactWriteItems" && times > 0;
        times -= usize::from(strikes);
        strikes.then_some(fault)
    });
}

#[tokio::test]
async fn a_warm_uncontended_append_makes_one_call() {
    let world = World::new().await;
    let acme = world.tenant("acme").await;
    for api in [acme.create_key(json!({"name": "app", "role": "ingest"})).await, acme] {
        api.record(event(0)).await;
        world.faults.take_calls();
        api.record((0..90).map(event).collect()).await;
        let calls: Vec<_> = world.faults.take_calls().into_iter().map(|call| call.operation).collect();
        assert_eq!(calls, ["TransactWriteItems"]);
    }
}

#[tokio::test]
async fn a_lost_or_late_commit_gives_one_event_and_the_first_receipt() {
    for (fault, times) in
        [Fault::LoseReply, Fault::LandLate(2), Fault::Fail].into_iter().flat_map(|f| [(f, 1), (f, 4), (f, 99)])
    {
        let world = World::new().await;
        let api = world.tenant("acme").await.header("idempotency-key", "k1");
        fail_transactions(&world, fault, times);
        let first = api.post(EVENTS, event(1)).await;
        assert!(matches!(first.status, 201 | 202), "{fault:?} {times}: {}", first.text());
        world.faults.clear();
        world.faults.land_late(true).await;
        world.drain().await;

        let again = api.at(&world.instance()).post(EVENTS, event(1)).await;
        let chain = api.chain().await;
        assert_eq!(chain.len(), 2, "{fault:?} {times}");
        assert_eq!(again.expect(201)["receipts"], json!([{"id": chain[1]["id"], "seq": 1, "hash": chain[1]["hash"]}]));
        assert_eq!(again.header("idempotent-replayed"), "true");
    }
}

#[tokio::test]
async fn a_long_request_cut_off_midway_is_completed_by_its_key() {
    let world = World::new().await;
    let api = world.tenant("acme").await.header("idempotency-key", "long");
    let mut events: Value = (0..40).map(event).collect();
    events.as_array_mut().unwrap().iter_mut().for_each(|event| event["metadata"]["text"] = "x".repeat(100_000).into());
    world.faults.die_after_writes(1);
    assert!(api.post(EVENTS, events.clone()).await.status >= 500);
    world.faults.clear();
    assert_eq!(numbers(&api).await.len(), 29);
    assert_eq!(api.get("/v1/audit/receipts/long").await.status, 404, "nothing will finish it but a retry");

    let receipts = api.at(&world.instance()).record(events).await;
    assert!(receipts.iter().map(|receipt| receipt["seq"].as_u64().unwrap()).eq(1..=40));
    assert!(numbers(&api).await.into_iter().eq(0..40));
    assert_eq!(api.get("/v1/audit/receipts/long").await.expect(200)["receipts"], json!(receipts));
}

#[tokio::test]
async fn racing_instances_never_fork_the_chain() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    let writers = (0..20).map(|writer| {
        let api = api.at(&world.instance());
        async move {
            let mut statuses = Vec::new();
            for n in 0..10 {
                statuses.push(api.post(EVENTS, event(writer * 10 + n)).await.status);
            }
            statuses
        }
    });
    let statuses: HashSet<_> = join_all(writers).await.into_iter().flatten().collect();
    assert_eq!(statuses, HashSet::from([201, 202]));
    world.drain().await;
    let mut found = numbers(&api).await;
    found.sort();
    assert!(found.into_iter().eq(0..200));
    api.assert_verified().await;
}

#[tokio::test]
async fn the_consumer_packs_requests_and_ignores_repeats() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    for n in 0..98 {
        queued(&api).post(EVENTS, event(n)).await.expect(202);
    }
    let copies = world.queues.waiting.lock().clone();
    world.faults.take_calls();
    world.drain().await;
    assert_eq!(world.faults.take_calls().iter().filter(|call| call.operation == "TransactWriteItems").count(), 2);

    world.queues.waiting.lock().extend(copies.iter().flat_map(|copy| [copy.clone(), copy.clone()]).take(20));
    world.drain().await;
    assert!(numbers(&api).await.into_iter().eq(0..98));
    assert_eq!(world.queues.count(QueueName::Overflow), 0);
}

#[tokio::test]
async fn the_consumer_outlasts_a_rival_that_holds_the_head_for_long() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    queued(&api).post(EVENTS, event(1)).await.expect(202);
    fail_transactions(&world, Fault::Conflict, 60);
    world.consume(&world.app, QueueName::Overflow).await;
    assert_eq!(numbers(&api).await, [1]);
}

#[tokio::test]
async fn a_queued_key_is_claimed_so_that_reuse_is_refused() {
    let world = World::new().await;
    let api = world.tenant("acme").await.header("idempotency-key", "a/b?c");
    let location = queued(&api).post(EVENTS, event(1)).await.header("location").to_owned();
    assert_eq!(api.get(&location).await.status, 202);
    for api in [queued(&api), api.clone()] {
        assert_eq!(api.post(EVENTS, event(2)).await.expect(409)["code"], "idempotency_key_reused");
    }
    world.drain().await;
    assert_eq!(api.get(&location).await.expect(200)["receipts"][0]["seq"], 1);
    assert_eq!(numbers(&api).await, [1]);
}

#[tokio::test]
async fn a_request_that_cannot_commit_is_parked_until_it_can() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    let large: Value =
        (1..=4).map(|n| json!({"action": "poison", "metadata": {"n": n, "text": "\u{ffff}".repeat(70_000)}})).collect();
    for request in [large, json!({"action": "poison", "metadata": {"n": 5}}), event(6)] {
        queued(&api).post(EVENTS, request).await.expect(202);
    }
    world.faults.set(|call| call.appends("poison").then_some(Fault::Refuse));
    for _ in 0..7 {
        world.clock.advance(MemoryQueues::VISIBILITY);
        world.tick().await;
    }
    assert_eq!(numbers(&api).await, [6], "the good request is not held up");
    assert_eq!(world.queues.count(QueueName::Overflow) + world.queues.count(QueueName::OverflowDead), 0);
    assert_eq!(world.data.under("parked/").len(), 2);

    // Long after the queue's own copies have expired.
    world.data.versions.lock().retain(|key, _| !key.starts_with("overflow/"));
    world.faults.clear();
    world.run_schedule(&functions::ADMIN).await.unwrap();
    let mut found = numbers(&api).await;
    found.sort();
    assert_eq!(found, [1, 2, 3, 4, 5, 6]);
    assert!(world.data.under("parked/").is_empty());
}

#[tokio::test]
async fn one_tenants_parked_requests_do_not_use_up_the_run() {
    let world = World::new().await;
    let (stuck, other) = (world.tenant("stuck").await, world.tenant("other").await);
    for n in 0..20 {
        queued(&stuck).post(EVENTS, json!({"action": "poison", "metadata": {"n": n}})).await.expect(202);
    }
    queued(&other).post(EVENTS, event(1)).await.expect(202);
    world.queues.waiting.lock().iter_mut().for_each(|message| message.queue = QueueName::OverflowDead);
    world.drain().await;
    assert_eq!(world.data.under("parked/").len(), 21);

    // Each attempt takes a fifth of the run's time.
    let clock = world.clock.clone();
    world.faults.set(move |call| {
        call.appends("poison").then(|| clock.advance(Duration::from_secs(45))).map(|()| Fault::Refuse)
    });
    world.run_schedule(&functions::ADMIN).await.unwrap();
    assert_eq!((numbers(&other).await, world.data.under("parked/").len()), (vec![1], 20));
}

#[tokio::test]
async fn bytes_that_a_gateway_took_for_text_get_a_warning_or_an_error_that_names_the_cause() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    assert!(api.post(EVENTS, json!({"action": "a.b", "actor": "Ren\u{fffd}e"})).await.text().contains("U+FFFD"));
    for binary in [&[0x1f, 0x8b, 8, 0][..], &[0xff, 0xfe, b'{', 0]] {
        let reply = api.send("POST", EVENTS, String::from_utf8_lossy(binary).into_owned()).await;
        assert!(reply.status == 400 && reply.text().contains("application/octet-stream"), "{}", reply.text());
    }
}

#[tokio::test]
async fn nothing_is_acknowledged_when_neither_table_nor_queue_takes_it() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    world.faults.set(|call| {
        (call.service == Service::Queues || call.operation == "TransactWriteItems").then_some(Fault::Throttle)
    });
    let reply = api.post(EVENTS, event(1)).await;
    assert_eq!((reply.status, reply.header("retry-after")), (503, "1"));
}

#[tokio::test]
async fn a_revocation_gets_through_a_saturated_tenant() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    let key = api.post("/v1/keys", json!({"name": "leaked", "role": "writer"})).await.expect(201);
    // Every call of the admin's is slow, so on its own it would lose every race.
    world.faults.set(|call| {
        call.appends("indelible.key.revoked").then_some(Fault::Delay(std::time::Duration::from_millis(40)))
    });
    let flood = async {
        let consumer = world.cold_app();
        for n in 0.. {
            queued(&api).post(EVENTS, event(n)).await.expect(202);
            world.consume(&consumer, QueueName::Overflow).await;
            world.clock.set(indelible_platform::Clock::now(&indelible_tests::TestClock::default()));
        }
    };
    let admin = api.at(&world.instance());
    let path = format!("/v1/keys/{}", key["id"].as_str().unwrap());
    world.faults.take_calls();
    tokio::select! {
        () = flood => unreachable!(),
        reply = admin.delete(&path) => assert!(reply.expect(200)["revoked_at"].is_string()),
    }
    let attempts = world.faults.take_calls().iter().filter(|call| call.appends("indelible.key.revoked")).count();
    assert!((2..=4).contains(&attempts), "{attempts} attempts");
}

#[tokio::test]
async fn recorded_at_never_falls_when_the_clock_does() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    world.clock.set("2020-01-01T00:00:00Z".parse().unwrap());
    api.record(event(1)).await;
    let chain = api.chain().await;
    assert_eq!(chain[1]["recorded_at"], chain[0]["recorded_at"]);
    assert!(chain[1]["id"].as_str() > chain[0]["id"].as_str());
}

#[tokio::test]
async fn a_batch_too_dense_for_one_document_goes_in_a_line_each() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    let dense = vec![json!({"action": "dense", "metadata": {"n": vec![0; 110_000]}}).to_string(); 5];
    let problem = api.send("POST", EVENTS, format!("[{}]", dense.join(","))).await.expect(400);
    assert!(problem["detail"].as_str().unwrap().contains("524288 values"), "{problem}");
    assert_eq!(api.send("POST", EVENTS, dense.join("\n")).await.expect(201)["receipts"][4]["seq"], 5);
}
