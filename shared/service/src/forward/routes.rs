//! Creating, showing, changing and deleting forwarders. Each change commits with its own event.

use axum::{Json, extract::Path};
use http::StatusCode;
use indelible_proof::{Timestamp, input::Event};
use serde::Serialize;
use serde_json::{Value, json};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    input::ForwarderInput,
    settings::{COLLECTION, Forwarder, Replay, Settings},
    state::{self, Snapshot, State},
};
use crate::{
    Error, Result,
    access::{Caller, Permission},
    documents::{Document, Expect},
    log::{self, Change, Head},
    scope::Scope,
    web::{JsonBody, List, Paging, Params, Routes},
};

/// A wake-up runs all of a tenant's at once.
const MAX_FORWARDERS: usize = 10;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(create_forwarder, list_forwarders)).routes(routes!(
        get_forwarder,
        update_forwarder,
        delete_forwarder
    ))
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Breaker {
    Closed,
    Open,
    HalfOpen,
}

#[derive(Serialize, ToSchema)]
pub(super) struct ForwarderStatus {
    #[serde(flatten)]
    settings: Settings,
    next_seq: u64,
    /// Events recorded from `next_seq` on.
    lag: u64,
    breaker: Breaker,
    /// Null once a delivery succeeds.
    last_error: Option<String>,
    #[schema(value_type = Option<String>)]
    last_error_at: Option<Timestamp>,
    #[schema(value_type = Option<String>)]
    last_delivered_at: Option<Timestamp>,
    /// The end of a retry's wait, a cooldown or a cadence.
    #[schema(value_type = Option<String>)]
    waiting_until: Option<Timestamp>,
    /// Those that have not ended.
    replays: Vec<Replay>,
}

impl ForwarderStatus {
    pub fn new(scope: &Scope, forwarder: Forwarder, state: State, head: &Head) -> Self {
        let state = state.aligned(&forwarder, head);
        let waiting_until = state.not_before.filter(|time| scope.now() < *time);
        let (last_error, last_error_at) = state.last_error.clone().unzip();
        Self {
            next_seq: state.live.next_seq,
            lag: head.tip.size.saturating_sub(state.live.next_seq),
            breaker: match (state.is_open, waiting_until) {
                (false, _) => Breaker::Closed,
                (true, Some(_)) => Breaker::Open,
                (true, None) => Breaker::HalfOpen,
            },
            last_error,
            last_error_at,
            last_delivered_at: state.last_delivered_at,
            waiting_until,
            replays: state.waiting_replays(&forwarder).cloned().collect(),
            settings: forwarder.settings,
        }
    }

    fn of(scope: &Scope, snapshot: Snapshot) -> Self {
        Self::new(scope, snapshot.forwarder.value, snapshot.state, &snapshot.head)
    }
}

/// The tenant's oldest forwarder, as the API shows it.
pub(crate) async fn oldest_status(scope: &Scope) -> Result<Option<Value>> {
    let oldest = Forwarder::all(scope).await?.into_iter().min_by_key(|one| one.value.settings.created_at);
    let Some(oldest) = oldest else { return Ok(None) };
    Ok(Snapshot::of(scope, oldest).await?.map(|found| json!(ForwarderStatus::of(scope, found))))
}

/// Create a forwarder
#[utoipa::path(post, path = "/v1/audit/forwarders", tag = "forwarding", request_body = ForwarderInput, responses((status = 201, description = "The forwarder", body = ForwarderStatus)))]
async fn create_forwarder(
    caller: Caller,
    JsonBody(input): JsonBody<ForwarderInput>,
) -> Result<(StatusCode, Json<ForwarderStatus>)> {
    let scope = sending_scope(&caller)?;
    if Forwarder::all(&scope).await?.len() >= MAX_FORWARDERS {
        return Err(Error::conflict(
            "too_many_forwarders",
            format!("a tenant has at most {MAX_FORWARDERS} forwarders"),
        ));
    }
    let head = log::head(&scope).await?;
    let forwarder = input.create(&scope, &head).await?;
    let (settings, state) = (&forwarder.settings, State::default().aligned(&forwarder, &head));
    let event = settings.event(&scope, "created").with_change(Value::Null, json!(settings));
    change(&scope, event.with("metadata", json!({"from_seq": forwarder.seek.to_seq})), None, &forwarder)?
        .write(scope.put_document(state::COLLECTION, &settings.id, &state, Expect::Absent)?)
        .commit()
        .await?;
    Ok((StatusCode::CREATED, Json(ForwarderStatus::new(&scope, forwarder, state, &head))))
}

