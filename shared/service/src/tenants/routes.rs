use axum::{Json, extract::Path};
use http::StatusCode;
use indelible_proof::{TenantId, limits::NAME_BYTES, tenant::InvalidTenantId};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{REGISTRY, Tenant, create, profile, update};
use crate::{
    Error, Result,
    access::Caller,
    documents::Document,
    scope::Scope,
    web::{JsonBody, List, Paging, Params, Routes, check_text},
};

const MAX_INDEX_SHARDS: u32 = 16;

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(create_tenant, list_tenants)).routes(routes!(get_tenant, update_tenant))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewTenant {
    #[schema(value_type = String, pattern = "^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")]
    id: TenantId,
    name: Option<String>,
    plan: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct TenantPatch {
    name: Option<String>,
    plan: Option<String>,
    /// Accepted for programs written against release 0.1. It does nothing.
    #[schema(minimum = 1, maximum = 16)]
    index_shards: Option<u32>,
}

/// Create a tenant
#[utoipa::path(post, path = "/v1/tenants", tag = "tenants", request_body = NewTenant, responses((status = 201, description = "The tenant", body = Tenant)))]
async fn create_tenant(caller: Caller, JsonBody(new): JsonBody<NewTenant>) -> Result<(StatusCode, Json<Tenant>)> {
    let scope = caller.as_root(new.id.clone())?;
    let (name, plan) = (new.name.unwrap_or_else(|| new.id.to_string()), new.plan.unwrap_or_else(|| "standard".into()));
    let tenant = checked(Tenant { id: new.id, name, plan, index_shards: 1, created_at: scope.now() })?;
    create(&caller.system_scope().await?, &scope, &tenant).await?;
    Ok((StatusCode::CREATED, Json(tenant)))
}

/// List tenants
#[utoipa::path(get, path = "/v1/tenants", tag = "tenants", params(Paging), responses((status = 200, description = "Tenants, by id", body = List<Tenant>)))]
async fn list_tenants(caller: Caller, Params(paging): Params<Paging>) -> Result<Json<List<Tenant>>> {
    Ok(Json(paging.documents(&caller.as_root(TenantId::system())?, REGISTRY).await?))
}

/// Get a tenant
#[utoipa::path(get, path = "/v1/tenants/{id}", tag = "tenants", responses((status = 200, description = "The tenant", body = Tenant)))]
async fn get_tenant(caller: Caller, Path(id): Path<String>) -> Result<Json<Tenant>> {
    Ok(Json(find(&caller, &id).await?.1.value))
}

/// Change a tenant
#[utoipa::path(patch, path = "/v1/tenants/{id}", tag = "tenants", request_body = TenantPatch, responses((status = 200, description = "The tenant", body = Tenant)))]
async fn update_tenant(
    caller: Caller,
    Path(id): Path<String>,
    JsonBody(patch): JsonBody<TenantPatch>,
) -> Result<Json<Tenant>> {
    let (scope, before) = find(&caller, &id).await?;
    let after = checked(patch.applied_to(before.value.clone())?)?;
    if after != before.value {
        update(&caller.as_root(TenantId::system())?, &scope, &before, &after).await?;
    }
    Ok(Json(after))
}

async fn find(caller: &Caller, id: &str) -> Result<(Scope, Document<Tenant>)> {
    caller.as_root(TenantId::system())?;
    let scope = caller.as_root(id.parse().map_err(|_| Error::no_such("tenant"))?)?;
    let found = profile(&scope).await?.ok_or_else(|| Error::no_such("tenant"))?;
    Ok((scope, found))
}

impl TenantPatch {
    fn applied_to(self, tenant: Tenant) -> Result<Tenant> {
        let index_shards = self.index_shards.unwrap_or(tenant.index_shards);
        if !(1..=MAX_INDEX_SHARDS).contains(&index_shards) {
            return Err(Error::invalid("index_shards", format!("must be 1 to {MAX_INDEX_SHARDS}")));
        }
        Ok(Tenant {
            name: self.name.unwrap_or(tenant.name),
            plan: self.plan.unwrap_or(tenant.plan),
            index_shards,
            ..tenant
        })
    }
}

fn checked(tenant: Tenant) -> Result<Tenant> {
    if tenant.id.is_system() {
        return Err(Error::invalid("id", InvalidTenantId));
    }
    check_text("name", &tenant.name, NAME_BYTES)?;
    check_text("plan", &tenant.plan, NAME_BYTES)?;
    Ok(tenant)
}
