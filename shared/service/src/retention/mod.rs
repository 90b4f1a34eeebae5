//! How long events stay, and how they leave: retention settings, legal holds, erasures, and the job that acts on them.
//!
//! The routes here record wishes, each as an item and an event. The job believes only the events.

mod deletion;
mod erasure;
mod erasure_routes;
mod holds;
mod job;
mod restoring;
mod segments;
mod settings;

use std::time::Duration;

pub(crate) use actions::PURGE_CANCELLED;
pub(crate) use job::{SCHEDULE, consume, schedule};
pub(crate) use restoring::restore;
pub(crate) use segments::routes as segment_routes;
pub(crate) use settings::{purge_after_days, purged_after_days};

use crate::{
    Result,
    documents::Expect,
    log::{self, Change},
    scope::Scope,
    web::Routes,
};

const DAY: Duration = Duration::from_secs(24 * 60 * 60);
const REASON_BYTES: usize = 1_024;
const COLLECTION: &str = log::RETENTION_PROGRESS.0;
/// Rewritten with every wish. A removal commits on condition that this is as it was when the job read the chain.
const GUARD: &str = "guard";

/// The actions of this capability's events, beside those of [`indelible_proof::removal::RemovalKind`].
mod actions {
    pub const SETTINGS_UPDATED: &str = "indelible.retention.updated";
    pub const HOLD_PLACED: &str = "indelible.hold.placed";
    pub const HOLD_RELEASED: &str = "indelible.hold.released";
    pub const PURGE_CANCELLED: &str = "indelible.purge.cancelled";
    pub const ERASURE_REQUESTED: &str = "indelible.erasure.requested";
    pub const ERASURE_CANCELLED: &str = "indelible.erasure.cancelled";
    pub const ERASURE_COMPLETED: &str = "indelible.erasure.completed";
    pub const ERASURE_FAILED: &str = "indelible.erasure.failed";
}

pub(crate) fn routes() -> Routes {
    settings::routes().merge(holds::routes()).merge(erasure_routes::routes()).merge(deletion::routes())
}

pub(crate) async fn has_holds(scope: &Scope) -> Result<bool> {
    Ok(!holds::standing(scope).await?.is_empty())
}

/// Commits a wish, stops any removal that was decided without it, and wakes the job.
async fn commit_wish(scope: &Scope, change: Change<'_>) -> Result<()> {
    change.write(scope.put_document(COLLECTION, GUARD, &(), Expect::Anything)?).commit().await?;
    if let Err(error) = job::wake(scope, 0, Duration::ZERO).await {
        tracing::warn!(tenant = %scope.tenant(), %error, "a wake-up was not sent; the schedule will catch up");
    }
    Ok(())
}

/// Ids sort by age.
fn new_id(scope: &Scope, prefix: &str) -> String {
    format!("{prefix}_{:012x}{}", scope.now().unix_millis(), scope.random().hex::<6>())
}
