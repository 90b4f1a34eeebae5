//! The one check of rows that every kind of verification uses: a stretch at a time, in flat memory.

use std::{ops::Range, sync::Arc};

use futures::future::{join_all, try_join_all};
use indelible_proof::{
    EventId, Hash,
    chain::{MismatchKind, Record, Tip},
    merkle,
};
use serde::{Deserialize, Serialize};

use super::{
    mismatch::{Mismatch, Stop},
    pins::Entry,
    purged_leaves::PurgedLeaves,
    removals::{Evidence, Removals},
    tree::Tree,
};
use crate::{
    Result,
    log::{self, Head, Layout, PARTITION_ROWS, Segment, head_or_empty},
    scope::Scope,
};

/// Partitions read side by side. Each holds one batch of about 1 MB at a time.
const PARTITIONS_AT_ONCE: u64 = 8;
const PURGED_TILES_AT_ONCE: u64 = 32;
/// The leaf of a position that was already damaged when the operator started a new epoch. No event can be proved there.
pub(crate) const VOID_LEAF: Hash = Hash::ZERO;

/// How far a walk has come.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Place {
    pub next: u64,
    /// What the next record must follow. Unknown at a start under the pin, whose tree vouches instead, and after a void.
    pub previous: Option<Tip>,
    pub checked_rows: u64,
    /// Positions below this were passed over, as purged.
    #[serde(default)]
    pub purged_before: u64,
    /// The first damage met that the operator has accepted.
    pub first_void: Option<Mismatch>,
}

impl Place {
    pub fn at(seq: u64) -> Self {
        Self { next: seq, previous: (seq == 0).then(Tip::default), checked_rows: 0, purged_before: 0, first_void: None }
    }
}

/// What is kept of a row that is sound in itself.
struct Sound {
    id: EventId,
    prev_hash: Hash,
    tip: Tip,
    /// A fault that is named only if the record is the one that belongs here.
    fault: Option<Mismatch>,
}

/// One position: its row, and its leaf if it is under the pin.
struct Seen {
    seq: u64,
    row: Result<Sound, Mismatch>,
    pinned_leaf: Option<Hash>,
}

pub(super) struct Walk {
    scope: Scope,
    /// Empty if it is absent or damaged.
    pub head: Head,
    pub tree: Option<Tree>,
    /// Damage below this was there when the epoch began.
    accepted_below: u64,
    removals: Removals,
    purged_leaves: PurgedLeaves,
    epoch: u32,
    audits_segments: bool,
}

impl Walk {
    /// The head is read after the newest pin was, so in an honest log it is never behind the pin.
    pub async fn open(scope: &Scope, entry: &Entry) -> Result<Self, Stop> {
        let scope = scope.for_integrity_check();
        let tree = match &entry.pin {
            Some(pin) => Some(Tree::open(&scope, &pin.checkpoint).await.map_err(Stop::at(0))?),
            None => None,
        };
        let accepted_below = entry.restarts.last().map_or(0, |restart| restart.restart_seq);
        let (removals, purged_leaves) = (Removals::new(entry.epoch()), PurgedLeaves::default());
        let (head, epoch) = (head_or_empty(&scope).await?, entry.epoch());
        Ok(Self { head, scope, tree, accepted_below, removals, purged_leaves, epoch, audits_segments: true })
    }

    /// A checkpoint speaks of the records alone, so it need not wait for the columns of their segments to be checked.
    pub fn rows_only(self) -> Self {
        Self { audits_segments: false, ..self }
    }

