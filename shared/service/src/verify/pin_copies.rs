//! Copies of checkpoints in the tenant's own store, where the operator cannot take them back.

use std::time::Duration;

use axum::Json;
use indelible_proof::{Hash, Timestamp, checkpoint::Purpose};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{job::request_checkpoint, pins::Pin, signing::verifier_keys};
use crate::{
    Result,
    access::{Caller, Permission},
    destinations::{Destination, SealedDestination, StoreError, external_id},
    documents::{Document, Expect},
    log::Change,
    metrics,
    restored::Restored,
    scope::Scope,
    web::{JsonBody, Routes},
};

const COLLECTION: &str = "verify";
const SETTINGS: &str = "pinning";
const UPDATED: &str = "indelible.pinning.updated";
const LAST_COPY: &str = "last-copy";
const RETRY_AFTER: Duration = Duration::from_secs(15 * 60);

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(get_pinning, set_pinning))
}

#[derive(Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Cadence {
    Hourly,
    #[default]
    Daily,
    Weekly,
}

impl Cadence {
    fn period(self) -> Duration {
        Duration::from_hours(match self {
            Self::Hourly => 1,
            Self::Daily => 24,
            Self::Weekly => 7 * 24,
        })
    }
}

#[derive(Default, Serialize, Deserialize)]
struct Settings {
    destination: Option<SealedDestination>,
    cadence: Cadence,
}

impl Settings {
    fn describe(&self) -> Value {
        json!({"destination": self.destination.as_ref().map(SealedDestination::describe), "cadence": self.cadence})
    }
}

