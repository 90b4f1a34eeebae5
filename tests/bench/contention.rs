//! One tenant, many instances with a writer each, and a DynamoDB that is slow and has conflicts.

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

const EVENTS: &str = "/v1/audit/events";
const RUN: Duration = Duration::from_secs(20);
/// As in `template.yaml`.
const CONSUMERS: usize = 2;
const BATCH_SIZE: usize = 1_000;
const BATCHING_WINDOW: Duration = Duration::from_secs(1);

/// What is sent. Each writer sends no faster than its pace.
#[derive(Clone, Copy)]
struct Load {
    writers: usize,
    batch: usize,
    pace: Duration,
}

/// Every call takes 20 ms more. A transaction holds the head for half of that, and one that meets it there is cancelled.
struct Distant {
    /// With the time that it has worked. It takes one call at a time.
    engine: Arc<parking_lot::Mutex<(Engine, Duration)>>,
    head: Mutex<()>,
    transactions: AtomicU32,
}

impl Distant {
    /// Off the threads that the writers run on, as a real one is.
    async fn apply(&self, operation: &str, body: Bytes) -> Reply {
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
    measure(report, Load { writers: 64, batch: 1, pace: Duration::from_millis(36) }, 1_500.0).await;
    measure(report, Load { writers: 8, batch: 500, pace: Duration::from_millis(330) }, 10_000.0).await;
}

async fn measure(report: &Report, load: Load, least_rate: f64) {
    let mut world = World::on_clock(Some(Arc::new(SystemClock)), 0, |_| {}).await;
    let engine = Arc::new(parking_lot::Mutex::new((Engine::in_memory().unwrap(), Duration::ZERO)));
    let distant = Arc::new(Distant { engine: engine.clone(), head: Mutex::default(), transactions: 0.into() });
    let table = table_over(distant.clone(), TABLE_NAME);
    table.create_if_absent().await.unwrap();
    world.platform.tables = Arc::new(table);
    world.faults.set(|call| (call.service == Service::Queues).then_some(Fault::Delay(Duration::from_millis(10))));
    let (world, stop) = (Arc::new(world), Arc::new(AtomicBool::new(false)));
    let api = world.instance().create_tenant("acme").await;
    let size = async || api.get("/v1/audit/head").await.json()["size"].as_u64().unwrap() - 1;

    let (first_bodies, alone) = (bodies(load, 0), Instant::now());
    for body in first_bodies.into_iter().take(20) {
        api.send("POST", EVENTS, body).await.expect(201);
    }
    let (uncontended, before) = ((20 * load.batch) as f64 / alone.elapsed().as_secs_f64(), size().await);

    let consumers: Vec<_> = (0..CONSUMERS).map(|_| tokio::spawn(consume(world.clone(), stop.clone()))).collect();
    let all_bodies: Vec<_> = (0..load.writers).map(|writer| bodies(load, writer)).collect();
    let started = Instant::now();
    engine.lock().1 = Duration::ZERO;
    distant.transactions.store(0, Relaxed);
    let writers = all_bodies
        .into_iter()
        .enumerate()
        .map(|(writer, bodies)| tokio::spawn(write(api.at(&world.instance()), load, writer, bodies)));
    let answers: Vec<_> = join_all(writers).await.into_iter().flat_map(Result::unwrap).collect();
    stop.store(true, Relaxed);
    join_all(consumers).await;
    let (in_chain, took) = (size().await - before, started.elapsed());

    let failures = answers.iter().filter(|(status, _)| !matches!(status, 201 | 202)).count();
    assert_eq!(
        in_chain as usize,
        (answers.len() - failures) * load.batch,
        "every acknowledged event is in the chain once"
    );
    let (rate, p99) = (
        in_chain as f64 / took.as_secs_f64(),
        percentile_ms(&mut answers.iter().map(|one| one.1).collect::<Vec<_>>(), 0.99),
    );
    report.figure(
        &format!(
            "One tenant, {} writers, batches of {}, 20 ms a call; until the queue is empty",
            load.writers, load.batch
        ),
        format!("{rate:.0} events/s into the chain, {failures} 5xx, 99% within {p99:.0} ms"),
        format!(
            "{uncontended:.0} events/s, one writer; {:.0} offered",
            (answers.len() * load.batch) as f64 / RUN.as_secs_f64()
        ),
        Some((&format!("{least_rate} events/s, no 5xx"), rate >= least_rate && failures == 0)),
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
        String::new(),
        None,
    );
}

/// Made beforehand, so that the cores are the service's.
fn bodies(load: Load, writer: usize) -> Vec<String> {
    let events =
        |request: usize| (0..load.batch).map(move |n| realistic_event((writer << 24) + request * load.batch + n));
    (0..RUN.div_duration_f64(load.pace) as usize)
        .map(|request| events(request).collect::<Value>().to_string())
        .collect()
}

async fn write(api: Api, load: Load, writer: usize, bodies: Vec<String>) -> Vec<(u16, Duration)> {
    let (started, mut answers) = (Instant::now(), Vec::new());
    sleep(load.pace * writer as u32 / load.writers as u32).await;
    let mut pace = tokio::time::interval(load.pace);
    for body in bodies.into_iter().take_while(|_| started.elapsed() < RUN) {
        pace.tick().await;
        let sent = Instant::now();
        answers.push((api.send("POST", EVENTS, body).await.status, sent.elapsed()));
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
