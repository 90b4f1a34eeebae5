//! Reading what only release 0.1 wrote: its archive, until the retention job has rewritten it as segments, and its
//! index of erased positions. Its rows in the table read as blocks of one record.

use std::{io::Read, ops::Range};

use indelible_platform::table::Query;
use indelible_proof::removal::Ranges;
use tokio::sync::Mutex;

use crate::{Batch, Result, Row, Scope, block::BATCH_BYTES};

/// Twice the size at which a file was closed.
const MAX_BYTES: u64 = 8 << 20;
/// A reader that fetches ahead works in two files at a time.
const REMEMBERED: usize = 2;
/// Positions that share a partition of the index.
const INDEX_ROWS: u64 = 4_096;

/// `archive/<tenant>/<last>-<first>-<epoch>-<run>-<revision>-<digest>.ndjson.zst`: a line for each position.
pub struct ArchiveFile {
    pub key: String,
    pub rows: Range<u64>,
    /// Among files that hold the same position, the one to read has the greatest.
    freshness: [u64; 3],
}

impl ArchiveFile {
    pub fn folder(scope: &Scope) -> String {
        format!("archive/{}/", scope.tenant())
    }

    pub fn named(scope: &Scope, key: &str) -> Option<Self> {
        let name = key.strip_prefix(&Self::folder(scope))?.strip_suffix(".ndjson.zst")?;
        let numbers: Vec<u64> = name.split('-').take(5).map(|number| number.parse().ok()).collect::<Option<_>>()?;
        let [last, first, epoch, run, revision] = numbers[..] else { return None };
        let file = Self { key: key.to_owned(), rows: first..last.checked_add(1)?, freshness: [epoch, run, revision] };
        (!file.rows.is_empty()).then_some(file)
    }

    /// `None` if the object is gone, or is not a line for each position. An empty line is a row that was already lost.
    pub async fn lines(&self, scope: &Scope) -> Result<Option<Vec<String>>> {
        let Some(compressed) = scope.data().get_range(&self.key, 0..MAX_BYTES).await? else { return Ok(None) };
        let mut plain = String::new();
        let read = zstd::Decoder::with_buffer(&*compressed)
            .and_then(|decoder| decoder.take(MAX_BYTES).read_to_string(&mut plain));
        let lines = plain.split_terminator('\n');
        let is_whole = plain.ends_with('\n') && lines.clone().count() as u64 == self.rows.end - self.rows.start;
        Ok((read.is_ok() && is_whole).then(|| lines.map(Into::into).collect()))
    }
}

#[derive(Default)]
struct Opened(Mutex<Vec<(Range<u64>, Vec<String>)>>);

/// The start of a range that is not empty. Rows of a missing or unreadable file are absent.
pub(crate) async fn read_archive(scope: &Scope, range: Range<u64>) -> Result<Batch> {
    let opened = scope.note::<Opened>();
    let mut opened = opened.0.lock().await;
    if !opened.iter().any(|(rows, _)| rows.contains(&range.start)) {
        let (holding, later): (Vec<_>, Vec<_>) =
            serving(scope, &range).await?.into_iter().partition(|file| file.rows.contains(&range.start));
        let file = holding.into_iter().max_by_key(|file| file.freshness);
        let lines = futures::future::OptionFuture::from(file.as_ref().map(|file| file.lines(scope))).await;
        let Some((file, lines)) = file.zip(lines.transpose()?.flatten()) else {
            return Ok(Batch::absent(later.iter().map(|file| file.rows.start).fold(range.end, u64::min)));
        };
        opened.insert(0, (file.rows, lines));
        opened.truncate(REMEMBERED);
    }
    let (mut batch, mut bytes) = (Batch::absent(range.start), 0);
    let held = opened.iter().find(|(rows, _)| rows.contains(&range.start));
    let lines = held.map_or(&[][..], |(rows, lines)| &lines[(range.start - rows.start) as usize..]);
    for (seq, text) in range.zip(lines) {
        batch.rows.extend((!text.is_empty()).then(|| Row { seq, text: text.clone() }));
        (batch.next, bytes) = (seq + 1, bytes + text.len());
        if bytes >= BATCH_BYTES {
            break;
        }
    }
    Ok(batch)
}

/// Names sort by the last position, so a listing that starts at a position starts with the file that holds it.
async fn serving(scope: &Scope, range: &Range<u64>) -> Result<Vec<ArchiveFile>> {
    const PAGE: usize = 32;
    let (folder, mut found) = (ArchiveFile::folder(scope), Vec::new());
    let mut after = format!("{folder}{:015}", range.start);
    loop {
        let mut keys = scope.data().list(&folder, Some(&after), PAGE).await?;
        let listed: Vec<_> = keys.iter().filter_map(|key| ArchiveFile::named(scope, key)).collect();
        let is_done = keys.len() < PAGE || listed.last().is_some_and(|last| last.rows.start >= range.end);
        found.extend(listed.into_iter().filter(|file| file.rows.start < range.end && file.rows.end > range.start));
        match keys.pop() {
            Some(last) if !is_done => after = last,
            _ => return Ok(found),
        }
    }
}

/// The signed event that the index names for an erased position.
pub(crate) async fn erased_by(scope: &Scope, seq: u64) -> Result<Option<u64>> {
    let partition = scope.partition(&format!("erased#{}", seq / INDEX_ROWS));
    let entries = match scope.recent().get::<Vec<(Ranges, u64)>>(&partition) {
        Some(entries) => entries,
        None => {
            let query = Query { partition: partition.clone(), ..Query::default() };
            let items = scope.table().query_up_to(query, INDEX_ROWS as usize).await?;
            let entries: Vec<(Ranges, u64)> = (items.iter())
                .filter_map(|item| {
                    Some((serde_json::from_str(item.text("data")?).ok()?, item.key().sort.parse().ok()?))
                })
                .collect();
            let bytes = entries.iter().map(|(ranges, _)| size_of_val(ranges.as_slice())).sum();
            scope.recent().put(&partition, entries, bytes)
        }
    };
    Ok(entries.iter().find(|(ranges, _)| ranges.contains(seq)).map(|(_, signed)| *signed))
}
