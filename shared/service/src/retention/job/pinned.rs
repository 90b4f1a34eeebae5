//! The log as the newest pinned checkpoint has it. Whatever is read through here is what the verifier signed for.

use std::ops::Range;

use indelible_proof::{
    Timestamp,
    chain::Record,
    checkpoint::{Checkpoint, Purpose},
    merkle::leaf_hash,
    removal::{Removal, RemovalKind},
};

use crate::{
    Error, Result,
    log::{self, Batch, Head, Row},
    retention::actions,
    scope::Scope,
    verify::{self, Tree, VOID_LEAF},
};

/// An idle log gains a handful of the job's own events; a longer run of them is worth moving.
const HOUSEKEEPING_ROWS: u64 = 64;

pub(super) struct Pinned<'a> {
    scope: &'a Scope,
    pub checkpoint: Checkpoint,
    tree: Tree,
}

pub(super) fn damaged(seq: u64) -> Error {
    Error::internal(format!("the row at seq {seq} is absent or is not the one that was checkpointed; verify the log"))
}

pub(super) fn checked(row: &Row) -> Result<Record<'_>> {
    Record::check(&row.text).ok().filter(|record| record.seq == row.seq).ok_or_else(|| damaged(row.seq))
}

/// The start of a range that is not empty, with no row absent.
pub(super) async fn whole_rows(scope: &Scope, head: &Head, range: Range<u64>) -> Result<Vec<Row>> {
    let batch = log::read(scope, head, range.clone()).await?;
    let is_whole = !batch.rows.is_empty() && batch.first_absent(range.start).is_none();
    is_whole.then_some(batch.rows).ok_or_else(|| damaged(range.start))
}

impl<'a> Pinned<'a> {
    pub async fn latest(scope: &'a Scope) -> Result<Option<Self>> {
        let Some(pin) = verify::latest_pin(scope).await? else { return Ok(None) };
        let tree = Tree::open(scope, &pin.checkpoint).await?;
        Ok(Some(Self { scope, checkpoint: pin.checkpoint, tree }))
    }

    pub fn size(&self) -> u64 {
        self.checkpoint.size
    }

    /// Whether the log has the last pinned record, as one that was rolled back does not.
    pub async fn is_reached_by(&self, head: &Head) -> Result<bool> {
        let last = self.size().saturating_sub(1);
        if head.tip.size == self.size() && self.tree.leaf(last).await? == leaf_hash(&head.tip.hash.0) {
            return Ok(true);
        }
        self.tree
            .holds(last, &log::read_at(self.scope, head, last).await?.map(|row| row.text).unwrap_or_default())
            .await
    }

    /// The start of a range that is not empty: each row hashed again, and found in the tree. The only positions left out
    /// are those whose damage the operator accepted.
    pub async fn rows(&self, head: &Head, range: Range<u64>) -> Result<Batch> {
        Ok(self.rows_and_damage(head, range).await?.0)
    }

    /// Like [`Self::rows`], with what is left at the positions whose damage was accepted.
    pub async fn rows_and_damage(&self, head: &Head, range: Range<u64>) -> Result<(Batch, Vec<Row>)> {
        let (mut batch, leaves) = self.tree.with_rows(self.scope, head, range.clone()).await?;
        if batch.next <= range.start {
            return Err(damaged(range.start));
        }
        let leaf = |seq: u64| leaves.get((seq - range.start) as usize).copied();
        let damage = batch.rows.extract_if(.., |row| leaf(row.seq) == Some(VOID_LEAF)).collect();
        let mut found = batch.rows.iter();
        for seq in (range.start..batch.next).filter(|seq| leaf(*seq) != Some(VOID_LEAF)) {
            let row = found.next().filter(|row| row.seq == seq).ok_or_else(|| damaged(seq))?;
            if leaf(seq) != Some(leaf_hash(&checked(row)?.hash.0)) {
                return Err(damaged(seq));
            }
        }
        Ok((batch, damage))
    }

    /// Whether every position of `range` has its own record, with no damage accepted among them.
    pub async fn is_whole(&self, head: &Head, mut range: Range<u64>) -> Result<bool> {
        while !range.is_empty() && range.end <= self.size() {
            let batch = self.rows(head, range.clone()).await?;
            if batch.first_absent(range.start).is_some() {
                break;
            }
            range.start = batch.next;
        }
        Ok(range.is_empty())
    }

    /// Whether a row that was not read through here is the one under the checkpoint.
    pub async fn covers(&self, row: &Row) -> Result<bool> {
        let Some(record) = checked(row).ok().filter(|_| row.seq < self.size()) else { return Ok(false) };
        Ok(self.tree.leaf(row.seq).await? == leaf_hash(&record.hash.0))
    }

    /// Whether the operator has accepted damage at this position.
    pub async fn is_void(&self, seq: u64) -> Result<bool> {
        Ok(seq < self.size() && self.tree.leaf(seq).await? == VOID_LEAF)
    }

    pub async fn row(&self, head: &Head, seq: u64) -> Result<Row> {
        self.rows(head, seq..seq.saturating_add(1)).await?.rows.pop().ok_or_else(|| damaged(seq))
    }

    /// A damaged position takes the time of the next sound one, so it is never kept for less long than it should be.
    pub async fn recorded_at(&self, head: &Head, seq: u64) -> Result<Timestamp> {
        let mut batch = self.rows(head, seq..seq + 1).await?;
        loop {
            match batch.rows.first() {
                Some(row) => return Ok(checked(row)?.recorded_at),
                None => batch = self.rows(head, batch.next..u64::MAX).await?,
            }
        }
    }

    /// The first position of `range` that was recorded at or after `time`, or else its end.
    pub async fn first_since(&self, head: &Head, range: Range<u64>, time: Timestamp) -> Result<u64> {
        let Range { start: mut low, end: mut high } = range;
        // Mostly nothing is due, which the first row shows.
        let mut probe = low;
        while low < high {
            if self.recorded_at(head, probe).await? < time {
                low = probe + 1
            } else {
                high = probe
            }
            probe = low + (high - low) / 2;
        }
        Ok(low)
    }

    /// Whether `range` holds more than the job's own traces. Moving only those would leave another, without end.
    pub async fn is_worth_moving(&self, head: &Head, mut range: Range<u64>) -> Result<bool> {
        let purge = RemovalKind::Purge;
        let traces = [log::ARCHIVED, actions::PURGE_CANCELLED, purge.authorising_action(), purge.action()];
        if range.end.saturating_sub(range.start) > HOUSEKEEPING_ROWS {
            return Ok(true);
        }
        while !range.is_empty() {
            let batch = self.rows(head, range.clone()).await?;
            for row in &batch.rows {
                if !traces.contains(&checked(row)?.action) {
                    return Ok(true);
                }
            }
            range.start = batch.next;
        }
        Ok(false)
    }

    /// The signed removal that the event at `seq` must carry.
    pub async fn removal(&self, head: &Head, seq: u64, kind: RemovalKind) -> Result<Removal> {
        let keys = verify::verifier_keys(self.scope, Purpose::Removal, self.checkpoint.origin.epoch).await?;
        let removal = Removal::carried_by(&checked(&self.row(head, seq).await?)?, &keys).ok().flatten();
        let unsigned = || Error::internal(format!("the event at seq {seq} is not the signed removal it is said to be"));
        removal.filter(|removal| removal.kind == kind).ok_or_else(unsigned)
    }
}
