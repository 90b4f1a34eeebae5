//! Recording an event again, at a new position.

use indelible_proof::{chain::Record, input::Event, json, record::Draft, removal::RemovalKind};
use serde_json::json;

use crate::{
    Error, Result,
    log::{self, Attached, Row, requests::RequestKey},
    retention,
    scope::Scope,
    tenants,
};

pub(super) const RESTARTED: &str = "indelible.log.restarted";
/// It quotes an event that would mislead if it were recorded as it is.
const QUOTED: &str = "indelible.event.quoted";
/// Of the records in one transaction, which holds 4 MB even if they do not compress.
pub(super) const TRANSACTION_BYTES: usize = 1_500_000;

/// Whether an event speaks of positions in the log, which mean something else in the new epoch.
pub(super) fn is_tied_to_positions(record: &Record<'_>) -> bool {
    let is_removal = |kind: RemovalKind| [kind.action(), kind.authorising_action()].contains(&record.action);
    [log::ARCHIVED, RESTARTED, retention::PURGE_CANCELLED, tenants::DELETED, super::put_back::PUT_BACK]
        .contains(&record.action)
        || is_removal(RemovalKind::Purge)
        || is_removal(RemovalKind::Erase)
}

/// The same content, or else an event that quotes it. Only what is unerasable already is ever quoted.
pub(super) fn draft_of(scope: &Scope, row: &Row, is_superseded: bool) -> Result<Draft> {
    let event = scope.event(QUOTED, "security");
    let event = match Record::check(&row.text) {
        Err(fault) => {
            event.with("outcome", "failure").with("metadata", json!({"seq": row.seq, "damage": fault.reason}))
        }
        Ok(record) => match record.to_draft().filter(|_| !is_superseded && !is_tied_to_positions(&record)) {
            Some(draft) => return Ok(draft),
            None if record.is_service_event() || record.erased => {
                event.with("metadata", json!({"seq": row.seq, "record": json::read(&row.text).ok()}))
            }
            None => return Err(Error::internal(format!("the event at seq {} cannot be recorded again", row.seq))),
        },
    };
    draft(scope, event)
}

pub(super) fn draft(scope: &Scope, event: Event) -> Result<Draft> {
    Draft::new(event, scope.tenant(), scope.now(), scope.random().bytes()).map_err(Error::too_large)
}

/// False if the condition of an attached write did not hold.
pub(super) async fn commit(scope: &Scope, drafts: &[Draft], attached: &Attached<'_>) -> Result<bool> {
    let request = RequestKey::new(scope.random().hex::<16>(), scope.principal_id().to_owned());
    Ok(log::commit_drafts(scope, &request, drafts, attached).await?.is_ok())
}
