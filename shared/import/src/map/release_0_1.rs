//! The event that release 0.1 made of a record, faults and all. Nothing here may change.

use std::sync::LazyLock;

use serde_json::{Map, Value};

use super::{
    Mapping, Preset,
    fields::{Fields, Kind},
    outcome::of_http_status,
    preset::{DETECTABLE, PRESETS_OF_0_1, built_in},
    row::{nest_columns, read_cells_as_json, set},
    select::scalar_text,
    time,
};

const SUCCESS_WORDS: [&str; 8] = ["success", "succeeded", "successful", "ok", "true", "allow", "allowed", "granted"];
const FAILURE_WORDS: [&str; 8] = ["failure", "failed", "fail", "error", "false", "deny", "denied", "forbidden"];

/// A preset is copied to `presets/0.1` before its fields change.
static PRESETS: LazyLock<Vec<Preset>> = LazyLock::new(|| {
    let cloudtrail = built_in("cloudtrail", include_str!("../../presets/0.1/cloudtrail.json"));
    [cloudtrail].into_iter().chain(DETECTABLE[1..PRESETS_OF_0_1].iter().cloned()).collect()
});
static GENERIC: LazyLock<Preset> = LazyLock::new(|| built_in("mapped", include_str!("../../presets/0.1/generic.json")));

impl Mapping {
    /// Before the input rules. `None` if the record was rejected.
    pub(crate) fn apply_as_0_1(&self, record: Value, is_row: bool) -> Option<Map<String, Value>> {
        let fields = Fields::new(&record, Kind::Release0_1);
        let preset = match &self.preset {
            Some(given) if given.is_built_in => Some(PRESETS.iter().find(|preset| preset.name == given.name)?),
            Some(given) => Some(given),
            None => PRESETS.iter().find(|preset| preset.recognises(&fields)),
        };
        let mut event = match preset.or_else(|| (!self.overrides.is_empty()).then(|| &*GENERIC)) {
            Some(preset) if record.is_object() => {
                let mut event = self.fill_as_0_1(preset, &fields)?;
                event.insert("metadata".into(), record);
                event
            }
            _ => match record {
                Value::Object(row) if is_row => nest_columns(row),
                Value::Object(event) => event,
                _ => return None,
            },
        };
        if is_row {
            read_cells_as_json(&mut event, &mut Vec::new());
        }
        if let Some(key) = time::key_of(&event) {
            time::settle_digits(&key, &mut event[&key], self.date_order).ok()?;
        }
        Some(event)
    }

    fn fill_as_0_1(&self, preset: &Preset, outer: &Fields<'_>) -> Option<Map<String, Value>> {
        let carried = preset.envelope_of(outer).and_then(|envelope| outer.object(envelope));
        let carried = carried.as_deref().map(|inner| Fields::new(inner, Kind::Release0_1));
        let mut event = Map::new();
        for pick in self.picks(preset, (outer, carried.as_ref().unwrap_or(outer)), &mut Vec::new()) {
            set(&mut event, pick.field, pick.value);
        }
        if let Some(outcome) = event.get_mut("outcome") {
            let word = scalar_text(outcome)?.trim().to_ascii_lowercase();
            *outcome = match of_http_status(outcome) {
                Some(read) => read.as_str().into(),
                None if SUCCESS_WORDS.contains(&word.as_str()) => "success".into(),
                None => FAILURE_WORDS.contains(&word.as_str()).then_some("failure")?.into(),
            };
        }
        event.contains_key("action").then_some(event)
    }
}
