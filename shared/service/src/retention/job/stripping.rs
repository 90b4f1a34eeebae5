//! Carrying out a signed erasure: each record that it names becomes its skeleton, wherever it is kept.

use indelible_platform::table::{Expression, Write, WriteError};
use indelible_proof::{
    chain::Record,
    removal::{Ranges, RemovalKind},
};

use super::{Turn, copies, pinned::damaged};
use crate::{
    Result,
    archive::Segment,
    facets,
    log::{self, Indexed, Row},
    retention::{
        erased_index::{self, BLOCK},
        erasure::Work,
    },
};

/// Positions that the facets are told of at once, since each telling rewrites their tally.
const POSITIONS_AT_ONCE: usize = 2 * BLOCK as usize;
/// Rows of the largest size come to 6 MB.
const ROWS_AT_ONCE: usize = 25;

/// Strips the positions from `from` on. Gives where to go on if time ran out, and `None` once no copy is left.
pub(super) async fn carry_out(turn: &mut Turn<'_>, signed_seq: u64, from: u64, work: &mut Work) -> Result<Option<u64>> {
    let scope = turn.scope;
    let ranges = turn.pinned.removal(&turn.head, signed_seq, RemovalKind::Erase).await?.ranges;
    let mut next = from.max(turn.head.state.purged);
    loop {
        let positions = positions_from(&ranges, next);
        if positions.is_empty() {
            return copies::remove(scope, &ranges).await.map(|is_done| (!is_done).then_some(next));
        }
        if !facets::forget_actors(scope, &positions).await? {
            return Ok(Some(next));
        }
        for block in positions.chunk_by(|one, other| one / BLOCK == other / BLOCK) {
            erased_index::note(scope, block[0] / BLOCK, signed_seq, &ranges).await?;
            for some in block.chunks(ROWS_AT_ONCE) {
                strip_rows(turn, some).await?;
            }
            work.met_damage |= !strip_segments(turn, block).await?;
            next = block[block.len() - 1] + 1;
            if scope.out_of_time() {
                return Ok(Some(next));
            }
        }
    }
}

fn positions_from(ranges: &Ranges, from: u64) -> Vec<u64> {
    ranges.as_slice().iter().flat_map(|range| from.max(*range.start())..=*range.end()).take(POSITIONS_AT_ONCE).collect()
}

/// `None` if there is nothing to strip: it has been done, or the text is not this position's record and so cannot
/// be made into its skeleton. Verification reports that.
fn skeleton(seq: u64, text: &str) -> Option<String> {
    let record = Record::check(text).ok()?;
    (record.seq == seq && !record.erased && !record.is_service_event()).then(|| record.to_erased())
}

/// Whatever the boundary says: a row that is archived but not yet deleted is a copy too.
async fn strip_rows(turn: &Turn<'_>, positions: &[u64]) -> Result<()> {
    let (table, tenant) = (turn.scope.table(), turn.scope.tenant());
    let items = table.get_many(positions.iter().map(|seq| log::row_key(tenant, *seq)).collect()).await?;
    let strip = async |Row { seq, text }| {
        let Some(text) = skeleton(seq, &text) else { return Ok(()) };
        let item = Indexed::of(&text).ok_or_else(|| damaged(seq))?.item(tenant, &turn.head.state, seq, text);
        match table.write(Write::Put(item, Some(Expression::new("attribute_exists(#pk)")))).await {
            Ok(()) | Err(WriteError::Rejected { .. }) => Result::Ok(()),
            Err(error) => Err(error.into()),
        }
    };
    let mut writes = Vec::new();
    items.into_iter().filter_map(Row::from_item).for_each(|row| writes.push(strip(row)));
    futures::future::try_join_all(writes).await.map(drop)
}

/// Likewise every segment, also one that a dead worker wrote and never committed. `positions` ascend. False if one
/// is unreadable and the operator has accepted that: it stays, since an older version of it may be all that is left.
async fn strip_segments(turn: &Turn<'_>, positions: &[u64]) -> Result<bool> {
    let (Some(first), Some(last)) = (positions.first(), positions.last()) else { return Ok(true) };
    let mut reached_all = true;
    for segment in Segment::overlapping(turn.scope, *first..last + 1).await? {
        let held: Vec<_> = positions.iter().copied().filter(|seq| segment.rows.contains(seq)).collect();
        let Some(one) = held.first() else { continue };
        let Some(mut lines) = segment.lines(turn.scope).await? else {
            turn.pinned.is_void(*one).await?.then_some(()).ok_or_else(|| damaged(*one))?;
            reached_all = false;
            continue;
        };
        let mut is_changed = false;
        for seq in held {
            let line = &mut lines[(seq - segment.rows.start) as usize];
            if let Some(stripped) = skeleton(seq, line) {
                (*line, is_changed) = (stripped, true);
            }
        }
        if is_changed {
            segment.replace(turn.scope, &lines).await?;
        }
    }
    Ok(reached_all)
}
