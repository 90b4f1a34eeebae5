//! What release 0.1 sent for a record, by which an import that it began is recognised.
//!
//! A request's key is made from its first event. Where today's rules read that record differently, only the old event
//! gives the old key.

use indelible_proof::{
    input::normalize_as_0_1,
    json,
    limits::{EVENT_BYTES, NESTING},
};
use serde_json::Value;

use crate::{Identity, Mapping, read::Table, runs::Identities};

pub struct EarlierReading {
    mapping: Mapping,
    table: Option<Table>,
    identities: Identities,
}

impl EarlierReading {
    pub(crate) fn new(mapping: Mapping, table: Option<Table>, label: &str) -> Self {
        Self { mapping, table, identities: Identities::new(label) }
    }

    /// The text that was sent for a record, if it was sent.
    pub fn event(&self, record: &[u8]) -> Option<String> {
        Some(self.mapped(record)?.to_string())
    }

    /// The event and what its key was made of, unless the record was rejected. Ask in the order of the file.
    pub fn identify(&mut self, record: &[u8], place: u64) -> Option<(String, Identity)> {
        let event = self.mapped(record)?;
        let text = Some(event.to_string()).filter(|text| text.len() <= EVENT_BYTES)?;
        let has_time = normalize_as_0_1(event).ok()?.0.fields().contains_key("occurred_at");
        let identity = self.identities.of(&text, has_time, place);
        Some((text, identity))
    }

    fn mapped(&self, record: &[u8]) -> Option<Value> {
        let record = match &self.table {
            Some(table) => table.reread(str::from_utf8(record).ok()?)?,
            None => json::parse(record, NESTING).ok()?.value,
        };
        self.mapping.apply_as_0_1(record, self.table.is_some()).map(Value::Object)
    }
}
