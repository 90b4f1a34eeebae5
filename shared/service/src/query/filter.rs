//! What a list, a chart or an export is narrowed to.

use indelible_proof::{Timestamp, input::CATEGORIES, json::Any};
use serde::{Deserialize, Deserializer, Serialize, de};
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};

use crate::{Error, Result, log::Row};

/// Each action is one more index partition to read.
const MAX_ACTIONS: usize = 50;
/// Fields that the service makes up. Text search skips them, or `dead` and `2026` would match at random.
const NOT_TEXT: [&str; 8] =
    ["content_hash", "hash", "occurred_at", "prev_hash", "recorded_at", "removal", "salt", "tenant"];

/// An event must pass every filter that is given.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema, IntoParams)]
#[schema(as = EventFilter)]
#[into_params(parameter_in = Query)]
pub(crate) struct Filter {
    /// The earliest `occurred_at`, inclusive.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    #[param(value_type = Option<String>)]
    pub from: Option<Timestamp>,
    /// The latest `occurred_at`, exclusive.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    #[param(value_type = Option<String>)]
    pub to: Option<Timestamp>,
    /// Any one of these actions.
    #[serde(default, deserialize_with = "one_or_many", skip_serializing_if = "Vec::is_empty")]
    #[param(required = false)]
    pub action: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub actor_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target_type: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub project: Option<String>,
    /// `auth`, `security`, `data`, `org` or `api`.
    #[serde(default, deserialize_with = "category", skip_serializing_if = "Option::is_none")]
    pub category: Option<String>,
    /// `success` or `failure`.
    #[serde(default, deserialize_with = "outcome", skip_serializing_if = "Option::is_none")]
    pub outcome: Option<String>,
    /// `context.request_id`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub request_id: Option<String>,
    /// One of a logged retrieval's `spaces`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub space_id: Option<String>,
    /// One of a logged retrieval's `logging.matched_policies`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub policy_id: Option<String>,
    /// Text that some value of the event contains, in any letter case.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub q: Option<String>,
}

impl Filter {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Refuses what can only be a mistake. Call it on every filter that a caller sends.
    pub fn check(&self) -> Result<()> {
        let single = [
            ("actor_id", &self.actor_id),
            ("target_type", &self.target_type),
            ("target_id", &self.target_id),
            ("project", &self.project),
            ("request_id", &self.request_id),
            ("space_id", &self.space_id),
            ("policy_id", &self.policy_id),
            ("q", &self.q),
        ];
        let given = single.into_iter().filter_map(|(name, value)| Some((name, value.as_ref()?)));
        let actions = self.action.iter().map(|action| ("action", action));
        if let Some((name, _)) = given.chain(actions).find(|(_, value)| value.is_empty()) {
            return Err(Error::invalid(name, "must not be empty; leave it out to match every event"));
        }
        if self.action.len() > MAX_ACTIONS {
            return Err(Error::invalid("action", format!("more than the limit of {MAX_ACTIONS} actions")));
        }
        if self.from.zip(self.to).is_some_and(|(from, to)| from > to) {
            return Err(Error::invalid("from", "is later than `to`"));
        }
        Ok(())
    }

    pub fn matches(&self, row: &Row) -> Result<bool> {
        Ok(self.is_empty() || self.matches_record(&row.parsed()?))
    }

    /// Whether index keys alone can tell that an event passes.
    pub(super) fn is_indexed(&self) -> bool {
        [&self.target_type, &self.category, &self.outcome, &self.request_id, &self.space_id, &self.policy_id, &self.q]
            .iter()
            .all(|filter| filter.is_none())
    }

    fn matches_record(&self, record: &Value) -> bool {
        let is = |wanted: &Option<String>, found: &Value| wanted.as_ref().is_none_or(|wanted| found == wanted);
        let lists = |wanted: &Option<String>, list: &Value| {
            wanted.is_none() || list.as_array().is_some_and(|list| list.iter().any(|one| is(wanted, &one["id"])))
        };
        let occurred_at = record["occurred_at"].as_str().and_then(Timestamp::from_canonical);
        self.from.is_none_or(|from| occurred_at.is_some_and(|time| time >= from))
            && self.to.is_none_or(|to| occurred_at.is_some_and(|time| time < to))
            && (self.action.is_empty() || self.action.iter().any(|action| record["action"] == *action))
            && is(&self.actor_id, &record["actor"]["id"])
            && is(&self.target_type, &record["target"]["type"])
            && is(&self.target_id, &record["target"]["id"])
            && is(&self.project, &record["project"])
            && is(&self.category, &record["category"])
            && is(&self.outcome, &record["outcome"])
            && is(&self.request_id, &record["context"]["request_id"])
            && lists(&self.space_id, &record["spaces"])
            && lists(&self.policy_id, &record["logging"]["matched_policies"])
            && self.q.as_deref().is_none_or(|text| mentions(record, &folded(text)))
    }
}

fn mentions(record: &Value, text: &str) -> bool {
    let mut fields = record.as_object().into_iter().flatten();
    fields.any(|(name, value)| !NOT_TEXT.contains(&name.as_str()) && contains(value, text))
}

fn contains(value: &Value, text: &str) -> bool {
    match value {
        Value::String(found) => folded(found).contains(text),
        Value::Array(items) => items.iter().any(|item| contains(item, text)),
        Value::Object(fields) => fields.values().any(|field| contains(field, text)),
        _ => false,
    }
}

/// Lower case, with one sigma: Greek spells it differently at the end of a word, and so of a search term.
fn folded(text: &str) -> String {
    if text.is_ascii() { text.to_ascii_lowercase() } else { text.to_lowercase().replace('ς', "σ") }
}

fn one_or_many<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    match Any::deserialize(deserializer)?.0 {
        Value::Null => Ok(Vec::new()),
        Value::String(one) => Ok(vec![one]),
        many => Vec::deserialize(many).map_err(|_| de::Error::custom("expected an action, or a list of actions")),
    }
}

fn category<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    one_of(deserializer, "a category", &CATEGORIES)
}

fn outcome<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    one_of(deserializer, "an outcome", &["success", "failure"])
}

fn one_of<'de, D: Deserializer<'de>>(deserializer: D, what: &str, names: &[&str]) -> Result<Option<String>, D::Error> {
    match Option::<String>::deserialize(deserializer)?.map(|name| name.to_ascii_lowercase()) {
        Some(name) if !names.contains(&name.as_str()) => {
            Err(de::Error::custom(format!("{what} is one of {}", names.join(", "))))
        }
        name => Ok(name),
    }
}
