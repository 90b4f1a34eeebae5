//! Recording events as WorkOS's audit log clients send them.

use axum::Json;
use indelible_proof::{
    input::{Reading, Remark},
    json,
    limits::{EVENT_BYTES, NESTING},
};
use serde_json::{Map, Value, json};
use utoipa_axum::routes;

use super::Refusals;
use crate::{
    Error, FieldError, Result,
    access::{Caller, Permission},
    ingest::{self, Delivery, RequestBuilder},
    scope::Scope,
    web::{RawBody, Routes},
};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(workos_create_event))
}

/// Record an event, for a WorkOS client
///
/// `organization_id` names the tenant. The first of `targets` becomes `target` and the rest `related`.
#[utoipa::path(
    post, path = "/audit_logs/events", tag = "compatibility",
    params(("Idempotency-Key" = Option<String>, Header, description = "A repeat is recorded once", nullable = false)),
    request_body(content = Object, example = json!({"organization_id": "acme", "event": {
        "action": "user.signed_in", "occurred_at": "2026-01-05T09:00:00Z", "actor": {"type": "user", "id": "u1"},
        "targets": [{"type": "team", "id": "t1"}], "context": {"location": "198.51.100.7"},
    }})),
    responses(
        (status = 200, description = "In the chain, or durably queued", body = Object, example = json!({"success": true})),
        Refusals,
    ),
)]
async fn workos_create_event(caller: Caller, delivery: Delivery, RawBody(body): RawBody) -> Result<Json<Value>> {
    Ok(Json(json!({"success": true, "warnings": record(caller, delivery, &body).await?})))
}

async fn record(caller: Caller, delivery: Delivery, body: &[u8]) -> Result<Vec<FieldError>> {
    let parsed = json::parse(body, NESTING + 1).map_err(|error| Error::invalid(error.path.to_string(), error))?;
    let tenant = parsed.value["organization_id"].as_str().unwrap_or_default().parse();
    let caller = caller.naming(tenant.map_err(|why| Error::invalid("organization_id", why))?).await?;
    let scope = caller.within_grants(Permission::EventsWrite)?;
    delivery.once(&scope, |delivery| submit(&scope, delivery, body, &parsed)).await
}

async fn submit(scope: &Scope, delivery: Delivery, sent: &[u8], parsed: &json::Parsed) -> Result<Vec<FieldError>> {
    let (Some(body), Some(event)) = (parsed.value.as_object(), parsed.value["event"].as_object()) else {
        return Err(Error::invalid("event", "must be an object"));
    };
    // Before it is copied.
    if json::least_bytes(&parsed.value) > 2 * EVENT_BYTES {
        return Err(Error::too_large(format!("the event is over the limit of {EVENT_BYTES} bytes (256 KiB)")));
    }
    let (mut request, mut event) = (RequestBuilder::new(scope, &delivery).await, event.clone());
    parsed.tidied.iter().for_each(|one| request.warn(0, Remark::new(one.path.to_string(), one.message)));
    request.warn_of_replaced_bytes(sent);
    request.count_unlisted_warnings(parsed.unlisted);
    if request.reading() == Reading::Current {
        keep_other_fields(body, &mut event);
    }
    request.add_input(translated(event))?;
    let (request, warnings) = request.finish().await?;
    ingest::submit(scope, &request, &delivery).await?;
    Ok(warnings)
}

/// Whatever the body holds beside its two fields is read as part of the event, so that it is not lost.
fn keep_other_fields(body: &Map<String, Value>, event: &mut Map<String, Value>) {
    for (name, value) in body.iter().filter(|(name, _)| *name != "organization_id" && *name != "event") {
        event.insert(if event.contains_key(name) { format!("body.{name}") } else { name.clone() }, value.clone());
    }
}

fn translated(mut event: Map<String, Value>) -> Value {
    let is_free = !event.contains_key("target") && !event.contains_key("related");
    if let Some(Value::Array(targets)) = event.get_mut("targets").filter(|_| is_free) {
        let mut targets = std::mem::take(targets).into_iter();
        event.remove("targets");
        event.extend(targets.next().map(|first| ("target".into(), first)));
        event.extend((targets.len() > 0).then(|| ("related".into(), targets.collect())));
    }
    if let Some(Value::Object(context)) = event.get_mut("context") {
        let is_address = |place: &&Value| place.as_str().is_some_and(|text| text.parse::<std::net::IpAddr>().is_ok());
        if let Some(address) = context.get("location").filter(is_address).cloned() {
            context.entry("ip").or_insert(address);
        }
    }
    event.into()
}
