//! Auditing requests that a known key or token was refused.
//!
//! The event goes through the overflow queue, since `query` may not write the table. Its idempotency key names the
//! credential and the minute, so however many instances refuse it, the chain gets one event.

use std::time::Duration;

use axum::{
    extract::{MatchedPath, Request, State},
    middleware::Next,
    response::Response,
};
use indelible_proof::{TenantId, record::Draft};
use serde_json::{Value, json};

use crate::{
    App, Error, Result,
    access::Identified,
    ingest,
    log::{Cache, requests::RequestKey},
    scope::Scope,
    web::RequestId,
};

const WINDOW_SECONDS: i64 = 60;

#[derive(Clone)]
struct Reported;

/// Middleware. A refusal stands whether or not it could be audited.
pub(crate) async fn audit(State(app): State<App>, mut request: Request, next: Next) -> Response {
    let (identified, method) = (Identified::default(), request.method().clone());
    let route = request.extensions().get::<MatchedPath>().cloned();
    let request_id = request.extensions().get::<RequestId>().cloned();
    request.extensions_mut().insert(identified.clone());
    let response = next.run(request).await;
    if matches!(response.status().as_u16(), 401 | 403)
        && let Some(scope) = identified.scope(&app)
    {
        // The route's pattern, never the URL: service events cannot be erased.
        let (route, status) = (route.as_ref().map(MatchedPath::as_str), response.status().as_u16());
        let reason = response.extensions().get::<Error>().map(Error::detail);
        let what = json!({"method": method.as_str(), "route": route, "status": status, "reason": reason});
        if let Err(error) = report(&scope, what, request_id).await {
            tracing::warn!(tenant = %scope.tenant(), %error, "a refusal was not audited");
        }
    }
    response
}

async fn report(scope: &Scope, what: Value, request_id: Option<RequestId>) -> Result<()> {
    let key = format!("refused {} {}", scope.principal_id(), scope.now().unix_seconds() / WINDOW_SECONDS);
    let (reported, place) = (scope.app().memory::<Cache<(TenantId, String), Reported>>(), scope.tenant().clone());
    if reported.get(&(place.clone(), key.clone()), scope.now()).is_some() {
        return Ok(());
    }
    let event = scope
        .event("indelible.access.refused", "security")
        .with("outcome", "failure")
        .with("context", request_id.map(|RequestId(id)| json!({"request_id": id})))
        .with("metadata", what);
    let draft = Draft::new(event, scope.tenant(), scope.now(), scope.random().bytes()).map_err(Error::internal)?;
    let request = RequestKey::new(key.clone(), scope.principal_id().to_owned());
    ingest::enqueue(scope, &ingest::Request { tenant: place.clone(), key: request, parts: vec![vec![draft]] }).await?;
    reported.put((place, key), Reported, scope.now() + Duration::from_secs(WINDOW_SECONDS.unsigned_abs()));
    Ok(())
}
