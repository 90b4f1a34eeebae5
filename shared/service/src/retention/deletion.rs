//! Announcing a tenant's deletion, and cancelling it. The job carries it out.

use axum::{Json, extract::Path};
use http::StatusCode;
use indelible_proof::TenantId;
use utoipa_axum::routes;

use super::commit_wish;
use crate::{
    Result,
    access::Caller,
    tenants::{self, DELETION_CANCELLED, DELETION_SCHEDULED, Tenant},
    web::Routes,
};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(delete_tenant)).routes(routes!(cancel_tenant_deletion))
}

/// Delete a tenant
///
/// The deletion is announced in the tenant's log, and waits for the removal delay and for every legal hold. Only the
/// pins, the hashes and a signed statement are left, and the id is never used again.
#[utoipa::path(delete, path = "/v1/tenants/{id}", tag = "tenants", responses((status = 202, description = "The tenant, with `delete_after`", body = Tenant)))]
async fn delete_tenant(caller: Caller, Path(id): Path<String>) -> Result<(StatusCode, Json<Tenant>)> {
    Ok((StatusCode::ACCEPTED, Json(set_deletion(&caller, &id, true).await?)))
}

/// Cancel a tenant's deletion
#[utoipa::path(delete, path = "/v1/tenants/{id}/deletion", tag = "tenants", responses((status = 200, description = "The tenant", body = Tenant)))]
async fn cancel_tenant_deletion(caller: Caller, Path(id): Path<String>) -> Result<Json<Tenant>> {
    Ok(Json(set_deletion(&caller, &id, false).await?))
}

/// Recorded even if the profile says the same already: the job goes by the chain, which an edited item may belie.
async fn set_deletion(caller: &Caller, id: &str, is_wanted: bool) -> Result<Tenant> {
    let (scope, before) = tenants::find(caller, id).await?;
    let not_before = before.value.delete_after.unwrap_or(scope.now() + scope.app().config().removal_delay);
    let after = Tenant { delete_after: is_wanted.then_some(not_before), ..before.value.clone() };
    let action = if is_wanted { DELETION_SCHEDULED } else { DELETION_CANCELLED };
    let system = caller.as_root(TenantId::system())?;
    commit_wish(&scope, tenants::change(&system, &scope, action, Some(&before), &after)?).await?;
    Ok(after)
}
