//! Applying a mapping to the records of one file.

use std::collections::HashSet;

use indelible_proof::input::Remark;
use serde_json::{Map, Value};

use super::{
    Mapping, NamedTenant, Origins,
    choice::LIKELY_TIMES,
    fields::{DUMPED_NULL, Fields, Kind, is_shown_null},
    notes::Notes,
    outcome,
    preset::GENERIC,
    row::{nest_columns, read_cells_as_json},
    time,
};

/// An event, before the input rules.
pub(crate) struct Mapped {
    pub event: Map<String, Value>,
    pub preset: Option<String>,
    pub tenants: Vec<NamedTenant>,
}

pub(crate) struct Mapper {
    pub mapping: Mapping,
    /// Gathered only if this is set.
    pub origins: Option<Origins>,
    doubts: HashSet<String>,
}

impl Mapper {
    pub fn new(mapping: Mapping) -> Self {
        Self { mapping, origins: None, doubts: HashSet::new() }
    }

    pub fn apply(&mut self, mut record: Value, is_row: bool, warnings: &mut Vec<Remark>) -> Result<Mapped, Remark> {
        let mapping = &self.mapping;
        let notes = &mut Notes { warnings, origins: self.origins.as_mut(), doubts: &mut self.doubts };
        let Value::Object(cells) = &mut record else { return Err(Remark::new("", "a record must be a JSON object")) };
        if is_row {
            cells.retain(|_, cell| tidy_cell(cell));
        }
        let fields = Fields::new(&record, if is_row { Kind::Row } else { Kind::Json });
        let choice = mapping.choose(&fields);
        let is_known_log = choice.is_some_and(|choice| choice.preset.is_built_in && !choice.is_generic());
        let tenants = mapping.tenant.read(&fields, is_known_log)?;
        let Some(choice) = choice else {
            let layout = fields.layout();
            return Ok(Mapped { event: mapping.as_event(record, is_row, layout, notes)?, preset: None, tenants });
        };
        let mut event = mapping.fill(choice, &fields, notes)?;
        if is_row {
            read_cells_as_json(&mut event, notes.warnings);
        }
        event.insert("metadata".into(), record);
        Ok(Mapped { event, preset: Some(choice.preset.name.clone()), tenants })
    }
}

/// Whether the cell has a value. NULs before a row are what a crash or a rotation left.
fn tidy_cell(cell: &mut Value) -> bool {
    if let Value::String(text) = cell
        && text.starts_with('\0')
    {
        *text = text.trim_start_matches('\0').to_owned();
    }
    *cell != DUMPED_NULL
}

impl Mapping {
    /// A record of no known log, which is left to the input rules.
    fn as_event(
        &self,
        record: Value,
        is_row: bool,
        layout: u64,
        notes: &mut Notes<'_>,
    ) -> Result<Map<String, Value>, Remark> {
        let mut event = if let Value::Object(event) = record { event } else { Map::new() };
        if is_row {
            event.retain(|column, cell| !is_shown_null(cell) || !is_read_as_a_name(column));
            event = nest_columns(event);
            read_cells_as_json(&mut event, notes.warnings);
        }
        match time::key_of(&event) {
            Some(key) => time::settle(&key, &mut event[&key], self.date_order)?,
            None => self.settle_likely_time(&mut event)?,
        }
        self.tenant.disown(&mut event);
        // The input rules look at the event's own keys, but not below them.
        let is_deeper = |(name, value): &(&String, &Value)| {
            (value.is_object() || value.as_str().is_some_and(|text| text.starts_with('{')))
                && !matches!(name.as_str(), "metadata" | "context")
        };
        if let Some(pointer) = outcome::likely(event.iter().filter(is_deeper))
            && outcome::stated(&event).is_none()
        {
            notes.success_was_assumed(&pointer);
        }
        if let Some(origins) = &mut notes.origins {
            origins.note_event(layout, &event);
        }
        Ok(event)
    }

    /// The input rules read `time` only if it is in a form that they take.
    fn settle_likely_time(&self, event: &mut Map<String, Value>) -> Result<(), Remark> {
        for place in LIKELY_TIMES.iter() {
            if let Some((key, value)) = event.iter_mut().find(|(key, _)| super::same_name(key, &place.column))
                && let Some(settled) = time::settle_likely(key, value, self.date_order)?
            {
                *value = settled;
                break;
            }
        }
        Ok(())
    }
}

/// Whether the column fills a field such as the actor's id, rather than one that holds any value.
fn is_read_as_a_name(column: &str) -> bool {
    let named = GENERIC.fields.iter().filter(|(field, _)| !matches!(field.as_str(), "before" | "after"));
    let mut places = named.flat_map(|(_, sources)| sources).flat_map(|source| source.places());
    places.any(|place| super::same_name(&place.column, column))
}
