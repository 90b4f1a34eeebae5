//! Putting rows in new segments, and those in the catalogue. Sealing, merging and removals all go through here.
//!
//! The order of writes is always the same, and a crash between any two loses nothing:
//!
//! 1. each row is hashed again and found in the pinned tree;
//! 2. the new segments are stored, and read back;
//! 3. the next catalogue is created;
//! 4. the table is pointed at it, which is the commit point;
//! 5. the old catalogue is deleted, and then the segments that only it listed.

use std::{collections::HashMap, ops::Range, sync::Arc};

use indelible_proof::removal::{Ranges, RemovalKind};

use super::{
    Run, athena,
    pinned::{checked, damaged},
};
use crate::{
    Result,
    log::{self, Catalogue, Row, Segment, segment::Writer},
};

/// Signed erasures remembered while one segment is written, at up to 6 kB each.
const REMEMBERED: usize = 512;

/// Signed events, by position, and what each erases.
type Erasures = [(u64, Ranges)];

pub(super) struct Rewrite {
    /// Of the catalogue that will list the segments.
    number: u64,
    pub segments: Vec<Arc<Segment>>,
    /// Where the operator has accepted damage, some row could not be read at all.
    lost_a_row: bool,
    believed: HashMap<u64, Ranges>,
}

impl Rewrite {
    pub async fn begin(run: &Run<'_>) -> Result<Self> {
        let number = Catalogue::highest_number(run.scope).await?.max(run.sealed.catalogue) + 1;
        Ok(Self { number, segments: Vec::new(), lost_a_row: false, believed: HashMap::new() })
    }

    /// Writes all of `rows`, in as many segments as they need.
    pub async fn write_all(&mut self, run: &Run<'_>, mut rows: Range<u64>, erasures: &Erasures) -> Result<()> {
        while !rows.is_empty() {
            rows.start = self.write_one(run, rows.clone(), erasures).await?;
        }
        Ok(())
    }

    /// Writes one segment of the start of a range that is not empty, and gives the position after it.
    pub async fn write_one(&mut self, run: &Run<'_>, rows: Range<u64>, erasures: &Erasures) -> Result<u64> {
        let (scope, mut writer) = (run.scope, Writer::new(run.scope, rows.start));
        while writer.rows().end < rows.end && !writer.is_full() {
            let start = writer.rows().end;
            let (batch, damage) = run.pinned.rows_and_damage(&run.head, start..rows.end).await?;
            let (mut sound, mut damage) = (batch.rows.into_iter().peekable(), damage.into_iter().peekable());
            for seq in start..batch.next {
                let (text, erased_by) = match sound.next_if(|row| row.seq == seq) {
                    Some(row) => self.as_it_stays(run, row, erasures).await?,
                    None => self.what_is_left(run, seq, damage.next_if(|row| row.seq == seq), erasures),
                };
                writer.push(text, erased_by)?;
                if writer.is_full() {
                    break;
                }
            }
        }
        let segment = writer.store(scope, &Segment::folder(scope), self.number, run.head.state.epoch()).await?;
        let end = segment.rows.end;
        self.segments.push(Arc::new(segment));
        Ok(end)
    }

    /// A row's text in the new segment, and the signed event that erased it.
    async fn as_it_stays(&mut self, run: &Run<'_>, row: Row, erasures: &Erasures) -> Result<(String, Option<u64>)> {
        // A skeleton holds no object but itself, so only a whole record can hold this.
        if row.text.contains(r#""salt":""#) {
            return Ok(stripped(row, erasures));
        }
        // The old file is about to go with all its versions, one of which may hold what was stripped without authority.
        let signed = log::erased_by(run.scope, row.seq).await?.ok_or_else(|| damaged(row.seq))?;
        if !self.believed.contains_key(&signed) {
            if self.believed.len() == REMEMBERED {
                self.believed.clear();
            }
            self.believed.insert(signed, run.pinned.removal(&run.head, signed, RemovalKind::Erase).await?.ranges);
        }
        self.believed[&signed].contains(row.seq).then_some((row.text, Some(signed))).ok_or_else(|| damaged(row.seq))
    }

    /// At a position whose damage was accepted, whatever is there goes along.
    fn what_is_left(
        &mut self,
        run: &Run<'_>,
        seq: u64,
        row: Option<Row>,
        erasures: &Erasures,
    ) -> (String, Option<u64>) {
        let was_lost = |segment: &Arc<Segment>| segment.summary.unreadable.iter().any(|rows| rows.contains(&seq));
        self.lost_a_row |= row.is_none() && !run.catalogue.segment_at(seq).is_some_and(was_lost);
        row.map(|row| stripped(row, erasures)).unwrap_or_default()
    }

    /// Lists the new segments in place of `old`, with the tail beginning no earlier than `tail_start`.
    pub async fn publish(self, run: &mut Run<'_>, old: &[Arc<Segment>], tail_start: u64) -> Result<()> {
        let scope = run.scope;
        let stays = |live: &&Arc<Segment>| old.binary_search_by_key(&live.rows.start, |one| one.rows.start).is_err();
        let mut segments: Vec<_> =
            run.catalogue.segments.iter().filter(stays).cloned().chain(self.segments.clone()).collect();
        segments.sort_by_key(|segment| segment.rows.start);
        let catalogue = Catalogue { number: self.number, segments };
        run.sealed = run.sealed.publish(scope, &run.head, &catalogue, tail_start.max(run.sealed.end)).await?;
        let replaced = std::mem::replace(&mut run.catalogue, catalogue).number;
        athena::list_segments(run).await?;
        if replaced > 0 {
            scope.data().delete(&Catalogue::key(scope, replaced)).await?;
        }
        // An older version of a file that lost a row may be all that is left of it.
        let is_spare = |one: &&Arc<Segment>| !self.lost_a_row && !self.segments.iter().any(|new| new.file == one.file);
        for key in old.iter().filter(is_spare).map(|segment| segment.key(scope)).collect::<Vec<_>>() {
            scope.data().delete(&key).await?;
        }
        Ok(())
    }
}

/// Text that is not this position's record cannot be made into its skeleton, and stays. Verification reports that.
fn stripped(row: Row, erasures: &Erasures) -> (String, Option<u64>) {
    let skeleton = |(signed, _): &(u64, Ranges)| {
        let record = checked(&row).ok().filter(|record| !record.is_service_event())?;
        Some((record.to_erased(), Some(*signed)))
    };
    erasures.iter().find(|(_, ranges)| ranges.contains(row.seq)).and_then(skeleton).unwrap_or((row.text, None))
}

/// Replaces neighbouring segments with as few as hold their rows, less those that are purged.
pub(super) async fn replace(run: &mut Run<'_>, old: &[Arc<Segment>], erasures: &Erasures) -> Result<()> {
    let (Some(first), Some(last)) = (old.first(), old.last()) else { return Ok(()) };
    let mut rewrite = Rewrite::begin(run).await?;
    rewrite.write_all(run, first.rows.start.max(run.head.state.purged)..last.rows.end, erasures).await?;
    rewrite.publish(run, old, 0).await
}
