//! From what a caller sent to an event: the input rules of format 1.
//!
//! Losing an audit event is worse than tidying one, and changing one silently is worse than both. So whatever has no
//! place of its own goes to `extra`, and every change of a value leaves a warning.

mod category;
mod extra;
mod fields;
mod outcome;
mod parties;
mod times;
mod words;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

pub use category::{CATEGORIES, category_of};
pub use outcome::Outcome;
pub use times::{future_time, time_field};

use crate::{
    json,
    limits::{NAME_BYTES, NESTING, RESERVED_PREFIX},
};
use extra::Announcer;
use fields::Fields;

const ACTION_NAMES: [&str; 3] = ["action", "event_type", "type"];
const NEWER_ACTION_NAMES: [&str; 2] = ["event", "event_name"];
const PROJECT_NAMES: [&str; 3] = ["project", "project_slug", "graph_id"];
const BEFORE_NAMES: [&str; 2] = ["before", "before_snapshot"];
const AFTER_NAMES: [&str; 2] = ["after", "after_snapshot"];
const METADATA_NAMES: [&str; 2] = ["metadata", "payload_json"];
const EXTERNAL_ID_NAMES: [&str; 2] = ["external_id", "id"];
/// They stay in `extra`: the key or a header chooses the tenant, and these can only agree or disagree.
const TENANT_NAMES: [&str; 12] = [
    "tenant",
    "tenant_id",
    "tenant_slug",
    "tenant_name",
    "organization",
    "organization_id",
    "organization_slug",
    "organisation",
    "organisation_id",
    "org",
    "org_id",
    "org_slug",
];

/// A warning about one field, or the reason it was refused.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, thiserror::Error)]
#[error("{field}{}{message}", if field.is_empty() { "" } else { ": " })]
pub struct Remark {
    pub field: String,
    pub message: String,
}

impl Remark {
    pub fn new(field: impl Into<String>, message: impl ToString) -> Self {
        Self { field: field.into(), message: message.to_string() }
    }
}

/// The fields of a record that its sender decides, under their proper names.
#[derive(Clone, Debug, PartialEq)]
pub struct Event(Map<String, Value>);

impl Event {
    /// An event of the service's own making, which no input rule is applied to.
    pub fn new(action: &str, category: &str, actor: Value) -> Self {
        Self(Map::new())
            .with("action", action)
            .with("category", category)
            .with("outcome", "success")
            .with("actor", actor)
    }

    /// Sets a top-level field. A null leaves it out, as the format asks.
    #[must_use]
    pub fn with(mut self, field: &str, value: impl Into<Value>) -> Self {
        match value.into() {
            Value::Null => self.0.remove(field),
            value => self.0.insert(field.to_owned(), value),
        };
        self
    }

    /// Sets both snapshots, and the diff when both are objects.
    #[must_use]
    pub fn with_change(self, before: Value, after: Value) -> Self {
        self.with("diff", diff(&before, &after)).with("before", before).with("after", after)
    }

    pub fn fields(&self) -> &Map<String, Value> {
        &self.0
    }

    pub fn into_fields(self) -> Map<String, Value> {
        self.0
    }

    pub fn project(&self) -> Option<&str> {
        self.0.get("project")?.as_str()
    }

    /// The fields under `extra` that say whose event this is, such as `tenant_id`, each with the id that it gives.
    pub fn named_tenants(&self) -> impl Iterator<Item = (&str, String)> {
        let extra = self.0.get("extra").and_then(Value::as_object).into_iter().flatten();
        let naming = extra.filter(|(name, _)| TENANT_NAMES.contains(&&*fields::snake_case(name)));
        naming.flat_map(|(name, value)| {
            [value, &value["id"], &value["slug"]].into_iter().filter_map(as_text).map(move |id| (name.as_str(), id))
        })
    }
}

/// Which release's input rules apply.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Reading {
    #[default]
    Current,
    /// Gives exactly the event that release 0.1 gave, by which the repeat of a request first sent to it is recognised.
    Release01,
}

/// Applies the input rules to one event, giving it with its warnings. For many events, a [`Normalizer`] is quicker.
pub fn normalize(input: Value) -> Result<(Event, Vec<Remark>), Remark> {
    Normalizer::default().normalize(input)
}

/// [`normalize`] under [`Reading::Release01`].
pub fn normalize_as_0_1(input: Value) -> Result<(Event, Vec<Remark>), Remark> {
    Normalizer::new(Reading::Release01).normalize(input)
}

/// Applies the input rules to the events of one request or file. What it has to say of a field's name, and of an
/// outcome, it says only at the first event that it concerns.
#[derive(Default)]
pub struct Normalizer {
    reading: Reading,
    announcer: Announcer,
}

impl Normalizer {
    pub fn new(reading: Reading) -> Self {
        Self { reading, ..Self::default() }
    }

