//! Reading rows by position, wherever they lie.

use std::{
    ops::Range,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use futures::future::try_join_all;
use indelible_proof::json;

use crate::{
    Batch, Error, Head, Layout, PARTITION_ROWS, Result, Row, Scope,
    block::{block_at, decode_block, partition_end, read_blocks},
    columns::unescaped,
    head_or_empty, release_0_1, segment,
};

/// A row can move while it is being read: from the tail into a segment, and from there into larger ones.
pub(crate) const MAX_MOVES: usize = 8;

pub(crate) fn keeps_moving() -> Error {
    Error::Unavailable("rows keep moving between segments".into())
}

/// Reads the start of `range`, as far as `head` goes: at most 256 rows and about 1 MB, and always some way.
/// Purged rows are absent, and rows outside the scope's projects are left out.
pub async fn read(scope: &Scope, head: &Head, range: Range<u64>) -> Result<Batch> {
    let (start, end) = (range.start, range.end.min(head.tip.size));
    if start >= end || start < head.state.purged {
        return Ok(Batch::absent(head.state.purged.min(end).max(start)));
    }
    let mut batch = Box::pin(follow(scope, head, start..end.min(partition_end(start)))).await?;
    if scope.projects().is_some() {
        batch.rows.retain(|row| scope.allows(project_of(row).as_deref()));
    }
    Ok(batch)
}

/// Whether this scope's last read ahead stopped within its first partition, as it does among large events.
#[derive(Default)]
struct StopsShort(AtomicBool);

/// Like [`read`], for a reader that goes through a long range: up to eight partitions, read side by side.
pub async fn read_ahead(scope: &Scope, head: &Head, range: Range<u64>) -> Result<Batch> {
    let stops_short = scope.note::<StopsShort>();
    let (mut ranges, mut next) = (Vec::new(), range.start);
    while next < range.end && ranges.len() < if stops_short.0.load(Relaxed) { 1 } else { 8 } {
        ranges.push(next..range.end.min(partition_end(next)));
        next = partition_end(next);
    }
    let reads: Vec<_> = ranges.iter().map(|range| read(scope, head, range.clone())).collect();
    let mut all = Batch::absent(range.start);
    for (index, (batch, range)) in try_join_all(reads).await?.into_iter().zip(ranges).enumerate() {
        (all.next, all.misfiled) = (batch.next, all.misfiled.or(batch.misfiled));
        all.rows.extend(batch.rows);
        stops_short.0.store(index == 0 && all.next < range.end, Relaxed);
        if all.next < range.end {
            break;
        }
    }
    Ok(all)
}

fn project_of(row: &Row) -> Option<std::borrow::Cow<'_, str>> {
    unescaped(json::members(&row.text)?.iter().find(|field| field.key == "project")?.value())
}

/// A row counts as absent only once it has been looked for where it lies now.
async fn follow(scope: &Scope, head: &Head, range: Range<u64>) -> Result<Batch> {
    let mut layout = Layout::of(scope).await?;
    for _ in 0..MAX_MOVES {
        let mut batch = read_where_kept(scope, head, &layout, range.clone()).await?;
        match batch.first_absent(range.start) {
            None => return Ok(batch),
            Some(gap) if gap > range.start => {
                batch.rows.truncate((gap - range.start) as usize);
                return Ok(Batch { next: gap, misfiled: batch.misfiled.filter(|seq| *seq < gap), ..batch });
            }
            Some(_) => {}
        }
        // In this order: if the layout is still the same after the newest catalogue has failed too, nothing moved.
        let gap = range.start..batch.rows.first().map_or(batch.next, |row| row.seq);
        if gap.start >= layout.sealed.end
            && let Some(segment) = Layout::newest_catalogue(scope).await?.segment_at(gap.start)
            && let Some(found) = segment::read_rows(scope, segment, gap.clone()).await?
        {
            Layout::fresh(scope).await?;
            return Ok(found);
        }
        let fresh = Layout::fresh(scope).await?;
        if fresh.sealed == layout.sealed {
            return Ok(Batch::absent(gap.end));
        }
        layout = fresh;
    }
    Err(keeps_moving())
}

