//! Which source field became which event field, for a person to check.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use indelible_proof::input::{normalize, time_field};
use serde_json::{Map, Value};

use super::{
    Pick,
    fields::{Fields, Kind},
    outcome,
    preset::GENERIC,
};

/// Of records with different names or sources. Later ones are not looked at.
const MAX_LAYOUTS: usize = 1_000;
const MAX_SOURCES: usize = 20;

/// For each field of the events, where it came from.
#[derive(Clone, Debug, Default)]
pub struct Origins {
    pub fields: BTreeMap<String, BTreeSet<String>>,
    layouts: HashSet<u64>,
}

impl Origins {
    fn is_new(&mut self, layout: u64) -> bool {
        self.layouts.len() < MAX_LAYOUTS && self.layouts.insert(layout)
    }

    pub(super) fn add(&mut self, field: &str, source: &str) {
        if self.fields.get(field).is_none_or(|sources| sources.len() < MAX_SOURCES && !sources.contains(source)) {
            self.fields.entry(field.to_owned()).or_default().insert(source.to_owned());
        }
    }

    pub(super) fn note_picks(&mut self, picks: &[Pick<'_>], outer: &Fields<'_>, inner: &Fields<'_>, envelope: &str) {
        let mix = |layout: u64, pick: &Pick<'_>| layout.rotate_left(7) ^ std::ptr::from_ref(pick.source).addr() as u64;
        if !self.is_new(picks.iter().fold(outer.layout(), mix)) {
            return;
        }
        for pick in picks {
            self.add(pick.field, &pick.source.describe(if pick.is_inner { inner } else { outer }));
        }
        if !envelope.is_empty() {
            self.add("(the record)", &format!("inside {envelope}"));
        }
        self.add("metadata", "the whole record");
    }

    /// Of a record that is an event already: a key was read unless the input rules leave it in `extra`.
    pub(super) fn note_event(&mut self, layout: u64, event: &Map<String, Value>) {
        if !self.is_new(layout) {
            return;
        }
        let Ok((read, _)) = normalize(event.clone().into()) else {
            self.layouts.remove(&layout);
            return;
        };
        let extra = read.fields().get("extra").unwrap_or(&Value::Null);
        if let Some((_, key)) = outcome::stated(event) {
            self.add("outcome", key);
        }
        for (key, value) in event.iter().filter(|(_, value)| !value.is_null()) {
            let alone = Value::from_iter([(key.clone(), value.clone())]);
            let alone = Fields::new(&alone, Kind::Json);
            let reads = |sources: &&Vec<_>| super::pick("", sources, &alone).is_some();
            let field = GENERIC.fields.iter().find(|(_, sources)| reads(sources)).map(|(field, _)| field.as_str());
            match field {
                _ if extra.get(key).is_some() => self.add("extra", key),
                _ if time_field(alone.record).is_some() => self.add("occurred_at", key),
                Some(field) if value.is_object() => self.add(field.split('.').next().unwrap_or(field), key),
                _ => self.add(field.unwrap_or(key), key),
            }
        }
    }
}
