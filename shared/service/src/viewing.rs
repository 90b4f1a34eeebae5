//! Who looked: an event for those who read the log, if the tenant wants that.
//!
//! The function that serves searches cannot write, so it queues a note, and another function records it.

use std::{collections::BTreeSet, time::Duration};

use axum::Json;
use indelible_platform::{Message, QueueName};
use indelible_proof::{TenantId, Timestamp, input::Event};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::{
    Error, Result,
    access::{Caller, Permission},
    documents::Expect,
    jobs::Job,
    log::{Cache, Change},
    restored::Restored,
    scope::Scope,
    web::{JsonBody, Routes},
};

const VIEWED: &str = "indelible.events.viewed";
const UPDATED: &str = "indelible.viewing.updated";
const SETTING: (&str, &str) = ("settings", "viewing");
const READERS: &str = "readers";
/// Within this time a reader is recorded again only for a kind of filter that they had not used yet.
const PERIOD: Duration = Duration::from_hours(1);
/// How long an instance does not queue the same note again.
const QUEUED_FOR: Duration = Duration::from_mins(1);
const RACES: usize = 8;

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(get_viewing, put_viewing))
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ViewingSetting {
    /// Record `indelible.events.viewed` when somebody reads the log.
    record_views: bool,
}

/// See whether reading the log is recorded
#[utoipa::path(get, path = "/v1/audit/viewing", tag = "reading", responses((status = 200, description = "The setting", body = ViewingSetting)))]
async fn get_viewing(caller: Caller) -> Result<Json<ViewingSetting>> {
    Ok(Json(setting(&caller.require(Permission::RetentionRead)?).await?))
}

/// Choose whether reading the log is recorded
#[utoipa::path(put, path = "/v1/audit/viewing", tag = "reading", request_body = ViewingSetting, responses((status = 200, description = "The setting", body = ViewingSetting)))]
async fn put_viewing(caller: Caller, JsonBody(after): JsonBody<ViewingSetting>) -> Result<Json<ViewingSetting>> {
    let scope = caller.require(Permission::RetentionManage)?;
    let before = setting(&scope).await?;
    let event = scope.event(UPDATED, "security").with_change(json!(before), json!(after));
    Change::new(&scope, event)
        .write(scope.put_document(SETTING.0, SETTING.1, &after, Expect::Anything)?)
        .commit()
        .await?;
    Ok(Json(after))
}

pub(crate) async fn restore(scope: &Scope, event: &Value) -> Result<Restored> {
    if event["action"] == UPDATED { Restored::setting(scope, SETTING, event).await } else { Ok(Restored::default()) }
}

async fn setting(scope: &Scope) -> Result<ViewingSetting> {
    Ok(scope.document(SETTING.0, SETTING.1).await?.map(|stored| stored.value).unwrap_or_default())
}

/// It holds no filter's value, since the event cannot be erased.
#[derive(Serialize, Deserialize)]
struct View {
    tenant: TenantId,
    reader: String,
    actor: Value,
    filters: BTreeSet<String>,
    at: Timestamp,
}

#[derive(Clone)]
struct Queued;

/// Gives what `read` gives, unless the reading should be recorded and that cannot be arranged.
pub(crate) async fn noted<T>(
    scope: &Scope,
    filters: BTreeSet<String>,
    read: impl Future<Output = Result<T>>,
) -> Result<T> {
    Ok(futures::try_join!(Box::pin(read), note(scope, filters))?.0)
}

async fn note(scope: &Scope, filters: BTreeSet<String>) -> Result<()> {
    let (tenant, reader, at) = (scope.tenant().clone(), scope.principal_id().to_owned(), scope.now());
    let (queued, key) = (scope.instance().memory::<Cache<String, Queued>>(), format!("{tenant} {reader} {filters:?}"));
    if queued.get(&key, at).is_none() && setting(scope).await?.record_views {
        let actor = scope.event(VIEWED, "data").fields().get("actor").cloned().unwrap_or_default();
        scope.app().send(QueueName::Export, &View { tenant, reader, actor, filters, at }, Duration::ZERO).await?;
        queued.put(key, Queued, at + QUEUED_FOR);
    }
    Ok(())
}

/// Records the messages that are views. Gives the ids of those that failed, and the other messages.
pub(crate) async fn consume(job: &Job, messages: Vec<Message>) -> (Vec<String>, Vec<Message>) {
    let (views, others) = messages.into_iter().partition(|message| serde_json::from_str::<View>(&message.body).is_ok());
    (job.handle_each(views, async |job: Job, view: View| record(&job.scope(&view.tenant), &view).await).await, others)
}

/// What has been recorded of one reader in the present period.
#[derive(Serialize, Deserialize)]
struct Recorded {
    since: Timestamp,
    filters: BTreeSet<String>,
}

async fn record(scope: &Scope, view: &View) -> Result<()> {
    // One page of the viewer reads a list, a chart and facets at once, so their notes race.
    for _ in 0..RACES {
        if try_to_record(scope, view).await? {
            return Ok(());
        }
    }
    Err(Error::changed_meanwhile())
}

async fn try_to_record(scope: &Scope, &View { ref reader, ref actor, ref filters, at, .. }: &View) -> Result<bool> {
    let stored = scope.document::<Recorded>(READERS, reader).await?;
    let recorded = match stored.as_ref().map(|stored| &stored.value).filter(|last| at < last.since + PERIOD) {
        Some(last) if filters.is_subset(&last.filters) => return Ok(true),
        Some(last) => Recorded { since: last.since, filters: &last.filters | filters },
        None => Recorded { since: at, filters: filters.clone() },
    };
    let save = scope.put_document(READERS, reader, &recorded, Expect::as_read(stored.as_ref()))?;
    let event = Event::new(VIEWED, "data", actor.clone()).with("submitted_by", reader.as_str());
    let event = event.with("metadata", json!({"filters": filters, "viewed_at": at}));
    Ok(Change::new(scope, event).write(save.expiring(at + 24 * PERIOD)).try_commit().await?.is_ok())
}
