//! The catalogue of actions: what an admin has declared about an action, and whether an event fits that.
//!
//! Each tenant has a catalogue. That of `_system` is shared: it holds in every tenant, for the actions that the tenant
//! does not declare itself.

mod check;
mod declaration;
mod routes;
mod schema;
mod snapshot;
mod store;

use indelible_proof::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub(crate) use check::{Checker, Finding};
pub use declaration::Declaration;
pub(crate) use routes::{all, find, managed, readable, routes};
pub(crate) use store::{declare, restore};

/// Of one action, the newest included. Older ones are only in the log.
const KEPT_VERSIONS: usize = 20;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = ActionVersion)]
pub(crate) struct Version {
    /// From 1. It rises when anything but the description and the category changes.
    pub version: u32,
    #[schema(value_type = String)]
    pub versioned_at: Timestamp,
    pub declaration: Declaration,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = DeclaredAction)]
pub(crate) struct Action {
    pub name: String,
    /// It is declared for all tenants.
    pub shared: bool,
    #[serde(flatten)]
    pub newest: Version,
    /// The newest first. Lists and audit events leave them out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub earlier: Vec<Version>,
    #[schema(value_type = String)]
    pub created_at: Timestamp,
    #[schema(value_type = String)]
    pub updated_at: Timestamp,
}

impl Action {
    /// The newest first.
    pub fn versions(&self) -> impl Iterator<Item = &Version> {
        std::iter::once(&self.newest).chain(&self.earlier)
    }

    fn without_history(&self) -> Self {
        Self { name: self.name.clone(), newest: self.newest.clone(), earlier: Vec::new(), ..*self }
    }

    /// With the versions of the action that it replaces.
    fn succeeding(self, before: Option<&Self>) -> Self {
        let older = before.into_iter().flat_map(Self::versions).filter(|one| one.version < self.newest.version);
        Self { earlier: older.take(KEPT_VERSIONS - 1).cloned().collect(), ..self }
    }
}

/// What becomes of an event that does not fit its action's declaration.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum OnMismatch {
    #[default]
    Warn,
    Refuse,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = ActionSettings)]
struct Settings {
    on_mismatch: OnMismatch,
}
