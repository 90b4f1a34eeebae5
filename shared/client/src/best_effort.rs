//! Recording that never fails or blocks the caller, at the price of dropping events when its buffer is full.

use std::{
    collections::{HashSet, VecDeque},
    sync::Arc,
    time::Duration,
};

use indelible_proof::limits::{EVENT_BYTES, REQUEST_BYTES};
use parking_lot::{Condvar, Mutex};
use serde_json::Value;
use tokio::sync::{Notify, watch};

use crate::{Client, Error, Event, Result, new_idempotency_key};

/// What the server commits in one transaction.
const BATCH_EVENTS: usize = 90;
const BATCH_BYTES: usize = REQUEST_BYTES / 4;

/// How much may wait, the batch being sent included.
#[derive(Clone, Copy, Debug)]
pub struct BufferLimits {
    pub events: usize,
    pub bytes: usize,
}

impl Default for BufferLimits {
    /// Ten seconds at the 1,000 events a second that one tenant can take, with room for 1.6 KB each.
    fn default() -> Self {
        Self { events: 10_000, bytes: 16 * 1024 * 1024 }
    }
}

/// Every event given to [`BestEffort::record`] is in exactly one of the four counts.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    /// Acknowledged by the server, and so durable.
    pub sent: u64,
    pub buffered: u64,
    /// Lost because the buffer was full.
    pub dropped: u64,
    /// Lost because they were invalid, too large, or for a project that the key may not write to.
    pub rejected: u64,
    pub last_error: Option<String>,
}

/// Sends events from a thread of its own, so it needs no runtime from the caller. Share it in an `Arc`.
///
/// Dropping it lets that thread go on until the buffer is empty or a batch fails, but nothing waits for the thread:
/// call [`Self::flush`] or [`Self::flush_blocking`] before the process exits or a Lambda handler returns.
pub struct BestEffort {
    shared: Arc<Shared>,
    limits: BufferLimits,
}

#[derive(Default)]
struct Shared {
    buffer: Mutex<Buffer>,
    wake: Notify,
    /// How many events have left the buffer, for `flush` to watch.
    settled: watch::Sender<u64>,
    /// The same news, for `flush_blocking`.
    has_settled: Condvar,
}

#[derive(Default)]
struct Buffer {
    /// An event stays here until the server has answered for it.
    events: VecDeque<Arc<str>>,
    bytes: usize,
    admitted: u64,
    stats: Stats,
    closed: bool,
}

impl BestEffort {
    /// Fails only if the system refuses a thread.
    pub fn start(client: &Client, limits: BufferLimits) -> Result<Self> {
        let shared = Arc::new(Shared::default());
        let sender = Sender { client: client.detached()?, shared: shared.clone() };
        let run = move || match tokio::runtime::Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => runtime.block_on(sender.run()),
            Err(error) => sender.shared.buffer.lock().stats.last_error = Some(error.to_string()),
        };
        std::thread::Builder::new()
            .name("indelible-sender".into())
            .spawn(run)
            .map_err(|error| Error::Usage(format!("cannot start the sending thread: {error}")))?;
        Ok(Self { shared, limits })
    }

    /// Buffers the event, or counts it as lost. An event without a time gets the present one.
    pub fn record(&self, event: Event) {
        let text = Value::from(event.dated_now()).to_string();
        let mut buffer = self.shared.buffer.lock();
        if text.len() > EVENT_BYTES {
            buffer.stats.rejected += 1;
            buffer.stats.last_error = Some(format!("an event is over the limit of {EVENT_BYTES} bytes"));
        } else if buffer.events.len() >= self.limits.events || buffer.bytes + text.len() > self.limits.bytes {
            buffer.stats.dropped += 1;
        } else {
            buffer.bytes += text.len();
            buffer.admitted += 1;
            buffer.events.push_back(text.into());
            self.shared.wake.notify_one();
        }
    }

    /// Waits until the server has answered for everything buffered so far. False if `patience` ran out first.
    /// It must run on tokio.
    pub async fn flush(&self, patience: Duration) -> bool {
        let admitted = self.shared.buffer.lock().admitted;
        let mut settled = self.shared.settled.subscribe();
        tokio::time::timeout(patience, settled.wait_for(|settled| *settled >= admitted)).await.is_ok()
    }

    /// Like [`Self::flush`], for a caller without a runtime.
    pub fn flush_blocking(&self, patience: Duration) -> bool {
        let mut buffer = self.shared.buffer.lock();
        let admitted = buffer.admitted;
        let is_waiting = |buffer: &mut Buffer| buffer.admitted - (buffer.events.len() as u64) < admitted;
        self.shared.has_settled.wait_while_for(&mut buffer, is_waiting, patience);
        !is_waiting(&mut buffer)
    }

    pub fn stats(&self) -> Stats {
        let buffer = self.shared.buffer.lock();
        Stats { buffered: buffer.events.len() as u64, ..buffer.stats.clone() }
    }
}

