//! CSV exports for clients that expect one link. The parts are written as usual, and joined at the end.

use std::collections::BTreeSet;

use indelible_proof::{
    Timestamp,
    export::{File, Part},
    json,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    Export, State, Stop, csv, links,
    routes::{self, NewExport},
};
use crate::{Error, Result, query::Filter, scope::Scope};

const NAME: &str = "events.csv";
/// It is joined in memory.
const MAX_BYTES: u64 = 128 << 20;

/// Filters beyond those of a search. An event must have one of the values of each that is not empty.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Parties {
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub actor_ids: BTreeSet<String>,
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub actor_names: BTreeSet<String>,
    /// Of the target, or of any of `related`.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub target_types: BTreeSet<String>,
}

impl Parties {
    pub(super) fn matches(&self, record: &str) -> Result<bool> {
        if *self == Self::default() {
            return Ok(true);
        }
        let record: Value = json::read(record)?;
        let allows = |wanted: &BTreeSet<String>, value: &Value| {
            wanted.is_empty() || value.as_str().is_some_and(|text| wanted.contains(text))
        };
        let mut targets = [&record["target"]].into_iter().chain(record["related"].as_array().into_iter().flatten());
        Ok(allows(&self.actor_ids, &record["actor"]["id"])
            && allows(&self.actor_names, &record["actor"]["name"])
            && targets.any(|target| allows(&self.target_types, &target["type"])))
    }
}

pub(crate) struct Status {
    pub id: String,
    pub progress: Progress,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

pub(crate) enum Progress {
    Unfinished,
    Ready { url: String },
    Failed { reason: Option<String> },
    Expired,
}

impl Export {
    fn status(&self, progress: Progress) -> Status {
        Status { id: self.id.clone(), progress, created_at: self.created_at, updated_at: self.updated_at }
    }

    /// Every filter that is given, by name.
    pub(super) fn all_filters(&self) -> Value {
        let given = [serde_json::json!(self.filter), serde_json::json!(self.parties)];
        given.iter().filter_map(Value::as_object).flatten().map(|(name, value)| (name, value.clone())).collect()
    }
}

/// `viewer` is the user whose quota it counts against.
pub(crate) async fn start(scope: &Scope, viewer: Option<&str>, filter: Filter, parties: Parties) -> Result<Status> {
    let export = NewExport::csv(filter).into_export(scope).await?;
    let export = Export { is_single_file: true, parties, viewer: viewer.map(Into::into), ..export };
    routes::begin(scope, &export).await?;
    Ok(export.status(Progress::Unfinished))
}

/// `origin` is where the caller reached the service.
pub(crate) async fn status(scope: &Scope, id: &str, origin: &str) -> Result<Status> {
    let export = Some(routes::find(scope, id).await?.value).filter(|export| export.is_single_file);
    let export = export.ok_or_else(|| Error::no_such("export"))?;
    let file = export.run.iter().flat_map(|run| &run.closing_files).find(|file| file.name == NAME);
    Ok(export.status(match (export.state, file) {
        (State::Scheduled | State::Running, _) => Progress::Unfinished,
        (State::Completed, Some(file)) if export.offers_files(scope.now()) => {
            Progress::Ready { url: links::link(scope, &export, file, origin).await? }
        }
        (State::Completed | State::Expired, _) => Progress::Expired,
        (State::Failed | State::Cancelled, _) => Progress::Failed { reason: export.reason.clone() },
    }))
}

/// Stores the rows of all parts under one header, if the export asks for that.
pub(super) async fn join(scope: &Scope, export: &Export, parts: &[Part]) -> Result<Option<File>, Stop> {
    if !export.is_single_file {
        return Ok(None);
    }
    let bytes: u64 = parts.iter().map(|part| part.events.bytes).sum();
    if bytes > MAX_BYTES {
        let limit = MAX_BYTES >> 20;
        return Err(Stop::Failed(format!("it is over the limit of {limit} MiB for one file; export a shorter range")));
    }
    let (header, mut body) = (csv::header(), Vec::with_capacity(bytes as usize));
    body.extend(&header);
    for part in parts {
        body.extend(export.fetch(scope, &part.events).await?.get(header.len()..).unwrap_or_default());
    }
    Ok(Some(export.store(scope, NAME, body).await?))
}
