//! What the operator has decided about a tenant, as far as it concerns each request.

use indelible_proof::{TenantId, Timestamp};
use serde::Deserialize;

use super::authenticate::CACHED_FOR;
use crate::{
    Result,
    documents::Document,
    log::{self, Cache},
    scope::Scope,
};

/// The document that describes a tenant, beside its data.
pub(crate) const PROFILE: (&str, &str) = ("settings", "tenant");

/// A part of the profile.
#[derive(Clone, Copy, Default, Deserialize)]
#[serde(default)]
pub(crate) struct Standing {
    pub suspended: bool,
    pub rate_limit: Option<u32>,
    pub deleted_at: Option<Timestamp>,
}

impl Standing {
    /// As of at most [`CACHED_FOR`] ago. `None` if the tenant has neither a profile nor a log.
    pub async fn of(scope: &Scope) -> Result<Option<Self>> {
        let (cache, asked_at) = (scope.app().memory::<Cache<TenantId, Self>>(), scope.now());
        if let Some(known) = cache.get(scope.tenant(), asked_at) {
            return Ok(Some(known));
        }
        // A damaged profile must not stop events from being recorded.
        let standing = match scope.table().get(scope.document_key(PROFILE.0, PROFILE.1)).await? {
            Some(item) => Document::from_item(&item).map(|profile| profile.value).unwrap_or_default(),
            None if log::exists(scope).await? => Self::default(),
            None => return Ok(None),
        };
        cache.put(scope.tenant().clone(), standing, asked_at + CACHED_FOR);
        Ok(Some(standing))
    }

    /// Makes a change hold at once in this instance.
    pub fn forget(scope: &Scope) {
        scope.app().memory::<Cache<TenantId, Self>>().remove(scope.tenant());
    }
}
