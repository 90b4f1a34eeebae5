use axum::{
    Json,
    extract::Path,
    response::{IntoResponse, Response},
};
use http::{StatusCode, header};
use indelible_proof::record::Receipt;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Accepted, Delivery, Request, RequestBuilder, body, idempotency::checked_key, submit};
use crate::{
    Error, FieldError, Result,
    access::{Caller, Permission},
    log::requests::{self, Progress},
    scope::Scope,
    web::{RawBody, Routes},
};

/// API Gateway undoes a path's escapes before it routes, so a key with `/` or `?` in it is spelled as `~` and hex.
fn key_as_segment(key: &str) -> String {
    let is_plain = key.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    if is_plain { key.to_owned() } else { format!("~{}", hex::encode(key)) }
}

fn key_of_segment(segment: String) -> String {
    segment.strip_prefix('~').and_then(|spelled| String::from_utf8(hex::decode(spelled).ok()?).ok()).unwrap_or(segment)
}

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(record_events)).routes(routes!(get_receipts))
}

/// The event's place in the chain.
#[derive(Serialize, ToSchema)]
#[schema(as = Receipt)]
struct ReceiptBody {
    id: String,
    seq: u64,
    hash: String,
}

/// `receipts` once the events are in the chain; `idempotency_key` while they are queued.
#[derive(Serialize, ToSchema)]
pub(crate) struct Recorded {
    #[serde(skip_serializing_if = "Option::is_none")]
    receipts: Option<Vec<ReceiptBody>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    idempotency_key: Option<String>,
    warnings: Vec<FieldError>,
}

impl Recorded {
    fn in_chain(receipts: &[Receipt], warnings: Vec<FieldError>) -> Self {
        let body =
            |receipt: &Receipt| ReceiptBody { id: receipt.id.into(), seq: receipt.seq, hash: receipt.hash.to_string() };
        Self { receipts: Some(receipts.iter().map(body).collect()), idempotency_key: None, warnings }
    }

    fn queued(key: &str, warnings: Vec<FieldError>) -> Self {
        Self { receipts: None, idempotency_key: Some(key.to_owned()), warnings }
    }
}

impl Accepted {
    /// 201 or 202. `body` may add to what is said.
    pub fn reply<T: Serialize>(
        self,
        request: &Request,
        warnings: Vec<FieldError>,
        body: impl FnOnce(Recorded) -> T,
    ) -> Response {
        match self {
            Self::InChain { receipts, replayed } => {
                let note = replayed.then_some([("idempotent-replayed", "true")]);
                (StatusCode::CREATED, note, Json(body(Recorded::in_chain(&receipts, warnings)))).into_response()
            }
            Self::Queued => {
                let key = &request.key.key;
                let location = format!("/v1/audit/receipts/{}", key_as_segment(key));
                (StatusCode::ACCEPTED, [(header::LOCATION, location)], Json(body(Recorded::queued(key, warnings))))
                    .into_response()
            }
        }
    }
}

/// Record events
///
/// Takes one event, an array, `{"events": [...]}` or NDJSON, gzipped or not. Nothing is written unless all of it is valid.
#[utoipa::path(
    post, path = "/v1/audit/events", tag = "recording",
    params(
        ("Idempotency-Key" = Option<String>, Header, description = "A repeat gives the first receipts", nullable = false),
        ("Prefer" = Option<String>, Header, description = "`respond-async` queues the request", nullable = false),
    ),
    request_body(content = serde_json::Value, example = json!({"action": "doc.approved", "actor": {"id": "usr_1"}, "target": {"type": "doc", "id": "doc_1"}})),
    responses(
        (status = 201, description = "In the chain", body = Recorded),
        (status = 202, description = "Durably queued; `Location` gives the receipts later", body = Recorded),
    ),
)]
async fn record_events(caller: Caller, delivery: Delivery, RawBody(body): RawBody) -> Result<Response> {
    let scope = caller.within_grants(Permission::EventsWrite)?;
    delivery.once(&scope, |delivery| record(&scope, delivery, &body)).await
}

async fn record(scope: &Scope, delivery: Delivery, body: &[u8]) -> Result<Response> {
    let mut request = RequestBuilder::new(scope, &delivery).await;
    body::read_events(body, &mut request)?;
    let (request, warnings) = request.finish().await?;
    Ok(submit(scope, &request, &delivery).await?.reply(&request, warnings, |recorded| recorded))
}

/// Get the receipts of a request
///
/// `key` is the idempotency key, or `~` and its bytes in hex. On AWS, one with `/` or `?` in it works only in hex.
#[utoipa::path(
    get, path = "/v1/audit/receipts/{key}", tag = "recording",
    responses(
        (status = 200, description = "In the chain", body = Recorded),
        (status = 202, description = "Still queued", body = Recorded),
    ),
)]
async fn get_receipts(caller: Caller, Path(key): Path<String>) -> Result<Response> {
    let scope = caller.within_grants(Permission::EventsWrite)?;
    let key = key_of_segment(key);
    let is_own = |found: &Progress| found.submitted_by == scope.principal_id();
    let mut found = requests::under_key(&scope, &checked_key(&key)?).await?;
    found.retain(|one| (scope.projects().is_none() || is_own(one)) && (one.is_queued || one.receipts.is_some()));
    // Writers of several projects may have used the key.
    let found = found.into_iter().min_by_key(|one| (!is_own(one), one.owner.as_ref().map(String::len)));
    Ok(match found.ok_or_else(|| Error::no_such("request"))?.receipts {
        Some(receipts) => Json(Recorded::in_chain(&receipts, Vec::new())).into_response(),
        None => (StatusCode::ACCEPTED, [(header::RETRY_AFTER, "1")], Json(Recorded::queued(&key, Vec::new())))
            .into_response(),
    })
}
