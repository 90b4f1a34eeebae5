//! The functions' routes as one router, and the OpenAPI document that describes them.

mod openapi;

use std::{collections::HashSet, sync::Arc};

use axum::{
    Router,
    extract::{MatchedPath, Request, State},
    middleware::{self, Next},
    response::{IntoResponse, Response},
};
use http::{HeaderValue, header};
use tracing::Instrument;

pub use openapi::{Operation, document, operations};

pub use crate::web::RequestId;
use crate::{
    App, Error,
    jobs::Function,
    refusals,
    web::{self, Routes},
};

#[derive(Clone)]
struct Front {
    app: App,
    /// Method and path of the operations that take no query parameter.
    parameterless: Arc<HashSet<(String, String)>>,
}

/// The routes of some functions, ready to serve.
pub fn router(app: &App, functions: &[&Function]) -> Router {
    let (router, api) = merged(functions).split_for_parts();
    let parameterless = openapi::operations_of(&api).filter(|one| !one.takes_query).map(|one| (one.method, one.path));
    let front = Front { app: app.clone(), parameterless: Arc::new(parameterless.collect()) };
    let router = router.fallback(async || Error::no_such("route; see /openapi.json"));
    let router = router.layer(middleware::from_fn_with_state(app.clone(), refusals::audit));
    // Around the whole router, so that the replies axum makes itself become problems too.
    let inner = router.layer(middleware::from_fn_with_state(front.clone(), check_route)).with_state(app.clone());
    Router::new().fallback_service(inner).layer(middleware::from_fn_with_state(front, serve))
}

fn merged(functions: &[&Function]) -> Routes {
    functions.iter().fold(Routes::new(), |all, function| all.merge((function.routes)()))
}

async fn check_route(State(front): State<Front>, request: Request, next: Next) -> Response {
    let route = request.extensions().get::<MatchedPath>().cloned();
    let stray = form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes()).next();
    let stray = stray.map(|(name, _)| name.into_owned());
    let operation = (request.method().to_string(), route.as_ref().map_or("", MatchedPath::as_str).to_owned());
    let mut response = match stray.filter(|_| front.parameterless.contains(&operation)) {
        Some(name) => Error::invalid(name, "this route takes no query parameters").into_response(),
        None => next.run(request).await,
    };
    route.map(|route| response.extensions_mut().insert(route));
    response
}

async fn serve(State(Front { app, .. }): State<Front>, mut request: Request, next: Next) -> Response {
    let RequestId(id) = request.extensions_mut().get_or_insert_with(|| RequestId(app.random().hex::<12>())).clone();
    let (method, started) = (request.method().clone(), app.now());
    let response = next.run(request).instrument(tracing::info_span!("request", request_id = id)).await;
    // The route's pattern, never the URL: paths and queries hold callers' ids and search terms.
    let route = response.extensions().get::<MatchedPath>().map_or("", MatchedPath::as_str);
    let (status, took_ms) = (response.status().as_u16(), app.now().since(started).as_millis() as u64);
    tracing::info!(request_id = id, %method, route, status, took_ms, "answered");

    let mut response = web::render(response, &id);
    let headers = response.headers_mut();
    headers.extend(HeaderValue::from_str(&id).map(|id| (header::HeaderName::from_static("x-request-id"), id)));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    response
}
