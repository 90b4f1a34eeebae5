//! One tenant, 64 instances with a writer of single events each, and a DynamoDB that is slow and has conflicts.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU32, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use async_trait::async_trait;
use bytes::Bytes;
use futures::{FutureExt, future::join_all};
use indelible_local::{
    TABLE_NAME,
    engine::Engine,
    wire::{Reply, Wire, table_over},
};
use indelible_platform::{QueueName, SystemClock};
use indelible_tests::{Api, Fault, Service, World, realistic_event};
use serde_json::Value;
use tokio::{sync::Mutex, time::sleep};

use crate::{Report, report::percentile_ms};

const WRITERS: usize = 64;
const RUN: Duration = Duration::from_secs(20);
/// Each writer sends no faster than this, which offers 1,280 events a second in all.
const PACE: Duration = Duration::from_millis(50);
/// As in `template.yaml`.
const CONSUMERS: usize = 2;
const BATCH_SIZE: usize = 1_000;
const BATCHING_WINDOW: Duration = Duration::from_secs(1);

/// Every call takes 20 ms more. A transaction holds the head for half of that, and one that meets it there is cancelled.
struct Distant {
    /// With the time that it has worked. It takes one call at a time.
    engine: Arc<parking_lot::Mutex<(Engine, Duration)>>,
    head: Mutex<()>,
    transactions: AtomicU32,
    /// Whether rows and idempotency records are dropped, as a model of a table that adds no time of its own.
    keeps_only_the_head: AtomicBool,
}

impl Distant {
    /// Off the threads that the writers run on, as a real one is.
    async fn apply(&self, operation: &str, mut body: Bytes) -> Reply {
        match operation {
            _ if !self.keeps_only_the_head.load(Relaxed) => {}
            "PutItem" => return Some((200, "{}".into())),
            "TransactWriteItems" => {
                let mut request: Value = serde_json::from_slice(&body).unwrap();
                request["TransactItems"].as_array_mut().unwrap().truncate(1);
                body = request.to_string().into();
            }
            _ => {}
        }
        let (engine, operation) = (self.engine.clone(), operation.to_owned());
        let work = move || {
            let (mut engine, started) = (engine.lock(), Instant::now());
            let reply = engine.0.call(&operation, body).now_or_never().unwrap();
            engine.1 += started.elapsed();
            reply
        };
        tokio::task::spawn_blocking(work).await.unwrap()
    }
}

#[async_trait]
impl Wire for Distant {
    async fn call(&self, operation: &str, body: Bytes) -> Reply {
        const CONFLICT: &str =
            r#"{"__type":"TransactionCanceledException","CancellationReasons":[{"Code":"TransactionConflict"}]}"#;
        sleep(Duration::from_millis(5)).await;
        let held = (operation == "TransactWriteItems").then(|| self.head.try_lock());
        self.transactions.fetch_add(held.is_some().into(), Relaxed);
        sleep(Duration::from_millis(10)).await;
        let reply = match held {
            Some(Err(_)) => Some((400, CONFLICT.into())),
            _ => self.apply(operation, body).await,
        };
        drop(held);
        sleep(Duration::from_millis(5)).await;
        reply
    }
}

pub async fn run(report: &Report) {
    measure(
        report,
        "One tenant, 64 writers of single events, 20 ms a call, conflicts; until the queue is empty",
        false,
    )
    .await;
    measure(report, "Modelled: the same, over a table that keeps only the head and so takes 20 ms in all", true).await;
}

