//! Legal holds. While one stands, no event that it covers is purged or erased.

use axum::{Json, extract::Path};
use http::StatusCode;
use indelible_proof::{Timestamp, input::Event};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{REASON_BYTES, actions, commit_wish, new_id};
use crate::{
    Error, Result,
    access::{Caller, Permission},
    documents::Expect,
    log::Change,
    scope::Scope,
    web::{JsonBody, List, Paging, Params, Routes, check_text},
};

pub(super) const HOLDS: &str = "holds";
/// The job keeps them all in one item, at about 120 bytes each.
const MAX_HOLDS: usize = 200;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(place_hold, list_holds)).routes(routes!(release_hold))
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(super) struct Hold {
    pub id: String,
    reason: String,
    /// It covers the events recorded at or after this time; without one, every event.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>, format = DateTime)]
    pub from: Option<Timestamp>,
    #[schema(value_type = String, format = DateTime)]
    created_at: Timestamp,
    created_by: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewHold {
    /// It goes into the chain, where it cannot be erased.
    reason: String,
    #[schema(value_type = Option<String>, format = DateTime)]
    from: Option<Timestamp>,
}

pub(super) async fn standing(scope: &Scope) -> Result<Vec<Hold>> {
    Ok(scope.documents(HOLDS, None, usize::MAX).await?.into_iter().map(|hold| hold.value).collect())
}

/// Place a legal hold
#[utoipa::path(post, path = "/v1/audit/holds", tag = "lifecycle", request_body = NewHold, responses((status = 201, description = "The hold", body = Hold)))]
async fn place_hold(caller: Caller, JsonBody(new): JsonBody<NewHold>) -> Result<(StatusCode, Json<Hold>)> {
    let scope = caller.require(Permission::HoldManage)?;
    check_text("reason", &new.reason, REASON_BYTES)?;
    if standing(&scope).await?.len() >= MAX_HOLDS {
        return Err(Error::conflict("too_many_holds", format!("a tenant has at most {MAX_HOLDS} holds at a time")));
    }
    let (id, created_by) = (new_id(&scope, "hold"), scope.principal_id().to_owned());
    let hold = Hold { id, reason: new.reason, from: new.from, created_at: scope.now(), created_by };
    let event = event(&scope, actions::HOLD_PLACED, &hold).with("after", json!(hold));
    let save = scope.put_document(HOLDS, &hold.id, &hold, Expect::Absent)?;
    commit_wish(&scope, Change::new(&scope, event).write(save)).await?;
    Ok((StatusCode::CREATED, Json(hold)))
}

/// List legal holds
#[utoipa::path(get, path = "/v1/audit/holds", tag = "lifecycle", params(Paging), responses((status = 200, description = "The holds that stand, oldest first", body = List<Hold>)))]
async fn list_holds(caller: Caller, Params(paging): Params<Paging>) -> Result<Json<List<Hold>>> {
    let scope = caller.require(Permission::HoldManage).or_else(|_| caller.require(Permission::RetentionRead))?;
    Ok(Json(paging.documents(&scope, HOLDS).await?))
}

/// Release a legal hold
#[utoipa::path(delete, path = "/v1/audit/holds/{id}", tag = "lifecycle", responses((status = 200, description = "The released hold", body = Hold)))]
async fn release_hold(caller: Caller, Path(id): Path<String>) -> Result<Json<Hold>> {
    let scope = caller.require(Permission::HoldManage)?;
    let hold = scope.document::<Hold>(HOLDS, &id).await?.ok_or_else(|| Error::no_such("hold"))?;
    let event = event(&scope, actions::HOLD_RELEASED, &hold.value).with("before", json!(hold.value));
    let delete = scope.delete_document(HOLDS, &id, Expect::Version(&hold.version));
    commit_wish(&scope, Change::new(&scope, event).write(delete)).await?;
    Ok(Json(hold.value))
}

fn event(scope: &Scope, action: &str, hold: &Hold) -> Event {
    scope.event(action, "security").with("target", json!({"type": "hold", "id": hold.id}))
}
