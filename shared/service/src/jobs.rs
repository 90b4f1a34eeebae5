//! What a function is, and the work it does when no caller waits: schedules and queues.
//!
//! Queue messages are wake-ups and cursors are the truth, so a job is resumable, safe to run twice, and stops by its deadline.

use std::time::Duration;

use futures::{StreamExt, future::BoxFuture, stream};
use indelible_platform::{Message, QueueName};
use indelible_proof::{TenantId, Timestamp};
use serde::de::DeserializeOwned;

use crate::{App, Result, scope::Scope, web::Routes};

/// Tenants that one invocation works on at a time.
pub(crate) const TENANTS_AT_ONCE: usize = 8;
/// Times that a job queues itself before it leaves the rest to the schedule. Lambda stops a loop at about 16, and a
/// forwarder's own events can add four.
pub(crate) const MAX_HOPS: u32 = 10;

/// One Lambda function.
pub struct Function {
    pub name: &'static str,
    pub(crate) routes: fn() -> Routes,
    pub(crate) schedule: Option<Schedule>,
    pub consumers: &'static [Consumer],
}

type Schedule = fn(Job) -> BoxFuture<'static, Result<()>>;

pub struct Consumer {
    pub queue: QueueName,
    /// As in `template.yaml`.
    pub batch_size: usize,
    /// Gives the ids of the messages that must be delivered again.
    pub(crate) run: fn(Job, Vec<Message>) -> BoxFuture<'static, Vec<String>>,
}

impl Function {
    pub fn has_schedule(&self) -> bool {
        self.schedule.is_some()
    }

    /// Work starts no new step after `budget`, so leave time beyond it for the step under way.
    pub async fn run_schedule(&self, app: &App, budget: Duration) -> Result<()> {
        match self.schedule {
            Some(run) => run(Job::new(app, budget)).await,
            None => Ok(()),
        }
    }
}

impl Consumer {
    /// Gives the ids of the messages that must be delivered again.
    pub async fn consume(&self, app: &App, messages: Vec<Message>, budget: Duration) -> Vec<String> {
        (self.run)(Job::new(app, budget), messages).await
    }
}

/// The authority of a schedule or queue, which reaches every tenant. A request handler cannot make one.
#[derive(Clone)]
pub(crate) struct Job {
    app: App,
    deadline: Timestamp,
}

impl Job {
    fn new(app: &App, budget: Duration) -> Self {
        Self { app: app.clone(), deadline: app.now() + budget }
    }

    pub fn app(&self) -> &App {
        &self.app
    }

    pub fn out_of_time(&self) -> bool {
        self.app.now() >= self.deadline
    }

    pub fn scope(&self, tenant: &TenantId) -> Scope {
        Scope::new(&self.app, tenant.clone(), None, self.deadline)
    }

    /// The same job, with no more than this much time left.
    pub fn within(&self, time: Duration) -> Self {
        Self { app: self.app.clone(), deadline: self.deadline.min(self.app.now() + time) }
    }

    /// Handles JSON wake-ups side by side, and gives the ids of those that failed. An unreadable one is dropped.
    pub async fn handle_each<T, F>(&self, messages: Vec<Message>, handle: impl Fn(Self, T) -> F) -> Vec<String>
    where
        T: DeserializeOwned,
        F: Future<Output = Result<()>>,
    {
        let one = |Message { id, body }| {
            let work = serde_json::from_str(&body).map(|message| handle(self.clone(), message));
            async move {
                let work = work.inspect_err(|_| tracing::warn!(id, "dropped an unreadable wake-up")).ok()?;
                let error = work.await.err()?;
                tracing::error!(id, %error, "a queued job failed");
                Some(id)
            }
        };
        let outcomes: Vec<_> = stream::iter(messages).map(one).buffer_unordered(TENANTS_AT_ONCE).collect().await;
        outcomes.into_iter().flatten().collect()
    }
}
