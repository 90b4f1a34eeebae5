//! Making changes to keys and grants hold again after a restore. Events hold no secrets, so none comes back.

use indelible_proof::Hash;
use serde_json::Value;

use super::{
    authenticate::forget_key,
    grant::{self, Grant},
    key::{ApiKey, COLLECTION, StoredKey},
};
use crate::{
    Result,
    documents::Expect,
    restored::{Restored, parsed},
    scope::Scope,
};

pub(crate) async fn restore(scope: &Scope, event: &Value) -> Result<Restored> {
    match event["action"].as_str().unwrap_or_default() {
        "indelible.key.created" | "indelible.key.rotated" | "indelible.key.revoked" => {
            restore_key(scope, parsed(&event["after"])).await
        }
        "indelible.acl.granted" => restore_grant(scope, parsed(&event["after"]), true).await,
        "indelible.acl.revoked" => restore_grant(scope, parsed(&event["before"]), false).await,
        _ => Ok(Restored::default()),
    }
}

async fn restore_key(scope: &Scope, after: Option<ApiKey>) -> Result<Restored> {
    let Some(after) = after else { return Ok(Restored::default()) };
    let before = scope.document::<StoredKey>(COLLECTION, &after.id).await?;
    let (stored, is_without_secret) = match before.as_ref().map(|before| before.value.clone()) {
        Some(known) if known.key.revoked_at.is_some() => return Ok(Restored::default()),
        Some(known) if after.revoked_at.is_some() => (StoredKey { key: after, ..known }, false),
        Some(known) if known.key.rotated_at >= after.rotated_at => return Ok(Restored::default()),
        // No secret hashes to this. The one that the backup holds may have been replaced because it leaked.
        _ => (StoredKey { key: after, secret_hash: Hash::ZERO, previous: None }, true),
    };
    forget_key(scope, &stored.key.id);
    let write = scope.put_document(COLLECTION, &stored.key.id, &stored, Expect::as_read(before.as_ref()))?;
    let warning = format!("the secret of the key {} is lost; rotate the key for a new one", stored.key.id);
    Ok(Restored { warning: is_without_secret.then_some(warning), ..Restored::by([write]) })
}

async fn restore_grant(scope: &Scope, grant: Option<Grant>, stands: bool) -> Result<Restored> {
    let Some(grant) = grant else { return Ok(Restored::default()) };
    let found = scope.document::<Grant>(&grant::collection(&grant.project), &grant.id).await?;
    if found.is_some() == stands {
        return Ok(Restored::default());
    }
    Ok(Restored::by(grant::writes(scope, &grant, found.as_ref().map(|found| &*found.version)).await?))
}
