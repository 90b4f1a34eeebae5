//! The retention job: one run for one tenant seals, archives, erases, purges and merges whatever is due.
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
mod athena;
mod authority;
mod chain_state;
mod copies;
mod deleting;
mod erasing;
mod merging;
mod pinned;
mod purging;
mod reconciling;
mod rewriting;
mod run;
mod sealing;
mod searching;
mod stripping;
mod sweeping;

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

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
    agenda::Agenda,
    jobs::{Job, MAX_HOPS},
    log::{self, Head, Layout, Sealed},
    metrics,
    scope::Scope,
    tenants, verify,
};
use chain_state::ChainState;
use pinned::Pinned;
use run::{Progress, Run};

pub(crate) const SCHEDULE: &str = "retention";
/// Ample for the verifier to pin a few new events.
const CHECKPOINT_WAIT: Duration = Duration::from_secs(10);

#[derive(Serialize, Deserialize)]
struct WakeUp {
    tenant: TenantId,
    hops: u32,
    /// Somebody waits for the events below this position to be sealed.
    #[serde(default)]
    seal_before: u64,
}

pub(super) async fn wake(scope: &Scope, hops: u32, delay: Duration) -> Result<()> {
    scope
        .app()
        .send(QueueName::Retention, &WakeUp { tenant: scope.tenant().clone(), hops, seal_before: 0 }, delay)
        .await
}

pub(super) async fn wake_to_seal(scope: &Scope, seal_before: u64) -> Result<()> {
    let wake_up = WakeUp { tenant: scope.tenant().clone(), hops: 0, seal_before };
    scope.app().send(QueueName::Retention, &wake_up, Duration::ZERO).await
}

/// The purge that is waiting, and what keeps older events out of it.
pub(super) async fn purge_outlook(scope: &Scope) -> Result<(Option<ScheduledPurge>, Option<Obstacle>)> {
    Ok(Progress::read(scope).await?.map(|progress| (progress.value.purge, progress.value.obstacle)).unwrap_or_default())
}

/// Wakes the job for each tenant that may have work.
pub(crate) async fn schedule(job: Job) -> Result<()> {
    let longest_tail = &AtomicU64::new(0);
    let visit = |scope: Scope| async move {
        let (head, layout) = futures::try_join!(log::head_or_empty(&scope), Layout::fresh(&scope))?;
        longest_tail.fetch_max(layout.sealed.tail_rows(&head), Relaxed);
        match next_run(&scope, &head, &layout.sealed).await? {
            Due::Now => wake(&scope, 0, Duration::ZERO).await.map(|()| scope.now()),
            Due::Perhaps(time) => Ok(time),
        }
    };
    let system = job.scope(&TenantId::system());
    let visited = Agenda::open(&job, SCHEDULE).await?.work_through(tenants::all(&system), visit).await;
    metrics::emit(job.app(), "UnsealedEvents", longest_tail.load(Relaxed));
    visited
}

pub(crate) async fn consume(job: Job, messages: Vec<Message>) -> Vec<String> {
    job.handle_each(messages, |job, WakeUp { tenant, hops, seal_before }| async move {
        run(job.scope(&TenantId::system()), job.scope(&tenant).for_integrity_check(), hops, seal_before).await
    })
    .await
}

enum Due {
    Now,
    /// The schedule should look again then.
    Perhaps(Timestamp),
}

async fn next_run(scope: &Scope, head: &Head, sealed: &Sealed) -> Result<Due> {
    if head.is_frozen || head.tip.size == 0 {
        return Ok(if head.is_frozen { Due::Now } else { Due::Perhaps(Timestamp::MAX) });
    }
    let (progress, guard) = futures::try_join!(Progress::read(scope), run::guard(scope))?;
    let (is_due, again_at) = match progress.map(|progress| progress.value) {
        Some(progress) if progress.is_leased(scope.now()) => return Ok(Due::Perhaps(scope.now())),
        Some(progress) => {
            let is_out_of_step = progress.epoch != head.state.epoch() || progress.cleared > sealed.tail_start(head);
            (is_out_of_step || progress.is_due(scope.now(), guard.as_deref()), progress.run_again_at)
        }
        None if guard.is_some() || sealed.catalogue > 0 => return Ok(Due::Now),
        // The job has never run and nothing was ever asked of it, so it has only to seal and archive.
        None => {
            let first = log::read_at(scope, head, 0).await?;
            let first = first.as_ref().and_then(|row| Record::check(&row.text).ok());
            (first.is_none_or(|first| first.recorded_at < cutoff(scope.now(), DEFAULT_ACTIVE_DAYS)), Timestamp::MAX)
        }
    };
    let will_be_old = scope.app().config().seal_after.is_some() && sealed.tail_rows(head) > 0;
    Ok(match is_due || sealing::is_due(scope, head, sealed).await? {
        true => Due::Now,
        false => Due::Perhaps(if will_be_old { scope.now() } else { again_at }),
    })
}

