//! Policies in the table. Each change commits with its event, and with a new version of the tenant's set.

use indelible_platform::table::{Expression, Item, Key, Write};
use indelible_proof::{Timestamp, input::Event, limits::NAME_BYTES};
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::{Condition, Policy, snapshot};
use crate::{
    Error, Result,
    documents::{Document, Expect},
    log::Change,
    restored::{Restored, parsed},
    scope::Scope,
    web::{check_labels, check_text},
};

/// Every policy, tombstones too.
const ALL: &str = "policies";
/// A copy of those not deleted, so that tombstones never slow a snapshot.
const LIVE: &str = "live-policies";
/// A record names every policy that matched: 2,000 ids take 92 kB of its 256.
const MAX_LIVE: i64 = 2_000;
/// Every instance holds the live policies in memory, and reads them at 1 MB a call.
const MAX_LIVE_BYTES: i64 = 4_000_000;
const PROSE_BYTES: usize = 4_096;
/// Changes to a tenant's policies race for its tally, and each round has a winner.
const ATTEMPTS: u64 = 40;
const CREATED: &str = "indelible.policy.created";
const DELETED: &str = "indelible.policy.deleted";

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewPolicy {
    pub display_name: String,
    pub description: Option<String>,
    pub condition: Condition,
    /// Inclusive; now by default.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub active_from: Option<Timestamp>,
    /// Exclusive.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub active_until: Option<Timestamp>,
    #[serde(default)]
    pub labels: std::collections::BTreeMap<String, String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = PolicyDeletion)]
pub(super) struct Deletion {
    reason: Option<String>,
}

/// Blank counts as not given.
fn prose(field: &str, text: Option<String>) -> Result<Option<String>> {
    let text = text.filter(|text| !text.trim().is_empty());
    text.iter().try_for_each(|text| check_text(field, text, PROSE_BYTES))?;
    Ok(text)
}

impl NewPolicy {
    fn into_policy(self, scope: &Scope, id: String) -> Result<Policy> {
        let Self { display_name, description, condition, active_from, active_until, labels } = self;
        check_text("display_name", &display_name, NAME_BYTES)?;
        if display_name.contains(char::is_control) {
            return Err(Error::invalid("display_name", "must not hold control characters"));
        }
        check_labels("labels", &labels)?;
        condition.check()?;
        // Whole milliseconds, so that a client that sees no finer finds it active at its own `active_from`.
        let created_at = scope.now();
        let active_from = active_from.unwrap_or(Timestamp::from_unix_millis(created_at.unix_millis()));
        if active_until.is_some_and(|end| end <= active_from) {
            return Err(Error::invalid("active_until", "must be later than active_from"));
        }
        Ok(Policy {
            id,
            display_name,
            description: prose("description", description)?,
            condition,
            active_from,
            active_until,
            labels,
            created_at,
            created_by: scope.principal_id().to_owned(),
            ..Policy::default()
        })
    }
}

/// A version 4 UUID, which is what GoodMem's clients expect.
fn new_id(scope: &Scope) -> String {
    let mut bytes = scope.random().bytes::<16>();
    (bytes[6], bytes[8]) = (bytes[6] & 0x0f | 0x40, bytes[8] & 0x3f | 0x80);
    [0..4, 4..6, 6..8, 8..10, 10..16].map(|part| hex::encode(&bytes[part])).join("-")
}

fn tally_key(scope: &Scope) -> Key {
    scope.document_key("settings", "policies")
}

/// Raises the version, and counts a policy in (1) or out (-1).
async fn tally(scope: &Scope, policy: &Policy, sign: i64) -> Result<Write> {
    let before = scope.table().get(tally_key(scope)).await?.unwrap_or_default();
    let [version, live, bytes] = ["version", "live", "bytes"].map(|name| before.number(name).unwrap_or(0));
    let (live, bytes) = (live + sign, bytes + sign * serde_json::to_vec(policy)?.len() as i64);
    if sign > 0 && (live > MAX_LIVE || bytes > MAX_LIVE_BYTES) {
        let limit = format!("a tenant has at most {MAX_LIVE} policies, of {MAX_LIVE_BYTES} bytes in all; delete some");
        return Err(Error::conflict("too_many_policies", limit));
    }
    let after = Item::new(tally_key(scope)).with("version", version + 1).with("live", live).with("bytes", bytes);
    let unchanged = Expression::new("attribute_not_exists(#version) OR #version = :version").with(":version", version);
    Ok(Write::Put(after, Some(unchanged)))
}

