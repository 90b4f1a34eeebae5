//! Blocks: the items in which records are committed. Each holds consecutive records as one zstd frame, a line each.
//!
//! A block is filed under its first position, and never reaches beyond its partition of 256 positions. A position is
//! served by the last item at or before it, so every reader gets the same record, whatever else has been planted.

use std::{cell::RefCell, ops::Range};

use indelible_platform::table::{Item, Key, Query, SORT};
use indelible_proof::{TenantId, tiles};
use zstd::bulk::{Compressor, Decompressor};

use crate::{Error, Result, Scope};

/// A partition holds the rows of one hash tile.
pub const PARTITION_ROWS: u64 = tiles::WIDTH;
/// Of a block's lines. Even if they do not compress, the item stays within DynamoDB's 400 kB.
pub(crate) const BLOCK_BYTES: usize = 380_000;
/// A batch ends once its records come to this.
pub(crate) const BATCH_BYTES: usize = 1 << 20;
const BLOCK: &str = "block";
/// Release 0.1 kept one record to an item, as text under this name.
const RECORD: &str = "record";
/// Most of what is left of a record is its hashes, so a higher level gains little.
pub(crate) const ZSTD_LEVEL: i32 = 1;

thread_local! {
    // Setting one up takes longer than a small block does.
    static COMPRESSOR: RefCell<Option<Compressor<'static>>> = RefCell::new(Compressor::new(ZSTD_LEVEL).ok());
    static DECOMPRESSOR: RefCell<Decompressor<'static>> = RefCell::default();
}

/// A stored record. Nothing has checked it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    pub seq: u64,
    pub text: String,
}

/// Some rows from the start of a range.
#[derive(Debug, Default)]
pub struct Batch {
    pub rows: Vec<Row>,
    /// The first position not looked at. One below it that has no row is outside the scope, or truly absent.
    pub next: u64,
    /// A position at which the table holds an item that the service would not have written.
    pub misfiled: Option<u64>,
}

impl Batch {
    pub(crate) fn absent(next: u64) -> Self {
        Self { next, ..Self::default() }
    }

    /// The first position from `start` on that has no row.
    pub fn first_absent(&self, start: u64) -> Option<u64> {
        let present = self.rows.iter().zip(start..).take_while(|(row, seq)| row.seq == *seq).count();
        Some(start + present as u64).filter(|seq| *seq < self.next)
    }
}

/// Where a block that starts at this position is.
pub fn row_key(tenant: &TenantId, seq: u64) -> Key {
    Key { partition: format!("{tenant}#log#{}", seq / PARTITION_ROWS), sort: format!("{seq:015}") }
}

pub(crate) fn partition_end(seq: u64) -> u64 {
    (seq / PARTITION_ROWS + 1).saturating_mul(PARTITION_ROWS)
}

/// The most blocks that this many records make, if they are this long in all.
pub fn most_blocks(records: usize, bytes: usize) -> usize {
    // A block ends at a partition's end, or else it and the next one hold more than one can.
    records.min(1 + records.div_ceil(PARTITION_ROWS as usize) + 2 * (bytes + records) / BLOCK_BYTES)
}

/// The item for `lines`, each of which ends in a newline, and the first of which is the record at `first`.
pub fn encode_block(tenant: &TenantId, first: u64, lines: &str) -> Result<Item> {
    let frame = COMPRESSOR.with_borrow_mut(|compressor| compressor.as_mut()?.compress(lines.as_bytes()).ok());
    Ok(Item::new(row_key(tenant, first)).with(BLOCK, frame.ok_or(Error::internal("a block cannot be compressed"))?))
}

/// The records in an item. `None` if it is damaged.
pub fn decode_block(item: &Item) -> Option<Vec<Row>> {
    let first = first_of(item)?;
    let Some(frame) = item.bytes(BLOCK) else {
        return Some(vec![Row { seq: first, text: item.text(RECORD)?.to_owned() }]);
    };
    let plain = String::from_utf8(decompress(frame, BLOCK_BYTES)?).ok()?;
    let lines = plain.strip_suffix('\n')?.split('\n');
    Some(lines.zip(first..partition_end(first)).map(|(line, seq)| Row { seq, text: line.to_owned() }).collect())
}

/// `None` unless it is zstd that comes to at most `max_bytes`.
pub(crate) fn decompress(frame: &[u8], max_bytes: usize) -> Option<Vec<u8>> {
    let declared = zstd::zstd_safe::get_frame_content_size(frame).ok()?;
    let capacity = declared.map_or(Some(max_bytes), |bytes| bytes.try_into().ok()).filter(|all| *all <= max_bytes)?;
    DECOMPRESSOR.with_borrow_mut(|decompressor| decompressor.decompress(frame, capacity).ok())
}

/// The position that an item's sort key names, if it is spelled as a block's is.
fn first_of(item: &Item) -> Option<u64> {
    item.text(SORT).filter(|sort| sort.len() == 15 && sort.bytes().all(|byte| byte.is_ascii_digit()))?.parse().ok()
}

