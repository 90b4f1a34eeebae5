//! A tenant's retention settings.

use axum::Json;
use indelible_proof::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{COLLECTION, actions, commit_wish, job};
use crate::{
    Error, Result,
    access::{Caller, Permission},
    documents::{Document, Expect},
    log::{self, Change},
    scope::Scope,
    tenants,
    web::{JsonBody, Routes},
};

pub(super) const SETTINGS: &str = "settings";
const YEAR_DAYS: u32 = 365;
pub(super) const DEFAULT_ACTIVE_DAYS: u32 = 90;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(get_retention, put_retention)).routes(routes!(get_retention_status))
}

/// Ages count from `recorded_at`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub(super) struct RetentionSettings {
    /// Older events move to the archive.
    pub active_days: u32,
    /// Older events are purged, if `auto_purge_enabled`.
    pub retention_days: u32,
    pub auto_purge_enabled: bool,
}

/// A field that is left out keeps its value, but `active_days` comes down to a lower `retention_days`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RetentionChange {
    #[schema(maximum = 3650)]
    active_days: Option<u32>,
    #[schema(minimum = 1, maximum = 3650)]
    retention_days: Option<u32>,
    auto_purge_enabled: Option<bool>,
}

#[derive(Serialize, ToSchema)]
struct RetentionStatus {
    /// Events below this position are archived.
    archived_before: u64,
    /// Events below this position are gone for good.
    purged_before: u64,
    /// How long the operator makes every purge and erasure wait.
    removal_delay_seconds: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    scheduled_purge: Option<ScheduledPurge>,
    /// What keeps events that are old enough from being purged, as of the job's last run.
    #[serde(skip_serializing_if = "Option::is_none")]
    purge_blocked_by: Option<Obstacle>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = PurgeObstacle)]
pub(super) enum Obstacle {
    LegalHold,
    Erasure,
    Forwarder,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
pub(super) struct ScheduledPurge {
    /// It would remove the events below this position.
    pub before_seq: u64,
    #[schema(value_type = String, format = DateTime)]
    pub not_before: Timestamp,
}

pub(super) async fn stored(scope: &Scope) -> Result<Option<Document<RetentionSettings>>> {
    scope.document(COLLECTION, SETTINGS).await
}

async fn in_force(scope: &Scope, stored: Option<&Document<RetentionSettings>>) -> Result<RetentionSettings> {
    if let Some(stored) = stored {
        return Ok(stored.value);
    }
    let is_starter = tenants::profile(scope).await?.is_some_and(|tenant| tenant.value.plan == "starter");
    let retention_days = if is_starter { YEAR_DAYS } else { 7 * YEAR_DAYS };
    Ok(RetentionSettings { active_days: DEFAULT_ACTIVE_DAYS, retention_days, auto_purge_enabled: false })
}

/// Get the retention settings
#[utoipa::path(get, path = "/v1/audit/retention", tag = "lifecycle", responses((status = 200, description = "The settings", body = RetentionSettings)))]
async fn get_retention(caller: Caller) -> Result<Json<RetentionSettings>> {
    let scope = caller.require(Permission::RetentionRead)?;
    Ok(Json(in_force(&scope, stored(&scope).await?.as_ref()).await?))
}

/// Change the retention settings
///
/// Turning `auto_purge_enabled` off, or raising `retention_days`, cancels a purge that is waiting.
#[utoipa::path(put, path = "/v1/audit/retention", tag = "lifecycle", request_body = RetentionChange, responses((status = 200, description = "The settings", body = RetentionSettings)))]
async fn put_retention(caller: Caller, JsonBody(change): JsonBody<RetentionChange>) -> Result<Json<RetentionSettings>> {
    Ok(Json(update(&caller.require(Permission::RetentionManage)?, change).await?))
}

/// `None` while nothing is purged.
pub(crate) async fn purged_after_days(scope: &Scope) -> Result<Option<u32>> {
    let settings = in_force(scope, stored(scope).await?.as_ref()).await?;
    Ok(settings.auto_purge_enabled.then_some(settings.retention_days))
}

pub(crate) async fn purge_after_days(scope: &Scope, days: u32) -> Result<()> {
    let change = RetentionChange { active_days: None, retention_days: Some(days), auto_purge_enabled: Some(true) };
    update(scope, change).await.map(drop)
}

async fn update(scope: &Scope, change: RetentionChange) -> Result<RetentionSettings> {
    let stored = stored(scope).await?;
    let before = in_force(scope, stored.as_ref()).await?;
    let after = change.applied_to(before)?;
    // Recorded even if the item says the same already: the job goes by the chain, which an edited item may belie.
    let event = scope.event(actions::SETTINGS_UPDATED, "security").with_change(json!(before), json!(after));
    let save = scope.put_document(COLLECTION, SETTINGS, &after, Expect::as_read(stored.as_ref()))?;
    commit_wish(scope, Change::new(scope, event).write(save)).await?;
    Ok(after)
}

/// See what is archived, purged and about to be purged
#[utoipa::path(get, path = "/v1/audit/retention/status", tag = "lifecycle", responses((status = 200, description = "The status", body = RetentionStatus)))]
async fn get_retention_status(caller: Caller) -> Result<Json<RetentionStatus>> {
    let scope = caller.require(Permission::RetentionRead)?;
    let state = log::head(&scope).await?.state;
    let (purge, purge_blocked_by) = job::purge_outlook(&scope).await?;
    Ok(Json(RetentionStatus {
        archived_before: state.archived,
        purged_before: state.purged,
        removal_delay_seconds: scope.app().config().removal_delay.as_secs(),
        scheduled_purge: purge.filter(|purge| purge.before_seq > state.purged),
        purge_blocked_by,
    }))
}

impl RetentionChange {
    fn applied_to(self, before: RetentionSettings) -> Result<RetentionSettings> {
        let retention_days = self.retention_days.unwrap_or(before.retention_days);
        let active_days = self.active_days.unwrap_or(before.active_days.min(retention_days));
        if !(1..=10 * YEAR_DAYS).contains(&retention_days) {
            return Err(Error::invalid("retention_days", "must be 1 to 3650 (ten years)"));
        }
        if active_days > retention_days {
            return Err(Error::invalid("active_days", format!("must not exceed retention_days ({retention_days})")));
        }
        let auto_purge_enabled = self.auto_purge_enabled.unwrap_or(before.auto_purge_enabled);
        Ok(RetentionSettings { active_days, retention_days, auto_purge_enabled })
    }
}
