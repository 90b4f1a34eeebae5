//! One run of the job for one tenant. It holds a lease, so that sealing never copies what an erasure is stripping.

use std::{ops::Range, time::Duration};

use indelible_platform::table::{Expression, Write};
use indelible_proof::{Timestamp, record::Receipt};
use serde::{Deserialize, Serialize};

use super::{Pinned, start_of_day};
use crate::{
    Error, Result,
    documents::{Document, Expect},
    log::{self, Boundaries, Catalogue, Change, Head, Sealed},
    retention::{
        COLLECTION, DAY, GUARD,
        settings::{Obstacle, ScheduledPurge},
    },
    scope::Scope,
    verify,
};

const PROGRESS: &str = log::RETENTION_PROGRESS.1;
/// A lease outlasts its run's deadline by more than the function's timeout does, so a worker is dead before it is replaced.
const GRACE: Duration = Duration::from_secs(120);

/// Where the job stands. It says what need not be looked at again, never what may be removed.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Progress {
    taken_until: Option<Timestamp>,
    /// Nothing is due before then, unless the guard is no longer `seen_guard`.
    pub run_again_at: Timestamp,
    seen_guard: Option<String>,
    /// The blocks below this have been deleted from the table.
    pub cleared: u64,
    /// Purged rows below this have been deleted from everywhere.
    pub destroyed: u64,
    pub purge: Option<ScheduledPurge>,
    pub obstacle: Option<Obstacle>,
    /// As the job last left them, for mending a damaged head.
    pub boundaries: Boundaries,
    /// The epoch for which the catalogue was last put in order.
    pub epoch: u32,
    /// Until then the bucket holds nothing that should be gone. `None` after a run that may have left something.
    pub swept_until: Option<Timestamp>,
}

impl Progress {
    pub async fn read(scope: &Scope) -> Result<Option<Document<Self>>> {
        scope.document(COLLECTION, PROGRESS).await
    }

    pub fn is_leased(&self, now: Timestamp) -> bool {
        self.taken_until.is_some_and(|until| now <= until)
    }

    pub fn is_due(&self, now: Timestamp, guard: Option<&str>) -> bool {
        self.taken_until.is_some() || self.run_again_at <= now || self.seen_guard.as_deref() != guard
    }
}

/// The version of the item that every hold, cancellation and change of settings rewrites.
pub(super) async fn guard(scope: &Scope) -> Result<Option<String>> {
    Ok(scope.document::<()>(COLLECTION, GUARD).await?.map(|guard| guard.version))
}

/// A condition on one of this capability's documents.
pub(super) fn unchanged(scope: &Scope, id: &str, version: Option<&str>) -> Write {
    let condition = version.and_then(|version| Expect::Version(version).condition());
    Write::Check(scope.document_key(COLLECTION, id), condition.unwrap_or_else(Expression::absent))
}

pub(super) struct Run<'a> {
    pub scope: &'a Scope,
    pub pinned: Pinned<'a>,
    /// As of the run's start or its last commit. Its tip also moves when the chain state catches up.
    pub head: Head,
    pub progress: Progress,
    pub sealed: Sealed,
    /// The live segments, once `reconciling` has found which they are.
    pub catalogue: Catalogue,
    /// The rows that this run has put in segments and read back.
    pub newly_sealed: Range<u64>,
    version: String,
    pub wants_checkpoint: bool,
}

impl<'a> Run<'a> {
    /// `None` while another worker has it.
    pub async fn take(scope: &'a Scope, pinned: Pinned<'a>) -> Result<Option<Self>> {
        let (now, stored) = (scope.now(), Progress::read(scope).await?);
        let last = stored.as_ref().map(|stored| stored.value.clone()).unwrap_or_default();
        if last.is_leased(now) {
            return Ok(None);
        }
        let progress = Progress {
            swept_until: last.swept_until.filter(|_| last.taken_until.is_none()),
            taken_until: Some(scope.deadline() + GRACE),
            run_again_at: start_of_day(now) + DAY,
            seen_guard: guard(scope).await?,
            ..last
        };
        // Only a run moves the boundaries, and the write below fails if there has been one since `stored` was read.
        let head = log::head(scope).await?;
        let save = scope.put_document(COLLECTION, PROGRESS, &progress, Expect::as_read(stored.as_ref()))?;
        let taken = save.save(scope).await?;
        let (sealed, catalogue, newly_sealed) = Default::default();
        Ok(taken.map(|version| Self {
            scope,
            pinned,
            head,
            progress,
            sealed,
            catalogue,
            newly_sealed,
            version,
            wants_checkpoint: false,
        }))
    }

    pub async fn save(&mut self) -> Result<()> {
        let save = self.scope.put_document(COLLECTION, PROGRESS, &self.progress, Expect::Version(&self.version))?;
        self.version = save.save(self.scope).await?.ok_or_else(Error::changed_meanwhile)?;
        Ok(())
    }

    /// Commits only if the lease is still this worker's.
    pub async fn commit(&mut self, change: Change<'_>) -> Result<Receipt> {
        let receipt = change.write(unchanged(self.scope, PROGRESS, Some(&self.version))).commit().await?;
        self.head = log::head(self.scope).await?;
        self.progress.boundaries = self.head.state.boundaries();
        Ok(receipt)
    }

    pub fn run_again_at(&mut self, time: Timestamp) {
        self.progress.run_again_at = self.progress.run_again_at.min(time);
    }

    /// The work cannot go on until more of the log is pinned.
    pub fn await_checkpoint(&mut self) {
        self.wants_checkpoint = true;
        self.run_again_at(self.scope.now());
    }

    pub async fn release(mut self, is_unfinished: bool) -> Result<()> {
        if is_unfinished {
            self.run_again_at(self.scope.now());
        }
        // A sweep that is due sooner than the daily run is one that follows a removal.
        let soon = self.progress.swept_until.filter(|until| *until < self.scope.now() + DAY / 24);
        self.run_again_at(soon.unwrap_or(Timestamp::MAX));
        self.progress.taken_until = None;
        self.save().await?;
        if self.wants_checkpoint { verify::request_checkpoint(self.scope).await } else { Ok(()) }
    }
}
