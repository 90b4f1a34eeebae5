//! Who gives way to whom when one tenant's head is in demand.

use std::time::Duration;

use indelible_platform::QueueName;
use indelible_tests::{Api, Call, Fault, World};
use serde_json::json;

const EVENTS: &str = "/v1/audit/events";

async fn queue(api: &Api, requests: usize) {
    for _ in 0..requests {
        api.header("prefer", "respond-async").post(EVENTS, json!({"action": "doc.viewed"})).await.expect(202);
    }
}

fn transactions(calls: &[Call]) -> usize {
    calls.iter().filter(|call| call.operation == "TransactWriteItems").count()
}

/// A consumer that has committed the first of its three transactions.
async fn busy_consumer(world: &World, api: &Api) -> impl Future<Output = usize> {
    queue(api, 240).await;
    let mut consumer = Box::pin(async { world.consume(&world.cold_app(), QueueName::Overflow).await });
    while world.row("acme", 1).await.is_none() {
        assert!(futures::poll!(&mut consumer).is_pending());
        tokio::task::yield_now().await;
    }
    consumer
}

#[tokio::test]
async fn a_direct_writer_queues_without_racing_a_busy_consumer_and_a_change_gets_through() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    let consumer = busy_consumer(&world, &api).await;
    world.faults.take_calls();
    api.at(&world.instance()).post(EVENTS, json!({"action": "doc.viewed"})).await.expect(202);
    assert_eq!(transactions(&world.faults.take_calls()), 0);
    api.at(&world.instance()).post("/v1/keys", json!({"name": "key", "role": "reader"})).await.expect(201);

    consumer.await;
    world.clock.advance(Duration::from_secs(1));
    api.at(&world.instance()).post(EVENTS, json!({"action": "doc.viewed"})).await.expect(201);
    world.drain().await;
    assert_eq!(api.lines().await.len(), 1 + 240 + 3);
}

#[tokio::test]
async fn a_second_consumer_waits_for_the_first_but_not_for_one_that_died() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    drop(busy_consumer(&world, &api).await);
    queue(&api, 10).await;
    let began = world.app.now();
    world.faults.take_calls();
    assert_eq!(world.consume(&world.cold_app(), QueueName::Overflow).await, 10);
    assert_eq!(transactions(&world.faults.take_calls()), 1);
    let waited = world.app.now().since(began);
    assert!((Duration::from_millis(500)..Duration::from_secs(1)).contains(&waited), "{waited:?}");
}

#[tokio::test]
async fn a_consumer_that_meets_a_conflict_does_not_wait_for_itself() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    let consumer = busy_consumer(&world, &api).await;
    let (began, mut conflict) = (world.app.now(), Some(Fault::Conflict));
    world.faults.set(move |call| conflict.take_if(|_| call.operation == "TransactWriteItems"));
    consumer.await;
    assert_eq!(api.lines().await.len(), 241);
    let waited = world.app.now().since(began);
    assert!(!waited.is_zero() && waited < Duration::from_millis(100), "{waited:?}");
}

#[tokio::test]
async fn a_head_that_claims_to_be_busy_for_ever_only_slows_the_queue() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    let head = world.table.get(crate::removal_rig::key("head", "-")).await.unwrap().unwrap();
    world.put_item(head.with("busy_until", 4_000_000_000_000_i64)).await;
    api.at(&world.instance()).post(EVENTS, json!({"action": "doc.viewed"})).await.expect(202);
    world.consume(&world.cold_app(), QueueName::Overflow).await;
    api.at(&world.instance()).post(EVENTS, json!({"action": "doc.viewed"})).await.expect(201);
    assert_eq!(api.lines().await.len(), 3);
}

#[tokio::test]
async fn a_transaction_that_hangs_leaves_time_to_queue_the_request() {
    let world = World::new().await;
    let (api, clock) = (world.tenant("acme").await, world.clock.clone());
    world.faults.set(move |call| {
        (call.operation == "TransactWriteItems").then(|| {
            clock.advance(Duration::from_secs(5));
            Fault::Fail
        })
    });
    let began = world.app.now();
    api.post(EVENTS, json!({"action": "doc.viewed"})).await.expect(202);
    let took = world.app.now().since(began);
    assert!(took < Duration::from_secs(21), "{took:?}");
}
