use std::collections::BTreeMap;

use axum::{Json, extract::Path};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{Action, Declaration, Settings, snapshot, store};
use crate::{
    Error, Result,
    access::{Caller, Permission},
    documents::Document,
    scope::Scope,
    web::{JsonBody, List, Paging, Params, Routes, page_size},
};

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_actions))
        .routes(routes!(get_action, declare_action, remove_action))
        .routes(routes!(get_action_settings, put_action_settings))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Which {
    /// The catalogue of all tenants, for the root key and service keys.
    #[serde(default)]
    shared: bool,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Listing {
    /// Only the catalogue of all tenants, for the root key and service keys.
    #[serde(default)]
    shared: bool,
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<usize>,
    cursor: Option<String>,
}

/// Whoever records or reads events may know what their actions mean.
pub(crate) fn readable(caller: &Caller, shared: bool) -> Result<Scope> {
    let reach = |permission| if shared { caller.for_all_tenants(permission) } else { caller.within_grants(permission) };
    let mut outcomes =
        [Permission::EventsRead, Permission::EventsWrite, Permission::ActionManage].map(reach).into_iter();
    outcomes.find(|outcome| !matches!(outcome, Err(Error::Forbidden(_)))).unwrap_or(reach(Permission::EventsRead))
}

pub(crate) fn managed(caller: &Caller, shared: bool) -> Result<Scope> {
    if shared { caller.for_all_tenants(Permission::ActionManage) } else { caller.require(Permission::ActionManage) }
}

/// Every action that is declared for a tenant, by name and without its earlier versions.
pub(crate) async fn all(scope: &Scope) -> Result<Vec<Action>> {
    let system = scope.for_shared_settings();
    let (shared, own) = futures::try_join!(snapshot::fresh(&system), snapshot::fresh(scope))?;
    let by_name: BTreeMap<_, _> = shared.entries.iter().chain(&own.entries).collect();
    Ok(by_name.into_values().map(|entry| entry.action.without_history()).collect())
}

pub(crate) async fn find(scope: &Scope, name: &str) -> Result<Action> {
    let own = store::action(scope, name).await?;
    let found = if own.is_some() { own } else { store::action(&scope.for_shared_settings(), name).await? };
    found.ok_or_else(|| Error::no_such("action"))
}

/// List declared actions
///
/// A tenant's own, and the shared ones that it does not declare itself.
#[utoipa::path(get, path = "/v1/audit/actions", tag = "actions", params(Listing), responses((status = 200, description = "Actions, by name", body = List<Action>)))]
async fn list_actions(caller: Caller, Params(listing): Params<Listing>) -> Result<Json<List<Action>>> {
    let scope = readable(&caller, listing.shared)?;
    let (limit, after) = (page_size(listing.limit)?, Paging { limit: None, cursor: listing.cursor }.after());
    if after.as_ref().is_some_and(String::is_empty) {
        return Err(Error::invalid("cursor", "was not issued for this list"));
    }
    let later = all(&scope).await?.into_iter().filter(|action| Some(&action.name) > after.as_ref());
    let listed = |value: Action| Document { id: value.name.clone(), value, version: String::new() };
    Ok(Json(Paging::page(later.take(limit + 1).map(listed).collect(), limit)))
}

/// Get a declared action and its versions
#[utoipa::path(get, path = "/v1/audit/actions/{name}", tag = "actions", params(Which), responses((status = 200, description = "The action", body = Action)))]
async fn get_action(caller: Caller, Path(name): Path<String>, Params(which): Params<Which>) -> Result<Json<Action>> {
    Ok(Json(find(&readable(&caller, which.shared)?, &name).await?))
}

/// Declare an action
///
/// The body replaces the whole declaration. Sending the same again changes nothing.
#[utoipa::path(put, path = "/v1/audit/actions/{name}", tag = "actions", params(Which), request_body = Declaration, responses((status = 200, description = "The action", body = Action)))]
async fn declare_action(
    caller: Caller,
    Path(name): Path<String>,
    Params(which): Params<Which>,
    JsonBody(declaration): JsonBody<Declaration>,
) -> Result<Json<Action>> {
    Ok(Json(store::declare(&managed(&caller, which.shared)?, &name, |_| declaration.clone()).await?))
}

/// Remove an action's declaration
///
/// Its events are still recorded.
#[utoipa::path(delete, path = "/v1/audit/actions/{name}", tag = "actions", params(Which), responses((status = 200, description = "What was removed", body = Action)))]
async fn remove_action(caller: Caller, Path(name): Path<String>, Params(which): Params<Which>) -> Result<Json<Action>> {
    Ok(Json(store::remove(&managed(&caller, which.shared)?, &name).await?))
}

/// See what becomes of events that do not fit
#[utoipa::path(get, path = "/v1/audit/action-settings", tag = "actions", params(Which), responses((status = 200, description = "The settings", body = Settings)))]
async fn get_action_settings(caller: Caller, Params(which): Params<Which>) -> Result<Json<Settings>> {
    let summary = store::summary(&readable(&caller, which.shared)?).await?;
    Ok(Json(summary.map(|stored| stored.value.settings).unwrap_or_default()))
}

/// Choose what becomes of events that do not fit
///
/// It holds for the actions of this catalogue alone.
#[utoipa::path(put, path = "/v1/audit/action-settings", tag = "actions", params(Which), request_body = Settings, responses((status = 200, description = "The settings", body = Settings)))]
async fn put_action_settings(
    caller: Caller,
    Params(which): Params<Which>,
    JsonBody(settings): JsonBody<Settings>,
) -> Result<Json<Settings>> {
    store::set(&managed(&caller, which.shared)?, settings).await?;
    Ok(Json(settings))
}
