//! How many exports may be started, so that nobody takes the job from everybody else.

use std::time::Duration;

use indelible_proof::input::Event;

use super::{Export, stored};
use crate::{Error, Result, documents::Expect, log::Change, scope::Scope};

/// Rewritten with each new export, so that two cannot both take the last place.
const GUARD: (&str, &str) = ("settings", "exports");
/// Each round of a race has a winner.
const ATTEMPTS: u64 = 40;
const HOUR: Duration = Duration::from_hours(1);
/// There is no telling when an export will end.
const WHILE_UNFINISHED: Duration = Duration::from_secs(60);

/// Commits a new export with its event, if the quotas allow another.
pub(super) async fn commit_within_quotas(scope: &Scope, export: &Export, event: &Event) -> Result<()> {
    for attempt in 1..=ATTEMPTS {
        let guard = scope.document::<()>(GUARD.0, GUARD.1).await?;
        check(scope, export.viewer.as_deref()).await?;
        let change = Change::new(scope, event.clone()).write(export.put(scope, Expect::Absent)?);
        let guarded = change.write(scope.put_document(GUARD.0, GUARD.1, &(), Expect::as_read(guard.as_ref()))?);
        if guarded.try_commit().await?.is_ok() {
            return Ok(());
        }
        scope.instance().pause(0, 10 * attempt).await;
    }
    Err(Error::too_many("many exports are being started at once", Duration::from_secs(1)))
}

async fn check(scope: &Scope, viewer: Option<&str>) -> Result<()> {
    let (quotas, now, all) = (scope.app().config().export_quotas, scope.now(), stored::all(scope).await?);
    let all = || all.iter().map(|export| &export.value);
    let own = || all().filter(|export| viewer.is_some() && export.viewer.as_deref() == viewer);
    let within_the_hour: Vec<_> = own().map(|export| export.created_at).filter(|at| now.since(*at) < HOUR).collect();
    let (cause, wait) = if viewer.is_some() && within_the_hour.len() >= quotas.hourly_for_a_user {
        let first = within_the_hour.into_iter().min().unwrap_or(now);
        (format!("a user may start {} exports an hour", quotas.hourly_for_a_user), (first + HOUR).since(now))
    } else if viewer.is_some() && own().filter(|one| one.state.is_unfinished()).count() >= quotas.unfinished_for_a_user
    {
        (format!("a user may have {} unfinished exports", quotas.unfinished_for_a_user), WHILE_UNFINISHED)
    } else if all().filter(|one| one.state.is_unfinished()).count() >= quotas.unfinished_for_a_tenant {
        (format!("a tenant may have {} unfinished exports", quotas.unfinished_for_a_tenant), WHILE_UNFINISHED)
    } else {
        return Ok(());
    };
    Err(Error::too_many(&cause, wait))
}