    fn evidence(&self) -> Evidence<'_> {
        Evidence { scope: &self.scope, head: &self.head, tree: self.tree.as_ref(), accepted_below: self.accepted_below }
    }

    fn pinned_size(&self) -> u64 {
        self.tree.as_ref().map_or(0, Tree::size)
    }

    /// Checks the next stretch before `end`, moves `place` past it, and gives its Merkle leaves: all but those of
    /// purged positions that are under the pin already.
    pub async fn step(&mut self, place: &mut Place, end: u64) -> Result<Vec<Hash>, Stop> {
        loop {
            let mut moved = place.clone();
            let outcome = self.check_stretch(&mut moved, end.min(self.head.tip.size)).await;
            if let Err(Stop::Mismatch(_)) = outcome {
                // Rows may have left the table, with authority, since the head was read.
                let fresh = head_or_empty(&self.scope).await?;
                if fresh.state != self.head.state && fresh.tip.size > self.head.tip.size {
                    self.head = fresh;
                    continue;
                }
            }
            *place = moved;
            return outcome;
        }
    }

    async fn check_stretch(&self, place: &mut Place, end: u64) -> Result<Vec<Hash>, Stop> {
        if place.next < self.head.state.purged.min(end) {
            let leaves = Box::pin(self.pass_purged(place, self.head.state.purged.min(end))).await?;
            place.purged_before = place.next;
            return Ok(leaves);
        }
        let Some(segment) = self.segment_to_audit(place.next..end).await? else {
            return self.check_rows(place, end).await;
        };
        let (first, end) = (segment.rows.start.max(self.head.state.purged), end.min(segment.rows.end));
        let rows = async {
            let mut leaves = Vec::new();
            while place.next < end {
                leaves.extend(self.check_rows(place, end).await?);
                if self.removals.have_used_the_time(&self.scope) {
                    break;
                }
            }
            Ok::<_, Stop>(leaves)
        };
        let (fault, leaves) = futures::join!(Box::pin(self.audit(&segment)), Box::pin(rows));
        let leaves = leaves?;
        let Some(reason) = fault? else { return Ok(leaves) };
        let damage = Mismatch::new(MismatchKind::Index, first, format!("{reason} ({})", segment.file));
        // After a restart the retention job writes such a segment anew. Until then the log is not called verified.
        if segment.epoch >= self.epoch || first >= self.accepted_below {
            return Err(damage.into());
        }
        place.first_void.get_or_insert(damage);
        Ok(leaves)
    }

    /// The segment in which searches find the start of `range`, if they find it in one.
    async fn segment_to_audit(&self, range: Range<u64>) -> Result<Option<Arc<Segment>>> {
        if !self.audits_segments || range.is_empty() {
            return Ok(None);
        }
        let layout = Layout::of(&self.scope).await?;
        let is_sealed = range.start < layout.sealed.tail_start(&self.head);
        Ok(if is_sealed { layout.catalogue(&self.scope).await?.segment_at(range.start).cloned() } else { None })
    }

    /// What is wrong with a segment, unless it has been replaced meanwhile.
    async fn audit(&self, segment: &Segment) -> Result<Option<&'static str>> {
        let Some(fault) = log::segment::audit(&self.scope, segment).await? else { return Ok(None) };
        let layout = Layout::fresh(&self.scope).await?;
        let live = layout.catalogue(&self.scope).await?.segment_at(segment.rows.start);
        Ok(live.is_some_and(|live| live.file == segment.file).then_some(fault))
    }

    async fn check_rows(&self, place: &mut Place, end: u64) -> Result<Vec<Hash>, Stop> {
        let first = place.next / PARTITION_ROWS;
        let ranges = (first..first + PARTITIONS_AT_ONCE)
            .map(|partition| (partition * PARTITION_ROWS).max(place.next)..((partition + 1) * PARTITION_ROWS).min(end));
        let partitions = try_join_all(ranges.filter(|range| !range.is_empty()).map(|range| self.see(range))).await?;
        let without_a_gap =
            partitions.into_iter().flatten().zip(place.next..).take_while(|(seen, seq)| seen.seq == *seq);
        without_a_gap.map(|(seen, _)| Ok(self.advance(place, seen)?)).collect()
    }

    /// Moves towards `end` over positions that have no rows to check.
    async fn pass_purged(&self, place: &mut Place, end: u64) -> Result<Vec<Hash>, Stop> {
        self.removals.check_purge(self.evidence()).await?;
        place.previous = None;
        if let Some(tree) = self.tree.as_ref().filter(|tree| place.next < tree.size()) {
            // The tiles are all that is left of these events, and a saved checkpoint cannot be checked without them.
            let first = place.next / PARTITION_ROWS;
            let end = end.min(tree.size()).min((first + PURGED_TILES_AT_ONCE) * PARTITION_ROWS);
            let check = async |tile| tree.leaves(tile).await.map_err(Stop::at(tile * PARTITION_ROWS));
            join_all((first..end.div_ceil(PARTITION_ROWS)).map(check))
                .await
                .into_iter()
                .try_for_each(|one| one.map(drop))?;
            place.next = end;
            return Ok(Vec::new());
        }
        let leaves = self.purged_leaves.read(&self.scope, place.next..end).await?;
        place.next += leaves.len() as u64;
        Ok(leaves)
    }

    /// Reads and hashes a range within one partition, or the start of it if erasures use up the time.
    async fn see(&self, range: Range<u64>) -> Result<Vec<Seen>, Stop> {
        let leaves = match &self.tree {
            Some(tree) => tree.leaves(range.start / PARTITION_ROWS).await.map_err(Stop::at(range.start))?,
            None => Vec::new(),
        };
        let absent = |seq| Seen {
            seq,
            row: Err(Mismatch::new(MismatchKind::Missing, seq, "there is no readable row at this position")),
            pinned_leaf: leaves.get((seq % PARTITION_ROWS) as usize).copied(),
        };
        let mut seen: Vec<_> = range.clone().map(absent).collect();
        let mut next = range.start;
        while next < range.end {
            let batch = log::read(&self.scope, &self.head, next..range.end).await?;
            for row in &batch.rows {
                seen[(row.seq - range.start) as usize].row = self.inspect(row.seq, &row.text).await?;
                if batch.misfiled.is_none() && self.removals.have_used_the_time(&self.scope) {
                    seen.truncate((row.seq - range.start) as usize + 1);
                    return Ok(seen);
                }
            }
            if let Some(seq) = batch.misfiled
                && let Ok(sound) = &mut seen[(seq - range.start) as usize].row
            {
                let reason = "the table holds an item here that the service would not have written";
                sound.fault.get_or_insert(Mismatch::new(MismatchKind::Index, seq, reason));
            }
            next = batch.next;
        }
        Ok(seen)
    }

    /// The outer error says nothing about the row.
    async fn inspect(&self, seq: u64, text: &str) -> Result<Result<Sound, Mismatch>> {
        let named = |mismatch| Ok(Err(Mismatch { event_id: claimed_id(text), ..mismatch }));
        let record = match Record::check(text) {
            Ok(record) if record.seq == seq && record.tenant == self.scope.tenant().as_str() => record,
            Ok(_) => return named(Mismatch::new(MismatchKind::Index, seq, "the record belongs under another key")),
            Err(fault) => return named(Mismatch::new(fault.kind, seq, fault)),
        };
        let mut fault = None;
        if Removals::concern(&record) {
            fault = match Box::pin(self.removals.check_record(self.evidence(), &record)).await {
                Ok(()) => None,
                Err(Stop::Mismatch(mismatch)) => Some(mismatch),
                Err(Stop::Error(error)) => return Err(error),
            };
        }
        Ok(Ok(Sound { id: record.id, prev_hash: record.prev_hash, tip: record.tip(), fault }))
    }

    fn advance(&self, place: &mut Place, Seen { seq, row, pinned_leaf }: Seen) -> Result<Hash, Mismatch> {
        let verdict = row.and_then(|sound| {
            let named = |mismatch| Mismatch { event_id: Some(sound.id.into()), ..mismatch };
            self.judge(&sound, place.previous, pinned_leaf).map_err(named).map(|leaf| (leaf, Some(sound.tip)))
        });
        let (leaf, tip) = match verdict {
            Err(damage) if seq < self.accepted_below && pinned_leaf.is_none_or(|leaf| leaf == VOID_LEAF) => {
                place.first_void.get_or_insert(damage);
                (VOID_LEAF, None)
            }
            verdict => verdict?,
        };
        (place.next, place.previous, place.checked_rows) = (seq + 1, tip, place.checked_rows + 1);
        Ok(leaf)
    }

    fn judge(&self, row: &Sound, previous: Option<Tip>, pinned_leaf: Option<Hash>) -> Result<Hash, Mismatch> {
        let (seq, leaf) = (row.tip.size - 1, merkle::leaf_hash(&row.tip.hash.0));
        let refuse = |kind, reason| Err(Mismatch::new(kind, seq, reason));
        if let Some(Err(fault)) = previous.map(|tip| tip.admits(row.prev_hash, &row.tip)) {
            refuse(fault.kind, fault.reason)
        } else if pinned_leaf.is_some_and(|pinned| pinned != leaf) {
            refuse(MismatchKind::Checkpoint, "the record is not the one under the pinned checkpoint")
        } else if row.tip.size == self.head.tip.size && row.tip != self.head.tip {
            refuse(MismatchKind::Hash, "the last record is not the one that the head names")
        } else {
            row.fault.clone().map_or(Ok(leaf), Err)
        }
    }

    /// Checks that the log does not end too early. `reached` is a size that it is known to have had.
    pub async fn check_end(&self, reached: u64) -> Result<(), Stop> {
        let size = self.head.tip.size;
        let cut = |reason: String| Err(Mismatch::new(MismatchKind::Truncated, size, reason).into());
        let known = self.pinned_size().max(reached).max(self.accepted_below + 1);
        if size == 0 {
            return cut("the log's head is gone or damaged".into());
        } else if size < known {
            return cut(format!("the log had {known} events, and now has {size}"));
        }
        // In this order: a row that is there before the head is read again was not added by an honest writer meanwhile.
        if log::has_block_at(&self.scope, size).await? && head_or_empty(&self.scope).await?.tip.size <= size {
            return cut("there are rows beyond the log's head".into());
        }
        Box::pin(self.removals.check_boundaries(self.evidence())).await
    }

    /// The first position before `end` from which the table no longer has the pinned records, supposing that all after
    /// it differ too, as they do in a chain that was cut or recomputed. It reads a row for each bit of the size.
    pub async fn first_divergence(&self, end: u64) -> Result<u64, Stop> {
        let Some(tree) = &self.tree else { return Ok(end) };
        let (mut same_below, mut differs_from) = (self.head.state.purged.min(end), end.min(tree.size()));
        if differs_from < end {
            return Ok(end);
        }
        while same_below < differs_from {
            let middle = same_below + (differs_from - same_below) / 2;
            let (row, pinned) = (
                log::read_at(&self.scope, &self.head, middle).await?,
                tree.leaf(middle).await.map_err(Stop::at(middle))?,
            );
            let leaf = row.and_then(|row| Some(merkle::leaf_hash(&Record::check(&row.text).ok()?.hash.0)));
            match leaf == Some(pinned) || pinned == VOID_LEAF {
                true => same_below = middle + 1,
                false => differs_from = middle,
            }
        }
        Ok(differs_from)
    }

    /// The same damage at the first place that can be named without reading the whole log.
    pub async fn earliest(&mut self, found: Mismatch) -> Mismatch {
        let start = self.first_divergence(found.seq).await.unwrap_or(found.seq);
        match self.step(&mut Place::at(start), found.seq.min(start + 1)).await {
            Err(Stop::Mismatch(earlier)) => earlier,
            _ => found,
        }
    }
}

/// The id that a damaged record gives itself.
fn claimed_id(text: &str) -> Option<String> {
    let record = indelible_proof::json::read(text).ok()?;
    Some(record["id"].as_str()?.parse::<EventId>().ok()?.into())
}
