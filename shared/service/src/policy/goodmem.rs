//! The same policies as GoodMem's clients speak of them: in camelCase, with times in epoch milliseconds.

use axum::{
    Json,
    extract::{Path, RawQuery},
};
use http::StatusCode;
use indelible_proof::{Timestamp, json::Any};
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    Clause, Condition, Policy,
    listing::Listing,
    routes::Tombstones,
    store::{self, Deletion, NewPolicy},
};
use crate::{
    Error, Result,
    access::{Caller, Permission},
    scope::Scope,
    web::{JsonBody, Params, Routes},
};

const DEFAULT_PAGE: usize = 50;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(goodmem_create_policy, goodmem_list_policies))
        .routes(routes!(goodmem_get_policy, goodmem_delete_policy))
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct GoodMemNewPolicy {
    /// A UUID.
    policy_id: Option<String>,
    display_name: String,
    description: Option<String>,
    /// As the service's own, in camelCase.
    #[schema(value_type = Object)]
    condition: Any,
    /// Epoch milliseconds, or RFC 3339.
    active_from: Option<Value>,
    active_until: Option<Value>,
    labels: Option<std::collections::BTreeMap<String, String>>,
}

/// A number is always milliseconds here, however small.
fn time(text: &str) -> Result<Timestamp, String> {
    text.parse().map(Timestamp::from_unix_millis).or_else(|_| text.parse::<Timestamp>()).map_err(|why| why.to_string())
}

fn time_field(field: &str, value: Option<Value>) -> Result<Option<Timestamp>> {
    let text = value.map(|value| value.as_str().map_or_else(|| value.to_string(), str::to_owned));
    text.map(|text| time(&text).map_err(|why| Error::invalid(field, why))).transpose()
}

fn uuid(text: String) -> Result<String> {
    let is_hex = |part: &str| part.bytes().all(|byte| byte.is_ascii_hexdigit());
    let is_uuid = text.split('-').map(str::len).eq([8, 4, 4, 4, 12]) && text.split('-').all(is_hex);
    is_uuid.then(|| text.to_ascii_lowercase()).ok_or_else(|| Error::invalid("policyId", "must be a UUID"))
}

/// Generated clients send null for a field that is not set.
fn condition(mut given: Value) -> Result<Condition> {
    let drop_nulls = |value: &mut Value| value.as_object_mut().map(|fields| fields.retain(|_, one| !one.is_null()));
    drop_nulls(&mut given);
    given.get_mut("anyOf").and_then(Value::as_array_mut).into_iter().flatten().for_each(|one| _ = drop_nulls(one));
    serde_json::from_value(given).map_err(|why| Error::invalid("condition", why))
}

impl GoodMemNewPolicy {
    fn translated(self) -> Result<(NewPolicy, Option<String>)> {
        let new = NewPolicy {
            display_name: self.display_name,
            description: self.description,
            condition: condition(self.condition.0)?,
            active_from: time_field("activeFrom", self.active_from)?,
            active_until: time_field("activeUntil", self.active_until)?,
            labels: self.labels.unwrap_or_default(),
        };
        Ok((new, self.policy_id.map(uuid).transpose()?))
    }
}

fn set_parameter(listing: &mut Listing, parameter: &str, value: &str) -> Result<(), String> {
    match (parameter, value) {
        ("includeDeleted", _) => listing.set("include_deleted", value),
        ("name_filter" | "nameFilter", _) => listing.set("name", value),
        ("active_at" | "activeAt", _) => listing.set("active_at", &time(value)?.to_string()),
        ("max_results" | "maxResults", _) => listing.set("limit", value),
        ("next_token" | "nextToken", "") => Ok(()),
        ("next_token" | "nextToken", _) => listing.set("cursor", value),
        ("sortBy", _) => listing.set("sort_by", value),
        ("sort_order" | "sortOrder", "ASCENDING") => listing.set("order", "asc"),
        ("sort_order" | "sortOrder", "DESCENDING" | "SORT_ORDER_UNSPECIFIED") => listing.set("order", "desc"),
        ("sort_order" | "sortOrder", _) => Err("must be ASCENDING or DESCENDING".into()),
        _ => listing.set(parameter, value),
    }
}

