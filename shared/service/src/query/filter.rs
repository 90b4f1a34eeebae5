//! What a list, a chart or an export is narrowed to.

use indelible_proof::{Timestamp, input::CATEGORIES, json::Any};
use serde::{Deserialize, Deserializer, Serialize, de};
use serde_json::Value;
use utoipa::{IntoParams, ToSchema};

use crate::{
    Error, Result,
    log::{
        Text,
        search::{Selection, Test, TextQuery},
    },
};

const MAX_ACTIONS: usize = 50;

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

    pub fn selection(&self) -> Result<Selection> {
        let single = [
            (Text::ActorId, &self.actor_id),
            (Text::TargetType, &self.target_type),
            (Text::TargetId, &self.target_id),
            (Text::Project, &self.project),
            (Text::Category, &self.category),
            (Text::Outcome, &self.outcome),
            (Text::RequestId, &self.request_id),
            (Text::SpaceIds, &self.space_id),
            (Text::PolicyIds, &self.policy_id),
        ];
        let mut tests: Vec<_> =
            single.iter().filter_map(|(column, value)| Some(Test::is(*column, value.as_ref()?))).collect();
        tests.extend(
            (!self.action.is_empty()).then(|| Test::Any(vec![Text::Action], self.action.iter().cloned().collect())),
        );
        let text = TextQuery::new(self.q.as_deref(), None).map(Into::into);
        Ok(Selection { occurred: (self.from, self.to), tests, text, ..Selection::default() })
    }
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
