//! An erasure, as it is shown and as it is stored.

use indelible_proof::{EventId, Timestamp, input::Event, removal::Ranges};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::actions;
use crate::{
    Result,
    documents::{Document, Expect, Save},
    log::Change,
    scope::Scope,
};

pub(super) const ERASURES: &str = "erasures";
/// An empty document for each erasure that has not ended.
pub(super) const OPEN_ERASURES: &str = "open-erasures";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum ErasureState {
    Scheduled,
    Completed,
    Cancelled,
    Failed,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(super) struct Erasure {
    pub id: String,
    pub state: ErasureState,
    /// The selector and the reason. They may name a person, so they go when the erasure ends.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub request: Option<ErasureRequest>,
    #[schema(value_type = String, format = DateTime)]
    pub requested_at: Timestamp,
    pub requested_by: String,
    /// How many events it names, once all are found and announced.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub events: Option<u64>,
    /// It can be cancelled at least until then.
    #[schema(value_type = String, format = DateTime)]
    pub not_before: Timestamp,
    /// The legal holds that it waits for.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub blocked_by: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>, format = DateTime)]
    pub ended_at: Option<Timestamp>,
    /// Why it failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

/// An event is erased if any of the selectors names it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct ErasureRequest {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub actor_id: Option<String>,
    /// Matches `target.id`, and the `id` of any entry of `related`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target_id: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Vec<String>, max_items = 1000)]
    pub ids: Vec<EventId>,
    pub reason: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct StoredErasure {
    pub shown: Erasure,
    pub work: Work,
}

/// How far the job has come. None of it authorises anything.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Work {
    /// Every match below this position is announced, or in `found`.
    pub searched: u64,
    pub found: Ranges,
    pub matches: u64,
    /// A part has been signed, so it is too late to cancel.
    pub begun: bool,
    /// Signed events before the first number are carried out. Those from it through `stripping_through` are carried out
    /// below the position that is the second.
    pub stripping: (u64, u64),
    #[serde(default)]
    pub stripping_through: u64,
    /// Announcements made.
    #[serde(default)]
    pub parts: usize,
    /// An event that it names lies in damage that the operator accepted, and stays as it is.
    #[serde(default)]
    pub met_damage: bool,
    /// The position of the first such event that the search met.
    #[serde(default)]
    pub first_damaged: Option<u64>,
}

impl StoredErasure {
    pub fn put(&self, scope: &Scope, expect: Expect<'_>) -> Result<Save> {
        scope.put_document(ERASURES, &self.shown.id, self, expect)
    }
}

pub(super) async fn find(scope: &Scope, id: &str) -> Result<Option<Document<StoredErasure>>> {
    scope.document(ERASURES, id).await
}

pub(super) fn event(scope: &Scope, action: &str, id: &str) -> Event {
    scope.event(action, "security").with("target", target(id))
}

pub(super) fn target(id: &str) -> serde_json::Value {
    json!({"type": "erasure", "id": id})
}

/// The change that ends an erasure and forgets whom it was about, and the erasure as it will then be.
pub(super) fn ending<'a>(
    scope: &'a Scope,
    stored: &Document<StoredErasure>,
    state: ErasureState,
    error: Option<&str>,
) -> Result<(Change<'a>, Erasure)> {
    let (ended_at, error) = (Some(scope.now()), error.map(Into::into));
    let shown = Erasure { state, request: None, blocked_by: Vec::new(), ended_at, error, ..stored.value.shown.clone() };
    let action = match state {
        ErasureState::Completed => actions::ERASURE_COMPLETED,
        ErasureState::Cancelled => actions::ERASURE_CANCELLED,
        ErasureState::Scheduled | ErasureState::Failed => actions::ERASURE_FAILED,
    };
    let ended = StoredErasure { shown, work: Work::default() };
    let change = Change::new(scope, event(scope, action, &stored.id).with("after", json!(ended.shown)))
        .write(ended.put(scope, Expect::Version(&stored.version))?)
        .write(scope.delete_document(OPEN_ERASURES, &stored.id, Expect::Anything));
    Ok((change, ended.shown))
}
