//! Viewer tokens: short-lived, read-only credentials that an application hands to its users' browsers.
//!
//! Nothing is stored. A token names the key that issued it, and is cut down to what that key holds at each use.

use std::time::Duration;

use axum::Json;
use http::{HeaderMap, StatusCode, Uri};
use indelible_platform::Secret;
use indelible_proof::{Hash, TenantId, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    Caller, Permission,
    caller::{Principal, PrincipalKind},
    grant::{self, Grants},
    key::{KeyAddress, check_identity},
    permission::{Permissions, Role},
};
use crate::scope::Scope;
use crate::{
    App, Error, Result,
    log::Change,
    tokens,
    web::{JsonBody, Routes, origin},
};

pub(super) const PREFIX: &str = "idv_";
const CONTEXT: &[&str] = &["viewer token"];
const DEFAULT_SECONDS: u64 = 60 * 60;
const MAX_SECONDS: u64 = 12 * 60 * 60;
/// API Gateway takes 10,240 bytes of request line and headers in all.
const TOKEN_BYTES: usize = 6_000;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(create_viewer_token))
}

#[derive(Serialize, Deserialize)]
pub(super) struct Claims {
    id: String,
    pub tenant: TenantId,
    user_id: String,
    groups: Vec<String>,
    /// It reads the whole tenant, not only the projects granted to its user and groups.
    has_role: bool,
    pub expires_at: Timestamp,
    /// `None` for the root key.
    pub issuer: Option<KeyAddress>,
    /// Of the secret that asked for it, so that rotating a leaked key also ends the tokens made with it.
    fingerprint: String,
}

/// Keyed, since the token's holder can read it and an operator may have chosen a weak root key.
async fn fingerprint(app: &App, secret_hash: &Hash) -> Result<String> {
    tokens::seal(app, &["viewer token issuer", &secret_hash.to_string()], &0).await
}

impl Claims {
    pub async fn open(app: &App, token: &str) -> Result<Option<Self>> {
        tokens::open(app, CONTEXT, token).await
    }

    pub async fn was_issued_with(&self, app: &App, secret_hash: &Hash) -> Result<bool> {
        Ok(fingerprint(app, secret_hash).await? == self.fingerprint)
    }

    /// Without its grants.
    pub fn principal(&self, issuer: &Principal) -> Principal {
        let reading = Role::Reader.permissions().iter().filter(|held| issuer.permissions.contains(held));
        Principal {
            kind: PrincipalKind::ViewerToken,
            id: self.id.clone(),
            name: self.user_id.clone(),
            user_id: Some(self.user_id.clone()),
            holders: grant::holders(None, Some(&self.user_id), &self.groups),
            permissions: reading.copied().filter(|_| self.has_role).collect(),
            expires_at: Some(self.expires_at.min(issuer.expires_at.unwrap_or(Timestamp::MAX))),
            issued_by: Some(issuer.id.clone()),
            labels: Default::default(),
            grants: Grants::new(),
            secret_hash: Hash::ZERO,
        }
    }
}

