//! A link to WorkOS's admin portal becomes a link to the viewer.

use axum::Json;
use http::{HeaderMap, StatusCode, Uri};
use indelible_platform::Secret;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Refusals, in_organization};
use crate::{
    Error, FieldError, Result,
    access::{self, Caller},
    web::{JsonBody, Routes, origin},
};

/// Who the log says was given a link, if the request names nobody.
const UNNAMED_USER: &str = "portal";

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(workos_generate_link))
}

#[derive(Deserialize, ToSchema)]
#[schema(as = WorkosLinkRequest)]
struct LinkRequest {
    organization: String,
    /// Only `audit_logs` is served.
    intent: Option<String>,
    /// The viewer token's user.
    external_user_id: Option<String>,
    /// Such as `return_url`. They have no effect.
    #[serde(flatten)]
    #[schema(ignore)]
    others: serde_json::Map<String, serde_json::Value>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = WorkosLink)]
struct Link {
    /// Opens the viewer for an hour, on the whole tenant.
    #[schema(value_type = String)]
    link: Secret,
    warnings: Vec<FieldError>,
}

/// Make a link to the viewer, for a WorkOS client
#[utoipa::path(post, path = "/portal/generate_link", tag = "compatibility", request_body = LinkRequest, responses((status = 201, description = "The link", body = Link), Refusals))]
async fn workos_generate_link(
    caller: Caller,
    uri: Uri,
    headers: HeaderMap,
    JsonBody(request): JsonBody<LinkRequest>,
) -> Result<(StatusCode, Json<Link>)> {
    let caller = in_organization(&caller, "organization", &request.organization).await?;
    check_intent(request.intent.as_deref())?;
    let user_id = request.external_user_id.unwrap_or_else(|| UNNAMED_USER.into());
    let link = access::reader_link(&caller, user_id, &origin(&uri, &headers)).await?;
    let warnings = request.others.keys().map(|field| FieldError::new(field, "has no effect here")).collect();
    Ok((StatusCode::CREATED, Json(Link { link, warnings })))
}

fn check_intent(intent: Option<&str>) -> Result<()> {
    let why = match intent {
        Some("audit_logs") => return Ok(()),
        Some("log_streams") => {
            "there is no link for log_streams yet; set up a forwarder with POST /v1/audit/forwarders"
        }
        _ => "must be audit_logs; this service is an audit log, and has no other part of the portal",
    };
    Err(Error::invalid("intent", why))
}
