//! Tenants: each is a log, an entry in the registry, and a profile beside its data.

mod routes;

use std::collections::BTreeSet;

use indelible_platform::table::{Item, Write};
use indelible_proof::{TenantId, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

pub(crate) use routes::{find, routes};

use crate::{
    Result,
    access::{PROFILE, Standing},
    documents::{Document, Expect},
    log::{self, Change},
    metrics,
    restored::{Restored, parsed},
    scope::Scope,
};

/// A collection of `_system`'s.
const REGISTRY: &str = "tenants";
const CREATED: &str = "indelible.tenant.created";
const UPDATED: &str = "indelible.tenant.updated";
pub(crate) const DELETION_SCHEDULED: &str = "indelible.tenant.deletion_scheduled";
pub(crate) const DELETION_CANCELLED: &str = "indelible.tenant.deletion_cancelled";
pub(crate) const DELETED: &str = "indelible.tenant.deleted";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct Tenant {
    #[schema(value_type = String)]
    pub id: TenantId,
    pub name: String,
    /// The operator's own word for it. `starter` shortens the default retention.
    pub plan: String,
    /// Release 0.1 spread its indexes over this many shards. It is still kept, and does nothing.
    pub index_shards: u32,
    #[schema(value_type = String)]
    pub created_at: Timestamp,
    /// Every key but the root key is refused.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub suspended: bool,
    /// The events a second that it may record.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate_limit: Option<u32>,
    /// Its deletion is announced, and can be cancelled at least until then.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub delete_after: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub deleted_at: Option<Timestamp>,
    /// A note under the removal key, which says that the log was deleted at its last checkpoint.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deletion_statement: Option<String>,
}

impl Tenant {
    /// With every default.
    pub fn new(id: TenantId, created_at: Timestamp) -> Self {
        Self {
            name: id.to_string(),
            id,
            plan: "standard".into(),
            index_shards: 1,
            created_at,
            suspended: false,
            rate_limit: None,
            delete_after: None,
            deleted_at: None,
            deletion_statement: None,
        }
    }

    pub fn register(&self, system: &Scope) -> Result<Write> {
        Ok(system.put_document(REGISTRY, self.id.as_str(), self, Expect::Anything)?.into())
    }

    /// Its profile, and its entry in the registry.
    fn writes(&self, system: &Scope, scope: &Scope, expect: Expect<'_>) -> Result<[Write; 2]> {
        Ok([scope.put_document(PROFILE.0, PROFILE.1, self, expect)?.into(), self.register(system)?])
    }
}

/// `_system` has no profile.
pub(crate) async fn profile(scope: &Scope) -> Result<Option<Document<Tenant>>> {
    scope.document(PROFILE.0, PROFILE.1).await
}

/// A tenant's entry in the registry, unless that is absent or damaged.
pub(crate) async fn registered(system: &Scope, id: &TenantId) -> Result<Option<Tenant>> {
    Ok(system.table().get(system.document_key(REGISTRY, id.as_str())).await?.as_ref().and_then(sound_entry))
}

fn sound_entry(item: &Item) -> Option<Tenant> {
    let entry = Document::<Tenant>::from_item(item).ok()?;
    (entry.value.id.as_str() == entry.id).then_some(entry.value)
}

/// Every tenant in the registry, and `_system`. A damaged entry raises an alarm, and still counts by its key.
pub(crate) async fn all(system: &Scope) -> Result<BTreeSet<TenantId>> {
    let entries = system.items(REGISTRY, None, usize::MAX).await?;
    for damaged in entries.iter().filter(|item| sound_entry(item).is_none()) {
        tracing::error!(tenant = damaged.key().sort, "its entry in the registry is damaged");
        metrics::emit(system.app(), "DamagedTenants", 1);
    }
    let own = log::exists(system).await?.then(TenantId::system);
    Ok(entries.iter().filter_map(|item| item.key().sort.parse().ok()).chain(own).collect())
}

/// Where the signed statement of a tenant's deletion is in the data bucket, which no restore of the table reaches.
pub(crate) fn statement_key(tenant: &TenantId) -> String {
    format!("deleted/{tenant}.note")
}

/// Whether the bucket says so. The statement's signature is the verifier's to check.
pub(crate) async fn is_deleted(system: &Scope, tenant: &TenantId) -> Result<bool> {
    let key = statement_key(tenant);
    Ok(system.data().list(&key, None, 1).await?.contains(&key))
}

/// A change to a tenant, and the event that quotes it. Call [`Standing::forget`] once it is committed.
pub(crate) fn change<'a>(
    system: &Scope,
    scope: &'a Scope,
    action: &str,
    before: Option<&Document<Tenant>>,
    after: &Tenant,
) -> Result<Change<'a>> {
    let event = scope.event(action, "org").with("target", json!({"type": "tenant", "id": after.id}));
    let expect = before.map_or(Expect::Anything, |before| Expect::Version(&before.version));
    let change = Change::new(scope, event.with_change(json!(before.map(|before| &before.value)), json!(after)));
    Ok(after.writes(system, scope, expect)?.into_iter().fold(change, Change::write))
}

/// What gives a profile to a tenant that was created after the backup, until its own is put back.
pub(crate) async fn stand_in(system: &Scope, scope: &Scope) -> Result<Vec<Write>> {
    if scope.tenant().is_system() || scope.table().get(scope.document_key(PROFILE.0, PROFILE.1)).await?.is_some() {
        return Ok(Vec::new());
    }
    Ok(Tenant::new(scope.tenant().clone(), scope.now()).writes(system, scope, Expect::Absent)?.into())
}

/// Each field that the event changed takes its new value, unless it has been changed again since the restore.
pub(crate) async fn restore(system: &Scope, scope: &Scope, event: &Value) -> Result<Restored> {
    let is_ours =
        [CREATED, UPDATED, DELETION_SCHEDULED, DELETION_CANCELLED].iter().any(|ours| event["action"] == *ours);
    let Some(after) = parsed::<Tenant>(&event["after"]).filter(|after| is_ours && after.id == *scope.tenant()) else {
        return Ok(Restored::default());
    };
    let stored = profile(scope).await?;
    let now = stored.as_ref().map_or(&after, |stored| &stored.value);
    let before = parsed(&event["before"]).unwrap_or_else(|| Tenant::new(after.id.clone(), now.created_at));
    let (before, wanted, mut merged) = (json!(before), json!(after), json!(now));
    for field in ["name", "plan", "created_at", "suspended", "rate_limit", "delete_after"] {
        if let Some(fields) = merged.as_object_mut().filter(|fields| fields.get(field) == before.get(field)) {
            fields.remove(field);
            fields.extend(wanted.get(field).map(|value| (field.to_owned(), value.clone())));
        }
    }
    let merged: Tenant = serde_json::from_value(merged)?;
    if stored.is_some() && merged == *now {
        let is_superseded = event["action"] != UPDATED && merged.delete_after != after.delete_after;
        return Ok(Restored { is_superseded, ..Restored::default() });
    }
    Standing::forget(scope);
    Ok(Restored::by(merged.writes(system, scope, Expect::as_read(stored.as_ref()))?))
}
