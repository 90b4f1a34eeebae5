//! Project grants. Each is stored twice in one transaction: under its project to be listed, and under its principal so
//! that authentication finds all of a caller's in one read.

use std::{collections::BTreeMap, sync::Arc};

use indelible_platform::table::Write;
use indelible_proof::{Hash, TenantId, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::{
    authenticate::CACHED_FOR,
    permission::{Permissions, Role},
};
use crate::scope::Scope;
use crate::{
    Error, Result,
    documents::{Document, Expect},
    log::Cache,
    log::Change,
};

const BY_PRINCIPAL: &str = "grants";
/// A principal's grants are one item, of at most 400 kB. This holds about 5,000 with ordinary project names.
const HOLDINGS_BYTES: usize = 200_000;
/// Changes to one principal's grants race for that item, and each round has a winner.
const ATTEMPTS: usize = 10;

/// What is held in each project.
pub(super) type Grants = BTreeMap<String, Permissions>;
type Holdings = BTreeMap<String, Vec<Role>>;
type HoldingsCache = Cache<(TenantId, String), Arc<Holdings>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum PrincipalType {
    User,
    #[serde(alias = "okta_group")]
    Group,
    ApiKey,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(super) struct Grant {
    pub id: String,
    pub project: String,
    pub principal_type: PrincipalType,
    pub principal_id: String,
    pub role: Role,
    #[schema(value_type = String)]
    pub created_at: Timestamp,
    pub created_by: String,
}

fn short_digest(parts: serde_json::Value) -> String {
    hex::encode(&Hash::of(&[parts.to_string().as_bytes()]).0[..16])
}

pub(super) fn collection(project: &str) -> String {
    format!("acls#{}", short_digest(json!(project)))
}

fn holder(kind: PrincipalType, id: &str) -> String {
    short_digest(json!([kind, id]))
}

/// The names under which a key or token may have been granted something.
pub(super) fn holders(key_id: Option<&str>, user_id: Option<&str>, groups: &[String]) -> Vec<String> {
    let key = key_id.map(|id| holder(PrincipalType::ApiKey, id));
    let user = user_id.map(|id| holder(PrincipalType::User, id));
    key.into_iter().chain(user).chain(groups.iter().map(|id| holder(PrincipalType::Group, id))).collect()
}

/// All that was granted to any of `holders`, as of at most [`CACHED_FOR`] ago.
pub(super) async fn held_by(scope: &Scope, holders: &[String]) -> Result<Grants> {
    let (cache, asked_at) = (scope.app().memory::<HoldingsCache>(), scope.now());
    let place = |holder: &String| (scope.tenant().clone(), holder.clone());
    let (mut found, mut unknown) = (Vec::new(), Vec::new());
    for holder in holders {
        match cache.get(&place(holder), asked_at) {
            Some(holdings) => found.push(holdings),
            None => unknown.push(holder),
        }
    }
    let keys = unknown.iter().map(|holder| scope.document_key(BY_PRINCIPAL, holder)).collect();
    let mut read = BTreeMap::new();
    for item in scope.table().get_many(keys).await? {
        let Document { id, value, .. } = Document::<Arc<Holdings>>::from_item(&item)?;
        read.insert(id, value);
    }
    for holder in unknown {
        let holdings = read.get(holder).cloned().unwrap_or_default();
        cache.put(place(holder), Arc::clone(&holdings), asked_at + CACHED_FOR);
        found.push(holdings);
    }
    let mut grants = Grants::new();
    for (project, roles) in found.iter().flat_map(|holdings| holdings.iter()) {
        grants.entry(project.clone()).or_default().extend(roles.iter().flat_map(|role| role.in_project()));
    }
    Ok(grants)
}

impl Grant {
    /// The id follows from what is granted, so the same grant again is the same grant.
    pub fn new(
        scope: &Scope,
        project: String,
        principal_type: PrincipalType,
        principal_id: String,
        role: Role,
    ) -> Self {
        let id = short_digest(json!([scope.tenant(), project, principal_type, principal_id, role]));
        let (created_at, created_by) = (scope.now(), scope.principal_id().to_owned());
        Self { id, project, principal_type, principal_id, role, created_at, created_by }
    }
}

/// Gives the earlier grant instead, if there is one.
pub(super) async fn add(scope: &Scope, grant: &Grant) -> Result<Option<Grant>> {
    for _ in 0..ATTEMPTS {
        if let Some(earlier) = scope.document(&collection(&grant.project), &grant.id).await? {
            return Ok(Some(earlier.value));
        }
        if commit(scope, grant, None).await? {
            return Ok(None);
        }
    }
    Err(Error::changed_meanwhile())
}

pub(super) async fn remove(scope: &Scope, project: &str, id: &str) -> Result<Grant> {
    for _ in 0..ATTEMPTS {
        let found = scope.document::<Grant>(&collection(project), id).await?.ok_or_else(|| Error::no_such("grant"))?;
        if commit(scope, &found.value, Some(&found.version)).await? {
            return Ok(found.value);
        }
    }
    Err(Error::changed_meanwhile())
}

/// Adds a grant, or removes the stored version of it. False if another change came first.
async fn commit(scope: &Scope, grant: &Grant, removed: Option<&str>) -> Result<bool> {
    let (action, snapshot) =
        if removed.is_none() { ("indelible.acl.granted", "after") } else { ("indelible.acl.revoked", "before") };
    let event = scope.event(action, "security").with("target", json!({"type": "acl", "id": grant.id}));
    let change = Change::new(scope, event.with("project", &*grant.project).with(snapshot, json!(grant)));
    let outcome = writes(scope, grant, removed).await?.into_iter().fold(change, Change::write).commit().await;
    let holder = holder(grant.principal_type, &grant.principal_id);
    scope.app().memory::<HoldingsCache>().remove(&(scope.tenant().clone(), holder));
    match outcome {
        Err(Error::Conflict { .. }) => Ok(false),
        outcome => outcome.map(|_| true),
    }
}

/// What adds a grant, or removes the stored version of it.
pub(super) async fn writes(scope: &Scope, grant: &Grant, removed: Option<&str>) -> Result<Vec<Write>> {
    let (holder, listed_in) = (holder(grant.principal_type, &grant.principal_id), collection(&grant.project));
    let before = scope.document::<Holdings>(BY_PRINCIPAL, &holder).await?;
    let mut holdings = before.as_ref().map(|before| before.value.clone()).unwrap_or_default();
    let roles = holdings.entry(grant.project.clone()).or_default();
    roles.retain(|role| *role != grant.role);
    roles.extend(removed.is_none().then_some(grant.role));
    holdings.retain(|_, roles| !roles.is_empty());
    if removed.is_none() && serde_json::to_vec(&holdings)?.len() > HOLDINGS_BYTES {
        return Err(Error::conflict("too_many_grants", "this principal holds too many grants; give it a role instead"));
    }
    let listing = match removed {
        None => scope.put_document(&listed_in, &grant.id, grant, Expect::Absent)?.into(),
        Some(version) => scope.delete_document(&listed_in, &grant.id, Expect::Version(version)),
    };
    Ok(vec![listing, scope.put_document(BY_PRINCIPAL, &holder, &holdings, Expect::as_read(before.as_ref()))?.into()])
}
