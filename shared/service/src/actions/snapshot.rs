//! Each instance's copy of a catalogue, so that recording an event costs no read of it.

use std::{
    collections::HashMap,
    sync::{Arc, OnceLock},
    time::Duration,
};

use indelible_proof::{TenantId, Timestamp};

use super::{Action, OnMismatch, check::Rules, store};
use crate::{Result, log::Cache, scope::Scope};

/// Counted from before the read, so that a change holds everywhere within 5 seconds.
const TRUSTED_FOR: Duration = Duration::from_secs(4);

#[derive(Default)]
pub(super) struct Catalogue {
    /// Of the summary.
    version: Option<String>,
    pub on_mismatch: OnMismatch,
    pub entries: HashMap<String, Entry>,
}

pub(super) struct Entry {
    pub action: Action,
    /// One for each version, compiled when the first event needs it.
    pub rules: Vec<OnceLock<Option<Rules>>>,
}

#[derive(Clone)]
struct Snapshot {
    /// `None` if it has never been possible to read it.
    catalogue: Option<Arc<Catalogue>>,
    checked_at: Timestamp,
}

type Snapshots = Cache<TenantId, Snapshot>;

/// As it is stored now.
pub(super) async fn fresh(scope: &Scope) -> Result<Arc<Catalogue>> {
    let (cache, checked_at) = (scope.app().memory::<Snapshots>(), scope.now());
    let known = cache.get(scope.tenant(), checked_at).and_then(|known| known.catalogue);
    // The summary first: a change between the two reads then costs a reload, and is never missed.
    let catalogue = match (store::summary(scope).await?, known) {
        (None, _) => Arc::default(),
        (Some(summary), Some(known)) if known.version.as_ref() == Some(&summary.version) => known,
        (Some(summary), _) => {
            let entry = |action: Action| {
                let rules = action.versions().map(|_| OnceLock::new()).collect();
                (action.name.clone(), Entry { action, rules })
            };
            let entries = store::actions(scope).await?.into_iter().map(entry).collect();
            let on_mismatch = summary.value.settings.on_mismatch;
            Arc::new(Catalogue { version: Some(summary.version), on_mismatch, entries })
        }
    };
    cache.put(scope.tenant().clone(), Snapshot { catalogue: Some(Arc::clone(&catalogue)), checked_at }, Timestamp::MAX);
    Ok(catalogue)
}

/// As of a moment ago. Events must be accepted while the table fails, so then it is the last one seen, if any.
pub(super) async fn recent(scope: &Scope) -> Option<Arc<Catalogue>> {
    let cache = scope.app().memory::<Snapshots>();
    let catalogue = match cache.get(scope.tenant(), scope.now()) {
        Some(known) if scope.now() < known.checked_at + TRUSTED_FOR => return known.catalogue,
        known => known.and_then(|known| known.catalogue),
    };
    match Box::pin(fresh(scope)).await {
        Ok(fresh) => Some(fresh),
        Err(error) => {
            tracing::warn!(tenant = %scope.tenant(), %error, "the catalogue of actions could not be read");
            let snapshot = Snapshot { catalogue: catalogue.clone(), checked_at: scope.now() };
            cache.put(scope.tenant().clone(), snapshot, Timestamp::MAX);
            catalogue
        }
    }
}

/// Makes a change hold at once in this instance.
pub(super) fn forget(scope: &Scope) {
    scope.app().memory::<Snapshots>().remove(scope.tenant());
}