async fn read_where_kept(scope: &Scope, head: &Head, layout: &Layout, range: Range<u64>) -> Result<Batch> {
    let tail_start = layout.sealed.tail_start(head);
    if range.start >= tail_start {
        return read_blocks(scope, range).await;
    }
    let range = range.start..range.end.min(tail_start);
    match layout.catalogue(scope).await?.overlapping(&range).first() {
        Some(segment) if segment.rows.start <= range.start => {
            let end = range.end.min(segment.rows.end);
            Ok(segment::read_rows(scope, segment, range).await?.unwrap_or(Batch::absent(end)))
        }
        next => {
            let end = next.map_or(range.end, |segment| segment.rows.start);
            match range.start < head.state.archived {
                true => release_0_1::read_archive(scope, range.start..end.min(head.state.archived)).await,
                false => Ok(Batch::absent(end)),
            }
        }
    }
}

/// The row at a position, if it is there and in scope.
pub async fn read_at(scope: &Scope, head: &Head, seq: u64) -> Result<Option<Row>> {
    Ok(read(scope, head, seq..seq.saturating_add(1)).await?.rows.pop())
}

/// Like [`read_at`], in the log as it is now.
pub async fn read_one(scope: &Scope, seq: u64) -> Result<Option<Row>> {
    read_at(scope, &head_or_empty(scope).await?, seq).await
}

/// The position of the signed event that is said to have erased the record at `seq`. It only says where to look.
pub async fn erased_by(scope: &Scope, seq: u64) -> Result<Option<u64>> {
    let mut layout = Layout::of(scope).await?;
    for _ in 0..MAX_MOVES {
        let named = match layout.catalogue(scope).await?.segment_at(seq).filter(|_| seq < layout.sealed.end) {
            Some(segment) => segment::erased_by(scope, segment, seq).await?,
            None => release_0_1::erased_by(scope, seq).await?,
        };
        if named.is_some() {
            return Ok(named);
        }
        let unnamed = match Layout::newest_catalogue(scope).await?.segment_at(seq) {
            Some(segment) if seq >= layout.sealed.end => segment::erased_by(scope, segment, seq).await?,
            _ => None,
        };
        let fresh = Layout::fresh(scope).await?;
        if unnamed.is_some() || fresh.sealed == layout.sealed {
            return Ok(unnamed);
        }
        layout = fresh;
    }
    Err(keeps_moving())
}

/// The log's last row, whatever the head says. It is sought upward from `near` while there are blocks, or else downward.
/// The text is empty if the last block is damaged.
pub async fn last_row(scope: &Scope, near: u64) -> Result<Option<Row>> {
    let layout = Layout::fresh(scope).await?;
    let (sealed_end, mut last) = (layout.sealed.end, None);
    let start = near.max(sealed_end) / PARTITION_ROWS;
    for partition in start.. {
        let Some(row) = last_row_in(scope, partition).await? else { break };
        last = Some(row);
    }
    for partition in (sealed_end / PARTITION_ROWS..start).rev() {
        if last.is_some() {
            break;
        }
        last = last_row_in(scope, partition).await?;
    }
    if last.as_ref().is_some_and(|row| row.seq >= sealed_end) || sealed_end == 0 {
        return Ok(last);
    }
    let batch = read_where_kept(scope, &Head::default(), &layout, sealed_end - 1..sealed_end).await?;
    Ok(Some(batch.rows.into_iter().next().unwrap_or(Row { seq: sealed_end - 1, text: String::new() })))
}

async fn last_row_in(scope: &Scope, partition: u64) -> Result<Option<Row>> {
    if scope.out_of_time() {
        return Err(Error::Unavailable("out of time in seeking the log's last row".into()));
    }
    let Some(item) = block_at(scope, (partition + 1) * PARTITION_ROWS - 1).await? else { return Ok(None) };
    let damaged = || Some(Row { seq: item.key().sort.parse().ok()?, text: String::new() });
    Ok(decode_block(&item).and_then(|mut rows| rows.pop()).or_else(damaged))
}
