//! Checking a log, its standing, and accepting a break.

use axum::Json;
use futures::TryFutureExt;
use http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{
    epoch,
    full_check::{self, Report},
    mismatch::Finding,
    pins::{Break, Entry},
    proof_routes::PinBody,
    state::State,
};
use crate::log::head_or_empty;
use crate::{
    Error, Result,
    access::{Caller, Permission},
    log,
    scope::Scope,
    tenants,
    web::{JsonBody, Params, Routes, check_text},
};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(verify_log)).routes(routes!(get_status)).routes(routes!(start_epoch))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct VerifyParams {
    /// From a reply that was not complete.
    cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct LogStatus {
    size: u64,
    epoch: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    checkpoint: Option<PinBody>,
    /// Every row has been hashed again since then.
    #[serde(skip_serializing_if = "Option::is_none")]
    last_full_check_at: Option<String>,
    /// While there is one, nothing more is signed.
    #[serde(skip_serializing_if = "Option::is_none")]
    finding: Option<Finding>,
    restarts: Vec<Break>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewEpoch {
    /// Why the break is accepted. Everybody who verifies the log sees it.
    reason: String,
}

/// Verify the whole log
#[utoipa::path(get, path = "/v1/audit/verify", tag = "proof", params(VerifyParams), responses((status = 200, description = "The outcome so far", body = Report)))]
async fn verify_log(caller: Caller, Params(params): Params<VerifyParams>) -> Result<Json<Report>> {
    let scope = caller.require_even_if_vanished(Permission::ProofRead)?;
    Ok(Json(Box::pin(full_check::check(&scope, entry_of_known(&scope).await?, params.cursor.as_deref())).await?))
}

/// Get the log's standing
#[utoipa::path(get, path = "/v1/audit/status", tag = "proof", responses((status = 200, description = "What the verifier last saw", body = LogStatus)))]
async fn get_status(caller: Caller) -> Result<Json<LogStatus>> {
    let scope = evidence_scope(&caller)?;
    let (mut entry, head, state) =
        futures::try_join!(entry_of_known(&scope), head_or_empty(&scope).err_into(), State::load(&scope))?;
    if let (Some(finding), Some(_)) = (&mut entry.finding, scope.projects()) {
        finding.mismatch.event_id = None;
    }
    Ok(Json(LogStatus {
        size: head.tip.size,
        epoch: entry.epoch(),
        checkpoint: entry.pin.map(PinBody::from),
        last_full_check_at: state.and_then(|state| state.last_full_check_at).map(|time| time.to_string()),
        finding: entry.finding,
        restarts: entry.restarts,
    }))
}

/// Accept a break, and start a new epoch
///
/// For the root key, after a mismatch. Signing resumes under a new origin; the old pins stay.
#[utoipa::path(post, path = "/v1/audit/epochs", tag = "proof", request_body = NewEpoch, responses((status = 201, description = "The accepted break", body = Break)))]
async fn start_epoch(caller: Caller, JsonBody(new): JsonBody<NewEpoch>) -> Result<(StatusCode, Json<Break>)> {
    let system = caller.system_scope().await?;
    let scope = caller.require_even_if_vanished(Permission::ProofRead)?;
    check_text("reason", &new.reason, 1_000)?;
    entry_of_known(&scope).await?;
    Ok((StatusCode::CREATED, Json(Box::pin(epoch::restart(&scope, &system, new.reason)).await?)))
}

/// Checkpoints hold no content, so a reader of any project may see them; and they outlive a tenant's items.
pub(super) fn evidence_scope(caller: &Caller) -> Result<Scope> {
    match caller.holds(Permission::ProofRead) {
        true => caller.require_even_if_vanished(Permission::ProofRead),
        false => caller.within_grants(Permission::ProofRead),
    }
}

/// The newest entry of a tenant of which there is any trace.
pub(super) async fn entry_of_known(scope: &Scope) -> Result<Entry> {
    let entry = Entry::latest(scope).await?;
    let is_known = entry.number > 0 || log::exists(scope).await? || tenants::profile(scope).await?.is_some();
    is_known.then_some(entry).ok_or_else(|| Error::no_such("tenant"))
}
