//! The record that makes every retry safe: written once, in the same transaction as the events it lists.

use std::time::Duration;

use indelible_platform::table::{EXPIRES, Expression, Item, Key, Query, Write, WriteError};
use indelible_proof::{EventId, Hash, record::Receipt};
use serde::{Deserialize, Serialize};

use crate::{Error, Result, access::Scope};

/// Longer than a message can wait in the overflow queue and then its dead-letter queue, 14 days each.
const REMEMBERED_FOR: Duration = Duration::from_secs(30 * 24 * 60 * 60);
const CLAIM_ATTEMPTS: usize = 4;
const DIGEST: &str = "digest";
const PARTS: &str = "parts";
const RECEIPTS: &str = "receipts";
const SUBMITTED_BY: &str = "submitted_by";

/// What tells one request from another.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct RequestKey {
    pub key: String,
    /// Of the events as they were sent.
    pub digest: Hash,
    /// The transactions that the request takes.
    pub parts: usize,
    pub submitted_by: String,
}

fn key_hash(key: &str) -> String {
    hex::encode(&Hash::of(&[key.as_bytes()]).0[..20])
}

fn partition(scope: &Scope, key_hash: &str) -> String {
    scope.partition(&format!("request#{key_hash}"))
}

impl RequestKey {
    /// For a commit that no caller will repeat, but the service itself may.
    pub fn generated(scope: &Scope) -> Self {
        let (key, submitted_by) = (scope.app().random().hex::<16>(), scope.principal_id().to_owned());
        Self { key, digest: Hash::ZERO, parts: 1, submitted_by }
    }

    /// Enough for [`is_committed`], and safe in an object's name.
    pub fn fingerprint(&self) -> String {
        format!("{}-{}", key_hash(&self.key), self.digest)
    }

    fn item(&self, scope: &Scope, part: usize) -> Item {
        Item::new(Key { partition: partition(scope, &key_hash(&self.key)), sort: format!("{part:03}") })
            .with(DIGEST, self.digest.to_string())
            .with(PARTS, self.parts as u64)
            .with(SUBMITTED_BY, self.submitted_by.as_str())
            .with(EXPIRES, (scope.now() + REMEMBERED_FOR).unix_seconds())
    }

    /// Create-only, except over this same request's claim.
    pub(super) fn write(&self, scope: &Scope, part: usize, receipts: &[Receipt]) -> Write {
        let packed = receipts.iter().flat_map(|receipt| receipt.id.0.to_be_bytes().into_iter().chain(receipt.hash.0));
        let condition =
            Expression::new("attribute_not_exists(#pk) OR (#digest = :digest AND attribute_not_exists(#receipts))");
        let item = self.item(scope, part).with(RECEIPTS, packed.collect::<Vec<u8>>());
        Write::Put(item, Some(condition.with(":digest", self.digest.to_string())))
    }

    pub(super) fn owns(&self, item: &Item) -> bool {
        item.text(DIGEST).and_then(Hash::from_hex) == Some(self.digest)
    }

    pub fn reused() -> Error {
        Error::conflict("idempotency_key_reused", "this Idempotency-Key was used with other events")
    }
}

pub(super) fn receipts_in(item: &Item) -> Option<Vec<Receipt>> {
    let receipt = |packed: &[u8; 48]| {
        let (id, hash) = packed.split_first_chunk()?;
        let id = EventId(u128::from_be_bytes(*id));
        Some(Receipt { id, seq: id.seq(), hash: Hash(hash.try_into().ok()?) })
    };
    item.bytes(RECEIPTS)?.as_chunks().0.iter().map(receipt).collect()
}

/// Ties the key to this request before it is queued, so that a reuse is still refused. Gives the receipts if the request
/// turns out to be in the chain already.
pub(crate) async fn claim(scope: &Scope, request: &RequestKey) -> Result<Option<Vec<Receipt>>> {
    for _ in 0..CLAIM_ATTEMPTS {
        match scope.table().write(Write::Put(request.item(scope, 0), Some(Expression::absent()))).await {
            Ok(()) => return Ok(None),
            Err(WriteError::Rejected { mut rejections, .. }) => {
                let found = rejections.pop().and_then(|rejection| rejection.old).unwrap_or_default();
                if !request.owns(&found) {
                    return Err(RequestKey::reused());
                }
                return match receipts_in(&found) {
                    Some(_) if request.parts > 1 => {
                        Ok(progress(scope, &request.key).await?.and_then(|all| all.receipts))
                    }
                    receipts => Ok(receipts),
                };
            }
            Err(WriteError::Contended) => scope.app().pause(5, 30).await,
            Err(error) => return Err(error.into()),
        }
    }
    Err(WriteError::Contended.into())
}

pub(crate) struct Progress {
    pub submitted_by: String,
    /// Once every part is in the chain.
    pub receipts: Option<Vec<Receipt>>,
}

/// How far the request under a key has come, if there is one.
pub(crate) async fn progress(scope: &Scope, key: &str) -> Result<Option<Progress>> {
    let parts = records(scope, &key_hash(key)).await?;
    let submitted_by = |first: &Item| first.text(SUBMITTED_BY).unwrap_or_default().to_owned();
    Ok(parts.first().map(|first| Progress { submitted_by: submitted_by(first), receipts: all_receipts(&parts) }))
}

/// Whether every part of the request with this fingerprint is in the chain.
pub(crate) async fn is_committed(scope: &Scope, fingerprint: &str) -> Result<bool> {
    let Some((key_hash, digest)) = fingerprint.split_once('-') else { return Ok(false) };
    let parts = records(scope, key_hash).await?;
    Ok(all_receipts(&parts).is_some() && parts.iter().all(|part| part.text(DIGEST) == Some(digest)))
}

async fn records(scope: &Scope, key_hash: &str) -> Result<Vec<Item>> {
    Ok(scope.table().query_up_to(Query { partition: partition(scope, key_hash), ..Query::default() }, 1_000).await?)
}

fn all_receipts(parts: &[Item]) -> Option<Vec<Receipt>> {
    let committed: Vec<_> = parts.iter().filter_map(receipts_in).collect();
    (parts.first()?.number(PARTS) == Some(committed.len() as i64)).then(|| committed.concat())
}
