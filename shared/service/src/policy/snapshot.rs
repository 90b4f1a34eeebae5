//! Each instance's copy of a tenant's policies, so that a request that is not logged costs no read.

use std::{sync::Arc, time::Duration};

use indelible_proof::{TenantId, Timestamp};

use super::{Matcher, store};
use crate::{Result, log::Cache, scope::Scope};

/// Counted from before the read, so that a change holds everywhere within 5 seconds.
const TRUSTED_FOR: Duration = Duration::from_secs(4);
/// Whatever the version says, as after a restore that brought an old number back.
const RELOADED_AFTER: Duration = Duration::from_secs(5 * 60);

#[derive(Clone)]
struct Snapshot {
    matcher: Arc<Matcher>,
    version: i64,
    loaded_at: Timestamp,
    checked_at: Timestamp,
}

type Snapshots = Cache<TenantId, Snapshot>;

/// Fails rather than serve a stale one: a request that should be logged must not be told that it need not be.
pub(crate) async fn current(scope: &Scope) -> Result<Arc<Matcher>> {
    let (cache, now) = (scope.app().memory::<Snapshots>(), scope.now());
    let known = cache.get(scope.tenant(), now);
    if let Some(fresh) = known.as_ref().filter(|known| now < known.checked_at + TRUSTED_FOR) {
        return Ok(Arc::clone(&fresh.matcher));
    }
    // The version first: a change between the two reads then costs a reload, and is never missed.
    let version = store::version(scope).await?;
    let snapshot = match known.filter(|known| known.version == version) {
        Some(known) => Snapshot { checked_at: now, ..known },
        None => {
            let mut policies = store::read(scope, false, None, usize::MAX).await?;
            policies.sort_by_key(|policy| policy.created_at);
            Snapshot { matcher: Arc::new(Matcher::new(policies)), version, loaded_at: now, checked_at: now }
        }
    };
    cache.put(scope.tenant().clone(), snapshot.clone(), snapshot.loaded_at + RELOADED_AFTER);
    Ok(snapshot.matcher)
}

/// Makes a change hold at once in this instance.
pub(super) fn forget(scope: &Scope) {
    scope.app().memory::<Snapshots>().remove(scope.tenant());
}