#[derive(Default, Serialize, Deserialize)]
struct LastCopy {
    /// The version of the settings that it was made under.
    settings: String,
    next_at: Timestamp,
    pinned_at: Option<Timestamp>,
    key: Option<String>,
    error: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewPinning {
    /// Null turns it off.
    #[serde(deserialize_with = "Option::deserialize")]
    #[schema(required = true)]
    destination: Option<Destination>,
    #[serde(default)]
    cadence: Cadence,
}

#[derive(Serialize, ToSchema)]
struct Pinning {
    /// Without its credentials.
    #[schema(value_type = Option<Object>)]
    destination: Option<Value>,
    cadence: Cadence,
    /// What the tenant's S3 role must demand.
    external_id: String,
    last_pinned_at: Option<String>,
    last_key: Option<String>,
    last_error: Option<String>,
}

/// Get where checkpoints are copied
#[utoipa::path(get, path = "/v1/audit/pinning", tag = "proof", responses((status = 200, description = "The settings, and how the last copy went", body = Pinning)))]
async fn get_pinning(caller: Caller) -> Result<Json<Pinning>> {
    Ok(Json(shown(&caller.require(Permission::PinningManage)?).await?))
}

/// Set where checkpoints are copied
///
/// The first copy follows within moments; `last_error` says if it failed.
#[utoipa::path(put, path = "/v1/audit/pinning", tag = "proof", request_body = NewPinning, responses((status = 200, description = "The settings", body = Pinning)))]
async fn set_pinning(caller: Caller, JsonBody(new): JsonBody<NewPinning>) -> Result<Json<Pinning>> {
    let scope = caller.require(Permission::PinningManage)?;
    Box::pin(replace(&scope, new)).await?;
    Ok(Json(shown(&scope).await?))
}

async fn replace(scope: &Scope, NewPinning { destination, cadence }: NewPinning) -> Result<()> {
    let destination =
        futures::future::OptionFuture::from(destination.map(|given| given.seal(scope))).await.transpose()?;
    let (before, after) = (scope.document::<Settings>(COLLECTION, SETTINGS).await?, Settings { destination, cadence });
    let was = json!(before.as_ref().map(|before| before.value.describe()));
    let event = scope.event(UPDATED, "security").with_change(was, after.describe());
    Change::new(scope, event)
        .write(scope.put_document(COLLECTION, SETTINGS, &after, Expect::as_read(before.as_ref()))?)
        .commit()
        .await?;
    // If this is lost, the schedule sees that the log grew.
    _ = request_checkpoint(scope).await;
    Ok(())
}

/// No event holds a destination's credentials, so the old destination is dropped and the new one must be given again.
pub(crate) async fn restore(scope: &Scope, event: &Value) -> Result<Restored> {
    if event["action"] != UPDATED {
        return Ok(Restored::default());
    }
    let stored = scope.document::<Settings>(COLLECTION, SETTINGS).await?;
    let now = json!(stored.as_ref().map(|stored| stored.value.describe()));
    if now == event["after"] || (stored.is_some() && now != event["before"]) {
        return Ok(Restored::default());
    }
    let lost = "the store for copies of checkpoints must be set again";
    let warning = (!event["after"]["destination"].is_null()).then(|| lost.to_owned());
    Ok(Restored { warning, ..Restored::by([scope.delete_document(COLLECTION, SETTINGS, Expect::Anything)]) })
}

async fn load(scope: &Scope) -> Result<(Settings, LastCopy)> {
    let Some(Document { value, version, .. }) = scope.document(COLLECTION, SETTINGS).await? else {
        return Ok(Default::default());
    };
    let last = scope.document::<LastCopy>(COLLECTION, LAST_COPY).await?.map(|last| last.value);
    Ok((
        value,
        last.filter(|last| last.settings == version).unwrap_or(LastCopy { settings: version, ..LastCopy::default() }),
    ))
}

async fn shown(scope: &Scope) -> Result<Pinning> {
    let (settings, last) = load(scope).await?;
    Ok(Pinning {
        destination: settings.destination.as_ref().map(SealedDestination::describe),
        cadence: settings.cadence,
        external_id: external_id(scope).await?,
        last_pinned_at: last.pinned_at.map(|time| time.to_string()),
        last_key: last.key,
        last_error: last.error,
    })
}

/// Copies `pin` if a copy is due, and says when the next one is.
pub(super) async fn copy_if_due(scope: &Scope, pin: &Pin) -> Result<Timestamp> {
    let (Settings { destination: Some(destination), cadence }, mut last) = load(scope).await? else {
        return Ok(Timestamp::MAX);
    };
    let now = scope.now();
    if now >= last.next_at {
        match copy(scope, &destination, pin).await {
            Ok(key) => {
                (last.next_at, last.pinned_at, last.key, last.error) =
                    (now + cadence.period(), Some(now), Some(key), None)
            }
            Err(error) => {
                metrics::emit(scope.app(), "PinningFailures", 1);
                (last.next_at, last.error) = (now + RETRY_AFTER, Some(error.reason));
            }
        }
        scope.put_document(COLLECTION, LAST_COPY, &last, Expect::Anything)?.save(scope).await?;
    }
    Ok(last.next_at)
}

/// Under a new name each time, so that nothing the tenant holds is replaced. The keys go along, to check it with.
async fn copy(scope: &Scope, destination: &SealedDestination, pin: &Pin) -> Result<String, StoreError> {
    let (store, origin) = (destination.open(scope).await?, &pin.checkpoint.origin);
    let mut keys = String::new();
    for purpose in Purpose::ALL {
        keys.extend(verifier_keys(scope, purpose, origin.epoch).await?.iter().map(|key| format!("{key}\n")));
    }
    let time: String = scope.now().to_string().chars().take(19).filter(char::is_ascii_alphanumeric).collect();
    let digest = hex::encode(&Hash::of(&[pin.note.as_bytes()]).0[..4]);
    let name = format!("{origin}/{time}Z-{}-{digest}", pin.checkpoint.size);
    store.put(&format!("{name}.keys"), keys.into()).await?;
    store.put(&format!("{name}.checkpoint"), pin.note.clone().into()).await?;
    Ok(store.key(&format!("{name}.checkpoint")))
}
