//! The one place where errors become HTTP: RFC 9457 problems.

use axum::{
    body::Body,
    response::{IntoResponse, Response},
};
use http::{HeaderValue, StatusCode, header};
use serde::Serialize;
use utoipa::ToSchema;

use crate::{
    Error, FieldError,
    error::{RESTART_UNFINISHED, SEALING_BEHIND, TENANT_DELETED, TENANT_SUSPENDED, TOO_MANY_REQUESTS},
};

#[derive(Serialize, ToSchema)]
pub(crate) struct Problem {
    title: &'static str,
    status: u16,
    detail: String,
    /// Stable, for programs.
    code: &'static str,
    request_id: String,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    errors: Vec<FieldError>,
}

impl Error {
    pub fn status(&self) -> StatusCode {
        self.status_and_code().0
    }

    pub fn code(&self) -> &'static str {
        self.status_and_code().1
    }

    /// The message for the caller, which names no inner cause.
    pub fn detail(&self) -> String {
        match self {
            Self::Unavailable(_) => "the service is busy or cannot reach its storage; try again".into(),
            Self::Internal(_) => "the service failed; its operator can look up the request id".into(),
            other => other.to_string(),
        }
    }

    fn status_and_code(&self) -> (StatusCode, &'static str) {
        match self {
            Self::Invalid(_) => (StatusCode::BAD_REQUEST, "invalid_request"),
            Self::TooLarge(_) => (StatusCode::PAYLOAD_TOO_LARGE, "too_large"),
            Self::Unauthenticated(_) => (StatusCode::UNAUTHORIZED, "unauthenticated"),
            Self::Forbidden(_) | Self::ForbiddenEvents(_) => (StatusCode::FORBIDDEN, "forbidden"),
            Self::NotFound(_) => (StatusCode::NOT_FOUND, "not_found"),
            Self::Conflict { code: code @ (SEALING_BEHIND | RESTART_UNFINISHED), .. } => {
                (StatusCode::SERVICE_UNAVAILABLE, code)
            }
            Self::Conflict { code: code @ TOO_MANY_REQUESTS, .. } => (StatusCode::TOO_MANY_REQUESTS, code),
            Self::Conflict { code: code @ TENANT_SUSPENDED, .. } => (StatusCode::FORBIDDEN, code),
            Self::Conflict { code: code @ TENANT_DELETED, .. } => (StatusCode::GONE, code),
            Self::Conflict { code, .. } => (StatusCode::CONFLICT, code),
            Self::Unavailable(_) => (StatusCode::SERVICE_UNAVAILABLE, "unavailable"),
            Self::Internal(_) => (StatusCode::INTERNAL_SERVER_ERROR, "internal"),
        }
    }
}

/// The body is left to [`render`], which knows the request id.
impl IntoResponse for Error {
    fn into_response(self) -> Response {
        if self.status().is_server_error() && self.code() != RESTART_UNFINISHED {
            tracing::error!(error = %self, "a request failed");
        }
        let mut response = self.status().into_response();
        let hint = match self {
            Self::Unauthenticated(_) => Some((header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))),
            _ => self.retry_after().map(|seconds| (header::RETRY_AFTER, seconds.into())),
        };
        response.headers_mut().extend(hint);
        response.extensions_mut().insert(self);
        response
    }
}

/// Gives a failed response its problem body, unless its handler wrote JSON of its own.
pub(crate) fn render(mut response: Response, request_id: &str) -> Response {
    let status = response.status();
    let is_json = response.headers().get(header::CONTENT_TYPE).is_some_and(|kind| kind.as_bytes().ends_with(b"json"));
    if status.as_u16() < 400 || is_json {
        return response;
    }
    let title = status.canonical_reason().unwrap_or("Error");
    let (code, detail, errors) = match response.extensions_mut().remove::<Error>() {
        Some(ref error @ (Error::Invalid(ref all) | Error::TooLarge(ref all) | Error::ForbiddenEvents(ref all))) => {
            (error.code(), error.detail(), all.clone())
        }
        Some(error) => (error.code(), error.detail(), Vec::new()),
        None if status == StatusCode::METHOD_NOT_ALLOWED => {
            ("method_not_allowed", "this route does not take that method".into(), Vec::new())
        }
        None => ("invalid_request", "the request's path cannot be read".into(), Vec::new()),
    };
    let problem = Problem { title, status: status.as_u16(), detail, code, request_id: request_id.to_owned(), errors };
    response.headers_mut().remove(header::CONTENT_LENGTH);
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static("application/problem+json"));
    response.map(|_| Body::from(serde_json::to_vec(&problem).unwrap_or_default()))
}
