//! The live segments, for an operator who reads them with SQL.

use axum::Json;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::job;
use crate::{
    Error, Result,
    access::{Caller, Permission},
    log::{self, Layout},
    verify,
    web::{JsonBody, Routes},
};

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(seal))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct SealRequest {
    /// Seal the events below this position. They must be under a checkpoint.
    before_seq: u64,
}

#[derive(Serialize, ToSchema)]
struct LiveSegments {
    /// Whether the files hold all that was asked for. If not, the work has begun: ask again.
    is_sealed: bool,
    /// Rows below this position are purged, and about to leave the files.
    purged_before: u64,
    /// Where each segment is. No two hold the same event, and a merge or a removal deletes those that it replaces.
    files: Vec<String>,
}

/// Seal events into segments, and list the segments
#[utoipa::path(post, path = "/v1/audit/seal", tag = "lifecycle", request_body = SealRequest, responses((status = 200, description = "The live segments", body = LiveSegments)))]
async fn seal(
    caller: Caller,
    JsonBody(SealRequest { before_seq }): JsonBody<SealRequest>,
) -> Result<Json<LiveSegments>> {
    caller.system_scope().await?;
    let scope = caller.require(Permission::RetentionManage)?;
    let (head, layout) = futures::try_join!(log::head(&scope), Layout::fresh(&scope))?;
    if before_seq > head.tip.size {
        return Err(Error::invalid(
            "before_seq",
            format!("is past the end of the log, which has {} events", head.tip.size),
        ));
    } else if verify::halted(&scope).await? {
        return Err(Error::conflict("verification_failed", "the log fails verification, so nothing is sealed"));
    }
    let (catalogue, purged_before) = (layout.catalogue(&scope).await?, head.state.purged);
    let sealed = catalogue.rows().unwrap_or_default();
    let is_sealed = sealed.start <= purged_before && before_seq <= sealed.end && sealed.end == layout.sealed.end;
    if !is_sealed {
        job::wake_to_seal(&scope, before_seq).await?;
    }
    Ok(Json(LiveSegments { is_sealed, purged_before, files: catalogue.addresses(&scope) }))
}
