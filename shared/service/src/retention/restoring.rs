//! Making settings, holds and erasures hold again after a restore. The job reads them from the chain in any case; these
//! are the items that the routes show, and that carry its progress.

use indelible_proof::removal::{Ranges, RemovalKind};
use serde_json::Value;

use super::{
    COLLECTION, GUARD, actions,
    erasure::{self, Erasure, ErasureState, OPEN_ERASURES, StoredErasure, Work},
    holds::HOLDS,
    settings::SETTINGS,
};
use crate::{
    Result,
    documents::Expect,
    restored::{Restored, parsed},
    scope::Scope,
};

pub(crate) async fn restore(scope: &Scope, event: &Value) -> Result<Restored> {
    let id = event["target"]["id"].as_str().unwrap_or_default();
    let mut restored = match event["action"].as_str().unwrap_or_default() {
        actions::SETTINGS_UPDATED => Restored::setting(scope, (COLLECTION, SETTINGS), event).await?,
        actions::HOLD_PLACED | actions::HOLD_RELEASED => Restored::setting(scope, (HOLDS, id), event).await?,
        actions::ERASURE_REQUESTED => reopen(scope, id, event, false).await?,
        action if action == RemovalKind::Erase.action() => reopen(scope, id, event, true).await?,
        actions::ERASURE_CANCELLED | actions::ERASURE_COMPLETED | actions::ERASURE_FAILED => end(scope, event).await?,
        _ => Restored::default(),
    };
    if !restored.writes.is_empty() {
        restored.writes.push(scope.put_document(COLLECTION, GUARD, &(), Expect::Anything)?.into());
    }
    Ok(restored)
}

/// No event says whom an erasure is about. So one that is signed goes on by its positions, and the job fails any other
/// whose item was lost.
async fn reopen(scope: &Scope, id: &str, event: &Value, is_signed: bool) -> Result<Restored> {
    let found = erasure::find(scope, id).await?;
    let mut stored = match found.as_ref().map(|found| found.value.clone()) {
        Some(stored) if !is_signed || stored.work.begun || stored.shown.state != ErasureState::Scheduled => {
            return Ok(Restored::default());
        }
        Some(stored) => stored,
        None => {
            let requested_at = parsed(&event["recorded_at"]).unwrap_or(scope.now());
            let shown = Erasure {
                id: id.to_owned(),
                state: ErasureState::Scheduled,
                request: None,
                requested_at,
                requested_by: event["submitted_by"].as_str().unwrap_or_default().to_owned(),
                events: None,
                not_before: requested_at + scope.app().config().removal_delay,
                blocked_by: Vec::new(),
                ended_at: None,
                error: None,
            };
            StoredErasure { shown, work: Work::default() }
        }
    };
    if is_signed {
        let ranges = parsed::<Ranges>(&event["metadata"]["ranges"]).unwrap_or_default();
        let named = ranges.as_slice().iter().map(|range| range.end() - range.start() + 1).sum();
        (stored.shown.events, stored.work.begun) = (stored.shown.events.or(Some(named)), true);
    }
    let open = scope.put_document(OPEN_ERASURES, id, &(), Expect::Anything)?;
    Ok(Restored::by([stored.put(scope, Expect::as_read(found.as_ref()))?, open]))
}

async fn end(scope: &Scope, event: &Value) -> Result<Restored> {
    let Some(shown) = parsed::<Erasure>(&event["after"]) else { return Ok(Restored::default()) };
    let (found, closed) =
        (erasure::find(scope, &shown.id).await?, scope.delete_document(OPEN_ERASURES, &shown.id, Expect::Anything));
    match found.as_ref().map(|found| &found.value) {
        Some(now) if now.shown.state != ErasureState::Scheduled => Ok(Restored::default()),
        Some(now) if now.work.begun && shown.state == ErasureState::Cancelled => {
            Ok(Restored { is_superseded: true, ..Restored::default() })
        }
        _ => {
            let ended = StoredErasure { shown, work: Work::default() }.put(scope, Expect::as_read(found.as_ref()))?;
            Ok(Restored::by([ended.into(), closed]))
        }
    }
}
