use axum::{Json, extract::Path};
use http::StatusCode;
use indelible_proof::{TenantId, limits::NAME_BYTES, tenant::InvalidTenantId};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{CREATED, REGISTRY, Tenant, UPDATED, change, is_deleted, profile, registered, sound_entry};
use crate::{
    Error, Result,
    access::{Caller, Standing},
    documents::Document,
    error::TENANT_DELETED,
    scope::Scope,
    web::{JsonBody, List, Paging, Params, Routes, check_text, page_size},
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
    /// While it is suspended, every key but the root key is refused. Events that were acknowledged still commit.
    suspended: Option<bool>,
    /// The events a second that it may record; 0 for no limit.
    rate_limit: Option<u32>,
}

/// Create a tenant
///
/// For the root key, or a service key with the permission `tenant:create`.
#[utoipa::path(post, path = "/v1/tenants", tag = "tenants", request_body = NewTenant, responses((status = 201, description = "The tenant", body = Tenant)))]
async fn create_tenant(caller: Caller, JsonBody(new): JsonBody<NewTenant>) -> Result<(StatusCode, Json<Tenant>)> {
    let (system, scope) = caller.founding(new.id.clone()).await?;
    let plain = Tenant::new(new.id, scope.now());
    let tenant =
        checked(Tenant { name: new.name.unwrap_or(plain.name), plan: new.plan.unwrap_or(plain.plan), ..plain })?;
    if is_deleted(&system, &tenant.id).await? {
        return Err(Error::conflict("id_was_used", "a deleted tenant had this id, and an id is never used again"));
    }
    change(&system, &scope, CREATED, None, &tenant)?.founding().commit().await?;
    Ok((StatusCode::CREATED, Json(tenant)))
}

/// List tenants
#[utoipa::path(get, path = "/v1/tenants", tag = "tenants", params(Paging), responses((status = 200, description = "Tenants, by id", body = List<Tenant>)))]
async fn list_tenants(caller: Caller, Params(paging): Params<Paging>) -> Result<Json<List<Tenant>>> {
    let (system, limit) = (caller.as_root(TenantId::system())?, page_size(paging.limit)?);
    let entries = system.items(REGISTRY, paging.after().as_deref(), limit + 1).await?;
    // Of a damaged entry only the id is known. `GET /v1/logs` says that it is damaged.
    let shown = entries.iter().map(|item| {
        let id = item.key().sort;
        let value = sound_entry(item).or_else(|| Some(Tenant::new(id.parse().ok()?, Default::default())));
        Document { id, value, version: String::new() }
    });
    let List { data, next_cursor } = Paging::page(shown.collect(), limit);
    Ok(Json(List { data: data.into_iter().flatten().collect(), next_cursor }))
}

/// Get a tenant
#[utoipa::path(get, path = "/v1/tenants/{id}", tag = "tenants", responses((status = 200, description = "The tenant", body = Tenant)))]
async fn get_tenant(caller: Caller, Path(id): Path<String>) -> Result<Json<Tenant>> {
    let (system, id) = (caller.as_root(TenantId::system())?, id.parse().map_err(|_| Error::no_such("tenant"))?);
    let found = match registered(&system, &id).await?.filter(|entry| entry.deleted_at.is_some()) {
        None => profile(&caller.as_root(id)?).await?.map(|profile| profile.value),
        deleted => deleted,
    };
    found.map(Json).ok_or_else(|| Error::no_such("tenant"))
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
    let system = caller.as_root(TenantId::system())?;
    // Even a patch that changes nothing mends the registry.
    if after != before.value || registered(&system, &after.id).await?.as_ref() != Some(&after) {
        change(&system, &scope, UPDATED, Some(&before), &after)?.commit().await?;
        Standing::forget(&scope);
    }
    Ok(Json(after))
}

/// A tenant that has not been deleted, for the root key.
pub(crate) async fn find(caller: &Caller, id: &str) -> Result<(Scope, Document<Tenant>)> {
    let system = caller.as_root(TenantId::system())?;
    let scope = caller.as_root(id.parse().map_err(|_| Error::no_such("tenant"))?)?;
    match profile(&scope).await? {
        Some(found) if found.value.deleted_at.is_none() => Ok((scope, found)),
        None if !is_deleted(&system, scope.tenant()).await? => Err(Error::no_such("tenant")),
        _ => Err(Error::conflict(TENANT_DELETED, "this tenant has been deleted")),
    }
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
            suspended: self.suspended.unwrap_or(tenant.suspended),
            rate_limit: self.rate_limit.or(tenant.rate_limit).filter(|limit| *limit > 0),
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
