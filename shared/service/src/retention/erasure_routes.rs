use axum::{Json, extract::Path};
use futures::{StreamExt, TryStreamExt, stream};
use http::StatusCode;
use indelible_proof::{EventId, Timestamp, chain::Record};
use utoipa_axum::routes;

use super::{
    REASON_BYTES, actions, commit_wish,
    erasure::{self, ERASURES, Erasure, ErasureRequest, ErasureState, OPEN_ERASURES, StoredErasure, Work},
    holds, new_id,
};
use crate::{
    Error, Result,
    access::{Caller, Permission},
    documents::Expect,
    log::{self, Change},
    scope::Scope,
    web::{JsonBody, List, Paging, Params, Routes, check_text},
};

/// As for the ids in an event.
const PARTY_ID_BYTES: usize = 2_048;
const MAX_IDS: usize = 1_000;
/// The job keeps them all in one item, at about 100 bytes each.
const MAX_OPEN: usize = 500;
/// The job saves its progress in the item that a cancellation rewrites.
const CANCEL_ATTEMPTS: usize = 4;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(request_erasure, list_erasures)).routes(routes!(get_erasure, cancel_erasure))
}

/// Request an erasure
///
/// The events recorded so far that match are found, announced in the chain, and stripped to their skeletons once the
/// removal delay has passed. A legal hold that is known to cover them is a 409 with the code `legal_hold`.
#[utoipa::path(post, path = "/v1/audit/erasures", tag = "lifecycle", request_body = ErasureRequest, responses((status = 202, description = "The scheduled erasure", body = Erasure)))]
async fn request_erasure(
    caller: Caller,
    JsonBody(request): JsonBody<ErasureRequest>,
) -> Result<(StatusCode, Json<Erasure>)> {
    let scope = caller.require(Permission::ErasureManage)?;
    check_request(&request)?;
    check_ids(&scope, &request).await?;
    check_holds(&scope, &request).await?;
    if scope.documents::<()>(OPEN_ERASURES, None, MAX_OPEN).await?.len() == MAX_OPEN {
        return Err(Error::conflict("too_many_erasures", format!("at most {MAX_OPEN} erasures can wait at a time")));
    }
    let shown = Erasure {
        id: new_id(&scope, "era"),
        state: ErasureState::Scheduled,
        request: Some(request),
        requested_at: scope.now(),
        requested_by: scope.principal_id().to_owned(),
        events: None,
        not_before: scope.now() + scope.app().config().removal_delay,
        blocked_by: Vec::new(),
        ended_at: None,
        error: None,
    };
    let stored = StoredErasure { shown, work: Work::default() };
    let change = Change::new(&scope, erasure::event(&scope, actions::ERASURE_REQUESTED, &stored.shown.id))
        .write(stored.put(&scope, Expect::Absent)?)
        .write(scope.put_document(OPEN_ERASURES, &stored.shown.id, &(), Expect::Anything)?);
    commit_wish(&scope, change).await?;
    Ok((StatusCode::ACCEPTED, Json(stored.shown)))
}

/// List erasures
#[utoipa::path(get, path = "/v1/audit/erasures", tag = "lifecycle", params(Paging), responses((status = 200, description = "Erasures, oldest first", body = List<Erasure>)))]
async fn list_erasures(caller: Caller, Params(paging): Params<Paging>) -> Result<Json<List<Erasure>>> {
    let scope = caller.require(Permission::ErasureManage)?;
    Ok(Json(paging.documents::<StoredErasure>(&scope, ERASURES).await?.map(|stored| stored.shown)))
}

/// Get an erasure
#[utoipa::path(get, path = "/v1/audit/erasures/{id}", tag = "lifecycle", responses((status = 200, description = "The erasure", body = Erasure)))]
async fn get_erasure(caller: Caller, Path(id): Path<String>) -> Result<Json<Erasure>> {
    let scope = caller.require(Permission::ErasureManage)?;
    Ok(Json(erasure::find(&scope, &id).await?.ok_or_else(|| Error::no_such("erasure"))?.value.shown))
}

/// Cancel an erasure
#[utoipa::path(delete, path = "/v1/audit/erasures/{id}", tag = "lifecycle", responses((status = 200, description = "The cancelled erasure", body = Erasure)))]
async fn cancel_erasure(caller: Caller, Path(id): Path<String>) -> Result<Json<Erasure>> {
    let scope = caller.require(Permission::ErasureManage)?;
    for _ in 1..CANCEL_ATTEMPTS {
        match cancel(&scope, &id).await {
            Err(Error::Conflict { code: "changed_meanwhile", .. }) => {}
            outcome => return outcome.map(Json),
        }
    }
    cancel(&scope, &id).await.map(Json)
}

async fn cancel(scope: &Scope, id: &str) -> Result<Erasure> {
    let stored = erasure::find(scope, id).await?.ok_or_else(|| Error::no_such("erasure"))?;
    match stored.value.shown.state {
        ErasureState::Cancelled => Ok(stored.value.shown),
        ErasureState::Scheduled if !stored.value.work.begun => {
            let (change, cancelled) = erasure::ending(scope, &stored, ErasureState::Cancelled, None)?;
            commit_wish(scope, change).await.map(|()| cancelled)
        }
        _ => Err(Error::conflict("too_late", "this erasure has been signed or has ended, and cannot be cancelled")),
    }
}

fn check_request(request: &ErasureRequest) -> Result<()> {
    check_text("reason", &request.reason, REASON_BYTES)?;
    request.actor_id.iter().try_for_each(|id| check_text("actor_id", id, PARTY_ID_BYTES))?;
    request.target_id.iter().try_for_each(|id| check_text("target_id", id, PARTY_ID_BYTES))?;
    match request.ids.len() {
        0 if request.actor_id.is_none() && request.target_id.is_none() => {
            Err(Error::invalid("", "name the events to erase by actor_id, target_id or ids"))
        }
        count if count > MAX_IDS => Err(Error::invalid("ids", format!("more than the limit of {MAX_IDS}"))),
        _ => Ok(()),
    }
}

/// The job passes over an id that names none of the archived events.
async fn check_ids(scope: &Scope, request: &ErasureRequest) -> Result<()> {
    let head = &log::head(scope).await?;
    let check = |id: EventId| async move {
        let row = log::read_at(scope, head, id.seq()).await?;
        match row.as_ref().and_then(|row| Record::check(&row.text).ok()).filter(|record| record.id == id) {
            Some(record) if record.is_service_event() => {
                Err(Error::invalid("ids", format!("{id} is the service's own event, which cannot be erased")))
            }
            Some(_) => Ok(()),
            None => Err(Error::invalid("ids", format!("there is no event {id}"))),
        }
    };
    let active = request.ids.iter().copied().filter(|id| id.seq() >= head.state.archived);
    stream::iter(active.map(check).collect::<Vec<_>>()).buffered(16).try_collect().await
}

/// An early answer, where it can be given without a search. The job has the last word, from the chain.
async fn check_holds(scope: &Scope, request: &ErasureRequest) -> Result<()> {
    let newest = request.ids.iter().map(|id| Timestamp::from_unix_millis(id.unix_millis())).max();
    match holds::standing(scope).await?.into_iter().find(|hold| hold.from <= newest) {
        Some(hold) => Err(Error::conflict("legal_hold", format!("the legal hold {} blocks this erasure", hold.id))),
        None => Ok(()),
    }
}
