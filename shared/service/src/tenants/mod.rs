//! Tenants: each is a log, an entry in the registry, and a profile beside its data.

mod routes;

use indelible_proof::{TenantId, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

pub(crate) use routes::routes;

use crate::{
    Result,
    documents::{Document, Expect},
    jobs::Job,
    log::{self, Change},
    scope::Scope,
};

/// A collection of `_system`'s.
const REGISTRY: &str = "tenants";
const PROFILE: (&str, &str) = ("settings", "tenant");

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
}

/// `_system` has no profile.
pub(crate) async fn profile(scope: &Scope) -> Result<Option<Document<Tenant>>> {
    scope.document(PROFILE.0, PROFILE.1).await
}

/// Every tenant with a log, `_system` included.
pub(crate) async fn all(job: &Job) -> Result<Vec<TenantId>> {
    let system = job.scope(&TenantId::system());
    let registered = system.documents::<Tenant>(REGISTRY, None, usize::MAX).await?;
    let own = log::exists(&system).await?.then(TenantId::system);
    Ok(registered.into_iter().map(|entry| entry.value.id).chain(own).collect())
}

fn target(tenant: &TenantId) -> serde_json::Value {
    json!({"type": "tenant", "id": tenant})
}

async fn create(system: &Scope, scope: &Scope, tenant: &Tenant) -> Result<()> {
    change(system, scope, "indelible.tenant.created", None, tenant)?.founding().commit().await.map(drop)
}

async fn update(system: &Scope, scope: &Scope, before: &Document<Tenant>, after: &Tenant) -> Result<()> {
    change(system, scope, "indelible.tenant.updated", Some(before), after)?.commit().await.map(drop)
}

fn change<'a>(
    system: &Scope,
    scope: &'a Scope,
    action: &str,
    before: Option<&Document<Tenant>>,
    after: &Tenant,
) -> Result<Change<'a>> {
    let event = scope.event(action, "org").with("target", target(&after.id));
    let expect = before.map_or(Expect::Anything, |before| Expect::Version(&before.version));
    Ok(Change::new(scope, event.with_change(json!(before.map(|before| &before.value)), json!(after)))
        .write(scope.put_document(PROFILE.0, PROFILE.1, after, expect)?)
        .write(system.put_document(REGISTRY, after.id.as_str(), after, Expect::Anything)?))
}
