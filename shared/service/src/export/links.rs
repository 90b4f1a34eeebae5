//! Short-lived links to an export's files: the store's own, or else the service's.

use std::time::Duration;

use axum::{
    extract::{Path, State},
    response::IntoResponse,
};
use http::header;
use indelible_proof::export::File;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Export, load};
use crate::{
    App, Error, Result,
    access::{self},
    scope::Scope,
    web::Params,
};

/// A download only has to begin within it.
const LIFETIME: Duration = Duration::from_secs(15 * 60);
const LINK_USE: &str = "export file";

#[derive(Serialize, ToSchema)]
pub(super) struct ExportFile {
    name: String,
    bytes: u64,
    sha256: String,
    /// Works for 15 minutes, without a key. Absent for files delivered to a destination.
    #[serde(skip_serializing_if = "Option::is_none")]
    url: Option<String>,
}

/// `origin` is where the caller reached the service.
pub(super) async fn describe(scope: &Scope, export: &Export, file: File, origin: &str) -> Result<ExportFile> {
    let url = if export.holds_files { Some(link(scope, export, &file, origin).await?) } else { None };
    Ok(ExportFile { name: file.name, bytes: file.bytes, sha256: file.sha256.to_string(), url })
}

pub(super) async fn link(scope: &Scope, export: &Export, file: &File, origin: &str) -> Result<String> {
    if let Some(url) = scope.data().download_link(&export.key_of(scope, file), LIFETIME).await? {
        return Ok(url);
    }
    let token = access::seal_link(scope, [LINK_USE, &export.id], file, LIFETIME).await?;
    Ok(format!("{origin}/v1/audit/exports/{}/download?token={token}", export.id))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct DownloadParams {
    token: String,
}

/// Download a file of an export
///
/// The `url` of a file leads here where the object store makes no links of its own, as under `indelible serve`.
#[utoipa::path(get, path = "/v1/audit/exports/{id}/download", tag = "lifecycle", security(()), params(DownloadParams), responses((status = 200, description = "The file", content_type = "application/octet-stream")))]
pub(super) async fn download_export_file(
    State(app): State<App>,
    Path(id): Path<String>,
    Params(DownloadParams { token }): Params<DownloadParams>,
) -> Result<impl IntoResponse> {
    let (scope, file): (_, File) = access::open_link(&app, [LINK_USE, &id], &token).await?;
    let export = load(&scope, &id).await?.map(|read| read.value).filter(|export| export.offers_files(scope.now()));
    let body =
        export.ok_or_else(|| Error::NotFound("the export's files are gone".into()))?.fetch(&scope, &file).await?;
    let disposition = format!("attachment; filename=\"{}\"", file.name);
    Ok(([(header::CONTENT_TYPE, "application/octet-stream".into()), (header::CONTENT_DISPOSITION, disposition)], body))
}
