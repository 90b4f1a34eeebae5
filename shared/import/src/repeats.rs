//! Noticing the records that overlapping downloads have in common.

use std::collections::HashSet;

use indelible_proof::input::Event;
use serde_json::Value;
use sha2::{Digest, Sha256};

/// A digest of the id that a record has in its own log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SourceId([u8; 16]);

impl SourceId {
    /// An id alone is not enough to drop a record by. Two tables may each count from 1, and Kubernetes and Vault give
    /// one id to all stages of a request.
    pub(crate) fn of(event: &Event, tenant: &str) -> Option<Self> {
        let fields = event.fields();
        let mut digest = Sha256::new_with_prefix(fields.get("external_id")?.as_str()?);
        let inner = |object: &str, key: &str| fields.get(object)?.get(key);
        let parts = [fields.get("action"), fields.get("occurred_at"), inner("actor", "id"), inner("context", "stage")];
        for part in parts.into_iter().map(|part| part.and_then(Value::as_str).unwrap_or_default()).chain([tenant]) {
            // Never part of UTF-8, so the parts cannot run together.
            digest.update([0xff]);
            digest.update(part);
        }
        digest.finalize().first_chunk().copied().map(Self)
    }
}

/// Remembers at least the last `window` ids, and at most twice as many.
pub struct Repeats {
    window: usize,
    newer: HashSet<SourceId>,
    older: HashSet<SourceId>,
}

impl Repeats {
    pub fn new(window: usize) -> Self {
        Self { window, newer: HashSet::new(), older: HashSet::new() }
    }

    pub fn is_repeat(&mut self, id: SourceId) -> bool {
        if self.newer.len() >= self.window {
            std::mem::swap(&mut self.newer, &mut self.older);
            self.newer.clear();
        }
        !self.newer.insert(id) || self.older.contains(&id)
    }
}