impl Drop for BestEffort {
    fn drop(&mut self) {
        self.shared.buffer.lock().closed = true;
        self.shared.wake.notify_one();
    }
}

struct Sender {
    client: Client,
    shared: Arc<Shared>,
}

impl Sender {
    async fn run(self) {
        loop {
            let (batch, closed) = self.next_batch();
            if batch.is_empty() {
                if closed {
                    return;
                }
                self.shared.wake.notified().await;
                continue;
            }
            let taken = batch.len();
            let Some(sent) = self.deliver(batch).await else { return };
            let mut buffer = self.shared.buffer.lock();
            let freed: usize = buffer.events.drain(..taken).map(|event| event.len()).sum();
            buffer.bytes -= freed;
            buffer.stats.sent += sent as u64;
            buffer.stats.rejected += (taken - sent) as u64;
            self.shared.settled.send_modify(|settled| *settled += taken as u64);
            self.shared.has_settled.notify_all();
        }
    }

    fn next_batch(&self) -> (Vec<Arc<str>>, bool) {
        let (buffer, mut bytes) = (self.shared.buffer.lock(), 0);
        let fits = |event: &&Arc<str>| {
            bytes += event.len();
            bytes <= BATCH_BYTES
        };
        (buffer.events.iter().take(BATCH_EVENTS).take_while(fits).cloned().collect(), buffer.closed)
    }

    /// Gives how many events the server took, or `None` if it cannot be reached and the recorder is gone.
    async fn deliver(&self, mut batch: Vec<Arc<str>>) -> Option<usize> {
        let (mut key, mut failures) = (None, 0_u32);
        while !batch.is_empty() {
            let Err(error) = self.send(&mut key, &batch).await else { break };
            self.shared.buffer.lock().stats.last_error = Some(error.to_string());
            let named =
                error.problem().iter().flat_map(|problem| &problem.errors).filter_map(|why| why.index).collect();
            if matches!(error, Error::Invalid(_) | Error::Denied(_)) && remove(&mut batch, &named) {
                key = None;
                continue;
            }
            // Anything else, a refused key included, is not the events' fault and can be put right: they wait.
            if self.shared.buffer.lock().closed {
                return None;
            }
            failures = failures.saturating_add(1);
            let asked = error.problem().and_then(|problem| problem.retry_after).unwrap_or_default();
            tokio::time::sleep(self.client.retry.backoff(failures).max(asked)).await;
        }
        Some(batch.len())
    }

    async fn send(&self, key: &mut Option<String>, batch: &[Arc<str>]) -> Result<()> {
        let key = match key {
            Some(key) => key,
            None => key.insert(new_idempotency_key()?),
        };
        self.client.record_json(key, batch.join("\n")).await.map(drop)
    }
}

/// Whether any of `indexes` was in the batch.
fn remove(batch: &mut Vec<Arc<str>>, indexes: &HashSet<usize>) -> bool {
    let before = batch.len();
    *batch =
        batch.drain(..).enumerate().filter(|(index, _)| !indexes.contains(index)).map(|(_, event)| event).collect();
    batch.len() < before
}
