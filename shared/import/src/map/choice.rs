//! Telling which log a record is of, and what it would give.

use std::sync::LazyLock;

use serde_json::Value;

use super::{
    Mapping, Preset,
    fields::{Fields, Kind, Place, places},
    pick,
    preset::{DETECTABLE, GENERIC, PRESETS_OF_0_1},
    select::Source,
};

/// Where a carrier puts the record: `lookup-events`, CloudWatch Logs, Elasticsearch, Splunk and container runtimes.
static ENVELOPES: LazyLock<Vec<Place>> =
    LazyLock::new(|| places(&["CloudTrailEvent", "message", "@message", "_source", "_raw", "event", "log"]));
/// Names that may hold the time, if none of the proper ones does.
pub(super) static LIKELY_TIMES: LazyLock<Vec<Place>> =
    LazyLock::new(|| places(&["time", "event_time", "event_timestamp", "@timestamp", "ts", "datetime"]));
/// So many of the generic sources of the action, from the first, are enough to tell a header from a title.
const PLAIN_ACTIONS: usize = 3;

#[derive(Clone, Copy)]
pub(super) struct Choice<'m> {
    pub preset: &'m Preset,
    pub envelope: Option<&'m Place>,
    /// The log was detected, but `--map` describes it, so the preset supplies only what would otherwise be wrong.
    pub is_advisory: bool,
}

impl Choice<'_> {
    pub fn is_generic(&self) -> bool {
        std::ptr::eq(self.preset, &*GENERIC)
    }
}

/// What a mapping finds in an object. A record of a known log counts as having a time and an actor.
#[derive(Clone, Copy)]
pub(crate) struct Traits {
    pub action: bool,
    pub time: bool,
    pub actor: bool,
}

pub(super) fn row_of(columns: &[String]) -> Value {
    columns.iter().map(|name| (name.clone(), "text")).collect()
}

impl Mapping {
    /// `None` if the record is to be taken for an event already.
    pub(super) fn choose(&self, record: &Fields<'_>) -> Option<Choice<'_>> {
        let is_event = record.record.get("action").or(record.record.get("event_type")).is_some();
        let candidates = match &self.preset {
            Some(preset) => std::slice::from_ref(preset),
            None if is_event => &DETECTABLE[..PRESETS_OF_0_1],
            None => &DETECTABLE[..],
        };
        // A log that release 0.1 did not detect was imported with `--map`, and the same flags give the same events.
        let is_advisory = |index: usize| self.maps_action() && index >= PRESETS_OF_0_1;
        let carried = || {
            ENVELOPES.iter().find_map(|envelope| {
                let inner = record.object(envelope)?;
                let inner = Fields::new(&inner, Kind::Json);
                let known = candidates.iter().find(|preset| preset.matches(&inner));
                let preset = known.or_else(|| self.carries_an_event(record, &inner).then(|| &*GENERIC))?;
                let is_advisory = self.maps_action() && !candidates.iter().any(|preset| preset.matches(record));
                Some(Choice { preset, envelope: Some(envelope), is_advisory: is_advisory && self.preset.is_none() })
            })
        };
        let itself = || {
            let index = candidates.iter().position(|preset| self.preset.is_some() || preset.recognises(record))?;
            let preset = &candidates[index];
            Some(Choice { preset, envelope: preset.envelope_of(record), is_advisory: is_advisory(index) })
        };
        let is_mapped = !self.overrides.is_empty() || !self.translations.is_empty();
        let generic = || is_mapped.then(|| Choice { preset: &GENERIC, envelope: None, is_advisory: false });
        (!is_event).then(carried).flatten().or_else(itself).or_else(generic)
    }

    fn carries_an_event(&self, record: &Fields<'_>, inner: &Fields<'_>) -> bool {
        let has_action = |record| pick("action", GENERIC.sources("action"), record).is_some();
        self.preset.is_none() && !self.maps_action() && has_action(inner) && !has_action(record)
    }

    fn sources<'m>(&'m self, preset: &'m Preset, field: &str) -> &'m [Source] {
        self.overrides.get(field).map_or_else(|| preset.sources(field), Vec::as_slice)
    }

    pub(crate) fn traits(&self, object: &Value) -> Traits {
        let outer = Fields::new(object, Kind::Json);
        let choice = self.choose(&outer);
        let preset = choice.map_or(&*GENERIC, |choice| choice.preset);
        let inner = choice.and_then(|choice| outer.object(choice.envelope?));
        let inner = inner.as_deref().map(|inner| Fields::new(inner, Kind::Json));
        let gives = |field| {
            inner.iter().chain([&outer]).any(|record| pick(field, self.sources(preset, field), record).is_some())
        };
        let is_of_known_log = preset.matches(inner.as_ref().unwrap_or(&outer));
        Traits {
            action: object.is_object() && gives("action"),
            time: is_of_known_log || gives("occurred_at") || LIKELY_TIMES.iter().any(|place| outer.has(place)),
            actor: is_of_known_log || gives("actor.id") || gives("actor"),
        }
    }

    /// `None` unless a table with these columns would give an action, which is how its header is told from a title.
    /// Else whether they have the action's first source, and how many fields they would give; at least one.
    pub(crate) fn rank_of(&self, columns: &[String]) -> Option<(bool, usize)> {
        let row = row_of(columns);
        let row = Fields::new(&row, Kind::Row);
        let choice = self.choose(&row).filter(|choice| !choice.is_generic());
        let preset = choice.map_or(&*GENERIC, |choice| choice.preset);
        let is_found = |sources: &[Source]| sources.iter().flat_map(Source::places).any(|place| row.has(place));
        let may_be_found = |sources: &[Source]| {
            sources.iter().flat_map(|source| source.places().chain(&source.when)).any(|place| row.may_hold(place))
        };
        let left_open = preset.fields.iter().filter(|(field, _)| !self.overrides.contains_key(*field));
        let fields = left_open.filter(|(_, sources)| is_found(sources)).count()
            + self.overrides.values().filter(|sources| may_be_found(sources)).count();
        let action = self.sources(preset, "action");
        let finds_action = match action.iter().flat_map(Source::places).next() {
            // The action is a constant, so any other column that is read must do.
            None => fields > 0,
            Some(_) if choice.is_some() || self.maps_action() => may_be_found(action),
            // A title may well say `Event`.
            Some(_) => is_found(&action[..PLAIN_ACTIONS]) || (is_found(action) && fields > 1),
        };
        finds_action.then(|| (action.get(..1).is_some_and(may_be_found), fields.max(1)))
    }
}
