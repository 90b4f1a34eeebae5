use axum::{Json, extract::Path};
use http::StatusCode;
use indelible_proof::limits::NAME_BYTES;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    Caller, Permission,
    grant::{self, Grant, PrincipalType},
    permission::Role,
};
use crate::scope::Scope;
use crate::{
    Error, Result,
    web::{JsonBody, List, Paging, Params, Routes, check_text},
};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(create_grant, list_grants)).routes(routes!(delete_grant))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewGrant {
    principal_id: String,
    principal_type: PrincipalType,
    role: Role,
}

/// Grant a role in a project
#[utoipa::path(
    post, path = "/v1/projects/{project}/acls", tag = "access", request_body = NewGrant,
    responses(
        (status = 201, description = "The grant", body = Grant),
        (status = 200, description = "It was granted before", body = Grant),
    ),
)]
async fn create_grant(
    caller: Caller,
    Path(project): Path<String>,
    JsonBody(new): JsonBody<NewGrant>,
) -> Result<(StatusCode, Json<Grant>)> {
    let scope = managing(&caller, &project)?;
    check_text("principal_id", &new.principal_id, NAME_BYTES)?;
    caller.may_hand_out(Some(&project), new.role.in_project())?;
    let grant = Grant::new(&scope, project, new.principal_type, new.principal_id, new.role);
    Ok(match grant::add(&scope, &grant).await? {
        Some(earlier) => (StatusCode::OK, Json(earlier)),
        None => (StatusCode::CREATED, Json(grant)),
    })
}

/// List a project's grants
#[utoipa::path(get, path = "/v1/projects/{project}/acls", tag = "access", params(Paging), responses((status = 200, description = "Grants", body = List<Grant>)))]
async fn list_grants(
    caller: Caller,
    Path(project): Path<String>,
    Params(paging): Params<Paging>,
) -> Result<Json<List<Grant>>> {
    Ok(Json(paging.documents(&managing(&caller, &project)?, &grant::collection(&project)).await?))
}

/// Revoke a grant
#[utoipa::path(delete, path = "/v1/projects/{project}/acls/{id}", tag = "access", responses((status = 200, description = "The grant as it was", body = Grant)))]
async fn delete_grant(caller: Caller, Path((project, id)): Path<(String, String)>) -> Result<Json<Grant>> {
    Ok(Json(grant::remove(&managing(&caller, &project)?, &project, &id).await?))
}

fn managing(caller: &Caller, project: &str) -> Result<Scope> {
    let scope = caller.within_grants(Permission::AclManage)?;
    check_text("project", project, NAME_BYTES)?;
    let refusal = || Error::Forbidden(format!("this needs the permission {} in this project", Permission::AclManage));
    scope.allows(Some(project)).then_some(scope).ok_or_else(refusal)
}
