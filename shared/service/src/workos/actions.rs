//! Actions and schemas. These requests name no organization, so a key that has no tenant means the shared catalogue.

use axum::{Json, extract::Path};
use http::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Refusals;
use crate::{
    Error, Result,
    access::Caller,
    actions::{self, Action, Declaration, Version},
    web::{JsonBody, Params, Routes},
};

const DEFAULT_LIMIT: usize = 10;
const MAX_LIMIT: usize = 100;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(workos_list_actions)).routes(routes!(workos_create_schema, workos_list_schemas))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = WorkosSchema)]
struct NewSchema {
    targets: Vec<Target>,
    actor: Option<Actor>,
    #[schema(value_type = Option<Object>)]
    metadata: Option<Value>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = WorkosSchemaTarget)]
struct Target {
    #[serde(rename = "type")]
    kind: String,
    #[schema(value_type = Option<Object>)]
    metadata: Option<Value>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = WorkosSchemaActor)]
struct Actor {
    #[schema(value_type = Option<Object>)]
    metadata: Option<Value>,
}

impl NewSchema {
    /// The description and the category stay.
    fn applied_to(&self, before: Declaration) -> Declaration {
        let of_target = |target: &Target| Some((target.kind.clone(), target.metadata.clone()?));
        Declaration {
            target_types: self.targets.iter().map(|target| target.kind.clone()).collect(),
            metadata: self.metadata.clone(),
            actor_metadata: self.actor.as_ref().and_then(|actor| actor.metadata.clone()),
            target_metadata: self.targets.iter().filter_map(of_target).collect(),
            ..before
        }
    }
}

fn schema_body(Version { version, versioned_at, declaration }: &Version) -> Value {
    let target = |kind: &String| json!({"type": kind, "metadata": declaration.target_metadata.get(kind)});
    json!({
        "object": "audit_log_schema",
        "version": version,
        "targets": declaration.target_types.iter().map(target).collect::<Value>(),
        "actor": declaration.actor_metadata.as_ref().map(|schema| json!({"metadata": schema})),
        "metadata": declaration.metadata,
        "created_at": versioned_at,
    })
}

fn action_body(Action { name, newest, created_at, updated_at, .. }: &Action) -> Value {
    let schema = schema_body(newest);
    json!({"object": "audit_log_action", "name": name, "schema": schema, "created_at": created_at, "updated_at": updated_at})
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Paging {
    before: Option<String>,
    after: Option<String>,
    #[param(minimum = 1, maximum = 100)]
    limit: Option<usize>,
    /// By time of creation: `desc` (default), `normal`, which is the same, or `asc`.
    order: Option<String>,
}

impl Paging {
    /// `all` has the newest first.
    fn page<T>(self, mut all: Vec<T>, cursor: impl Fn(&T) -> String, body: impl Fn(&T) -> Value) -> Result<Value> {
        let limit = Some(self.limit.unwrap_or(DEFAULT_LIMIT)).filter(|limit| (1..=MAX_LIMIT).contains(limit));
        let limit = limit.ok_or_else(|| Error::invalid("limit", format!("must be 1 to {MAX_LIMIT}")))?;
        match self.order.as_deref() {
            None | Some("desc" | "normal") => {}
            Some("asc") => all.reverse(),
            Some(_) => return Err(Error::invalid("order", "must be desc, asc or normal")),
        }
        let place = |field: &str, wanted: &str| {
            let found = all.iter().position(|one| cursor(one) == wanted);
            found.ok_or_else(|| Error::invalid(field, "is not in this list, or no longer"))
        };
        // A client that pages on keeps sending the `before` that it began with.
        let (start, end) = match (self.after, self.before) {
            (Some(after), _) => place("after", &after).map(|at| (at + 1, all.len().min(at + 1 + limit)))?,
            (None, Some(before)) => place("before", &before).map(|at| (at.saturating_sub(limit), at))?,
            (None, None) => (0, all.len().min(limit)),
        };
        let page = &all[start..end];
        let before = page.first().filter(|_| start > 0).map(&cursor);
        let after = page.last().filter(|_| end < all.len()).map(&cursor);
        let data: Value = page.iter().map(body).collect();
        Ok(json!({"object": "list", "data": data, "list_metadata": {"before": before, "after": after}}))
    }
}

/// List actions, for a WorkOS client
#[utoipa::path(get, path = "/audit_logs/actions", tag = "compatibility", params(Paging), responses((status = 200, description = "Actions", body = Object), Refusals))]
async fn workos_list_actions(caller: Caller, Params(paging): Params<Paging>) -> Result<Json<Value>> {
    let mut all = actions::all(&actions::readable(&caller, !caller.has_tenant())?).await?;
    all.sort_by_key(|action| std::cmp::Reverse(action.created_at));
    Ok(Json(paging.page(all, |action| action.name.clone(), action_body)?))
}

/// List an action's schemas, for a WorkOS client
#[utoipa::path(get, path = "/audit_logs/actions/{name}/schemas", tag = "compatibility", params(Paging), responses((status = 200, description = "Schemas", body = Object), Refusals))]
async fn workos_list_schemas(
    caller: Caller,
    Path(name): Path<String>,
    Params(paging): Params<Paging>,
) -> Result<Json<Value>> {
    let action = actions::find(&actions::readable(&caller, !caller.has_tenant())?, &name).await?;
    Ok(Json(paging.page(action.versions().cloned().collect(), |one| one.version.to_string(), schema_body)?))
}

/// Declare an action, for a WorkOS client
///
/// A key that has no tenant, and names none, declares it for all tenants.
#[utoipa::path(post, path = "/audit_logs/actions/{name}/schemas", tag = "compatibility", request_body = NewSchema, responses((status = 201, description = "The schema", body = Object), Refusals))]
async fn workos_create_schema(
    caller: Caller,
    Path(name): Path<String>,
    JsonBody(new): JsonBody<NewSchema>,
) -> Result<(StatusCode, Json<Value>)> {
    let scope = actions::managed(&caller, !caller.has_tenant())?;
    let action = actions::declare(&scope, &name, |before| new.applied_to(before)).await?;
    Ok((StatusCode::CREATED, Json(schema_body(&action.newest))))
}
