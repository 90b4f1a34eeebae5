//! From a record to an event.

mod preset;
mod select;
mod time;

use std::collections::BTreeMap;

use indelible_proof::{input::Remark, json, limits::NESTING};
use serde_json::{Map, Value};

pub use preset::{PRESETS, Preset};
pub use time::DateOrder;

use crate::Error;
use preset::{DETECTABLE, GENERIC, check_field, wants_scalar};
use select::{Source, same_name, scalar_text};

const TIME_FIELDS: [&str; 4] = ["occurred_at", "at", "timestamp", "created_at"];
/// Fields whose cell in a table is read as JSON, if it is an object or a list.
const STRUCTURED_FIELDS: [&str; 11] = [
    "actor",
    "target",
    "related",
    "context",
    "before",
    "after",
    "diff",
    "metadata",
    "before_snapshot",
    "after_snapshot",
    "payload_json",
];
const SUCCESS_WORDS: [&str; 8] = ["success", "succeeded", "successful", "ok", "true", "allow", "allowed", "granted"];
const FAILURE_WORDS: [&str; 8] = ["failure", "failed", "fail", "error", "false", "deny", "denied", "forbidden"];

/// How records become events. By default each record's log is detected, and one of no known log is taken to be an
/// event already.
#[derive(Clone, Debug, Default)]
pub struct Mapping {
    preset: Option<Preset>,
    overrides: BTreeMap<String, Vec<Source>>,
    date_order: Option<DateOrder>,
}

impl Mapping {
    pub fn new(preset: Option<Preset>, date_order: Option<DateOrder>) -> Self {
        Self { preset, overrides: BTreeMap::new(), date_order }
    }

    /// Fills `field` from `source` instead of as the preset says. A further source for the same field is a fallback.
    pub fn map(&mut self, field: &str, source: &str) -> Result<(), Error> {
        check_field(field)?;
        let source = Source::new(source).map_err(|why| Error::Mapping(format!("--map {field}: {why}")))?;
        self.overrides.entry(field.to_owned()).or_default().push(source);
        Ok(())
    }

    /// `None` unless a table with these columns would give an action, which is how its header is told from a title.
    /// Else whether they have the action's first source, and how many fields they would give; at least one.
    pub(crate) fn rank_of(&self, columns: &[String]) -> Option<(bool, usize)> {
        let row: Value = columns.iter().map(|name| (name.clone(), "text")).collect();
        let preset = self.preset_for(&row).unwrap_or(&GENERIC);
        let is_found =
            |sources: &[Source]| sources.iter().flat_map(Source::places).any(|place| place.find(&row).is_some());
        let action = self.overrides.get("action").or(preset.fields.get("action")).map_or(&[][..], Vec::as_slice);
        let finds_action = match action.iter().flat_map(Source::places).next() {
            Some(_) => is_found(action),
            // The action is a constant, so any other column that is read must do.
            None => preset.fields.values().chain(self.overrides.values()).any(|sources| is_found(sources)),
        };
        let left_open = preset.fields.iter().filter(|(field, _)| !self.overrides.contains_key(*field));
        let fields = left_open.chain(&self.overrides).filter(|(_, sources)| is_found(sources));
        finds_action.then(|| (action.get(..1).is_some_and(is_found), fields.count().max(1)))
    }

    pub(crate) fn maps_action(&self) -> bool {
        self.overrides.contains_key("action")
    }

    /// A mistyped column would leave its field empty in every event, for good.
    pub(crate) fn check_columns(&self, columns: &[String]) -> Result<(), Error> {
        let is_absent = |place: &&select::Place| !columns.iter().any(|name| same_name(name, &place.column));
        for (field, sources) in &self.overrides {
            let absent: Option<Vec<_>> = sources.iter().map(|source| source.places().find(is_absent)).collect();
            if let Some([place, ..]) = absent.as_deref() {
                let (column, columns) = (&place.column, columns.join(", "));
                return Err(Error::Mapping(format!("--map {field}: no column {column:?}; the columns are: {columns}")));
            }
        }
        Ok(())
    }

    fn preset_for(&self, record: &Value) -> Option<&Preset> {
        let detected = || DETECTABLE.iter().find(|preset| preset.recognises(record));
        self.preset.as_ref().or_else(detected).or_else(|| (!self.overrides.is_empty()).then(|| &*GENERIC))
    }