async fn run(system: Scope, scope: Scope, hops: u32, seal_before: u64) -> Result<()> {
    if verify::halted(&scope).await? {
        return Ok(());
    }
    let Some(pinned) = Pinned::latest(&scope).await? else { return checkpoint_and_return(&scope, hops).await };
    let head = log::head_or_empty(&scope).await?;
    let is_as_pinned = pinned.is_reached_by(&head).await?;
    if (head.is_frozen || !is_as_pinned)
        && let Some((statement, at)) = verify::deletion_statement(&scope, &pinned.checkpoint).await?
    {
        let is_done = head == Head::default() || Box::pin(deleting::destroy(&system, &scope, statement, at)).await?;
        return if is_done || hops >= MAX_HOPS { Ok(()) } else { wake(&scope, hops + 1, Duration::ZERO).await };
    } else if !is_as_pinned {
        // The table may have been restored, and then the bucket must stay as it is until the restart.
        verify::request_checkpoint(&scope).await?;
        return Err(pinned::damaged(pinned.size() - 1));
    }
    let Some(mut run) = Run::take(&scope, pinned).await? else { return Ok(()) };
    let outcome = Box::pin(work(&system, &mut run, seal_before)).await;
    let (is_unfinished, wants_checkpoint) = (outcome.is_err() || scope.out_of_time(), run.wants_checkpoint);
    if outcome.is_err() {
        run.progress.swept_until = None;
    }
    let released = run.release(is_unfinished).await;
    match outcome {
        // A hold, a cancellation or new settings came first. The next run decides again.
        Err(Error::Conflict { code: "changed_meanwhile", .. }) => released?,
        outcome => outcome.and(released)?,
    }
    match (is_unfinished, wants_checkpoint) {
        (true, _) if hops < MAX_HOPS => wake(&scope, hops + 1, Duration::ZERO).await,
        (_, true) if hops < MAX_HOPS => wake(&scope, hops + 1, CHECKPOINT_WAIT).await,
        // The tail has grown beyond the pin. Wake-ups that came during the lease were dropped.
        (false, false) if sealing::is_still_due(&scope).await? => checkpoint_and_return(&scope, hops).await,
        _ => Ok(()),
    }
}

async fn checkpoint_and_return(scope: &Scope, hops: u32) -> Result<()> {
    match hops < MAX_HOPS {
        true => verify::request_checkpoint_to_seal(scope, hops + 1).await,
        false => verify::request_checkpoint(scope).await,
    }
}

async fn work(system: &Scope, run: &mut Run<'_>, seal_before: u64) -> Result<()> {
    let scope = run.scope;
    // The item decides what is archived, which loses nothing, and whether the chain is worth reading.
    let settings = settings::stored(scope).await?.map(|stored| stored.value);
    if !purging::check_boundary(run).await? {
        return Ok(());
    }
    let profile = tenants::profile(scope).await.ok().flatten();
    if run.head.is_frozen || profile.is_some_and(|profile| profile.value.delete_after.is_some()) {
        let mut chain = ChainState::load(run).await?;
        if Box::pin(deleting::advance(system, run, &mut chain)).await? {
            return Ok(());
        }
    }
    if !Box::pin(reconciling::open_catalogue(run)).await? {
        return Ok(());
    }
    Box::pin(sealing::advance(run, seal_before)).await?;
    Box::pin(archiving::advance(run, settings.map_or(DEFAULT_ACTIVE_DAYS, |settings| settings.active_days))).await?;
    if !Box::pin(purging::finish(run)).await? {
        return Ok(());
    }

    run.progress.obstacle = None;
    let may_purge = settings.is_some_and(|settings| settings.auto_purge_enabled) || run.progress.purge.is_some();
    let may_remove = may_purge || !scope.documents::<()>(OPEN_ERASURES, None, 1).await?.is_empty();
    if may_remove && !scope.out_of_time() {
        let mut chain = ChainState::load(run).await?;
        Box::pin(erasing::advance(run, &mut chain)).await?;
        Box::pin(purging::advance(run, &mut chain)).await?;
    }
    Box::pin(merging::advance(run)).await?;
    if run.progress.swept_until.is_none_or(|until| until <= scope.now()) {
        Box::pin(sweeping::sweep(run)).await?;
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