    /// Further names to suggest for a misspelled one: those that the caller reads and removes itself.
    #[must_use]
    pub fn also_knowing(mut self, also_known: &'static [&'static str]) -> Self {
        self.announcer.also_known = also_known;
        self
    }

    pub fn normalize(&mut self, input: Value) -> Result<(Event, Vec<Remark>), Remark> {
        if json::depth(&input) > NESTING {
            return Err(Remark::new("", json::JsonErrorKind::TooDeep));
        }
        let Value::Object(input) = input else { return Err(Remark::new("", "an event must be a JSON object")) };
        let (mut fields, mut warnings) = (Fields::new(input, self.reading), Vec::new());
        let action = action(&mut fields)?;
        let category = category(&mut fields, &action)?;
        let before = fields.take(&BEFORE_NAMES).unwrap_or_default();
        let after = fields.take(&AFTER_NAMES).unwrap_or_default();
        let actor = parties::actor(&mut fields, &mut warnings)?;
        let occurred_at = times::occurred_at(&mut fields, &mut warnings)?;
        let plain_outcome = outcome::take_plain(&mut fields);
        let project = project(&mut fields)?;
        let (target, related) = parties::targets(&mut fields)?;
        let external_id = fields.take_if(&EXTERNAL_ID_NAMES, |id| as_text(id).is_some());
        let event = Event::new(&action, category, actor)
            .with("occurred_at", occurred_at.map(|time| time.to_string()))
            .with("project", project)
            .with("target", target)
            .with("related", related)
            .with("diff", fields.take(&["diff"]).unwrap_or_else(|| diff(&before, &after)))
            .with("before", before)
            .with("after", after)
            .with("metadata", fields.take(&METADATA_NAMES))
            .with("external_id", external_id.as_ref().and_then(as_text))
            .with("context", parties::context(&mut fields, &mut warnings));
        let rest = fields.into_map();
        let outcome = match self.reading {
            Reading::Release01 => plain_outcome?.unwrap_or(Outcome::Success),
            Reading::Current => {
                let (outcome, remark) = outcome::decide(plain_outcome, &action, &rest)?;
                warnings.extend(remark);
                self.announcer.announce(&rest, &mut warnings);
                outcome
            }
        };
        Ok((event.with("outcome", outcome.as_str()).with("extra", (!rest.is_empty()).then_some(rest)), warnings))
    }
}

/// A string, or a number as its digits.
fn as_text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Number(_) => Some(json::canonical(value)),
        _ => None,
    }
}

fn bounded_text(field: &str, value: &Value, limit: usize) -> Result<String, Remark> {
    match as_text(value) {
        None => Err(Remark::new(field, "must be a string")),
        Some(text) if text.len() > limit => Err(Remark::new(field, format!("longer than the limit of {limit} bytes"))),
        Some(text) => Ok(text),
    }
}

fn is_text_within(value: &Value, limit: usize) -> bool {
    value.is_number() || value.as_str().is_some_and(|text| text.len() <= limit && is_filled(value))
}

fn is_filled(value: &Value) -> bool {
    value.as_str().is_none_or(|text| !text.trim().is_empty())
}

fn action(fields: &mut Fields) -> Result<String, Remark> {
    let is_qualified = |value: &Value| value.as_str().is_some_and(|name| name.contains(['.', ':']));
    let value = fields
        .take_if(&["action"], is_qualified)
        .or_else(|| fields.take_if(&["event_type"], is_qualified))
        .or_else(|| fields.take_if(&ACTION_NAMES, is_filled))
        .or_else(|| Some(fields.take_newer(&NEWER_ACTION_NAMES, |name| name.is_string() && is_filled(name))?.1))
        .ok_or_else(|| Remark::new("action", "is required"))?;
    if !value.is_string() {
        return Err(Remark::new("action", "must be a string"));
    }
    let action = bounded_text("action", &value, NAME_BYTES)?;
    if action.trim_start().to_ascii_lowercase().starts_with(RESERVED_PREFIX) {
        return Err(Remark::new("action", format!("the prefix {RESERVED_PREFIX} is reserved for the service")));
    }
    Ok(action)
}

fn one_of(value: &Value, names: &[&'static str]) -> Option<&'static str> {
    let text = value.as_str()?.trim();
    names.iter().copied().find(|name| name.eq_ignore_ascii_case(text))
}

fn category(fields: &mut Fields, action: &str) -> Result<&'static str, Remark> {
    let Some(given) = fields.take_if(&["category"], is_filled) else {
        return Ok(if fields.reading == Reading::Current {
            category_of(action)
        } else {
            category::by_first_word(action)
        });
    };
    one_of(&given, &CATEGORIES).ok_or_else(|| Remark::new("category", "must be auth, security, data, org or api"))
}

fn project(fields: &mut Fields) -> Result<Option<String>, Remark> {
    let given = fields.take_named(&PROJECT_NAMES, is_filled);
    let given = given.or_else(|| fields.take_newer(&["project_id"], |id| is_text_within(id, NAME_BYTES)));
    given.map(|(name, value)| bounded_text(&name, &value, NAME_BYTES)).transpose()
}

/// `{field: {from, to}}` for each field that differs. The side on which a field is absent is left out.
fn diff(before: &Value, after: &Value) -> Value {
    let (Value::Object(before), Value::Object(after)) = (before, after) else { return Value::Null };
    let change = |field: &String| match (before.get(field), after.get(field)) {
        (Some(from), Some(to)) => (from != to).then(|| json!({"from": from, "to": to})),
        (Some(from), None) => Some(json!({"from": from})),
        (None, to) => Some(json!({"to": to})),
    };
    let added = after.keys().filter(|field| !before.contains_key(*field));
    Value::Object(before.keys().chain(added).filter_map(|field| Some((field.clone(), change(field)?))).collect())
}
