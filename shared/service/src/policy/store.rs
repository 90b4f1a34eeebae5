//! Policies in the table. Each change commits with its event, and with a new version of the tenant's set.

use indelible_platform::table::{Expression, Key, Write};
use indelible_proof::{Timestamp, input::Event, limits::NAME_BYTES};
use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;

use super::{Condition, Policy, snapshot};
use crate::{
    Error, Result,
    documents::{Document, Expect},
    log::Change,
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

/// Raises the version, and counts a policy in (1) or out (-1). Sums need no compare-and-swap, so changes never collide.
fn tally(scope: &Scope, policy: &Policy, sign: i64) -> Result<Write> {
    let bytes = serde_json::to_vec(policy)?.len() as i64;
    let update = Expression::new("ADD #version :one, #live :count, #bytes :bytes").with(":one", 1_i64);
    let has_room = Expression::new("attribute_not_exists(#pk) OR (#live < :max_live AND #bytes <= :room)");
    let has_room = has_room.with(":max_live", MAX_LIVE).with(":room", MAX_LIVE_BYTES - bytes);
    let update = update.with(":count", sign).with(":bytes", sign * bytes);
    Ok(Write::Update(tally_key(scope), update, (sign > 0).then_some(has_room)))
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
    let change = Change::new(scope, event(scope, "indelible.policy.created", &policy).with("after", json!(policy)))
        .write(scope.put_document(ALL, &policy.id, &policy, Expect::Absent)?)
        .write(scope.put_document(LIVE, &policy.id, &policy, Expect::Anything)?)
        .write(tally(scope, &policy, 1)?);
    change.try_commit().await?.map_err(|refused_write| match refused_write {
        0 => Error::conflict("policy_exists", "a policy with this id exists, or once did"),
        _ => {
            let limit =
                format!("a tenant has at most {MAX_LIVE} policies, of {MAX_LIVE_BYTES} bytes in all; delete some");
            Error::conflict("too_many_policies", limit)
        }
    })?;
    snapshot::forget(scope);
    Ok(policy)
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
    let Document { id, value: before, version } = stored(scope, id).await?;
    if before.deleted_at.is_some() {
        return Ok(before);
    }
    let (deleted_at, deleted_by) = (Some(scope.now()), Some(scope.principal_id().to_owned()));
    let after = Policy { deleted_at, deleted_by, delete_reason, ..before.clone() };
    let event = event(scope, "indelible.policy.deleted", &after).with_change(json!(before), json!(after));
    let change = Change::new(scope, event)
        .write(scope.put_document(ALL, &id, &after, Expect::Version(&version))?)
        .write(scope.delete_document(LIVE, &id, Expect::Anything))
        .write(tally(scope, &before, -1)?);
    let outcome = change.try_commit().await;
    snapshot::forget(scope);
    match outcome? {
        Ok(_) => Ok(after),
        // A deletion is the only change there is.
        Err(_) => Ok(stored(scope, &id).await?.value),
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
