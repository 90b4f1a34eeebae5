//! Reading rows in chain order.

use std::ops::Range;

use indelible_platform::table::{Item, Query};

use super::{
    head::{Head, LogState},
    row::{Indexed, PARTITION_ROWS, Row, row_key, seq_of},
};
use crate::{Result, access::Scope, archive};

/// Some rows from the start of a range.
pub(crate) struct Batch<T> {
    pub rows: Vec<T>,
    /// The first position not looked at. One below it that has no row is outside the scope, or truly absent.
    pub next: u64,
}

/// Reads the start of `range`, as far as `head` goes: at most 256 rows and about 1 MB, and always some way.
/// Archived rows are read from the archive, even if they went there after `head` was read. Purged rows are absent, and
/// rows outside the scope's projects are left out.
pub(crate) async fn read(scope: &Scope, head: &Head, range: Range<u64>) -> Result<Batch<Row>> {
    let range = range.start..range.end.min(head.tip.size);
    let mut batch = read_where_kept(scope, &head.state, range.clone()).await?;
    if range.start >= head.state.archived && batch.rows.len() as u64 != batch.next - range.start {
        let state = current_state(scope).await?;
        if range.start < state.archived {
            batch = read_where_kept(scope, &state, range).await?;
        }
    }
    batch.rows = in_scope(scope, batch.rows)?;
    Ok(batch)
}

async fn read_where_kept(scope: &Scope, state: &LogState, range: Range<u64>) -> Result<Batch<Row>> {
    if range.is_empty() || range.start < state.purged {
        Ok(Batch { rows: Vec::new(), next: state.purged.min(range.end).max(range.start) })
    } else if range.start < state.archived {
        archive::read(scope, range.start..range.end.min(state.archived)).await
    } else {
        let Batch { rows, next } = read_items(scope, range).await?;
        Ok(Batch { rows: rows.into_iter().filter_map(Row::from_item).collect(), next })
    }
}

/// The row at a position, in the table or the archive, if it is there and in scope.
pub(crate) async fn read_one(scope: &Scope, seq: u64) -> Result<Option<Row>> {
    let item = scope.table().get(row_key(scope.tenant(), seq)).await?;
    // Read second, so that it accounts for a row that has just left the table.
    let state = current_state(scope).await?;
    let row = match seq < state.archived {
        true => read_where_kept(scope, &state, seq..seq + 1).await?.rows.pop(),
        false => item.and_then(Row::from_item),
    };
    Ok(in_scope(scope, row.into_iter().collect())?.pop())
}

/// Like [`read`], for a function that cannot reach the archive: rows below `head.state.archived` are absent.
pub(crate) async fn read_active(scope: &Scope, head: &Head, range: Range<u64>) -> Result<Batch<Row>> {
    let only_table = LogState { purged: head.state.archived, ..LogState::default() };
    let mut batch = read_where_kept(scope, &only_table, range.start..range.end.min(head.tip.size)).await?;
    batch.rows = in_scope(scope, batch.rows)?;
    Ok(batch)
}

/// A log without a readable head has no archive to speak of; verification reports the head itself.
async fn current_state(scope: &Scope) -> Result<LogState> {
    let item = scope.table().get(Head::key(scope)).await?;
    Ok(item.as_ref().and_then(Head::from_item).unwrap_or_default().state)
}

fn in_scope(scope: &Scope, rows: Vec<Row>) -> Result<Vec<Row>> {
    if scope.projects().is_none() {
        return Ok(rows);
    }
    let kept = |row: Row| match Indexed::of(&row.text) {
        Some(fields) => scope.allows(fields.project.as_deref()).then_some(Ok(row)),
        None => Some(Err(Row::unreadable(row.seq))),
    };
    rows.into_iter().filter_map(kept).collect()
}

/// The table's items for the start of a committed range, as they are, whatever the scope's projects.
pub(crate) async fn read_items(scope: &Scope, range: Range<u64>) -> Result<Batch<Item>> {
    if range.is_empty() {
        return Ok(Batch { rows: Vec::new(), next: range.start });
    }
    let end = range.end.min((range.start / PARTITION_ROWS + 1) * PARTITION_ROWS);
    let (first, last) = (row_key(scope.tenant(), range.start), row_key(scope.tenant(), end - 1));
    let mut query =
        Query { partition: first.partition, from: Some(first.sort), to: Some(last.sort), ..Query::default() };
    let mut rows = Vec::new();
    let next = loop {
        let page = scope.table().query(&query).await?;
        rows.extend(page.items);
        match (page.next, rows.last().and_then(seq_of)) {
            (None, _) => break end,
            (Some(_), Some(last_read)) => break last_read + 1,
            (resume, None) => query.resume = resume,
        }
    };
    // A query can see part of a transaction. Only a GetItem can say that a row is not there.
    let mut present = rows.iter().filter_map(seq_of);
    if let Some(gap) = (range.start..next).find(|seq| present.next() != Some(*seq))
        && let Some(late) = scope.table().get(row_key(scope.tenant(), gap)).await?
    {
        rows.retain(|item| item.key() < late.key());
        rows.push(late);
        return Ok(Batch { rows, next: gap + 1 });
    }
    Ok(Batch { rows, next })
}
