//! The verifier's schedule: which logs are due, and whether the table has been rolled back.
//!
//! The agenda is in the table, so a rollback makes it forget the very logs that lost events. Two objects in the bucket
//! remember what it cannot: when the schedule last ran, and which log a caller last had pinned.

use std::collections::BTreeSet;

use futures::TryFutureExt;
use indelible_proof::{TenantId, Timestamp};

use super::{
    deletion::deletion_statement,
    job::request_checkpoint,
    pins::{Entry, latest_pin, pinned_tenants},
    state::State,
};
use crate::{Error, Result, agenda::Agenda, jobs::Job, log::head_or_empty, metrics, scope::Scope, tenants};

pub(crate) const SCHEDULE: &str = "verify";
const LAST_RUN: &str = "schedule/last-run";
const LAST_PINNED: &str = "schedule/last-pinned";

pub(crate) async fn schedule(job: Job) -> Result<()> {
    let (system, mut agenda) = (job.scope(&TenantId::system()), Agenda::open(&job, SCHEDULE).await?);
    let last_run = read::<Timestamp>(&system, LAST_RUN).await?;
    if last_run.is_some_and(|last_run| last_run > agenda.ran_at()) || is_last_pinned_behind(&job, &system).await {
        tracing::warn!("the table seems to have been rolled back, so every log is checked against its pin");
        agenda.begin_pass(true);
    }
    let doubts_table = agenda.doubts_table();
    let visited = agenda.work_through(known_tenants(&system), |scope| visit(scope, doubts_table)).await;
    metrics::emit(job.app(), "VerifierTicks", 1);
    if !agenda.is_saved {
        // The mark stays ahead of the table, so that the next run sees a rollback too.
        return visited;
    }
    let marked = system.data().put(LAST_RUN, agenda.ran_at().to_string().into()).await;
    visited.and(marked.map_err(Into::into))
}

/// Every tenant that is in the registry or has pins.
pub(crate) async fn known_tenants(system: &Scope) -> Result<BTreeSet<TenantId>> {
    let (mut all, pinned) = futures::try_join!(tenants::all(system), pinned_tenants(system))?;
    all.extend(pinned);
    Ok(all)
}

/// For a checkpoint that a caller asked for, which can be newer than the schedule's last run.
pub(super) async fn note_pinned(scope: &Scope) {
    if let Err(error) = scope.data().put(LAST_PINNED, scope.tenant().to_string().into()).await {
        tracing::warn!(%error, "a rollback to just before this checkpoint may be found late");
    }
}

async fn read<T: std::str::FromStr>(system: &Scope, key: &str) -> Result<Option<T>> {
    Ok(system.data().get(key).await?.and_then(|bytes| std::str::from_utf8(&bytes).ok()?.parse().ok()))
}

/// One tenant's trouble must not stop the schedule, so in doubt it is not.
async fn is_last_pinned_behind(job: &Job, system: &Scope) -> bool {
    let look = async {
        let Some(scope) = read::<TenantId>(system, LAST_PINNED).await?.map(|tenant| job.scope(&tenant)) else {
            return Ok(false);
        };
        let entry = Entry::latest(&scope).await?;
        let is_behind = entry.finding.is_none() && head_or_empty(&scope).await?.tip.size < entry.pinned_size();
        Ok::<_, Error>(is_behind && !tenants::is_deleted(system, scope.tenant()).await?)
    };
    look.await.inspect_err(|error| tracing::warn!(%error, "the last pinned log was not looked at")).unwrap_or(false)
}

/// Wakes the verifier if the log is due, and says when to look again.
async fn visit(scope: Scope, doubts_table: bool) -> Result<Timestamp> {
    let (head, state) = futures::try_join!(head_or_empty(&scope).err_into(), State::load(&scope))?;
    if (head.tip.size == 0 || head.is_frozen)
        && let Some(pin) = latest_pin(&scope).await?
        && deletion_statement(&scope, &pin.checkpoint).await?.is_some()
    {
        return Ok(Timestamp::MAX);
    }
    if state.as_ref().is_some_and(|state| state.is_overdue(&scope)) {
        metrics::emit(scope.app(), "FullCheckOverdue", 1);
    }
    match state.filter(|state| !doubts_table && state.checked_to == head.tip && scope.now() < state.due_at) {
        Some(state) => Ok(state.due_at),
        None => request_checkpoint(&scope).await.map(|()| scope.now()),
    }
}