async fn measure(report: &Report, name: &str, keeps_only_the_head: bool) {
    let mut world = World::on_clock(Some(Arc::new(SystemClock)), 0, |_| {}).await;
    let engine = Arc::new(parking_lot::Mutex::new((Engine::in_memory().unwrap(), Duration::ZERO)));
    let distant = Arc::new(Distant {
        engine: engine.clone(),
        head: Mutex::default(),
        transactions: 0.into(),
        keeps_only_the_head: false.into(),
    });
    let table = table_over(distant.clone(), TABLE_NAME);
    table.create_if_absent().await.unwrap();
    world.platform.tables = Arc::new(table);
    world.faults.set(|call| (call.service == Service::Queues).then_some(Fault::Delay(Duration::from_millis(10))));
    let (world, stop) = (Arc::new(world), Arc::new(AtomicBool::new(false)));
    let api = world.instance().create_tenant("acme").await;
    let size = async || api.get("/v1/audit/head").await.json()["size"].as_u64().unwrap() - 1;

    distant.keeps_only_the_head.store(keeps_only_the_head, Relaxed);
    let alone = Instant::now();
    for n in 0..50 {
        api.record(realistic_event(n)).await;
    }
    let (uncontended, before) = (50.0 / alone.elapsed().as_secs_f64(), size().await);

    let consumers: Vec<_> = (0..CONSUMERS).map(|_| tokio::spawn(consume(world.clone(), stop.clone()))).collect();
    let started = Instant::now();
    engine.lock().1 = Duration::ZERO;
    distant.transactions.store(0, Relaxed);
    let writers = (0..WRITERS).map(|writer| tokio::spawn(write(api.at(&world.instance()), writer)));
    let answers: Vec<_> = join_all(writers).await.into_iter().flat_map(Result::unwrap).collect();
    stop.store(true, Relaxed);
    join_all(consumers).await;
    let (in_chain, took) = (size().await - before, started.elapsed());

    let failures = answers.iter().filter(|(status, _)| !matches!(status, 201 | 202)).count();
    assert_eq!(in_chain as usize, answers.len() - failures, "every acknowledged event is in the chain once");
    let (rate, p99) = (
        in_chain as f64 / took.as_secs_f64(),
        percentile_ms(&mut answers.iter().map(|one| one.1).collect::<Vec<_>>(), 0.99),
    );
    report.figure(
        name,
        format!("{rate:.0} events/s into the chain, {failures} 5xx, 99% within {p99:.0} ms"),
        format!(
            "{uncontended:.0} events/s, a transaction each; {:.0} offered",
            answers.len() as f64 / RUN.as_secs_f64()
        ),
        (!keeps_only_the_head)
            .then_some(("1,000 events/s, no 5xx, 300 ms", rate >= 1_000.0 && failures == 0 && p99 <= 300.0)),
    );
    let (worked, transactions) = (engine.lock().1.as_secs_f64(), distant.transactions.load(Relaxed));
    report.figure(
        "The same run: the embedded engine's own time, and events for each transaction tried",
        format!(
            "{:.2} ms an event, {:.0}% of the run; {:.1} events",
            1e3 * worked / in_chain as f64,
            100.0 * worked / took.as_secs_f64(),
            in_chain as f64 / f64::from(transactions)
        ),
        "49 events in a full one".into(),
        None,
    );
}

async fn write(api: Api, writer: usize) -> Vec<(u16, Duration)> {
    let (started, mut answers) = (Instant::now(), Vec::new());
    sleep(PACE * writer as u32 / WRITERS as u32).await;
    let mut pace = tokio::time::interval(PACE);
    while started.elapsed() < RUN {
        pace.tick().await;
        let (event, sent) = (realistic_event(writer * 100_000 + answers.len()), Instant::now());
        answers.push((api.post("/v1/audit/events", event).await.status, sent.elapsed()));
    }
    answers
}

/// As Lambda's poller does: waits for a full batch or the end of the window.
async fn consume(world: Arc<World>, stop: Arc<AtomicBool>) {
    let (app, waiting) = (world.cold_app(), || world.queues.count(QueueName::Overflow));
    while !stop.load(Relaxed) || waiting() > 0 {
        let window = Instant::now();
        while window.elapsed() < BATCHING_WINDOW
            && world.queues.visible(QueueName::Overflow) < BATCH_SIZE
            && (waiting() > 0 || !stop.load(Relaxed))
        {
            sleep(Duration::from_millis(20)).await;
        }
        world.consume(&app, QueueName::Overflow).await;
    }
}
