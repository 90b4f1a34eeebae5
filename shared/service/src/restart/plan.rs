//! Comparing the table, the bucket and the last checkpoint. Nothing here writes.

use std::ops::Range;

use indelible_proof::chain::{Record, Tip};
use serde::{Deserialize, Serialize};

use crate::{
    Result,
    log::{self, Head, Layout, Sealed},
    scope::Scope,
    verify::{Break, Halted, Moved, Positions, Tree},
};

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Plan {
    /// Its `restart_seq` and `purged_before` are as far as they are known.
    pub accepted: Break,
    /// Where the log ends once the recovered events are taken up.
    pub recovered_tip: Option<Tip>,
}

impl Plan {
    /// `head` has been mended.
    pub async fn make(scope: &Scope, halted: &Halted, head: &Head, reason: &str) -> Result<Self> {
        let (size, pinned_size) = (head.tip.size, halted.pinned_size());
        let recovery = match &halted.tree {
            Some(tree) => recovery(scope, tree, head).await?,
            None => None,
        };
        let (diverges_at, kept_to) = match &recovery {
            Some((rows, _)) => (rows.start, rows.end),
            None if halted.tree.is_none() => (0, size),
            None => halted.first_divergence(scope, head).await.map(|seq| (seq, seq))?,
        };
        let is_behind = recovery.is_some() || size < pinned_size || !ends_as_pinned(scope, halted, head).await?;
        let moved = recovery.as_ref().and_then(|(rows, _)| Positions::of(rows.start..size));
        let accepted = Break {
            epoch: halted.next_epoch(),
            break_seq: halted.finding.mismatch.seq.min(size).min(diverges_at),
            restart_seq: if recovery.is_some() { kept_to + size - diverges_at } else { size },
            purged_before: head.state.purged,
            at: scope.now(),
            reason: reason.to_owned(),
            last_checkpoint: halted.last_checkpoint(),
            recovered: recovery.as_ref().and_then(|(rows, _)| Positions::of(rows.clone())),
            moved: moved.map(|Positions { from_seq, to_seq }| Moved { from_seq, to_seq, new_from_seq: kept_to }),
            lost: Positions::of(kept_to..pinned_size).filter(|_| is_behind),
            later_events_may_be_lost: is_behind,
        };
        Ok(Self { accepted, recovered_tip: recovery.map(|(_, tip)| tip) })
    }
}

/// In a chain, the last pinned record stands for all those before it. Without tiles there is no telling.
async fn ends_as_pinned(scope: &Scope, halted: &Halted, head: &Head) -> Result<bool> {
    let (Some(tree), Some(last)) = (&halted.tree, halted.pinned_size().checked_sub(1)) else { return Ok(true) };
    tree.holds(last, &log::read_at(scope, head, last).await?.map(|row| row.text).unwrap_or_default()).await
}

/// The sealed positions at which the table does not have the pinned events, and the tip after them.
///
/// Only the last sealed record is tried against the tree here. The new epoch hashes them all, and a forged one would
/// not lead to it, so the log would never again be called verified.
async fn recovery(scope: &Scope, tree: &Tree, head: &Head) -> Result<Option<(Range<u64>, Tip)>> {
    let (catalogue, tail_start) = (Layout::newest_catalogue(scope).await?, Sealed::read(scope).await?.tail_start(head));
    let Some(last) = catalogue.segments.last().filter(|last| last.rows.end > tail_start) else { return Ok(None) };
    let end = last.rows.end;
    let row = log::segment::read_rows(scope, last, end - 1..end).await?.and_then(|mut batch| batch.rows.pop());
    let text = row.map(|row| row.text).unwrap_or_default();
    let Some(tip) = Record::check(&text).ok().map(|record| record.tip()) else { return Ok(None) };
    if !tree.holds(end - 1, &text).await? || is_in_table(scope, tree, end - 1).await? {
        return Ok(None);
    }
    let (mut same_below, mut differs_from) = (tail_start.min(head.tip.size), head.tip.size.min(end - 1));
    while same_below < differs_from {
        let middle = same_below + (differs_from - same_below) / 2;
        match is_in_table(scope, tree, middle).await? {
            true => same_below = middle + 1,
            false => differs_from = middle,
        }
    }
    Ok(Some((differs_from..end, tip)))
}

async fn is_in_table(scope: &Scope, tree: &Tree, seq: u64) -> Result<bool> {
    let row = log::read_blocks(scope, seq..seq + 1).await?.rows.pop();
    tree.holds(seq, &row.map(|row| row.text).unwrap_or_default()).await
}