/// Rows of release 0.1 also have index attributes, which nothing reads.
fn has_stray_attribute(item: &Item) -> bool {
    item.0.contains_key(BLOCK) && item.0.len() != 3
}

fn query(scope: &Scope, positions: Range<u64>) -> Query {
    let (first, last) = (row_key(scope.tenant(), positions.start), row_key(scope.tenant(), positions.end - 1));
    Query { partition: first.partition, from: Some(first.sort), to: Some(last.sort), ..Query::default() }
}

/// The last block that starts at or before `seq`, in its partition.
pub(crate) async fn block_at(scope: &Scope, seq: u64) -> Result<Option<Item>> {
    let within = query(scope, seq - seq % PARTITION_ROWS..seq + 1);
    let mut query = Query { descending: true, limit: Some(1), ..within };
    loop {
        let mut page = scope.table().query(&query).await?;
        match (page.items.pop().filter(|item| first_of(item).is_some()), page.next) {
            (None, resume @ Some(_)) => query.resume = resume,
            (found, _) => return Ok(found),
        }
    }
}

/// Whether the table holds anything at this position, sound or not.
pub async fn has_block_at(scope: &Scope, seq: u64) -> Result<bool> {
    let reaches = |item: &Item| decode_block(item).is_some_and(|rows| rows.iter().any(|row| row.seq == seq));
    Ok(block_at(scope, seq).await?.is_some_and(|item| first_of(&item) == Some(seq) || reaches(&item)))
}

/// The keys of the blocks that start in the start of `range`, within one partition, and that lie wholly before its end.
/// With them, the first position not looked at.
pub async fn block_keys(scope: &Scope, range: Range<u64>) -> Result<(Vec<Key>, u64)> {
    let (items, next) = blocks_in(scope, range.start..range.end.min(partition_end(range.start))).await?;
    let mut keys: Vec<_> = items.iter().map(Item::key).collect();
    let last = items.last().filter(|_| next == range.end && next != partition_end(range.start));
    if let Some(rows) = last.and_then(decode_block).filter(|rows| rows.last().is_some_and(|row| row.seq >= next)) {
        keys.pop();
        return Ok((keys, rows[0].seq));
    }
    Ok((keys, next))
}

/// The items that start in the start of a range within one partition, about 1 MB of them, and where the next starts.
pub async fn blocks_in(scope: &Scope, range: Range<u64>) -> Result<(Vec<Item>, u64)> {
    let (mut query, mut items) = (query(scope, range.clone()), Vec::new());
    loop {
        let page = scope.table().query(&query).await?;
        items.extend(page.items);
        // Only the item after it shows how far the last one serves, so that one is left for the next read.
        match (page.next, items.last().and_then(first_of)) {
            (None, _) => return Ok((items, range.end)),
            (Some(_), Some(last)) if items.len() > 1 => {
                items.pop();
                return Ok((items, last));
            }
            (resume, _) => query.resume = resume,
        }
    }
}

/// The table's rows at the start of a range that is not empty, whatever is sealed and whatever the scope's projects.
pub async fn read_blocks(scope: &Scope, range: Range<u64>) -> Result<Batch> {
    let (start, end) = (range.start, range.end.min(partition_end(range.start)));
    let (mut items, next) = match end - start {
        1 => (block_at(scope, start).await?.into_iter().collect(), end),
        _ => blocks_in(scope, start..end).await?,
    };
    if end - start > 1 && start % PARTITION_ROWS > 0 && items.first().and_then(first_of) != Some(start) {
        items.splice(..0, block_at(scope, start - 1).await?);
    }
    let batch = rows_of(&items, start..next);
    // A query can see part of a transaction. Only a GetItem can say that a block is not there.
    if let Some(gap) = batch.first_absent(start).filter(|gap| !items.iter().any(|item| first_of(item) == Some(*gap)))
        && let Some(late) = scope.table().get(row_key(scope.tenant(), gap)).await?
    {
        let late_end = decode_block(&late).map_or(gap + 1, |rows| gap + rows.len() as u64);
        items.insert(items.partition_point(|item| item.key() < late.key()), late);
        return Ok(rows_of(&items, start..next.min(late_end)));
    }
    Ok(batch)
}

/// `items` ascend.
fn rows_of(items: &[Item], range: Range<u64>) -> Batch {
    let (mut batch, mut bytes) = (Batch::absent(range.end), 0);
    for (index, item) in items.iter().enumerate() {
        let Some(first) = first_of(item) else {
            batch.misfiled.get_or_insert(batch.rows.last().map_or(range.start, |row| row.seq));
            continue;
        };
        if bytes >= BATCH_BYTES {
            batch.next = first.min(range.end);
            break;
        }
        if has_stray_attribute(item) && range.contains(&first) {
            batch.misfiled.get_or_insert(first);
        }
        let served = range.start..items[index + 1..].iter().find_map(first_of).unwrap_or(u64::MAX).min(range.end);
        for row in decode_block(item).into_iter().flatten().filter(|row| served.contains(&row.seq)) {
            bytes += row.text.len();
            batch.rows.push(row);
        }
    }
    batch
}
