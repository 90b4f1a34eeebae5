//! The signed statement that a tenant was deleted. It is the one reason for a whole log to be gone.

use indelible_proof::{
    Timestamp,
    checkpoint::{Checkpoint, Purpose},
    note::{Note, NoteError},
};

use super::signing::{sign_note, verifier_keys};
use crate::{Error, Result, error::TENANT_DELETED, scope::Scope, tenants};

/// The text goes on with the time of the deletion.
fn opening(last: &Checkpoint) -> String {
    format!("indelible deletion v1\n{}", last.text())
}

pub(crate) async fn sign_deletion(scope: &Scope, last: &Checkpoint, at: Timestamp) -> Result<String> {
    sign_note(scope, Purpose::Removal, &last.origin, &format!("{}{at}\n", opening(last))).await
}

/// The statement and the time in it, if the bucket has one that the removal key signed for this checkpoint.
pub(crate) async fn deletion_statement(scope: &Scope, last: &Checkpoint) -> Result<Option<(String, Timestamp)>> {
    let stored = scope.data().get(&tenants::statement_key(scope.tenant())).await?.unwrap_or_default();
    let text = String::from_utf8_lossy(&stored);
    let Ok(note) = Note::parse(&text) else { return Ok(None) };
    let time = note.text.strip_prefix(&opening(last)).and_then(|rest| Timestamp::from_canonical(rest.trim_end()));
    let Some(time) = time else { return Ok(None) };
    let keys = verifier_keys(scope, Purpose::Removal, last.origin.epoch).await?;
    match note.verify(&last.origin.key_name(Purpose::Removal), &keys) {
        Ok(()) => Ok(Some((text.to_string(), time))),
        // A key that was left out of a rotation, or a forgery: either way, somebody must look.
        Err(NoteError::UnknownKey(name)) => {
            Err(Error::internal(format!("no configured key signed the deletion of {name}; was a retired key dropped?")))
        }
        Err(_) => Ok(None),
    }
}

/// Asked when a log is not what its newest checkpoint says.
pub(super) async fn refuse_if_deleted(scope: &Scope, last: Option<&Checkpoint>) -> Result<()> {
    let Some(last) = last else { return Ok(()) };
    match deletion_statement(scope, last).await? {
        Some((_, at)) => Err(Error::conflict(TENANT_DELETED, format!("this tenant was deleted at {at}"))),
        None => Ok(()),
    }
}
