//! Searches and retrievals. They are many and hold prompts, so one is recorded only if its caller or a policy asks.

mod curate;
mod goodmem;
mod mask;
mod report;

use axum::{
    Json,
    response::{IntoResponse, Response},
};
use indelible_proof::{Hash, json, limits::NESTING};
use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::{
    Error, FieldError, Result,
    access::{Caller, Permission},
    ingest::{self, Delivery, NamedTenants, Recorded, Request, RequestBuilder},
    policy::{self, Policy},
    scope::Scope,
    web::{RawBody, Routes},
};
use report::Report;

/// Policies past this many are listed by id alone, to keep the record within its limit.
const NAMED_POLICIES: usize = 50;

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(report_retrieval))
}

#[derive(Clone, Copy, Serialize, ToSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
enum LoggingSource {
    CallerOptIn,
    Policy,
    CallerOptInAndPolicy,
}

#[derive(Serialize, ToSchema)]
struct MatchedPolicy {
    id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    display_name: Option<String>,
}

/// Why a retrieval is logged.
#[derive(Serialize, ToSchema)]
struct LoggingDecision {
    source: LoggingSource,
    matched_policies: Vec<MatchedPolicy>,
}

#[derive(Serialize, ToSchema)]
struct LoggedRetrieval {
    logged: bool,
    #[serde(flatten)]
    decision: LoggingDecision,
    #[serde(flatten)]
    recorded: Recorded,
}

fn decide(opted_in: bool, matched: Vec<&Policy>) -> Option<LoggingDecision> {
    let source = match (opted_in, matched.is_empty()) {
        (false, true) => return None,
        (true, true) => LoggingSource::CallerOptIn,
        (false, false) => LoggingSource::Policy,
        (true, false) => LoggingSource::CallerOptInAndPolicy,
    };
    let listed = |(place, policy): (usize, &Policy)| MatchedPolicy {
        id: policy.id.clone(),
        display_name: (place < NAMED_POLICIES).then(|| policy.display_name.clone()),
    };
    Some(LoggingDecision { source, matched_policies: matched.into_iter().enumerate().map(listed).collect() })
}

/// Report a search or retrieval
///
/// It is recorded only if `logging.enabled` is true or a policy matches, with its payloads cut to previews and common secrets masked.
#[utoipa::path(
    post, path = "/v1/audit/retrievals", tag = "recording",
    params(
        ("Idempotency-Key" = Option<String>, Header, description = "A repeat gives the first receipts", nullable = false),
        ("Prefer" = Option<String>, Header, description = "`respond-async` queues the request", nullable = false),
    ),
    request_body(content = Object, example = json!({
        "action": "memory.retrieve", "actor": {"id": "u1"}, "api_key": {"id": "k1", "labels": {"team": "helpdesk"}},
        "spaces": [{"id": "s1", "labels": {"tier": "secret"}}], "logging": {"enabled": true, "caller_attributes": {"arm": "b"}},
        "request": {"query": "refund policy"}, "response": {"hits": []},
    })),
    responses(
        (status = 200, description = "Not logged; `warnings` names any fields that were not understood", body = Object, example = json!({"logged": false})),
        (status = 201, description = "In the chain", body = LoggedRetrieval),
        (status = 202, description = "Durably queued", body = LoggedRetrieval),
    ),
)]
async fn report_retrieval(caller: Caller, delivery: Delivery, RawBody(body): RawBody) -> Result<Response> {
    let scope = caller.within_grants(Permission::EventsWrite)?;
    delivery.once(&scope, |delivery| record(&caller, &scope, delivery, &body)).await
}

async fn record(caller: &Caller, scope: &Scope, delivery: Delivery, body: &[u8]) -> Result<Response> {
    let report = Report::read(body, caller, scope.principal_id(), delivery.reading())?;
    if !scope.allows(report.event.project()) {
        return Err(Error::Forbidden("this key may write only to the projects granted to it".into()));
    }
    let policies = policy::current(scope).await?;
    let Some(decision) = decide(report.logging.enabled == Some(true), policies.matching(report.facts(), scope.now()))
    else {
        return not_logged(scope, report).await;
    };
    let (request, warnings) = request_for(scope, report, body, &decision, &delivery).await?;
    let accepted = ingest::submit(scope, &request, &delivery).await?;
    Ok(accepted.reply(&request, warnings, |recorded| LoggedRetrieval { logged: true, decision, recorded }))
}

/// A field that was not understood, or the wrong tenant, may be why no policy matched, so the caller is told of those.
async fn not_logged(scope: &Scope, report: Report) -> Result<Response> {
    let mut named_tenants = NamedTenants::default();
    named_tenants.note(scope, 0, &report.event);
    named_tenants.check(scope).await?;
    let extra = report.event.fields().get("extra");
    let set_aside =
        report.warnings.into_iter().filter(|warning| extra.is_some_and(|all| all.get(&warning.field).is_some()));
    let warnings: Vec<_> = set_aside.map(|warning| FieldError::of_event(0, warning)).collect();
    let mut reply = json!({"logged": false});
    if !warnings.is_empty() {
        reply["warnings"] = json!(warnings);
    }
    Ok(Json(reply).into_response())
}

async fn request_for(
    scope: &Scope,
    report: Report,
    body: &[u8],
    decision: &LoggingDecision,
    delivery: &Delivery,
) -> Result<(Request, Vec<FieldError>)> {
    let (event, mut logging) = (report.curated(body), json!(decision));
    if let Some(attributes) = report.logging.caller_attributes {
        logging["caller_attributes"] = json!(attributes);
    }
    let mut builder = RequestBuilder::new(scope, delivery).await;
    builder.warn_of_replaced_bytes(body);
    report.warnings.into_iter().for_each(|warning| builder.warn(0, warning));
    builder.add(event.with("logging", logging))?;
    if !delivery.has_key() {
        return builder.finish().await;
    }
    // Of the report, not the event: policies can change between a request and its retry.
    let sent = json::parse(body, NESTING).map_err(Error::internal)?.value;
    builder.finish_as(Hash::of(&[b"retrieval", json::canonical(&sent).as_bytes()])).await
}
