//! The log as the capabilities use it: all of `indelible_log`, and what follows each commit.

mod change;

use std::time::Duration;

pub(crate) use change::{Change, commit_drafts, commit_together, found_system_log};
pub(crate) use indelible_log::*;
use indelible_platform::QueueName;
use serde::Deserialize;
use serde_json::json;

use crate::{metrics, scope::Scope};

/// The event whose `metadata.archived_before` is the head's new `archived`.
pub(crate) const ARCHIVED: &str = "indelible.events.archived";
/// The document in which the retention job keeps its progress.
pub(crate) const RETENTION_PROGRESS: (&str, &str) = ("retention", "progress");

/// Appends, and wakes the jobs that the new events concern. Outcomes are in the order of the units.
pub(crate) async fn commit(
    scope: &Scope,
    units: &[Unit<'_>],
    attached: &Attached<'_>,
    priority: Priority,
) -> Result<Vec<Outcome>, AppendError> {
    let Appended { outcomes, has_forwarders, passed_a_mark } =
        Box::pin(append(scope, units, attached, priority)).await?;
    let count = |outcome: &Outcome| if let Outcome::Committed(receipts) = outcome { receipts.len() as u64 } else { 0 };
    metrics::emit(scope.app(), "EventsRecorded", outcomes.iter().map(count).sum());
    let wake_ups = [
        has_forwarders.then(|| (QueueName::Forward, json!({"tenant": scope.tenant()}))),
        // Only checkpointed rows are sealed, so the verifier goes first and passes this on.
        passed_a_mark.then(|| (QueueName::Verify, json!({"tenant": scope.tenant(), "then_seal": 0}))),
    ];
    for (queue, message) in wake_ups.into_iter().flatten() {
        // This cannot fail the append: the schedule catches up after a lost wake-up.
        if let Err(error) = scope.app().send(queue, &message, Duration::ZERO).await {
            tracing::warn!(tenant = %scope.tenant(), %error, "a wake-up was not sent");
        }
    }
    Ok(outcomes)
}

/// The head's boundaries as the retention job last set them. Like the head's own, they count only once they are checked
/// against the chain.
pub(crate) async fn last_boundaries(scope: &Scope) -> crate::Result<Boundaries> {
    #[derive(Deserialize)]
    struct Progress {
        #[serde(default)]
        boundaries: Boundaries,
    }
    let progress = scope.document::<Progress>(RETENTION_PROGRESS.0, RETENTION_PROGRESS.1).await?;
    Ok(progress.map(|progress| progress.value.boundaries).unwrap_or_default())
}
