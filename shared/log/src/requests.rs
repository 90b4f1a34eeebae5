//! The record that makes every retry safe: written once, in the same transaction as the events it lists.
//!
//! All that concerns one idempotency key is in one partition. The first request to use the key gets its shared place. A
//! writer of another project who uses the same key gets a place apart, so that neither blocks the other.

use std::time::Duration;

use indelible_platform::table::{EXPIRES, Expression, Item, Key, Query, Write, WriteError};
use indelible_proof::{EventId, Hash, record::Receipt};
use serde::{Deserialize, Serialize};

use crate::{Error, Result, Scope};

/// Longer than a message can wait in the overflow queue and then its dead-letter queue, 14 days each.
const REMEMBERED_FOR: Duration = Duration::from_secs(30 * 24 * 60 * 60);
const CLAIM_ATTEMPTS: usize = 4;
/// A request has a few items, and a key one request for each project.
const MAX_ITEMS: usize = 10_000;
const DIGEST: &str = "digest";
const OWNER: &str = "owner";
const PARTS: &str = "parts";
const RECEIPTS: &str = "receipts";
const SUBMITTED_BY: &str = "submitted_by";
/// In place of a part's number: the item that says that the request has reached the queue.
const QUEUED: &str = "queued";

/// What tells one request from another.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RequestKey {
    pub key: String,
    /// Of the events as they were sent. It is keyed, so that it confirms no guess at what was erased.
    pub digest: Hash,
    /// The transactions that the request takes.
    pub parts: usize,
    pub submitted_by: String,
    /// Whose keys it is among: a project's, or with empty text the whole tenant's. Release 0.1 named none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub owner: Option<String>,
    /// Another owner has the key's shared place.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_apart: bool,
}

fn short_hash(text: &str) -> String {
    hex::encode(&Hash::of(&[text.as_bytes()]).0[..20])
}

fn partition(scope: &Scope, key_hash: &str) -> String {
    scope.partition(&format!("request#{key_hash}"))
}

impl RequestKey {
    /// For one transaction of the service's own.
    pub fn new(key: String, submitted_by: String) -> Self {
        Self { key, digest: Hash::ZERO, parts: 1, submitted_by, owner: Some(String::new()), is_apart: false }
    }

    /// Enough for [`is_committed`], and safe in an object's name.
    pub fn fingerprint(&self) -> String {
        format!("{}-{}", short_hash(&self.key), self.digest)
    }

    fn item(&self, scope: &Scope, name: &str) -> Item {
        let apart = self.owner.as_deref().filter(|_| self.is_apart).map(|owner| short_hash(owner) + "#");
        let item = Item::new(Key {
            partition: partition(scope, &short_hash(&self.key)),
            sort: apart.unwrap_or_default() + name,
        })
        .with(DIGEST, self.digest.to_string())
        .with(PARTS, self.parts as u64)
        .with(SUBMITTED_BY, self.submitted_by.as_str())
        .with(EXPIRES, (scope.now() + REMEMBERED_FOR).unix_seconds());
        self.owner.iter().fold(item, |item, owner| item.with(OWNER, owner.as_str()))
    }

    fn part(&self, scope: &Scope, part: usize) -> Item {
        self.item(scope, &format!("{part:03}"))
    }

    /// Create-only, except over this same request's claim.
    pub(crate) fn write(&self, scope: &Scope, part: usize, receipts: &[Receipt]) -> Write {
        let packed = receipts.iter().flat_map(|receipt| receipt.id.0.to_be_bytes().into_iter().chain(receipt.hash.0));
        let condition =
            Expression::new("attribute_not_exists(#pk) OR (#digest = :digest AND attribute_not_exists(#receipts))");
        let item = self.part(scope, part).with(RECEIPTS, packed.collect::<Vec<u8>>());
        Write::Put(item, Some(condition.with(":digest", self.digest.to_string())))
    }

    pub(crate) fn owns(&self, item: &Item) -> bool {
        item.text(DIGEST).and_then(Hash::from_hex) == Some(self.digest)
    }
}

pub(crate) fn receipts_in(item: &Item) -> Option<Vec<Receipt>> {
    let receipt = |packed: &[u8; 48]| {
        let (id, hash) = packed.split_first_chunk()?;
        let id = EventId(u128::from_be_bytes(*id));
        Some(Receipt { id, seq: id.seq(), hash: Hash(hash.try_into().ok()?) })
    };
    item.bytes(RECEIPTS)?.as_chunks().0.iter().map(receipt).collect()
}

