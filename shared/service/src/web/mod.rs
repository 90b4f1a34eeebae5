//! What every route shares: request ids, problems, extractors and paging.

mod extract;
mod paging;
mod problem;

use axum::{Json, response::IntoResponse};
use http::header;
use serde_json::{Value, json};
use utoipa_axum::{router::OpenApiRouter, routes};

pub(crate) use extract::{JsonBody, Params, RawBody, check_labels, check_text, origin};
pub(crate) use paging::{List, Paging, page_size};
pub(crate) use problem::{Problem, render};

use crate::App;

pub(crate) type Routes = OpenApiRouter<App>;

/// Names a request in logs and problems. A host that has an id of its own puts it in the request's extensions.
#[derive(Clone, Debug)]
pub struct RequestId(pub String);

pub(crate) fn public_routes() -> Routes {
    Routes::new().routes(routes!(health)).routes(routes!(openapi_document))
}

/// Say that the service is up
#[utoipa::path(get, path = "/healthz", tag = "service", security(()), responses((status = 200, description = "It is up", body = Object)))]
async fn health() -> Json<Value> {
    Json(json!({"status": "ok", "version": env!("CARGO_PKG_VERSION")}))
}

/// Describe the API
#[utoipa::path(get, path = "/openapi.json", tag = "service", security(()), responses((status = 200, description = "This document", body = Object)))]
async fn openapi_document() -> impl IntoResponse {
    // The committed copy: generating it here would link every function's handlers into this one.
    ([(header::CONTENT_TYPE, "application/json")], include_str!("../../../../docs/openapi.json"))
}
