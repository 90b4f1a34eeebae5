use axum::{
    Json,
    extract::{Path, RawQuery},
};
use http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{
    Policy,
    listing::Listing,
    store::{self, Deletion, NewPolicy},
};
use crate::{
    Result,
    access::{Caller, Permission},
    scope::Scope,
    web::{JsonBody, List, Params, Routes},
};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(create_policy, list_policies)).routes(routes!(get_policy, delete_policy))
}

#[derive(Serialize, ToSchema)]
struct PolicyStatus {
    #[serde(flatten)]
    policy: Policy,
    currently_active: bool,
}

fn shown(scope: &Scope, policy: Policy) -> PolicyStatus {
    PolicyStatus { currently_active: policy.is_active_now(scope.now()), policy }
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Tombstones {
    /// Without it, a deleted policy is a 404.
    #[serde(default, alias = "includeDeleted")]
    pub include_deleted: bool,
}

/// Create a policy
///
/// It never changes: to alter one, create another and delete this one.
#[utoipa::path(post, path = "/v1/audit/policies", tag = "policies", request_body = NewPolicy, responses((status = 201, description = "The policy", body = PolicyStatus)))]
async fn create_policy(caller: Caller, JsonBody(new): JsonBody<NewPolicy>) -> Result<(StatusCode, Json<PolicyStatus>)> {
    let scope = caller.require(Permission::PolicyCreate)?;
    Ok((StatusCode::CREATED, Json(shown(&scope, store::create(&scope, new, None).await?))))
}

/// List policies
#[utoipa::path(
    get, path = "/v1/audit/policies", tag = "policies",
    params(
        ("include_deleted" = Option<bool>, Query, description = "Tombstones too"),
        ("active_at" = Option<String>, Query, description = "Those in force at this time"),
        ("name" = Option<String>, Query, description = "Part of the display name, in any case"),
        ("label" = Option<Vec<String>>, Query, description = "`NAME=VALUE`; all must hold"),
        ("sort_by" = Option<String>, Query, description = "`created_at` (default), `updated_at` or `display_name`"),
        ("order" = Option<String>, Query, description = "`desc` (default) or `asc`"),
        ("limit" = Option<usize>, Query, minimum = 1, maximum = 1000),
        ("cursor" = Option<String>, Query),
    ),
    responses((status = 200, description = "Policies", body = List<PolicyStatus>)),
)]
async fn list_policies(caller: Caller, RawQuery(query): RawQuery) -> Result<Json<List<PolicyStatus>>> {
    let scope = caller.require(Permission::PolicyList)?;
    let listing = Listing::default().parse(query, Listing::set)?;
    Ok(Json(listing.page(&scope).await?.map(|policy| shown(&scope, policy))))
}

/// Get a policy
#[utoipa::path(get, path = "/v1/audit/policies/{id}", tag = "policies", params(Tombstones), responses((status = 200, description = "The policy", body = PolicyStatus)))]
async fn get_policy(
    caller: Caller,
    Path(id): Path<String>,
    Params(Tombstones { include_deleted }): Params<Tombstones>,
) -> Result<Json<PolicyStatus>> {
    let scope = caller.require(Permission::PolicyRead)?;
    Ok(Json(shown(&scope, store::get(&scope, &id, include_deleted).await?)))
}

/// Delete a policy
#[utoipa::path(delete, path = "/v1/audit/policies/{id}", tag = "policies", request_body = Option<Deletion>, responses((status = 200, description = "The tombstone", body = PolicyStatus)))]
async fn delete_policy(
    caller: Caller,
    Path(id): Path<String>,
    JsonBody(deletion): JsonBody<Deletion>,
) -> Result<Json<PolicyStatus>> {
    let scope = caller.require(Permission::PolicyDelete)?;
    Ok(Json(shown(&scope, store::delete(&scope, &id, deletion).await?)))
}
