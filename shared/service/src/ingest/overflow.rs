//! A request as a queue message.

use std::{collections::HashSet, time::Duration};

use base64::{Engine, prelude::BASE64_STANDARD};
use indelible_platform::{MESSAGE_BYTES, QueueName};
use indelible_proof::{TenantId, chain::Record, removal::Ranges};
use serde::{Deserialize, Serialize};

use super::Request;
use crate::{
    Error, Result,
    jobs::Job,
    log::{self, requests},
    metrics,
    scope::Scope,
    tenants,
};

const FOLDER: &str = "overflow/";
const LISTED_AT_ONCE: usize = 1_000;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Envelope {
    /// The request's JSON in base64, since SQS refuses some characters that JSON allows.
    Inline(String),
    /// The key of an object that holds a request too large for a message.
    Stored(String),
}

/// Once this returns the request is durable, and may be acknowledged.
pub(crate) async fn enqueue(scope: &Scope, request: &Request) -> Result<()> {
    let json = serde_json::to_vec(request)?;
    let envelope = if json.len() < MESSAGE_BYTES / 4 * 3 - 100 {
        Envelope::inline(&json)
    } else {
        let (fingerprint, random) = (request.key.fingerprint(), scope.random().hex::<16>());
        let key = format!("{FOLDER}{}/{fingerprint}.{random}.json", scope.tenant());
        scope.data().put(&key, json.into()).await?;
        Envelope::Stored(key)
    };
    scope.app().send(QueueName::Overflow, &envelope, Duration::ZERO).await?;
    metrics::emit(scope.app(), "RequestsQueued", 1);
    Ok(())
}

impl Envelope {
    pub fn inline(request_json: &[u8]) -> Self {
        Self::Inline(BASE64_STANDARD.encode(request_json))
    }

    /// `None` if the request is in the chain, and its object has been deleted for that reason.
    pub async fn open(&self, job: &Job) -> Result<Option<Request>> {
        let json = match self {
            Self::Inline(encoded) => BASE64_STANDARD.decode(encoded).map_err(Error::internal)?.into(),
            Self::Stored(key) => match job.scope(&TenantId::system()).data().get(key).await? {
                Some(found) => found,
                None if is_committed(job, key).await? => return Ok(None),
                None => return Err(Error::internal(format!("the queued request {key} is gone"))),
            },
        };
        Ok(Some(serde_json::from_slice(&json)?))
    }
}

/// A deleted tenant's requests go as its events did. In doubt, it is not deleted.
pub(super) async fn is_deleted(job: &Job, tenant: &TenantId) -> bool {
    tenants::is_deleted(&job.scope(&TenantId::system()), tenant).await.unwrap_or(false)
}

/// Whether the request that was stored under this key is wholly in the chain, or was until its tenant was deleted.
pub(super) async fn is_committed(job: &Job, key: &str) -> Result<bool> {
    let Some((tenant, fingerprint)) = parts_of(key) else { return Ok(false) };
    Ok(requests::is_committed(&job.scope(&tenant), fingerprint).await? || is_deleted(job, &tenant).await)
}

/// The tenant and the request's fingerprint.
fn parts_of(key: &str) -> Option<(TenantId, &str)> {
    let (tenant, name) = key.strip_prefix(FOLDER)?.split_once('/')?;
    Some((tenant.parse().ok()?, name.split('.').next()?))
}

/// Deletes the objects of requests that are in the chain: each is a copy of its events. False if time ran out first.
pub(crate) async fn discard_committed(scope: &Scope, removed: &Ranges) -> Result<bool> {
    let (prefix, mut after) = (format!("{FOLDER}{}/", scope.tenant()), None);
    loop {
        let mut keys = scope.data().list_ever_written(&prefix, after.as_deref(), LISTED_AT_ONCE).await?;
        for key in &keys {
            if let Some((_, fingerprint)) = parts_of(key)
                && (requests::is_committed(scope, fingerprint).await? || holds_any(scope, key, removed).await?)
            {
                scope.data().delete(key).await?;
                if scope.out_of_time() {
                    return Ok(false);
                }
            }
        }
        if keys.len() < LISTED_AT_ONCE {
            return Ok(true);
        }
        after = keys.pop();
    }
}

/// Whether a stored request holds one of these events. After a restore the table may not remember that it committed.
async fn holds_any(scope: &Scope, key: &str, removed: &Ranges) -> Result<bool> {
    let (head, body) = (log::head(scope).await?, scope.data().get(key).await?.unwrap_or_default());
    let Ok(request) = serde_json::from_slice::<Request>(&body) else { return Ok(false) };
    let drafts = request.parts.iter().flatten();
    let held: HashSet<_> = drafts.map(|draft| format!("\"{}\"", draft.content_hash())).collect();
    let is_held = |row: &log::Row| {
        Record::check(&row.text).is_ok_and(|record| record.raw("content_hash").is_some_and(|hash| held.contains(hash)))
    };
    for range in removed.as_slice().iter().filter(|_| head.state.epoch() > 1) {
        let (mut next, end) = (*range.start(), head.tip.size.min(range.end() + 1));
        while next < end {
            let batch = log::read(scope, &head, next..end).await?;
            if batch.rows.iter().any(is_held) {
                return Ok(true);
            }
            next = batch.next;
        }
    }
    Ok(false)
}