/// List forwarders
#[utoipa::path(get, path = "/v1/audit/forwarders", tag = "forwarding", params(Paging), responses((status = 200, description = "Forwarders", body = List<ForwarderStatus>)))]
async fn list_forwarders(caller: Caller, Params(paging): Params<Paging>) -> Result<Json<List<ForwarderStatus>>> {
    let scope = caller.require(Permission::ForwarderRead)?;
    let page = paging.documents::<Forwarder>(&scope, COLLECTION).await?;
    let mut data = Vec::new();
    for forwarder in page.data {
        data.extend(
            Snapshot::find(&scope, &forwarder.settings.id).await?.map(|found| ForwarderStatus::of(&scope, found)),
        );
    }
    Ok(Json(List { data, next_cursor: page.next_cursor }))
}

/// Show a forwarder and its progress
#[utoipa::path(get, path = "/v1/audit/forwarders/{id}", tag = "forwarding", responses((status = 200, description = "The forwarder", body = ForwarderStatus)))]
async fn get_forwarder(caller: Caller, Path(id): Path<String>) -> Result<Json<ForwarderStatus>> {
    let scope = caller.require(Permission::ForwarderRead)?;
    Ok(Json(ForwarderStatus::of(&scope, find(&scope, &id).await?)))
}

/// Change a forwarder
///
/// Any change, even an empty one, ends a wait or cooldown.
#[utoipa::path(patch, path = "/v1/audit/forwarders/{id}", tag = "forwarding", request_body = ForwarderInput, responses((status = 200, description = "The forwarder", body = ForwarderStatus)))]
async fn update_forwarder(
    caller: Caller,
    Path(id): Path<String>,
    JsonBody(input): JsonBody<ForwarderInput>,
) -> Result<Json<ForwarderStatus>> {
    let scope = sending_scope(&caller)?;
    let Snapshot { forwarder: before, state, head, .. } = find(&scope, &id).await?;
    let after = input.update(&scope, &head, &before.value).await?;
    let mut event =
        after.settings.event(&scope, "updated").with_change(json!(before.value.settings), json!(after.settings));
    if after.seek.revision == after.revision {
        event = event.with("metadata", json!({"from_seq": after.seek.to_seq, "was_at_seq": state.live.next_seq}));
    }
    change(&scope, event, Some(&before), &after)?.commit().await?;
    Ok(Json(ForwarderStatus::new(&scope, after, state, &head)))
}

/// Delete a forwarder
#[utoipa::path(delete, path = "/v1/audit/forwarders/{id}", tag = "forwarding", responses((status = 200, description = "The forwarder as it was", body = ForwarderStatus)))]
async fn delete_forwarder(caller: Caller, Path(id): Path<String>) -> Result<Json<ForwarderStatus>> {
    let scope = caller.require(Permission::ForwarderManage)?;
    let snapshot = find(&scope, &id).await?;
    let Document { value: Forwarder { settings, .. }, version, .. } = &snapshot.forwarder;
    Change::new(&scope, settings.event(&scope, "deleted").with_change(json!(settings), Value::Null))
        .write(scope.delete_document(COLLECTION, &id, Expect::Version(version)))
        .write(scope.delete_document(state::COLLECTION, &id, Expect::Anything))
        .edit_head(recount(settings.enabled, false))
        .commit()
        .await?;
    Ok(Json(ForwarderStatus::of(&scope, snapshot)))
}

/// Whoever decides where events go can read them there.
pub(super) fn sending_scope(caller: &Caller) -> Result<Scope> {
    caller.require(Permission::ForwarderManage)?;
    caller.require(Permission::EventsRead)
}

pub(super) async fn find(scope: &Scope, id: &str) -> Result<Snapshot> {
    Snapshot::find(scope, id).await?.ok_or_else(|| Error::no_such("forwarder"))
}

/// Its event's own wake-up makes the forwarder act on it.
pub(super) fn change<'a>(
    scope: &'a Scope,
    event: Event,
    before: Option<&Document<Forwarder>>,
    after: &Forwarder,
) -> Result<Change<'a>> {
    Ok(Change::new(scope, event)
        .write(scope.put_document(COLLECTION, &after.settings.id, after, Expect::as_read(before))?)
        .edit_head(recount(before.is_some_and(|before| before.value.settings.enabled), after.settings.enabled)))
}

/// The head counts enabled forwarders, so that a tenant without any sends no wake-ups.
fn recount(was_enabled: bool, is_enabled: bool) -> impl Fn(&mut Head) {
    move |head| {
        head.state.forwarders = (head.state.forwarders + u32::from(is_enabled)).saturating_sub(was_enabled.into());
    }
}
