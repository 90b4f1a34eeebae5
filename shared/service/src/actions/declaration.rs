use std::collections::BTreeMap;

use indelible_proof::{
    input::CATEGORIES,
    limits::{NAME_BYTES, RESERVED_PREFIX},
};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::schema::Schema;
use crate::{Error, Result, web::check_text};

/// An action's 20 versions share one item of at most 400 KB.
const DECLARATION_BYTES: usize = 16 * 1024;
const DESCRIPTION_BYTES: usize = 1_024;

/// What an action means, and what its events must look like.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = ActionDeclaration)]
pub struct Declaration {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// For the events that name none: `auth`, `security`, `data`, `org` or `api`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub category: Option<String>,
    /// `target.type` must be one of these, if there are any.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub target_types: Vec<String>,
    /// A JSON Schema for `metadata`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    pub metadata: Option<Value>,
    /// A JSON Schema for `actor.metadata`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    pub actor_metadata: Option<Value>,
    /// By type, a JSON Schema for the `metadata` of the target and of each of `related`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schema(value_type = Object)]
    pub target_metadata: BTreeMap<String, Value>,
}

impl Declaration {
    /// Refuses what the service would not take as the declaration of this action.
    pub fn check(&self, name: &str) -> Result<()> {
        check_name(name)?;
        self.description.iter().try_for_each(|text| check_text("description", text, DESCRIPTION_BYTES))?;
        if self.category.as_deref().is_some_and(|category| !CATEGORIES.contains(&category)) {
            return Err(Error::invalid("category", format!("must be one of {}", CATEGORIES.join(", "))));
        }
        self.target_types.iter().try_for_each(|kind| check_text("target_types", kind, NAME_BYTES))?;
        if serde_json::to_vec(self)?.len() > DECLARATION_BYTES {
            return Err(Error::too_large(format!("the declaration is over the limit of {DECLARATION_BYTES} bytes")));
        }
        let own = [("metadata", &self.metadata), ("actor_metadata", &self.actor_metadata)];
        let own = own.into_iter().filter_map(|(field, schema)| Some((field.to_owned(), schema.as_ref()?)));
        let of_targets = self.target_metadata.iter().map(|(kind, schema)| (format!("target_metadata.{kind}"), schema));
        let mut patterns = 0;
        for (field, schema) in own.chain(of_targets) {
            Schema::compile(schema, &mut patterns).map_err(|why| Error::invalid(field, why))?;
        }
        Ok(())
    }

    /// Whether the same events fit both.
    pub(super) fn has_rules_of(&self, other: &Self) -> bool {
        let rules = |one: &Self| Self { description: None, category: None, ..one.clone() };
        rules(self) == rules(other)
    }
}

fn check_name(name: &str) -> Result<()> {
    check_text("name", name, NAME_BYTES)?;
    if name.trim_start().to_ascii_lowercase().starts_with(RESERVED_PREFIX) {
        return Err(Error::invalid("name", format!("the prefix {RESERVED_PREFIX} is reserved for the service")));
    }
    // The name is part of a path, whose escapes API Gateway undoes before it routes.
    if name.contains(|one: char| one.is_control() || "/?%".contains(one)) || [".", ".."].contains(&name) {
        return Err(Error::invalid("name", "must not hold /, ?, % or control characters, nor be . or .."));
    }
    Ok(())
}
