//! Logging policies: an admin's rules for which searches and retrievals are recorded.

mod condition;
mod goodmem;
mod listing;
mod matcher;
mod routes;
mod snapshot;
mod store;

use std::collections::BTreeMap;

use indelible_proof::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use condition::{Clause, Condition, Facts, Labelled, Labels};
pub use matcher::Matcher;
pub(crate) use snapshot::current;
pub(crate) use store::restore;

use crate::web::Routes;

/// It never changes, except to become a tombstone.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Policy {
    pub id: String,
    pub display_name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    pub condition: Condition,
    /// Inclusive.
    #[schema(value_type = String)]
    pub active_from: Timestamp,
    /// Exclusive.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub active_until: Option<Timestamp>,
    pub labels: BTreeMap<String, String>,
    #[schema(value_type = String)]
    pub created_at: Timestamp,
    pub created_by: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub deleted_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deleted_by: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delete_reason: Option<String>,
}

impl Policy {
    /// Deletion ends it as `active_until` does, so a tombstone still says when it was in force.
    pub fn is_active_at(&self, time: Timestamp) -> bool {
        self.active_from <= time && [self.active_until, self.deleted_at].into_iter().flatten().all(|end| time < end)
    }

    fn updated_at(&self) -> Timestamp {
        self.deleted_at.unwrap_or(self.created_at)
    }

    /// Whatever this instance's clock says, a tombstone is not active.
    fn is_active_now(&self, now: Timestamp) -> bool {
        self.deleted_at.is_none() && self.is_active_at(now)
    }
}

pub(crate) fn routes() -> Routes {
    routes::routes().merge(goodmem::routes())
}