/// Ties the key to this request before it is queued, so that a reuse is still refused. Gives the receipts if the request
/// turns out to be in the chain already.
pub async fn claim(scope: &Scope, request: &RequestKey) -> Result<Option<Vec<Receipt>>> {
    for _ in 0..CLAIM_ATTEMPTS {
        match scope.table().write(Write::Put(request.part(scope, 0), Some(Expression::absent()))).await {
            Ok(()) => return Ok(None),
            Err(WriteError::Rejected { mut rejections, .. }) => {
                let found = rejections.pop().and_then(|rejection| rejection.old).unwrap_or_default();
                if !request.owns(&found) {
                    return Err(Error::KeyReused);
                }
                return match receipts_in(&found) {
                    Some(_) if request.parts > 1 => {
                        let all = under_key(scope, &request.key).await?;
                        Ok(all.into_iter().find(|one| one.digest == request.digest).and_then(|own| own.receipts))
                    }
                    receipts => Ok(receipts),
                };
            }
            Err(WriteError::Contended) => scope.instance().pause(5, 30).await,
            Err(error) => return Err(error.into()),
        }
    }
    Err(WriteError::Contended.into())
}

/// Lets the request be reported as queued. A claim alone does not, since the queue may have refused it.
pub async fn note_queued(scope: &Scope, request: &RequestKey) -> Result<()> {
    Ok(scope.table().write(Write::Put(request.item(scope, QUEUED), None)).await?)
}

/// A request that has used a key, and how far it has come.
pub struct Progress {
    pub digest: Hash,
    pub submitted_by: String,
    pub owner: Option<String>,
    pub is_apart: bool,
    pub is_queued: bool,
    /// Once every part is in the chain.
    pub receipts: Option<Vec<Receipt>>,
    first: Item,
}

impl Progress {
    /// Has the shared place last as long as a place apart that is taken now. Retries find their own by way of it.
    /// False if it has changed meanwhile.
    pub async fn prolong(&self, scope: &Scope) -> Result<bool> {
        let receipts = if self.first.0.contains_key(RECEIPTS) { "attribute_exists" } else { "attribute_not_exists" };
        let unchanged = Expression::new(format!("#digest = :digest AND {receipts}(#receipts)"));
        let item = self.first.clone().with(EXPIRES, (scope.now() + REMEMBERED_FOR).unix_seconds());
        match scope.table().write(Write::Put(item, Some(unchanged.with(":digest", self.digest.to_string())))).await {
            Ok(()) => Ok(true),
            Err(WriteError::Rejected { .. } | WriteError::Contended) => Ok(false),
            Err(error) => Err(error.into()),
        }
    }
}

/// The requests that have used a key: one at most, unless writers of several projects have.
pub async fn under_key(scope: &Scope, key: &str) -> Result<Vec<Progress>> {
    under_hash(scope, &short_hash(key)).await
}

/// Whether every part of the request with this fingerprint is in the chain.
pub async fn is_committed(scope: &Scope, fingerprint: &str) -> Result<bool> {
    let Some((key_hash, digest)) = fingerprint.split_once('-') else { return Ok(false) };
    let all = under_hash(scope, key_hash).await?;
    Ok(all.iter().any(|request| Some(request.digest) == Hash::from_hex(digest) && request.receipts.is_some()))
}

async fn under_hash(scope: &Scope, key_hash: &str) -> Result<Vec<Progress>> {
    let query = Query { partition: partition(scope, key_hash), ..Query::default() };
    let mut items = scope.table().query_up_to(query, MAX_ITEMS).await?;
    let place = |item: &Item| item.key().sort.split_once('#').map(|(apart, _)| apart.to_owned());
    items.sort_by_cached_key(place);
    let progress = |items: &[Item]| {
        let first = items.first()?;
        let own = || items.iter().filter(|item| item.text(DIGEST) == first.text(DIGEST));
        let (committed, owner): (Vec<_>, _) = (own().filter_map(receipts_in).collect(), first.text(OWNER));
        Some(Progress {
            digest: Hash::from_hex(first.text(DIGEST)?)?,
            submitted_by: first.text(SUBMITTED_BY).unwrap_or_default().to_owned(),
            owner: owner.map(Into::into),
            is_apart: place(first).is_some(),
            // Release 0.1 left only the claim.
            is_queued: owner.is_none() || own().any(|item| item.key().sort.ends_with(QUEUED)),
            receipts: (first.number(PARTS) == Some(committed.len() as i64)).then(|| committed.concat()),
            first: first.clone(),
        })
    };
    Ok(items.chunk_by(|one, other| place(one) == place(other)).filter_map(progress).collect())
}
