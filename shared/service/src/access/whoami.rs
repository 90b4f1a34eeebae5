use std::collections::BTreeMap;

use axum::Json;
use indelible_proof::{TenantId, Timestamp};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Caller, Permission, caller::PrincipalKind};
use crate::web::Routes;

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(whoami))
}

#[derive(Serialize, ToSchema)]
struct Identity {
    id: String,
    kind: PrincipalKind,
    name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    tenant: Option<TenantId>,
    /// Held across the tenant.
    permissions: Vec<Permission>,
    /// Held in single projects.
    #[serde(skip_serializing_if = "Option::is_none")]
    projects: Option<BTreeMap<String, Vec<Permission>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    expires_at: Option<Timestamp>,
}

/// Describe the calling key or token
#[utoipa::path(get, path = "/v1/whoami", tag = "access", responses((status = 200, description = "What it is and may do", body = Identity)))]
async fn whoami(Caller { principal, tenant, .. }: Caller) -> Json<Identity> {
    let projects = principal.grants.iter().map(|(project, held)| (project.clone(), held.iter().copied().collect()));
    Json(Identity {
        id: principal.id.clone(),
        kind: principal.kind,
        name: principal.name.clone(),
        tenant,
        permissions: principal.permissions.iter().copied().collect(),
        projects: (!principal.grants.is_empty()).then(|| projects.collect()),
        expires_at: principal.expires_at,
    })
}
