//! Polling the table, and giving each tenant that has rows its turn.

use std::{
    collections::{HashMap, HashSet, VecDeque},
    convert::Infallible,
    sync::Arc,
    time::Duration,
};

use indelible_client::{Client, Retry};
use serde::Serialize;
use tokio::{
    sync::mpsc,
    task::JoinSet,
    time::{Instant, sleep_until},
};

use crate::{
    Error, Outbox, Result,
    delivery::{Progress, Turn},
    table::TENANTS_IN_A_POLL,
};

/// A `NOTIFY` would be sooner, but makes the application's commits wait for each other.
const POLL_INTERVAL: Duration = Duration::from_millis(100);
const TENANTS_AT_ONCE: usize = 16;
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(60 * 60);
/// Each of the service's warnings is passed on once between two reports, and no more than this many are.
const REMARKS_IN_A_REPORT: usize = 100;

pub struct Relay {
    pub outbox: Outbox,
    /// With a key that may write to every tenant that the table names.
    pub client: Client,
    pub report_interval: Duration,
}

pub enum Notice {
    Report(Report),
    /// It can quote the application's text, unescaped.
    Warning(String),
}

#[derive(Debug, Serialize)]
pub struct Report {
    /// Rows that this relay has seen into the chain and removed, since it started.
    pub sent: u64,
    pub waiting: u64,
    /// The age of the oldest row that waits.
    pub lag_seconds: f64,
    pub set_aside: u64,
}

/// When to try again, after some failures in a row.
struct Pause {
    length: Duration,
    until: Instant,
}

impl Pause {
    fn after(error: &Error, previous: Option<Self>) -> Self {
        let length = previous.map_or(FIRST_PAUSE, |pause| (pause.length * 2).min(LONGEST_PAUSE));
        let asked = error.retry_after().unwrap_or_default().min(LONGEST_RETRY_AFTER);
        Self { length, until: Instant::now() + length.max(asked) }
    }
}

/// Whose turn it is.
#[derive(Default)]
struct Schedule {
    due: VecDeque<String>,
    /// Those that are due, or are having their turn.
    active: HashSet<String>,
    paused: HashMap<String, Pause>,
    /// Where the next poll goes on, if there are more tenants than one finds.
    cursor: Option<String>,
}

impl Schedule {
    async fn poll(&mut self, outbox: &Outbox) -> Result<()> {
        if self.due.len() >= TENANTS_IN_A_POLL {
            return Ok(());
        }
        let (tenants, now) = (outbox.waiting_tenants(self.cursor.as_deref()).await?, Instant::now());
        self.cursor = tenants.get(TENANTS_IN_A_POLL - 1).cloned();
        for tenant in tenants {
            if self.paused.get(&tenant).is_none_or(|pause| pause.until <= now) && self.active.insert(tenant.clone()) {
                self.due.push_back(tenant);
            }
        }
        // A tenant that has not come back has no rows any more.
        self.paused.retain(|tenant, pause| now < pause.until + LONGEST_PAUSE || self.active.contains(tenant));
        Ok(())
    }

    /// Gives a warning if the turn failed.
    fn end_turn(&mut self, tenant: String, has_more: Result<bool>) -> Option<String> {
        let previous = self.paused.remove(&tenant);
        if matches!(has_more, Ok(true)) {
            self.due.push_back(tenant);
            return None;
        }
        self.active.remove(&tenant);
        let error = has_more.err()?;
        let warning = format!("the rows of the tenant {tenant} wait: {error}");
        self.paused.insert(tenant, Pause::after(&error, previous));
        Some(warning)
    }
}

impl Relay {
    /// Runs until it is dropped, which is safe at any moment. It gives up only on a database that is set up wrongly, and
    /// only if it has not yet read the table.
    pub async fn run(self, mut notify: impl FnMut(Notice)) -> Result<Infallible> {
        let (outbox, client) = (Arc::new(self.outbox), self.client.with_retry(Retry::never()));
        let (progress, mut progress_made) = mpsc::channel(TENANTS_AT_ONCE);
        let (mut schedule, mut turns, mut remarks) = (Schedule::default(), JoinSet::new(), HashSet::new());
        let (mut next_poll, mut next_report) = (Instant::now(), Instant::now());
        let (mut sent, mut has_started, mut outage) = (0, false, None);
        loop {
            while turns.len() < TENANTS_AT_ONCE
                && let Some(tenant) = schedule.due.pop_front()
            {
                let (outbox, client, progress) =
                    (outbox.clone(), client.clone().with_tenant(&tenant), progress.clone());
                turns.spawn(async move {
                    let has_more = Turn { outbox: &outbox, tenant: &tenant, client, progress }.run().await;
                    (tenant, has_more)
                });
            }
            tokio::select! {
                biased;
                Some(made) = progress_made.recv() => match made {
                    Progress::Removed(rows) => sent += rows,
                    Progress::Warning(warning) => notify(Notice::Warning(warning)),
                    Progress::Remark(id, remark) => {
                        if remarks.len() < REMARKS_IN_A_REPORT && remarks.insert(remark.to_string()) {
                            notify(Notice::Warning(format!("row {id}: {remark}")));
                        }
                    }
                },
                Some(ended) = turns.join_next() => {
                    let (tenant, has_more) = ended.unwrap_or_else(|error| std::panic::resume_unwind(error.into_panic()));
                    schedule.end_turn(tenant, has_more).map(Notice::Warning).into_iter().for_each(&mut notify);
                }
                () = sleep_until(next_poll) => {
                    match schedule.poll(&outbox).await {
                        Ok(()) => (has_started, outage) = (true, None),
                        Err(error @ Error::Setup(_)) if !has_started => return Err(error),
                        Err(error) => {
                            notify(Notice::Warning(format!("{error}; still trying")));
                            outage = Some(Pause::after(&error, outage));
                        }
                    }
                    if outage.is_none() && next_report <= Instant::now() {
                        notify(report(&outbox, sent).await.unwrap_or_else(|error| Notice::Warning(error.to_string())));
                        next_report = Instant::now() + self.report_interval;
                        remarks.clear();
                    }
                    next_poll = outage.as_ref().map_or(Instant::now() + POLL_INTERVAL, |pause| pause.until);
                }
            }
        }
    }
}

async fn report(outbox: &Outbox, sent: u64) -> Result<Notice> {
    let backlogs = outbox.backlogs().await?;
    Ok(Notice::Report(Report {
        sent,
        waiting: backlogs.iter().map(|backlog| backlog.waiting).sum(),
        lag_seconds: backlogs.iter().map(|backlog| backlog.lag_seconds).fold(0.0, f64::max),
        set_aside: backlogs.iter().map(|backlog| backlog.set_aside).sum(),
    }))
}
