//! The retention job: one turn for one tenant archives, erases and purges whatever is due.
//!
//! Every removal takes the same steps, and a crash between any two leaves a log that verifies:
//!
//! 1. an event announces the positions;
//! 2. a checkpoint that covers it is pinned, and grows older than the removal delay;
//! 3. the chain is read to its end for holds and cancellations;
//! 4. the signed event commits, unless one of those came meanwhile;
//! 5. a checkpoint that covers the signed event is pinned;
//! 6. the data goes.

mod archiving;
mod authority;
mod copies;
mod erasing;
mod ledger;
mod pinned;
mod purging;
mod searching;
mod stripping;
mod turn;

use std::time::Duration;

use indelible_platform::{Message, QueueName};
use indelible_proof::{TenantId, Timestamp, chain::Record};
use serde::{Deserialize, Serialize};

use super::{
    DAY,
    erasure::OPEN_ERASURES,
    settings::{self, DEFAULT_ACTIVE_DAYS, Obstacle, ScheduledPurge},
};
use crate::{
    Error, Result,
    access::Scope,
    jobs::{Job, MAX_HOPS},
    log::{self, Boundaries},
    tenants, verify,
};
use ledger::Ledger;
use pinned::Pinned;
use turn::{Progress, Turn};

/// Ample for the verifier to pin a few new events.
const CHECKPOINT_WAIT: Duration = Duration::from_secs(10);

#[derive(Serialize, Deserialize)]
struct WakeUp {
    tenant: TenantId,
    hops: u32,
}

pub(super) async fn wake(scope: &Scope, hops: u32, delay: Duration) -> Result<()> {
    scope.app().send(QueueName::Retention, &WakeUp { tenant: scope.tenant().clone(), hops }, delay).await
}

/// The purge that is waiting, and what keeps older events out of it.
pub(super) async fn purge_outlook(scope: &Scope) -> Result<(Option<ScheduledPurge>, Option<Obstacle>)> {
    Ok(Progress::read(scope).await?.map(|progress| (progress.value.purge, progress.value.obstacle)).unwrap_or_default())
}

/// The head's boundaries as the job last set them. Like the head's own, they count only once checked against the chain.
pub(crate) async fn last_boundaries(scope: &Scope) -> Result<Boundaries> {
    Ok(Progress::read(scope).await?.map(|progress| progress.value.boundaries).unwrap_or_default())
}

/// Wakes the job for each tenant that may have work.
pub(crate) async fn schedule(job: Job) -> Result<()> {
    let visit = |scope: Scope| async move {
        if may_have_work(&scope).await? { wake(&scope, 0, Duration::ZERO).await } else { Ok(()) }
    };
    job.for_each_tenant(tenants::all(&job).await?, visit).await
}

pub(crate) async fn consume(job: Job, messages: Vec<Message>) -> Vec<String> {
    job.handle_each(messages, |job, WakeUp { tenant, hops }| async move { run(job.scope(&tenant), hops).await }).await
}

async fn may_have_work(scope: &Scope) -> Result<bool> {
    let (progress, guard) = futures::try_join!(Progress::read(scope), turn::guard(scope))?;
    match progress {
        Some(progress) => Ok(progress.value.is_due(scope.now(), guard.as_deref())),
        None if guard.is_some() => Ok(true),
        // The job has never run and nothing was ever asked of it, so all it can have to do is archive.
        None => {
            let first = scope.table().get(log::row_key(scope.tenant(), 0)).await?;
            let first = first.as_ref().and_then(log::Row::text_of).and_then(|text| Record::check(text).ok());
            Ok(first.is_none_or(|first| first.recorded_at < cutoff(scope.now(), DEFAULT_ACTIVE_DAYS)))
        }
    }
}

async fn run(scope: Scope, hops: u32) -> Result<()> {
    if verify::halted(&scope).await? {
        return Ok(());
    }
    let Some(pinned) = Pinned::latest(&scope).await? else { return verify::request_checkpoint(&scope).await };
    let Some(mut turn) = Turn::take(&scope, pinned).await? else { return Ok(()) };
    let outcome = Box::pin(work(&mut turn)).await;
    let (is_unfinished, wants_checkpoint) = (outcome.is_err() || scope.out_of_time(), turn.wants_checkpoint);
    let given_back = turn.give_back(is_unfinished).await;
    match outcome {
        // A hold, a cancellation or new settings came first. The next turn decides again.
        Err(Error::Conflict { code: "changed_meanwhile", .. }) => given_back?,
        outcome => outcome.and(given_back)?,
    }
    match (is_unfinished, wants_checkpoint) {
        (true, _) if hops < MAX_HOPS => wake(&scope, hops + 1, Duration::ZERO).await,
        (_, true) if hops < MAX_HOPS => wake(&scope, hops + 1, CHECKPOINT_WAIT).await,
        _ => Ok(()),
    }
}

async fn work(turn: &mut Turn<'_>) -> Result<()> {
    let scope = turn.scope;
    // The item decides what is archived, which loses nothing, and whether the chain is worth reading.
    let settings = settings::stored(scope).await?.map(|stored| stored.value);
    if !purging::finish(turn).await? {
        return Ok(());
    }
    archiving::run(turn, settings.map_or(DEFAULT_ACTIVE_DAYS, |settings| settings.active_days)).await?;

    turn.progress.obstacle = None;
    let may_purge = settings.is_some_and(|settings| settings.auto_purge_enabled) || turn.progress.purge.is_some();
    let may_remove = may_purge || !scope.documents::<()>(OPEN_ERASURES, None, 1).await?.is_empty();
    if may_remove && !scope.out_of_time() {
        let mut ledger = Ledger::load(turn).await?;
        erasing::run(turn, &mut ledger).await?;
        purging::run(turn, &mut ledger).await?;
    }
    Ok(())
}

/// Events recorded before this are more than `days` old. It moves once a day, so that each day's events go together.
fn cutoff(now: Timestamp, days: u32) -> Timestamp {
    if days == 0 { now + Duration::from_nanos(1) } else { start_of_day(now) - DAY * days }
}

fn start_of_day(time: Timestamp) -> Timestamp {
    Timestamp::from_unix_millis(time.unix_millis() - time.unix_millis().rem_euclid(DAY.as_millis() as i64))
}