/// What stores a new policy, or the tombstone of one. The policy's own item comes first.
async fn writes(scope: &Scope, before: Option<&Document<Policy>>, after: &Policy) -> Result<Vec<Write>> {
    let (live, tally) = match before {
        None => (scope.put_document(LIVE, &after.id, after, Expect::Anything)?.into(), tally(scope, after, 1).await?),
        Some(was) => (scope.delete_document(LIVE, &after.id, Expect::Anything), tally(scope, &was.value, -1).await?),
    };
    Ok(vec![scope.put_document(ALL, &after.id, after, Expect::as_read(before))?.into(), live, tally])
}

/// False if the policy's own item is no longer as `before`.
async fn commit(scope: &Scope, event: Event, before: Option<&Document<Policy>>, after: &Policy) -> Result<bool> {
    for attempt in 1..=ATTEMPTS {
        let change = Change::new(scope, event.clone());
        let outcome = writes(scope, before, after).await?.into_iter().fold(change, Change::write).try_commit().await;
        snapshot::forget(scope);
        match outcome? {
            Ok(_) => return Ok(true),
            Err(0) => return Ok(false),
            Err(_) => scope.instance().pause(0, 10 * attempt).await,
        }
    }
    Err(Error::changed_meanwhile())
}

pub(crate) async fn restore(scope: &Scope, event: &Value) -> Result<Restored> {
    let is_ours = event["action"] == CREATED || event["action"] == DELETED;
    let Some(after) = parsed::<Policy>(&event["after"]).filter(|_| is_ours) else { return Ok(Restored::default()) };
    let before = scope.document::<Policy>(ALL, &after.id).await?;
    let is_missing = match &before {
        None => after.deleted_at.is_none(),
        Some(before) => after.deleted_at.is_some() && before.value.deleted_at.is_none(),
    };
    snapshot::forget(scope);
    Ok(if is_missing { Restored::by(writes(scope, before.as_ref(), &after).await?) } else { Restored::default() })
}

/// It rises with every change.
pub(super) async fn version(scope: &Scope) -> Result<i64> {
    Ok(scope.table().get(tally_key(scope)).await?.and_then(|item| item.number("version")).unwrap_or(0))
}

fn event(scope: &Scope, action: &str, policy: &Policy) -> Event {
    scope
        .event(action, "security")
        .with("target", json!({"type": "policy", "id": policy.id, "name": policy.display_name}))
}

pub(super) async fn create(scope: &Scope, new: NewPolicy, id: Option<String>) -> Result<Policy> {
    let policy = new.into_policy(scope, id.unwrap_or_else(|| new_id(scope)))?;
    let is_new = commit(scope, event(scope, CREATED, &policy).with("after", json!(policy)), None, &policy).await?;
    is_new
        .then_some(policy)
        .ok_or_else(|| Error::conflict("policy_exists", "a policy with this id exists, or once did"))
}

async fn stored(scope: &Scope, id: &str) -> Result<Document<Policy>> {
    scope.document(ALL, &id.to_ascii_lowercase()).await?.ok_or_else(|| Error::no_such("policy"))
}

pub(super) async fn get(scope: &Scope, id: &str, include_deleted: bool) -> Result<Policy> {
    let policy = stored(scope, id).await?.value;
    (include_deleted || policy.deleted_at.is_none()).then_some(policy).ok_or_else(|| Error::no_such("policy"))
}

/// Gives the tombstone. The first deletion stands.
pub(super) async fn delete(scope: &Scope, id: &str, Deletion { reason }: Deletion) -> Result<Policy> {
    let delete_reason = prose("reason", reason)?;
    let before = stored(scope, id).await?;
    if before.value.deleted_at.is_some() {
        return Ok(before.value);
    }
    let (deleted_at, deleted_by) = (Some(scope.now()), Some(scope.principal_id().to_owned()));
    let after = Policy { deleted_at, deleted_by, delete_reason, ..before.value.clone() };
    let event = event(scope, DELETED, &after).with_change(json!(before.value), json!(after));
    match commit(scope, event, Some(&before), &after).await? {
        true => Ok(after),
        // A deletion is the only change there is.
        false => Ok(stored(scope, id).await?.value),
    }
}

/// Up to `limit` policies, in order of id.
pub(super) async fn read(
    scope: &Scope,
    include_deleted: bool,
    after: Option<&str>,
    limit: usize,
) -> Result<Vec<Policy>> {
    let found = scope.documents(if include_deleted { ALL } else { LIVE }, after, limit).await?;
    Ok(found.into_iter().map(|document| document.value).collect())
}
