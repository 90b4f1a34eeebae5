//! Signed notes under the deployment's keys.

use indelible_proof::{
    checkpoint::{Origin, Purpose},
    note::VerifierKey,
};

use crate::{Result, scope::Scope};

pub(super) fn origin(scope: &Scope, epoch: u32) -> Origin {
    Origin { deployment: scope.app().config().deployment.clone(), tenant: scope.tenant().clone(), epoch }
}

/// Every key that may have signed for this tenant and purpose, newest first. They never come from the table.
pub(crate) async fn verifier_keys(scope: &Scope, purpose: Purpose, newest_epoch: u32) -> Result<Vec<VerifierKey>> {
    let public_keys = scope.app().keys().public_keys(purpose).await?;
    let names = (1..=newest_epoch).rev().map(|epoch| origin(scope, epoch).key_name(purpose));
    Ok(names.flat_map(|name| public_keys.iter().map(move |key| VerifierKey::new(&name, *key))).collect())
}

/// `text` ends in a newline, and is at most 4,096 bytes.
pub(crate) async fn sign_note(scope: &Scope, purpose: Purpose, origin: &Origin, text: &str) -> Result<String> {
    let signed = scope.app().keys().sign(purpose, text.as_bytes()).await?;
    Ok(VerifierKey::new(origin.key_name(purpose), signed.public_key).note(text, &signed.signature))
}
