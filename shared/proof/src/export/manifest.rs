//! What an export says of itself, and the names of its files.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::Failure;
use crate::{
    Hash, Timestamp,
    chain::MismatchKind,
    checkpoint::{Origin, Purpose},
    note::{Note, VerifierKey},
};

pub const VERSION: u32 = 1;
pub const MANIFEST_FILE: &str = "manifest.json";
pub const SIGNATURE_FILE: &str = "manifest.note";
pub const CHECKPOINT_FILE: &str = "checkpoint.note";

/// With parts of 8 MiB, 800 GB. It keeps the manifest within a function's memory.
pub const MAX_PARTS: usize = 100_000;
/// A part takes under 500 bytes of it.
pub const MANIFEST_BYTES: u64 = 64 << 20;
/// The most that a verifier reads of a part's events or of its proof.
pub const PART_FILE_BYTES: u64 = 64 << 20;
/// Room for the 100 signatures that a note may have.
pub const NOTE_BYTES: u64 = 64 << 10;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Format {
    #[default]
    Ndjson,
    Csv,
    Parquet,
}

impl Format {
    /// Parts count from 0, and their names from 1. Names sort in chain order.
    pub fn events_file_name(self, part: usize) -> String {
        let extension = match self {
            Self::Ndjson => "ndjson",
            Self::Csv => "csv",
            Self::Parquet => "parquet",
        };
        format!("events-{:06}.{extension}", part + 1)
    }
}

pub fn proof_file_name(part: usize) -> String {
    format!("proof-{:06}.json", part + 1)
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct File {
    pub name: String,
    pub bytes: u64,
    pub sha256: Hash,
}

impl File {
    pub fn of(name: impl Into<String>, body: &[u8]) -> Self {
        Self { name: name.into(), bytes: body.len() as u64, sha256: Hash::of(&[body]) }
    }

    pub fn check(&self, body: &[u8]) -> Result<(), Failure> {
        self.check_digest(Hash::of(&[body]))
    }

    pub(super) fn check_digest(&self, digest: Hash) -> Result<(), Failure> {
        let changed = || Failure::new(MismatchKind::Hash, &self.name, "it is not the file that the manifest lists");
        (digest == self.sha256).then_some(()).ok_or_else(changed)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Part {
    pub count: u64,
    pub events: File,
    /// Only NDJSON has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub proof: Option<File>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Manifest {
    pub v: u32,
    pub id: String,
    pub origin: String,
    pub created_at: Timestamp,
    pub format: Format,
    /// The positions that were looked at, both inclusive.
    pub from_seq: u64,
    pub to_seq: u64,
    /// The list filters that were applied.
    #[serde(default, skip_serializing_if = "Map::is_empty")]
    pub filter: Map<String, Value>,
    /// The only projects that the caller could read.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub projects: Option<Vec<String>>,
    pub checkpoint: File,
    pub parts: Vec<Part>,
}

/// The text that the manifest key signs. It holds a digest, since KMS signs at most 4,096 bytes.
pub fn signed_text(origin: &Origin, manifest: &[u8]) -> String {
    format!("indelible export v{VERSION}\n{origin}\n{}\n", Hash::of(&[manifest]))
}

impl Manifest {
    /// Reads a manifest that one of `keys` signed. Nothing in it is parsed before that is known.
    pub fn open(body: &[u8], note: &[u8], keys: &[VerifierKey]) -> Result<(Self, Origin), Failure> {
        let unsigned = |why| Failure::new(MismatchKind::Checkpoint, SIGNATURE_FILE, why);
        let note = Note::parse(str::from_utf8(note).unwrap_or_default()).map_err(unsigned)?;
        let origin: Origin = note.text.lines().nth(1).unwrap_or_default().parse().map_err(unsigned)?;
        note.verify(&origin.key_name(Purpose::Manifest), keys).map_err(unsigned)?;

        let refused = |why: &str| Failure::new(MismatchKind::Hash, MANIFEST_FILE, why);
        if note.text != signed_text(&origin, body) {
            return Err(refused("it is not the manifest that was signed"));
        }
        let manifest: Self = serde_json::from_slice(body).map_err(|error| refused(&error.to_string()))?;
        let rules = [
            (manifest.v == VERSION, "its version is unknown"),
            (manifest.origin == origin.to_string(), "it was signed for another log"),
            (manifest.from_seq <= manifest.to_seq, "its range is empty"),
            ((1..=MAX_PARTS).contains(&manifest.parts.len()), "it has no parts, or too many"),
            (manifest.has_proper_names(), "it does not name its files as the format does"),
        ];
        match rules.into_iter().find(|(holds, _)| !holds) {
            Some((_, broken)) => Err(refused(broken)),
            None => Ok((manifest, origin)),
        }
    }

    /// Whether it holds only some of the events in its range.
    pub fn is_filtered(&self) -> bool {
        !self.filter.is_empty() || self.projects.is_some()
    }

    /// Every file but the manifest and its signature.
    pub fn files(&self) -> impl Iterator<Item = &File> {
        self.parts.iter().flat_map(|part| [&part.events].into_iter().chain(&part.proof)).chain([&self.checkpoint])
    }

    /// Names follow from positions, so none can be a path, repeat, or sort out of order.
    fn has_proper_names(&self) -> bool {
        let is_proper = |(index, part): (usize, &Part)| {
            let proof = (self.format == Format::Ndjson).then(|| proof_file_name(index));
            part.events.name == self.format.events_file_name(index)
                && part.proof.as_ref().map(|file| &file.name) == proof.as_ref()
        };
        self.checkpoint.name == CHECKPOINT_FILE && self.parts.iter().enumerate().all(is_proper)
    }
}
