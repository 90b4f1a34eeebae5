//! From an announcement in the chain to a signed event.

use indelible_proof::{
    Timestamp,
    checkpoint::Purpose,
    input::Event,
    removal::{Ranges, Removal, RemovalKind},
};
use serde_json::json;

use super::{Run, pinned::checked};
use crate::{Error, Result, scope::Scope, verify};

/// An authorising event that is under a pinned checkpoint.
pub(super) struct Announcement {
    removal: Removal,
    /// The last position that it names.
    pub last_seq: u64,
    /// By the event's own time, which is for people to read. The delay itself is measured from a pin.
    pub not_before: Timestamp,
}

/// Whether a checkpoint of this epoch has covered a pinned event for the whole removal delay.
pub(super) async fn has_waited(run: &Run<'_>, seq: u64) -> Result<bool> {
    let (scope, delay) = (run.scope, run.scope.app().config().removal_delay);
    Ok(delay.is_zero()
        || verify::pin_before(scope, scope.now() - delay)
            .await?
            .is_some_and(|pin| pin.checkpoint.origin == run.pinned.checkpoint.origin && pin.checkpoint.size > seq))
}

impl Announcement {
    /// `None` until a checkpoint covers it.
    pub async fn at(run: &mut Run<'_>, seq: u64, kind: RemovalKind) -> Result<Option<Self>> {
        if seq >= run.pinned.size() {
            run.await_checkpoint();
            return Ok(None);
        }
        let row = run.pinned.row(&run.head, seq).await?;
        let record = checked(&row)?;
        let malformed = || Error::internal(format!("the event at seq {seq} does not announce a removal properly"));
        let metadata = record.field("metadata").unwrap_or_default();
        let ranges: Ranges = metadata["ranges"].as_str().and_then(|text| text.parse().ok()).ok_or_else(malformed)?;
        let is_prefix = matches!(ranges.as_slice(), [only] if *only.start() == 0);
        let is_allowed = |last: &u64| *last < seq && (kind == RemovalKind::Erase || is_prefix);
        let last_seq = ranges.last_seq().filter(is_allowed).ok_or_else(malformed)?;
        let origin = run.pinned.checkpoint.origin.clone();
        let removal = Removal { origin, kind, authorising_seq: seq, authorising_hash: record.hash, ranges };
        removal.check_authority(&record).map_err(|_| malformed())?;
        let not_before = record.recorded_at + run.scope.app().config().removal_delay;
        Ok(Some(Self { removal, last_seq, not_before }))
    }

    /// Whether a checkpoint has covered it for the whole removal delay. If not, the run is told when to look again.
    pub async fn has_waited(&self, run: &mut Run<'_>) -> Result<bool> {
        let has_waited = has_waited(run, self.removal.authorising_seq).await?;
        if !has_waited {
            run.run_again_at(self.not_before);
        }
        Ok(has_waited)
    }

    /// The event that makes the removal lawful.
    pub async fn signed(&self, scope: &Scope) -> Result<Event> {
        let Removal { origin, kind, authorising_seq, ranges, .. } = &self.removal;
        let note = verify::sign_note(scope, Purpose::Removal, origin, &self.removal.text()).await?;
        let metadata = json!({"ranges": ranges, "scheduled_seq": authorising_seq});
        Ok(scope.event(kind.action(), "security").with("metadata", metadata).with("removal", note))
    }

    pub fn ranges(&self) -> &Ranges {
        &self.removal.ranges
    }
}