/// Of a user's grants, the reading that the issuer may do too.
pub(super) fn narrowed(mut grants: Grants, issuer: &Principal) -> Grants {
    grants.retain(|project, held: &mut Permissions| {
        held.retain(|one| Role::Reader.permissions().contains(one) && issuer.holds_in(Some(project), *one));
        !held.is_empty()
    });
    grants
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewViewerToken {
    user_id: String,
    #[serde(default)]
    groups: Vec<String>,
    /// With a role that reads, the token reads the whole tenant. It never does more than read.
    role: Option<Role>,
    /// Seconds: an hour by default, 12 hours at most.
    #[schema(minimum = 1, maximum = 43_200)]
    expires_in: Option<u64>,
}

#[derive(Serialize, ToSchema)]
struct ViewerToken {
    id: String,
    /// Sent like a key.
    #[schema(value_type = String)]
    token: Secret,
    /// Opens the viewer. The token is in the fragment, which browsers do not send.
    #[schema(value_type = String)]
    url: Secret,
    #[schema(value_type = String)]
    expires_at: Timestamp,
}

/// Create a viewer token
#[utoipa::path(post, path = "/v1/viewer-tokens", tag = "access", request_body = NewViewerToken, responses((status = 201, description = "The token", body = ViewerToken)))]
async fn create_viewer_token(
    caller: Caller,
    uri: Uri,
    headers: HeaderMap,
    JsonBody(new): JsonBody<NewViewerToken>,
) -> Result<(StatusCode, Json<ViewerToken>)> {
    Ok((StatusCode::CREATED, Json(create(&caller, new, &origin(&uri, &headers)).await?)))
}

/// Opens the viewer on the whole tenant, for the default time.
pub(crate) async fn reader_link(caller: &Caller, user_id: String, origin: &str) -> Result<Secret> {
    let new = NewViewerToken { user_id, groups: Vec::new(), role: Some(Role::Reader), expires_in: None };
    Ok(create(caller, new, origin).await?.url)
}

async fn create(caller: &Caller, new: NewViewerToken, origin: &str) -> Result<ViewerToken> {
    let scope = caller.require(Permission::ViewerTokenCreate)?;
    let claims = new.into_claims(caller, &scope).await?;
    let token = issue(&scope, &claims).await?;
    let url = Secret::new(format!("{origin}/ui/#token={token}"));
    Ok(ViewerToken { id: claims.id, token: Secret::new(token), url, expires_at: claims.expires_at })
}

impl NewViewerToken {
    async fn into_claims(self, caller: &Caller, scope: &Scope) -> Result<Claims> {
        let (Self { user_id, groups, role, expires_in }, issuer) = (self, &caller.principal);
        check_identity(Some(&user_id), &groups)?;
        let seconds = expires_in.unwrap_or(DEFAULT_SECONDS);
        if !(1..=MAX_SECONDS).contains(&seconds) {
            return Err(Error::invalid("expires_in", format!("must be 1 to {MAX_SECONDS} seconds (12 hours)")));
        }
        match role {
            Some(Role::Ingest) => return Err(Error::invalid("role", "a viewer token only reads, and ingest does not")),
            Some(_) => caller.may_hand_out(None, [Permission::EventsRead])?,
            None => drop(caller.within_grants(Permission::EventsRead)?),
        }
        let home = if issuer.kind == PrincipalKind::ServiceKey { TenantId::system() } else { scope.tenant().clone() };
        Ok(Claims {
            id: format!("vt_{}", scope.random().hex::<8>()),
            tenant: scope.tenant().clone(),
            user_id,
            groups,
            has_role: role.is_some(),
            expires_at: (scope.now() + Duration::from_secs(seconds)).min(issuer.expires_at.unwrap_or(Timestamp::MAX)),
            issuer: (issuer.kind != PrincipalKind::Root).then(|| KeyAddress { tenant: home, id: issuer.id.clone() }),
            fingerprint: fingerprint(scope.app(), &issuer.secret_hash).await?,
        })
    }
}

/// No token is handed out before its event is in the chain.
async fn issue(scope: &Scope, claims: &Claims) -> Result<String> {
    let token = format!("{PREFIX}{}", tokens::seal(scope.app(), CONTEXT, claims).await?);
    if token.len() > TOKEN_BYTES {
        return Err(Error::invalid("groups", format!("make the token longer than the limit of {TOKEN_BYTES} bytes")));
    }
    let Claims { id, user_id, groups, has_role, expires_at, .. } = claims;
    let role = has_role.then_some(Role::Reader);
    let event = scope
        .event("indelible.viewer_token.created", "security")
        .with("target", json!({"type": "viewer_token", "id": id}))
        .with("after", json!({"user_id": user_id, "groups": groups, "role": role, "expires_at": expires_at}));
    Change::new(scope, event).commit().await?;
    Ok(token)
}
