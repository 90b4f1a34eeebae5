//! What EventBridge, Lambda's queue pollers and DynamoDB's time to live do on AWS.

use std::{sync::Arc, time::Duration};

use indelible_platform::{QueueName, Result};
use indelible_service::{
    App, functions,
    jobs::{Consumer, Function},
};
use tokio::{sync::Semaphore, task::JoinSet};

use crate::{FolderQueues, TABLE_NAME, engine::Engine};

const POLL: Duration = Duration::from_millis(200);
/// Finding expired items reads the whole table. At the default tick this is an hour.
const TICKS_BETWEEN_EXPIRIES: u32 = 360;

/// How one queue's batches are run.
struct Pace {
    at_once: usize,
    budget: Duration,
}

fn pace(queue: QueueName) -> Pace {
    match queue {
        // One consumer makes the largest blocks, and a failed batch comes back soon.
        QueueName::Overflow | QueueName::OverflowDead => Pace { at_once: 1, budget: Duration::from_secs(10) },
        // A run that waits on a silent receiver must not hold up the others.
        QueueName::Forward => Pace { at_once: 64, budget: Duration::from_secs(120) },
        _ => Pace { at_once: 4, budget: Duration::from_secs(120) },
    }
}

/// Starts every schedule and consumer. They stop when the set is dropped.
pub fn start(app: &App, queues: &Arc<FolderQueues>, engine: Option<Engine>, tick: Duration) -> JoinSet<()> {
    let mut tasks = JoinSet::new();
    if let Some(engine) = engine {
        tasks.spawn(keep_expiring(engine, tick));
    }
    for function in functions::ALL {
        if function.has_schedule() {
            tasks.spawn(keep_schedule(app.clone(), function, tick));
        }
        for consumer in function.consumers {
            tasks.spawn(keep_consuming(app.clone(), Arc::clone(queues), consumer));
        }
    }
    tasks
}

async fn keep_schedule(app: App, function: &'static Function, tick: Duration) {
    loop {
        tokio::time::sleep(tick).await;
        if let Err(error) = function.run_schedule(&app, Duration::from_secs(120)).await {
            tracing::error!(function = function.name, %error, "a schedule failed");
        }
    }
}

async fn keep_expiring(engine: Engine, tick: Duration) {
    tokio::time::sleep(tick).await;
    loop {
        if let Err(error) = engine.expire_items(TABLE_NAME).await {
            tracing::error!(%error, "expired items could not be deleted");
        }
        tokio::time::sleep(tick.saturating_mul(TICKS_BETWEEN_EXPIRIES)).await;
    }
}

async fn keep_consuming(app: App, queues: Arc<FolderQueues>, consumer: &'static Consumer) {
    let Pace { at_once, budget } = pace(consumer.queue);
    let (slots, mut running) = (Arc::new(Semaphore::new(at_once)), JoinSet::new());
    while let Ok(slot) = Arc::clone(&slots).acquire_owned().await {
        while running.try_join_next().is_some() {}
        let messages = or_logged(queues.receive(consumer.queue, consumer.batch_size, budget * 3 / 2).await);
        if messages.is_empty() {
            _ = tokio::time::timeout(POLL, queues.arrival(consumer.queue)).await;
            continue;
        }
        let (app, queues) = (app.clone(), Arc::clone(&queues));
        running.spawn(async move {
            let mut done: Vec<_> = messages.iter().map(|message| message.id.clone()).collect();
            let failed = consumer.consume(&app, messages, budget).await;
            done.retain(|id| !failed.contains(id));
            or_logged(queues.delete(consumer.queue, done).await);
            drop(slot);
        });
    }
}

fn or_logged<T: Default>(outcome: Result<T>) -> T {
    outcome.inspect_err(|error| tracing::error!(%error, "a local queue failed")).unwrap_or_default()
}