    /// The event, before the input rules, and the name of the preset that made it.
    pub(crate) fn apply(
        &self,
        record: Value,
        is_row: bool,
        warnings: &mut Vec<Remark>,
    ) -> Result<(Map<String, Value>, Option<&str>), Remark> {
        let preset = self.preset_for(&record);
        let mut event = match (preset, record) {
            (Some(preset), record @ Value::Object(_)) => self.fill(preset, record, warnings)?,
            (None, Value::Object(row)) if is_row => nest_columns(row),
            (None, Value::Object(event)) => event,
            _ => return Err(Remark::new("", "a record must be a JSON object")),
        };
        if is_row {
            let cells =
                event.iter_mut().filter(|(name, _)| STRUCTURED_FIELDS.iter().any(|field| same_name(name, field)));
            cells.for_each(|(name, cell)| read_as_json(name, cell, warnings));
        }
        let is_time = |name: &str, key: &str, value: &Value| same_name(key, name) && !value.is_null() && *value != "";
        let time_key = TIME_FIELDS.iter().find_map(|name| event.iter().find(|(key, value)| is_time(name, key, value)));
        if let Some(key) = time_key.map(|(key, _)| key.clone()) {
            time::settle(&key, &mut event[&key], self.date_order)?;
        }
        Ok((event, preset.map(|preset| preset.name.as_str())))
    }

    fn fill(&self, preset: &Preset, record: Value, warnings: &mut Vec<Remark>) -> Result<Map<String, Value>, Remark> {
        let inner = preset.unwrapped(&record);
        let pick = |field: &str, sources: &[Source], record: &Value| {
            let fits = |value: &Value| !wants_scalar(field) || scalar_text(value).is_some();
            sources.iter().filter_map(|source| source.select(record)).find(fits)
        };
        let mut event = Map::new();
        for (field, sources) in &preset.fields {
            let object = field.split_once('.').map_or("", |(object, _)| object);
            if !self.overrides.contains_key(field)
                && !self.overrides.contains_key(object)
                && let Some(value) = pick(field, sources, inner)
            {
                set(&mut event, field, value);
            }
        }
        for (field, sources) in &self.overrides {
            match pick(field, sources, inner).or_else(|| pick(field, sources, &record)) {
                Some(value) => set(&mut event, field, value),
                None => warnings.push(Remark::new(field, "--map found no value for it in the record")),
            }
        }
        if !event.contains_key("action") {
            return Err(Remark::new("action", "is required, and the record has none where the preset or --map looks"));
        }
        if let Some(outcome) = event.get_mut("outcome") {
            *outcome = outcome_of(outcome)?.into();
        }
        event.insert("metadata".into(), record);
        Ok(event)
    }
}

/// Sets `action`, or `actor.id`. A bare actor or target becomes the `id` of the object that it now must be.
fn set(event: &mut Map<String, Value>, field: &str, value: Value) {
    let Some((name, key)) = field.split_once('.') else {
        event.insert(field.to_owned(), value);
        return;
    };
    let object = event.entry(name).or_insert(Value::Null);
    if !object.is_object() && !object.is_null() {
        *object = Value::from_iter([("id", object.take())]);
    }
    object[key] = value;
}

/// `Actor ID` becomes `Actor_ID`, which the input rules know, and `actor.id` a key of `actor`.
fn nest_columns(row: Map<String, Value>) -> Map<String, Value> {
    let mut event = Map::new();
    for (column, cell) in &row {
        let respelled = column.replace([' ', '-'], "_");
        let nested = respelled.split_once('.').and_then(|(name, key)| {
            let name = STRUCTURED_FIELDS.iter().find(|field| field.eq_ignore_ascii_case(name))?;
            let is_party = matches!(*name, "actor" | "target" | "context");
            Some((
                *name,
                if is_party && !key.contains(char::is_lowercase) { key.to_lowercase() } else { key.to_owned() },
            ))
        });
        // No two columns may land on one key.
        match nested {
            Some((name, key))
                if !row.contains_key(name) && event.get(name).is_none_or(|taken: &Value| taken.get(&key).is_none()) =>
            {
                set(&mut event, &format!("{name}.{key}"), cell.clone());
            }
            _ if row.contains_key(&respelled) || event.contains_key(&respelled) => {
                _ = event.insert(column.clone(), cell.clone())
            }
            _ => _ = event.insert(respelled, cell.clone()),
        }
    }
    event
}

fn read_as_json(name: &str, cell: &mut Value, warnings: &mut Vec<Remark>) {
    let Some(text) = cell.as_str().filter(|text| text.starts_with(['{', '['])) else { return };
    match json::parse(text.as_bytes(), NESTING) {
        Ok(parsed) => *cell = crate::read::accept(parsed, warnings),
        Err(_) => warnings.push(Remark::new(name, "is not valid JSON, so it was kept as text")),
    }
}

fn outcome_of(value: &Value) -> Result<&'static str, Remark> {
    let word = scalar_text(value).unwrap_or_default().trim().to_ascii_lowercase();
    match word.parse::<u16>() {
        Ok(100..400) => Ok("success"),
        Ok(400..600) => Ok("failure"),
        _ if SUCCESS_WORDS.contains(&word.as_str()) => Ok("success"),
        _ if FAILURE_WORDS.contains(&word.as_str()) => Ok("failure"),
        _ => {
            let word: String = word.chars().take(40).collect();
            Err(Remark::new(
                "outcome",
                format!("{word:?} is neither success nor failure; use --map, or a preset's values"),
            ))
        }
    }
}
