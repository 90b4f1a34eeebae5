//! Reading a segment's records: a run of them, or scattered ones.

use std::{ops::Range, sync::Arc};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::sync::Mutex;

use super::{File, Miss, decode, file::Page, unless_unreadable};
use crate::{Batch, Result, Row, Scope, Segment, block::BATCH_BYTES, cpu};

/// What is fetched at once for a reader that goes on in order: some 4,000 records.
const WINDOW_BYTES: u64 = 1 << 20;
/// A reader that fetches ahead works in two windows at a time.
const WINDOWS: usize = 2;
/// For scattered records, a gap this small is read rather than asked around, in requests of up to this much.
const GAP_BYTES: u64 = 64 << 10;
const REQUEST_BYTES: u64 = 512 << 10;
const REQUESTS_AT_ONCE: usize = 32;

/// The windows that a scope read last: the file's key, where each begins, and its bytes. They go with the request or
/// job, so that no later one is served what has since been erased.
#[derive(Default)]
struct Windows(Mutex<Vec<(String, u64, Bytes)>>);

impl Page {
    /// Hands each record to `take`. `bytes` begin at `offset` in the file.
    pub(super) fn decode(&self, bytes: &Bytes, offset: u64, mut take: impl FnMut(u64, &[u8])) -> Option<()> {
        let page = bytes.slice((self.at.start - offset) as usize..(self.at.end - offset) as usize);
        let records = decode::records(page, (self.rows.end - self.rows.start) as usize)?;
        self.rows.clone().zip(&records).for_each(|(seq, record)| take(seq, record.data()));
        Some(())
    }
}

/// The start of a range that begins in the segment, whatever the scope's projects. Lost rows, and those of a damaged
/// page, are absent. `None` if the file is gone or cannot be opened.
pub async fn read_rows(scope: &Scope, segment: &Arc<Segment>, range: Range<u64>) -> Result<Option<Batch>> {
    unless_unreadable(async { File::open(scope, segment).await?.read_run(scope, range).await }.await)
}

impl File {
    fn page_at(&self, seq: u64) -> usize {
        self.pages.partition_point(|page| page.rows.end <= seq)
    }

    async fn read_run(&self, scope: &Scope, range: Range<u64>) -> Result<Batch, Miss> {
        let first = self.pages.get(self.page_at(range.start)).ok_or(Miss::Unreadable)?;
        let (offset, bytes) = self.window(scope, first, range.end - range.start > 1).await?;
        let is_wanted = |page: &&Page| page.rows.start < range.end && page.at.end <= offset + bytes.len() as u64;
        let (mut batch, mut text_bytes) = (Batch::absent(range.start), 0);
        for page in self.pages[self.page_at(range.start)..].iter().take_while(is_wanted) {
            let take = |seq, record: &[u8]| {
                if range.contains(&seq)
                    && !record.is_empty()
                    && let Ok(text) = std::str::from_utf8(record)
                {
                    text_bytes += text.len();
                    batch.rows.push(Row { seq, text: text.to_owned() });
                }
            };
            cpu::contained(|| page.decode(&bytes, offset, take));
            batch.next = page.rows.end.min(range.end);
            if text_bytes >= BATCH_BYTES {
                break;
            }
        }
        Ok(batch)
    }

    /// Bytes that hold `page`, and where they begin.
    async fn window(&self, scope: &Scope, page: &Page, reads_on: bool) -> Result<(u64, Bytes), Miss> {
        let windows = scope.note::<Windows>();
        let holds = |(key, offset, bytes): &&(String, u64, Bytes)| {
            key == self.key() && *offset <= page.at.start && page.at.end <= offset + bytes.len() as u64
        };
        let mut windows = windows.0.lock().await;
        if let Some((_, offset, bytes)) = windows.iter().find(holds) {
            return Ok((*offset, bytes.clone()));
        } else if !reads_on {
            drop(windows);
            return Ok((page.at.start, self.bytes(scope, page.at.clone()).await?));
        }
        let number = page.at.start / WINDOW_BYTES;
        let from = |number| self.pages.partition_point(|page| page.at.start / WINDOW_BYTES < number);
        let at = self.pages[from(number)].at.start..self.pages[from(number + 1) - 1].at.end;
        let bytes = self.bytes(scope, at.clone()).await?;
        windows.insert(0, (self.key().to_owned(), at.start, bytes.clone()));
        windows.truncate(WINDOWS);
        Ok((at.start, bytes))
    }

    /// What `keep` makes of the records at these positions, which ascend. Pages are decoded on every core.
    pub(crate) async fn pick<T: Send + 'static>(
        self: &Arc<Self>,
        scope: &Scope,
        seqs: &[u64],
        keep: impl Fn(u64, &str) -> Option<T> + Clone + Send + Sync + 'static,
    ) -> Result<Vec<T>, Miss> {
        let mut requests: Vec<(Range<u64>, Vec<u64>)> = Vec::new();
        for seq in seqs {
            let page = &self.pages.get(self.page_at(*seq)).ok_or(Miss::Unreadable)?.at;
            let joins = |at: &Range<u64>| page.start <= at.end + GAP_BYTES && page.start < at.start + REQUEST_BYTES;
            match requests.last_mut() {
                Some((at, wanted)) if joins(at) => {
                    at.end = page.end;
                    wanted.push(*seq);
                }
                _ => requests.push((page.clone(), vec![*seq])),
            }
        }
        let read = |(at, wanted): (Range<u64>, Vec<u64>)| {
            let (file, keep) = (Arc::clone(self), keep.clone());
            async move {
                let bytes = file.bytes(scope, at.clone()).await?;
                cpu::run(move || file.pick_from(&bytes, at.start, &wanted, keep)).await?.ok_or(Miss::Unreadable)
            }
        };
        let reads: Vec<_> = requests.into_iter().map(read).collect();
        stream::iter(reads).buffered(REQUESTS_AT_ONCE).try_concat().await
    }

    fn pick_from<T>(
        &self,
        bytes: &Bytes,
        offset: u64,
        seqs: &[u64],
        keep: impl Fn(u64, &str) -> Option<T>,
    ) -> Option<Vec<T>> {
        let (mut wanted, mut kept, mut is_text) = (seqs.iter().peekable(), Vec::new(), true);
        while let Some(next) = wanted.peek() {
            self.pages[self.page_at(**next)].decode(bytes, offset, |seq, record| {
                if wanted.next_if_eq(&&seq).is_some() {
                    match std::str::from_utf8(record) {
                        Ok(text) => kept.extend(keep(seq, text)),
                        Err(_) => is_text = false,
                    }
                }
            })?;
        }
        is_text.then_some(kept)
    }
}
