//! What AWS throttles is sent again after pauses that grow and vary. The pauses are noted here, not taken.

use std::time::Duration;

use indelible_platform::{
    Error, Objects,
    aws::Bucket,
    table::{Key, Table},
};
use serde_json::{Value, json};

use crate::scripted_aws::ScriptedAws;

const THROTTLED: &str = r#"{"__type": "com.amazonaws.dynamodb.v20120810#ProvisionedThroughputExceededException"}"#;
const SLOW_DOWN: &str = "<Error><Code>SlowDown</Code></Error>";
/// With pauses of 0 to 500 ms, this many rounds all stay under 100 ms once in 10^14 runs.
const ROUNDS: usize = 20;

/// Each test has a region of its own, since the SDK rations retries by region.
fn table_in(region: &str) -> (ScriptedAws, Table) {
    let aws = ScriptedAws::default();
    let table = Table::new(aws_sdk_dynamodb::Client::new(&aws.config(region).build()), "audit");
    (aws, table)
}

fn keys(count: usize) -> Vec<Key> {
    (0..count).map(|n| Key { partition: "p".into(), sort: n.to_string() }).collect()
}

fn key_json(n: usize) -> Value {
    json!({"pk": {"S": "p"}, "sk": {"S": n.to_string()}})
}

/// `rounds` holds the pauses of each throttled call.
fn assert_grow_and_vary(rounds: &[Vec<Duration>]) {
    for place in 0..rounds[0].len() {
        let (ceiling, mut pauses) =
            (Duration::from_millis(500 << place), rounds.iter().map(|round| round[place]).collect::<Vec<_>>());
        pauses.sort();
        pauses.dedup();
        assert!(pauses.len() > ROUNDS / 2, "{pauses:?}");
        assert!((ceiling / 5..=ceiling).contains(pauses.last().unwrap()), "{pauses:?}");
    }
}

#[tokio::test]
async fn the_tries_of_a_throttled_table_call_are_spread_over_seconds() {
    let ((aws, table), mut rounds) = (table_in("eu-west-2"), Vec::new());
    for _ in 0..ROUNDS {
        aws.reply(400, THROTTLED).reply(400, THROTTLED).reply(400, THROTTLED).reply(400, THROTTLED);
        assert!(matches!(table.get(keys(1).remove(0)).await, Err(Error::Throttled(_))));
        assert_eq!(aws.take_requests().len(), 4);
        rounds.push(aws.take_pauses());
    }
    assert_eq!(rounds[0].len(), 3);
    assert_grow_and_vary(&rounds);
}

#[tokio::test]
async fn so_are_those_of_a_throttled_bucket_call() {
    let (aws, mut rounds) = (ScriptedAws::default(), Vec::new());
    let bucket = Bucket::new(&aws.config("eu-west-3").build(), "data".into());
    for _ in 0..ROUNDS {
        aws.reply(503, SLOW_DOWN).reply(503, SLOW_DOWN).reply(503, SLOW_DOWN);
        assert!(matches!(bucket.put("key", "body".into()).await, Err(Error::Throttled(_))));
        assert_eq!(aws.take_requests().len(), 3);
        rounds.push(aws.take_pauses());
    }
    assert_eq!(rounds[0].len(), 2);
    assert_grow_and_vary(&rounds);
}

#[tokio::test]
async fn any_other_failure_is_tried_again_soon() {
    let (aws, table) = table_in("eu-north-1");
    aws.reply(500, "{}").reply(200, "{}");
    table.get(keys(1).remove(0)).await.unwrap();
    aws.reply(500, "").reply(200, "");
    Bucket::new(&aws.config("eu-north-1").build(), "data".into()).put("key", "body".into()).await.unwrap();

    let pauses = aws.take_pauses();
    assert!(pauses.len() == 2 && pauses.iter().all(|pause| pause.as_millis() <= 50), "{pauses:?}");
}

#[tokio::test]
async fn items_that_a_batch_hands_back_are_sent_again_after_a_pause() {
    let (aws, table) = table_in("eu-south-1");
    let read = |found: usize, left: &[Value]| {
        json!({"Responses": {"audit": [key_json(found)]}, "UnprocessedKeys": {"audit": {"Keys": left}}}).to_string()
    };
    aws.reply(200, &read(0, &[key_json(1), key_json(2)])).reply(200, &read(1, &[key_json(2)]));
    aws.reply(200, &json!({"Responses": {"audit": [key_json(2)]}}).to_string());
    assert_eq!(table.get_many(keys(3)).await.unwrap().len(), 3);
    let pauses: Vec<_> = aws.take_pauses().iter().map(Duration::as_millis).collect();
    assert!(matches!(pauses[..], [31..=62, 62..=125]), "{pauses:?}");

    aws.reply(200, "{}").reply(200, "{}");
    table.delete_many(keys(30)).await.unwrap();
    assert!(aws.take_pauses().is_empty());
}

#[tokio::test]
async fn a_batch_that_gets_nowhere_gives_up_after_seconds() {
    let (aws, table) = table_in("eu-south-2");
    let unread = json!({"UnprocessedKeys": {"audit": {"Keys": [key_json(0)]}}});
    let undeleted = json!({"UnprocessedItems": {"audit": [{"DeleteRequest": {"Key": key_json(0)}}]}});
    let mut waits = Vec::new();
    for reply in [&unread, &undeleted] {
        (0..7).for_each(|_| _ = aws.reply(200, &reply.to_string()));
        let outcome =
            if *reply == unread { table.get_many(keys(1)).await.map(drop) } else { table.delete_many(keys(1)).await };
        assert!(matches!(outcome, Err(Error::Throttled(_))), "{outcome:?}");
        assert_eq!(aws.take_requests().len(), 7);
        waits.push(aws.take_pauses().iter().sum::<Duration>());
    }
    assert!(waits.iter().all(|wait| (1_450..3_000).contains(&wait.as_millis())), "{waits:?}");
    assert_ne!(waits[0], waits[1]);
}
