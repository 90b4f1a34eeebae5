//! Creating, listing, rotating and revoking keys. Each change commits with its own event.

use std::{collections::BTreeMap, time::Duration};

use axum::{Json, extract::Path};
use http::StatusCode;
use indelible_platform::Secret;
use indelible_proof::{TenantId, Timestamp, limits::NAME_BYTES};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    Caller, Permission,
    authenticate::forget_key,
    caller::PrincipalKind,
    grant,
    key::{self, ApiKey, COLLECTION, KeyAddress, StoredKey},
    permission::Role,
};
use crate::scope::Scope;
use crate::{
    Error, Result,
    documents::{Document, Expect},
    log::Change,
    web::{JsonBody, List, Paging, Params, Routes, check_labels, check_text},
};

const MAX_GRACE_SECONDS: u64 = 7 * 24 * 60 * 60;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(create_key, list_keys)).routes(routes!(revoke_key)).routes(routes!(rotate_key))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewKey {
    name: String,
    role: Option<Role>,
    #[serde(default)]
    permissions: Vec<Permission>,
    #[serde(default)]
    labels: BTreeMap<String, String>,
    user_id: Option<String>,
    #[serde(default)]
    groups: Vec<String>,
    #[schema(value_type = Option<String>, format = DateTime)]
    expires_at: Option<Timestamp>,
    /// A key for every tenant. Only the root key makes one.
    #[serde(default)]
    service: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Rotation {
    /// How long the old secret goes on working; at most 7 days.
    #[serde(default)]
    grace_seconds: u64,
}

#[derive(Serialize, ToSchema)]
struct KeyWithSecret {
    #[serde(flatten)]
    key: ApiKey,
    /// Shown this once.
    #[schema(value_type = String)]
    secret: Secret,
}

/// Create a key
#[utoipa::path(post, path = "/v1/keys", tag = "access", request_body = NewKey, responses((status = 201, description = "The key", body = KeyWithSecret)))]
async fn create_key(caller: Caller, JsonBody(new): JsonBody<NewKey>) -> Result<(StatusCode, Json<KeyWithSecret>)> {
    let scope = match new.service {
        true => caller.system_scope().await?,
        false => caller.require(Permission::KeyManage)?,
    };
    let key = new.into_key(&scope)?;
    check_may_hand_out(&caller, &key)?;
    let secret = new_secret(&scope, &key);
    let stored = StoredKey { key, secret_hash: key::digest(secret.expose()), previous: None };
    commit(&scope, "indelible.key.created", None, &stored).await?;
    Ok((StatusCode::CREATED, Json(KeyWithSecret { key: stored.key, secret })))
}

/// List keys
///
/// The root key without `X-Tenant` lists the service keys.
#[utoipa::path(get, path = "/v1/keys", tag = "access", params(Paging), responses((status = 200, description = "Keys, revoked ones too", body = List<ApiKey>)))]
async fn list_keys(caller: Caller, Params(paging): Params<Paging>) -> Result<Json<List<ApiKey>>> {
    Ok(Json(paging.documents::<StoredKey>(&key_scope(&caller)?, COLLECTION).await?.map(|stored| stored.key)))
}

/// Revoke a key
#[utoipa::path(delete, path = "/v1/keys/{id}", tag = "access", responses((status = 200, description = "The revoked key", body = ApiKey)))]
async fn revoke_key(caller: Caller, Path(id): Path<String>) -> Result<Json<ApiKey>> {
    let (scope, before) = find(&caller, &id).await?;
    let mut after = before.value.clone();
    if after.key.revoked_at.is_none() {
        after.key.revoked_at = Some(scope.now());
        commit(&scope, "indelible.key.revoked", Some(&before), &after).await?;
    }
    Ok(Json(after.key))
}

/// Give a key a new secret
#[utoipa::path(post, path = "/v1/keys/{id}/rotate", tag = "access", request_body = Option<Rotation>, responses((status = 200, description = "The key", body = KeyWithSecret)))]
async fn rotate_key(
    caller: Caller,
    Path(id): Path<String>,
    JsonBody(rotation): JsonBody<Rotation>,
) -> Result<Json<KeyWithSecret>> {
    let (scope, before) = find(&caller, &id).await?;
    check_may_hand_out(&caller, &before.value.key)?;
    for (project, held) in grant::held_by(&scope, &before.value.key.holders()).await? {
        caller.may_hand_out(Some(&project), held)?;
    }
    let (after, secret) = rotated(&scope, &before.value, rotation.grace_seconds)?;
    commit(&scope, "indelible.key.rotated", Some(&before), &after).await?;
    Ok(Json(KeyWithSecret { key: after.key, secret }))
}

impl NewKey {
    fn into_key(self, scope: &Scope) -> Result<ApiKey> {
        let Self { name, role, mut permissions, labels, user_id, groups, expires_at, service } = self;
        check_text("name", &name, NAME_BYTES)?;
        key::check_identity(user_id.as_deref(), &groups)?;
        check_labels("labels", &labels)?;
        if expires_at.is_some_and(|end| end <= scope.now()) {
            return Err(Error::invalid("expires_at", "is in the past"));
        }
        if !service && permissions.contains(&Permission::TenantCreate) {
            return Err(Error::invalid("permissions", "only a service key can hold tenant:create"));
        }
        permissions.sort();
        permissions.dedup();
        let (id, created_at) = (scope.random().hex::<8>(), scope.now());
        let (rotated_at, revoked_at) = (None, None);
        Ok(ApiKey {
            id,
            name,
            role,
            permissions,
            labels,
            user_id,
            groups,
            service,
            created_at,
            expires_at,
            rotated_at,
            revoked_at,
        })
    }
}

fn rotated(scope: &Scope, before: &StoredKey, grace_seconds: u64) -> Result<(StoredKey, Secret)> {
    if grace_seconds > MAX_GRACE_SECONDS {
        return Err(Error::invalid("grace_seconds", format!("over the limit of {MAX_GRACE_SECONDS} (7 days)")));
    }
    if before.key.revoked_at.is_some() {
        return Err(Error::conflict("key_revoked", "a revoked key cannot be rotated"));
    }
    let secret = new_secret(scope, &before.key);
    let after = StoredKey {
        key: ApiKey { rotated_at: Some(scope.now()), ..before.key.clone() },
        secret_hash: key::digest(secret.expose()),
        previous: (grace_seconds > 0).then(|| (before.secret_hash, scope.now() + Duration::from_secs(grace_seconds))),
    };
    Ok((after, secret))
}

fn new_secret(scope: &Scope, key: &ApiKey) -> Secret {
    KeyAddress { tenant: scope.tenant().clone(), id: key.id.clone() }.new_secret(scope.random())
}

/// Whoever gets a key's secret gets all that the key holds.
fn check_may_hand_out(caller: &Caller, key: &ApiKey) -> Result<()> {
    if key.service {
        caller.as_root(TenantId::system())?;
    }
    // It will hold whatever its user and groups are granted, in any project, now or later.
    if key.user_id.is_some() || !key.groups.is_empty() {
        let why =
            |_| Error::Forbidden("to hand out a user_id or groups, you must hold all that a grant can give".into());
        caller.may_hand_out(None, Permission::IN_PROJECTS).map_err(why)?;
    }
    caller.may_hand_out(None, key.held())
}

fn key_scope(caller: &Caller) -> Result<Scope> {
    match (caller.principal.kind, &caller.tenant) {
        (PrincipalKind::Root, None) => caller.as_root(TenantId::system()),
        _ => caller.require(Permission::KeyManage),
    }
}

async fn find(caller: &Caller, id: &str) -> Result<(Scope, Document<StoredKey>)> {
    // Root finds a service key even while it names a tenant, as a shell with INDELIBLE_TENANT set always does.
    for scope in std::iter::once(key_scope(caller)?).chain(caller.as_root(TenantId::system())) {
        if let Some(found) = scope.document(COLLECTION, id).await? {
            return Ok((scope, found));
        }
    }
    Err(Error::no_such("key"))
}

async fn commit(scope: &Scope, action: &str, before: Option<&Document<StoredKey>>, after: &StoredKey) -> Result<()> {
    let key = &after.key;
    let event = scope
        .event(action, "security")
        .with("target", json!({"type": "api_key", "id": key.id, "name": key.name}))
        .with_change(json!(before.map(|before| &before.value.key)), json!(key));
    Change::new(scope, event)
        .write(scope.put_document(COLLECTION, &key.id, after, Expect::as_read(before))?)
        .commit()
        .await?;
    forget_key(scope, &key.id);
    Ok(())
}