fn shown_clause(clause: &Clause) -> Value {
    json!({
        "requestorUserIds": clause.requestor_user_ids,
        "apiKeyIds": clause.api_key_ids,
        "spaceIds": clause.space_ids,
        "apiKeyLabelSelectors": clause.api_key_label_selectors,
        "spaceLabelSelectors": clause.space_label_selectors,
    })
}

fn shown(scope: &Scope, policy: &Policy) -> Value {
    let clauses: Vec<_> = policy.condition.any_of.iter().map(shown_clause).collect();
    json!({
        "policyId": policy.id,
        "displayName": policy.display_name,
        "description": policy.description,
        "condition": {"matchAll": policy.condition.match_all, "anyOf": clauses},
        "activeFrom": policy.active_from.unix_millis(),
        "activeUntil": policy.active_until.map(Timestamp::unix_millis),
        "labels": policy.labels,
        "currentlyActive": policy.is_active_now(scope.now()),
        "createdAt": policy.created_at.unix_millis(),
        "createdById": policy.created_by,
        "updatedAt": policy.updated_at().unix_millis(),
        "updatedById": policy.deleted_by.as_ref().unwrap_or(&policy.created_by),
        "deletedAt": policy.deleted_at.map(Timestamp::unix_millis),
        "deletedById": policy.deleted_by,
        "deleteReason": policy.delete_reason,
    })
}

/// Create a policy, for a GoodMem client
#[utoipa::path(post, path = "/v1/admin/retrieve-memory-log-policies", tag = "compatibility", request_body = GoodMemNewPolicy, responses((status = 201, description = "The policy", body = Object)))]
async fn goodmem_create_policy(
    caller: Caller,
    JsonBody(new): JsonBody<GoodMemNewPolicy>,
) -> Result<(StatusCode, Json<Value>)> {
    let scope = caller.require(Permission::PolicyCreate)?;
    let (new, id) = new.translated()?;
    Ok((StatusCode::CREATED, Json(shown(&scope, &store::create(&scope, new, id).await?))))
}

/// List policies, for a GoodMem client
///
/// Parameters may be in camelCase too. `label[NAME]=VALUE` or `label.NAME=VALUE` filters by label.
#[utoipa::path(
    get, path = "/v1/admin/retrieve-memory-log-policies", tag = "compatibility",
    params(
        ("include_deleted" = Option<bool>, Query),
        ("name_filter" = Option<String>, Query),
        ("active_at" = Option<i64>, Query, description = "Epoch milliseconds"),
        ("sort_by" = Option<String>, Query),
        ("sort_order" = Option<String>, Query),
        ("max_results" = Option<usize>, Query, minimum = 1, maximum = 1000),
        ("next_token" = Option<String>, Query),
    ),
    responses((status = 200, description = "`policies`, and `nextToken` while more remain", body = Object)),
)]
async fn goodmem_list_policies(caller: Caller, RawQuery(query): RawQuery) -> Result<Json<Value>> {
    let scope = caller.require(Permission::PolicyList)?;
    let listing = Listing::with_limit(DEFAULT_PAGE).parse(query, set_parameter)?;
    let page = listing.page(&scope).await?.map(|policy| shown(&scope, &policy));
    Ok(Json(json!({"policies": page.data, "nextToken": page.next_cursor})))
}

/// Get a policy, for a GoodMem client
#[utoipa::path(get, path = "/v1/admin/retrieve-memory-log-policies/{id}", tag = "compatibility", params(Tombstones), responses((status = 200, description = "The policy", body = Object)))]
async fn goodmem_get_policy(
    caller: Caller,
    Path(id): Path<String>,
    Params(Tombstones { include_deleted }): Params<Tombstones>,
) -> Result<Json<Value>> {
    let scope = caller.require(Permission::PolicyRead)?;
    Ok(Json(shown(&scope, &store::get(&scope, &id, include_deleted).await?)))
}

/// Delete a policy, for a GoodMem client
#[utoipa::path(delete, path = "/v1/admin/retrieve-memory-log-policies/{id}", tag = "compatibility", request_body = Option<Deletion>, responses((status = 200, description = "The tombstone", body = Object)))]
async fn goodmem_delete_policy(
    caller: Caller,
    Path(id): Path<String>,
    JsonBody(deletion): JsonBody<Deletion>,
) -> Result<Json<Value>> {
    let scope = caller.require(Permission::PolicyDelete)?;
    Ok(Json(shown(&scope, &store::delete(&scope, &id, deletion).await?)))
}
