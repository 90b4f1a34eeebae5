use axum::{Json, extract::Path};
use http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    put_back::{Outcome, put_back},
    steps,
};
use crate::{
    Error, Result,
    access::{Caller, Permission, Standing},
    verify::{self, Break},
    web::{JsonBody, RawBody, Routes, check_text},
};

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(start_epoch)).routes(routes!(put_back_events))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewEpoch {
    /// Why the break is accepted. Everybody who verifies the log sees it.
    reason: String,
    /// Only say what would be done.
    #[serde(default)]
    dry_run: bool,
}

#[derive(Serialize, ToSchema)]
struct AcceptedBreak {
    #[serde(flatten)]
    accepted: Break,
    /// What the operator must still do, such as rotating a key whose secret was lost.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    warnings: Vec<String>,
}

/// Accept a break, and start a new epoch
///
/// For the root key, after a mismatch. Signing resumes under a new origin; the old pins stay. After a restore of the
/// table, the sealed events are taken up again. A 503 with the code `restart_unfinished` means: ask again.
#[utoipa::path(post, path = "/v1/audit/epochs", tag = "proof", request_body = NewEpoch, responses((status = 201, description = "The accepted break", body = AcceptedBreak), (status = 200, description = "The break that a dry run foresees", body = AcceptedBreak)))]
async fn start_epoch(caller: Caller, JsonBody(new): JsonBody<NewEpoch>) -> Result<(StatusCode, Json<AcceptedBreak>)> {
    let system = caller.system_scope().await?;
    let scope = caller.require_even_if_vanished(Permission::ProofRead)?.for_integrity_check();
    check_text("reason", &new.reason, 1_000)?;
    verify::entry_of_known(&scope).await?;
    if new.dry_run {
        let accepted = Box::pin(steps::foresee(&system, &scope, &new.reason)).await?;
        return Ok((StatusCode::OK, Json(AcceptedBreak { accepted, warnings: Vec::new() })));
    }
    let (accepted, warnings) = Box::pin(steps::restart(&system, &scope, &new.reason)).await?;
    Standing::forget(&scope);
    Ok((StatusCode::CREATED, Json(AcceptedBreak { accepted, warnings })))
}

/// Put back events that a restore lost
///
/// For the root key. The body is records of the epoch before this one, a line each, from any copy. Those that the break
/// lost are checked against the pins and recorded again, once each. Send them in order of `seq`.
#[utoipa::path(post, path = "/v1/audit/epochs/{epoch}/events", tag = "proof", request_body(content = String, content_type = "application/octet-stream"), responses((status = 200, description = "What was put back", body = Outcome)))]
async fn put_back_events(caller: Caller, Path(epoch): Path<String>, RawBody(body): RawBody) -> Result<Json<Outcome>> {
    let (system, scope) = (caller.system_scope().await?, caller.require(Permission::ProofRead)?);
    let breaks = verify::entry_of_known(&scope).await?.restarts;
    let accepted = breaks.iter().find(|one| one.epoch.to_string() == epoch).ok_or_else(|| Error::no_such("break"))?;
    Ok(Json(Box::pin(put_back(&system, &scope, accepted, &String::from_utf8_lossy(&body))).await?))
}
