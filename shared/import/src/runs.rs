//! Grouping events into requests whose idempotency keys a later import of the same file will find again.
//!
//! A request's key names only its first event and that event's place in the file. So the key stays the same when the
//! file grows, twins get different keys, and correcting one record changes no other request.

use indelible_proof::limits::EVENT_BYTES;
use sha2::{Digest, Sha256};

use crate::{Entry, Error, Reader, Ready};

/// What the server commits in one transaction, so that an interrupted request is all there or not at all.
/// Runs end at multiples of this, so changing it would make files imported earlier look new.
pub const RUN_RECORDS: u64 = 90;

/// Neighbouring records, all of them good.
pub type Run = Vec<Sendable>;

#[derive(Debug)]
pub enum Piece {
    Run(Run),
    /// An entry whose `event` is an error.
    Rejected(Entry),
}

#[derive(Debug)]
pub struct Sendable {
    pub line: u64,
    pub text: Vec<u8>,
    pub event: Ready,
    pub warnings: Vec<indelible_proof::input::Remark>,
    pub place_in_0_1: Option<u64>,
    identity: Identity,
}

impl Sendable {
    /// The key of a request that starts with this event. Further `variant`s are for when another file has taken one.
    pub fn idempotency_key(&self, variant: u32) -> String {
        self.identity.idempotency_key(&self.event.json, variant)
    }
}

/// What a key is made of, beside the event.
#[derive(Clone, Copy, Debug)]
pub struct Identity {
    label: [u8; 32],
    file: [u8; 32],
    place: u64,
}

impl Identity {
    pub fn idempotency_key(&self, event: &str, variant: u32) -> String {
        let digest =
            Sha256::digest([&self.label[..], &self.file, &self.place.to_be_bytes(), &Sha256::digest(event)].concat());
        format!("import-{}-{variant}", hex::encode(&digest[..20]))
    }
}

pub(crate) struct Identities {
    label: [u8; 32],
    /// The digest of the file's first event.
    opening: Option<[u8; 32]>,
}

impl Identities {
    pub fn new(label: &str) -> Self {
        Self { label: Sha256::digest(label).into(), opening: None }
    }

    pub fn of(&mut self, event: &str, has_time: bool, place: u64) -> Identity {
        let opening = *self.opening.get_or_insert_with(|| Sha256::digest(event).into());
        // Without a time, equal records in different files may well be different events.
        Identity { label: self.label, file: if has_time { [0; 32] } else { opening }, place }
    }
}

pub struct Runs {
    reader: Reader,
    identities: Identities,
    records: u64,
    /// What ended the last run.
    held: Option<Result<Piece, Error>>,
}

impl Runs {
    /// Files read under different labels are never taken for one another.
    pub fn new(reader: Reader, label: &str) -> Self {
        Self { reader, identities: Identities::new(label), records: 0, held: None }
    }

    pub fn reader(&self) -> &Reader {
        &self.reader
    }
}

impl Iterator for Runs {
    type Item = Result<Piece, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut run = Run::new();
        while self.held.is_none()
            && let Some(entry) = self.reader.next()
        {
            self.records += 1;
            match entry {
                Ok(Entry { line, text, event: Ok(event), warnings, place_in_0_1 }) => {
                    // A run of records that are mostly padding must not be held whole.
                    let text = if text.len() > 2 * EVENT_BYTES { event.json.clone().into_bytes() } else { text };
                    let identity = self.identities.of(&event.json, event.has_time, self.records);
                    run.push(Sendable { line, text, event, warnings, place_in_0_1, identity });
                }
                other => self.held = Some(other.map(Piece::Rejected)),
            }
            if self.records.is_multiple_of(RUN_RECORDS) {
                break;
            }
        }
        if run.is_empty() { self.held.take() } else { Some(Ok(Piece::Run(run))) }
    }
}
