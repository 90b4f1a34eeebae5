//! Which requests a policy logs.

use std::collections::{BTreeMap, BTreeSet};

use indelible_proof::limits::ID_BYTES;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    Error, Result,
    web::{check_labels, check_text},
};

pub type Labels = BTreeMap<String, String>;

/// Either `match_all`, or clauses of which any one must match.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = PolicyCondition)]
pub struct Condition {
    #[serde(alias = "matchAll", skip_serializing_if = "std::ops::Not::not")]
    pub match_all: bool,
    #[serde(alias = "anyOf", skip_serializing_if = "Vec::is_empty")]
    pub any_of: Vec<Clause>,
}

/// Every dimension that is not empty must hold. A list holds on any member.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = PolicyClause)]
pub struct Clause {
    #[serde(alias = "requestorUserIds", skip_serializing_if = "BTreeSet::is_empty")]
    pub requestor_user_ids: BTreeSet<String>,
    #[serde(alias = "apiKeyIds", skip_serializing_if = "BTreeSet::is_empty")]
    pub api_key_ids: BTreeSet<String>,
    #[serde(alias = "spaceIds", skip_serializing_if = "BTreeSet::is_empty")]
    pub space_ids: BTreeSet<String>,
    /// The key has all of these labels.
    #[serde(alias = "apiKeyLabelSelectors", skip_serializing_if = "BTreeMap::is_empty")]
    pub api_key_label_selectors: BTreeMap<String, String>,
    /// One space has all of these labels.
    #[serde(alias = "spaceLabelSelectors", skip_serializing_if = "BTreeMap::is_empty")]
    pub space_label_selectors: BTreeMap<String, String>,
}

/// A key or a space, as the application knows it.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Labelled {
    pub id: String,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub labels: BTreeMap<String, String>,
}

/// What policies can see of a request.
#[derive(Clone, Copy, Debug)]
pub struct Facts<'a> {
    pub user_id: Option<&'a str>,
    pub api_key: &'a Labelled,
    pub spaces: &'a [Labelled],
}

impl Labelled {
    fn has_all(&self, selectors: &Labels) -> bool {
        selectors.iter().all(|(name, value)| self.labels.get(name) == Some(value))
    }
}

impl Clause {
    pub fn matches(&self, Facts { user_id, api_key, spaces }: Facts<'_>) -> bool {
        (self.requestor_user_ids.is_empty() || user_id.is_some_and(|id| self.requestor_user_ids.contains(id)))
            && (self.api_key_ids.is_empty() || self.api_key_ids.contains(&api_key.id))
            && api_key.has_all(&self.api_key_label_selectors)
            && (self.space_ids.is_empty() || spaces.iter().any(|space| self.space_ids.contains(&space.id)))
            && (self.space_label_selectors.is_empty()
                || spaces.iter().any(|space| space.has_all(&self.space_label_selectors)))
    }

    fn check(&self, field: &str) -> Result<()> {
        if *self == Self::default() {
            return Err(Error::invalid(field, "needs at least one id or label selector"));
        }
        let mut ids = self.requestor_user_ids.iter().chain(&self.api_key_ids).chain(&self.space_ids);
        ids.try_for_each(|id| check_text(field, id, ID_BYTES))?;
        check_labels(&format!("{field}.api_key_label_selectors"), &self.api_key_label_selectors)?;
        check_labels(&format!("{field}.space_label_selectors"), &self.space_label_selectors)
    }
}

impl Condition {
    pub(super) fn check(&self) -> Result<()> {
        if self.match_all != self.any_of.is_empty() {
            return Err(Error::invalid("condition", "needs either match_all: true or clauses in any_of, and not both"));
        }
        let mut clauses = self.any_of.iter().enumerate();
        clauses.try_for_each(|(index, clause)| clause.check(&format!("condition.any_of[{index}]")))
    }
}
