//! API keys as they are stored, and the shape of their secrets.

use std::collections::BTreeMap;

use indelible_platform::{Random, Secret};
use indelible_proof::{Hash, TenantId, Timestamp, limits::NAME_BYTES};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    grant,
    permission::{Permission, Permissions, Role},
};
use crate::{Error, Result, web::check_text};

pub(super) const COLLECTION: &str = "keys";
const PREFIX: &str = "idl_";
/// Their grants are fetched in one batch, of at most 100 keys.
const MAX_GROUPS: usize = 50;

/// What may be shown of a key.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(super) struct ApiKey {
    pub id: String,
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<Role>,
    /// Held besides those of the role.
    pub permissions: Vec<Permission>,
    pub labels: BTreeMap<String, String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user_id: Option<String>,
    pub groups: Vec<String>,
    /// It serves every tenant, naming each in `X-Tenant`.
    pub service: bool,
    #[schema(value_type = String)]
    pub created_at: Timestamp,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub expires_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub rotated_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub revoked_at: Option<Timestamp>,
}

impl ApiKey {
    pub fn holders(&self) -> Vec<String> {
        grant::holders(Some(&self.id), self.user_id.as_deref(), &self.groups)
    }

    pub fn held(&self) -> Permissions {
        self.role.map_or(&[][..], Role::permissions).iter().chain(&self.permissions).copied().collect()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct StoredKey {
    pub key: ApiKey,
    pub secret_hash: Hash,
    /// The secret before the last rotation, and when it stops working.
    pub previous: Option<(Hash, Timestamp)>,
}

impl StoredKey {
    /// Of the secrets that open it now.
    pub fn secret_hashes(&self, now: Timestamp) -> impl Iterator<Item = Hash> {
        std::iter::once(self.secret_hash).chain(self.previous.filter(|(_, until)| now < *until).map(|(hash, _)| hash))
    }
}

/// Checks the user and groups that a key or token stands for.
pub(super) fn check_identity(user_id: Option<&str>, groups: &[String]) -> Result<()> {
    user_id.iter().try_for_each(|id| check_text("user_id", id, NAME_BYTES))?;
    if groups.len() > MAX_GROUPS {
        return Err(Error::invalid("groups", format!("more than the limit of {MAX_GROUPS}")));
    }
    groups.iter().try_for_each(|group| check_text("groups", group, NAME_BYTES))
}

/// A secret has 192 random bits, so a fast hash is enough.
pub(super) fn digest(secret: &str) -> Hash {
    Hash::of(&[secret.as_bytes()])
}

/// Where a key is stored. Its secret says so: `idl_<tenant>_<id>_<random>`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct KeyAddress {
    pub tenant: TenantId,
    pub id: String,
}

impl KeyAddress {
    pub fn of_secret(secret: &str) -> Option<Self> {
        // From the right, since a tenant's id may hold underscores.
        let (rest, _) = secret.strip_prefix(PREFIX)?.rsplit_once('_')?;
        let (tenant, id) = rest.rsplit_once('_')?;
        let is_id = id.len() == 16 && id.bytes().all(|byte| byte.is_ascii_hexdigit());
        Some(Self { tenant: tenant.parse().ok().filter(|_| is_id)?, id: id.to_owned() })
    }

    pub fn new_secret(&self, random: &(dyn Random + 'static)) -> Secret {
        Secret::new(format!("{PREFIX}{}_{}_{}", self.tenant, self.id, random.hex::<24>()))
    }
}
