//! Telling a retry from another request under the same idempotency key.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use http::request::Parts;
use indelible_platform::Secret;
use indelible_proof::{Hash, input::Reading};

use crate::{
    Error, Result,
    error::KEY_REUSED,
    log::{
        self,
        requests::{self, Progress, RequestKey},
    },
    scope::Scope,
    tokens,
};

/// Of a key that the service makes up.
const GENERATED_KEY_BYTES: usize = 16;

/// How a request is to be recorded, as its headers say.
#[derive(Clone)]
pub(crate) struct Delivery {
    idempotency_key: Option<String>,
    pub prefers_queue: bool,
    digest: Digest,
    /// The request that has the key's shared place, once it is known to be another.
    apart_from: Option<Arc<Progress>>,
}

/// How a request's digest is made.
#[derive(Clone)]
enum Digest {
    /// Keyed by the deployment's MAC key.
    Usual,
    /// Keyed by a secret that the request brings, and the table does not hold. That saves fetching the MAC key.
    KeyedBy(Secret),
    /// Not keyed, and of the events as that release read them.
    Release01,
}

impl<S: Sync> FromRequestParts<S> for Delivery {
    type Rejection = Error;

    async fn from_request_parts(Parts { headers, .. }: &mut Parts, _: &S) -> Result<Self> {
        let key = headers.get("idempotency-key").map(|key| checked_key(key.to_str().unwrap_or_default()));
        let mut preferences =
            headers.get_all("prefer").iter().flat_map(|all| all.to_str().unwrap_or_default().split(','));
        let prefers_queue = preferences.any(|preference| preference.trim().eq_ignore_ascii_case("respond-async"));
        Ok(Self { idempotency_key: key.transpose()?, prefers_queue, digest: Digest::Usual, apart_from: None })
    }
}

pub(super) fn checked_key(key: &str) -> Result<String> {
    ((1..=255).contains(&key.len()) && key.bytes().all(|byte| byte.is_ascii_graphic()))
        .then(|| key.to_owned())
        .ok_or_else(|| Error::invalid("Idempotency-Key", "must be 1 to 255 visible ASCII characters"))
}

impl Delivery {
    /// For an application that writes to the table itself, and may reach nothing else.
    pub(super) fn keyed_by(idempotency_key: &str, secret: Secret) -> Result<Self> {
        let idempotency_key = Some(checked_key(idempotency_key)?);
        Ok(Self { idempotency_key, prefers_queue: false, digest: Digest::KeyedBy(secret), apart_from: None })
    }

    pub fn reading(&self) -> Reading {
        if matches!(self.digest, Digest::Release01) { Reading::Release01 } else { Reading::Current }
    }

    /// Whether anybody but the service knows the key yet.
    pub fn has_key(&self) -> bool {
        self.idempotency_key.is_some()
    }

    /// The key of a request with this digest of what was sent. `project` is that of its first event.
    pub(super) async fn request_key(&self, scope: &Scope, sent: Hash, project: Option<String>) -> Result<RequestKey> {
        let key = self.idempotency_key.clone().unwrap_or_else(|| scope.random().hex::<GENERATED_KEY_BYTES>());
        let (submitted_by, owner) = (scope.principal_id(), project.filter(|_| scope.projects().is_some()));
        let context = ["request", scope.tenant().as_str()];
        let digest = match &self.digest {
            Digest::Release01 => sent,
            Digest::KeyedBy(secret) => tokens::digest_under(secret, &context, sent)?,
            _ if !self.has_key() => tokens::digest_under(&Secret::new(&key), &context, sent)?,
            _ => tokens::digest_under(&scope.app().keys().mac_key().await?, &context, sent)?,
        };
        let owner = (self.reading() == Reading::Current).then(|| owner.unwrap_or_default());
        let mut request = RequestKey { digest, owner, ..RequestKey::new(key, submitted_by.to_owned()) };
        if let Some(holder) = &self.apart_from {
            // Release 0.1 noted only who sent a request.
            let is_own = match &holder.owner {
                None => scope.projects().is_none() || holder.submitted_by == submitted_by,
                owner => *owner == request.owner,
            };
            if is_own {
                return Err(log::Error::KeyReused.into());
            } else if !holder.prolong(scope).await? {
                return Err(Error::Unavailable("a request record changed while it was being read".into()));
            }
            request.is_apart = true;
        }
        Ok(request)
    }

    /// Runs `attempt`. If that is refused and the key has been used, the request may still be a retry of one that was
    /// identified in another way, or the key may be another project's; then `attempt` runs again accordingly.
    pub async fn once<T, F>(self, scope: &Scope, attempt: impl Fn(Self) -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let (key, refusal) = match (&self.idempotency_key, attempt(self.clone()).await) {
            (Some(key), Err(error)) if error.status().is_client_error() => (key, error),
            (_, outcome) => return outcome,
        };
        let Some(holder) = requests::under_key(scope, key).await?.into_iter().find(|one| !one.is_apart) else {
            return Err(refusal);
        };
        let is_reused = matches!(refusal, Error::Conflict { code: KEY_REUSED, .. });
        let as_first_sent = match holder.owner {
            None => Some(Digest::Release01),
            // The caller may have been given this key with a 202.
            Some(_) => (is_reused && key.len() == 2 * GENERATED_KEY_BYTES).then(|| Digest::KeyedBy(Secret::new(key))),
        };
        if let Some(digest) = as_first_sent {
            match attempt(Self { digest, ..self.clone() }).await {
                Err(error) if error.status().is_client_error() => {}
                outcome => return outcome,
            }
        }
        let is_tenant_wide = scope.projects().is_none() && holder.owner.as_deref().is_none_or(str::is_empty);
        if !is_reused || is_tenant_wide {
            return Err(refusal);
        }
        attempt(Self { apart_from: Some(Arc::new(holder)), ..self }).await
    }
}
