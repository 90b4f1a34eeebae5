//! Exports as one CSV file behind one link.

use axum::{Json, extract::Path};
use http::{HeaderMap, StatusCode, Uri};
use indelible_proof::Timestamp;
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Refusals, in_organization};
use crate::{
    Error, Result,
    access::{Caller, Permission},
    export::single_file::{self, Parties, Progress, Status},
    query::Filter,
    scope::Scope,
    web::{JsonBody, Routes, origin},
};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(workos_create_export)).routes(routes!(workos_get_export))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = WorkosExport)]
struct NewExport {
    organization_id: String,
    /// The earliest `occurred_at`, inclusive.
    #[schema(value_type = String, format = DateTime)]
    range_start: Timestamp,
    /// Exclusive.
    #[schema(value_type = String, format = DateTime)]
    range_end: Timestamp,
    actions: Option<Vec<String>>,
    /// An older name of `actor_names`.
    actors: Option<Vec<String>>,
    actor_names: Option<Vec<String>>,
    actor_ids: Option<Vec<String>>,
    /// Types, of the target or of any of `related`.
    targets: Option<Vec<String>>,
}

/// The id ends in the tenant, since the request that asks after an export names no organization.
fn export_body(scope: &Scope, Status { id, progress, created_at, updated_at }: Status) -> Value {
    let (state, url, reason) = match progress {
        Progress::Unfinished => ("pending", None, None),
        Progress::Ready { url } => ("ready", Some(url), None),
        Progress::Failed { reason } => ("error", None, reason),
        Progress::Expired => ("expired", None, None),
    };
    let id = format!("{id}-{}", scope.tenant());
    let mut body = json!({"object": "audit_log_export", "id": id, "state": state, "created_at": created_at, "updated_at": updated_at});
    for (name, text) in [("url", url), ("reason", reason)] {
        text.into_iter().for_each(|text| body[name] = text.into());
    }
    body
}

/// Start an export, for a WorkOS client
#[utoipa::path(post, path = "/audit_logs/exports", tag = "compatibility", request_body = NewExport, responses((status = 201, description = "The export", body = Object), Refusals))]
async fn workos_create_export(caller: Caller, JsonBody(new): JsonBody<NewExport>) -> Result<(StatusCode, Json<Value>)> {
    let scope = in_organization(&caller, "organization_id", &new.organization_id).await?.reading(true)?;
    if new.range_start > new.range_end {
        return Err(Error::invalid("range_start", "is later than range_end"));
    }
    let (from, to) = (Some(new.range_start), Some(new.range_end));
    let filter = Filter { from, to, action: new.actions.unwrap_or_default(), ..Filter::default() };
    let parties = Parties {
        actor_ids: new.actor_ids.into_iter().flatten().collect(),
        actor_names: new.actor_names.into_iter().chain(new.actors).flatten().collect(),
        target_types: new.targets.into_iter().flatten().collect(),
    };
    Ok((
        StatusCode::CREATED,
        Json(export_body(&scope, single_file::start(&scope, caller.viewer(), filter, parties).await?)),
    ))
}

/// Get an export and its link, for a WorkOS client
#[utoipa::path(get, path = "/audit_logs/exports/{id}", tag = "compatibility", responses((status = 200, description = "The export", body = Object), Refusals))]
async fn workos_get_export(
    caller: Caller,
    uri: Uri,
    headers: HeaderMap,
    Path(id): Path<String>,
) -> Result<Json<Value>> {
    let (id, tenant) = id.split_once('-').ok_or_else(|| Error::no_such("export"))?;
    let caller = if caller.has_tenant() { caller } else { in_organization(&caller, "id", tenant).await? };
    let scope = caller.within_grants(Permission::EventsRead)?;
    Ok(Json(export_body(&scope, single_file::status(&scope, id, &origin(&uri, &headers)).await?)))
}
