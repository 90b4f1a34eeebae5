//! One object of the archive: its name, and its bytes.

use std::{io::Read, ops::Range};

use indelible_proof::Hash;

use crate::{Error, Result, access::Scope};

/// Enough rows that a request to S3 costs little beside them, and that zstd finds their repetitions.
pub(crate) const SEGMENT_ROWS: u64 = 4_096;
/// A segment is closed once its lines come to this, so that a reader's memory stays flat.
pub(crate) const SEGMENT_BYTES: usize = 4 << 20;
/// [`SEGMENT_BYTES`], and one more read of the table with room to spare.
const MAX_PLAIN_BYTES: u64 = 8 << 20;
/// Hashes and salts, which no level shrinks, are most of what is left at this one.
const ZSTD_LEVEL: i32 = 6;
const SUFFIX: &str = ".ndjson.zst";

/// `archive/<tenant>/<last>-<first>-<epoch>-<turn>-<revision>-<digest>.ndjson.zst`. Names sort by the last position, so
/// a listing that starts at a position starts with the segment that holds it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Segment {
    pub rows: Range<u64>,
    pub epoch: u32,
    /// The job's turn that archived these rows. One that died before its commit leaves segments that later ones overlap.
    pub turn: u64,
    /// Rises each time an erasure or a purge replaces the segment.
    revision: u32,
    /// Of the lines, so that a repeated write finds its own object and two different ones never share a name.
    digest: String,
}

impl Segment {
    /// Stores consecutive records, the first of them at `first`, and reads them back.
    pub async fn write(scope: &Scope, first: u64, lines: &[String], epoch: u32, turn: u64) -> Result<Self> {
        let rows = first..first + lines.len() as u64;
        Self { rows, epoch, turn, revision: 0, digest: String::new() }.store(scope, lines).await
    }

    /// Puts `lines`, which end where this segment does, in its place. No version of the old object is left.
    pub async fn replace(&self, scope: &Scope, lines: &[String]) -> Result<()> {
        let rows = self.rows.end - lines.len() as u64..self.rows.end;
        Self { rows, revision: self.revision + 1, ..self.clone() }.store(scope, lines).await?;
        self.delete(scope).await
    }

    pub async fn delete(&self, scope: &Scope) -> Result<()> {
        Ok(scope.data().delete(&self.key(scope)).await?)
    }

    async fn store(mut self, scope: &Scope, lines: &[String]) -> Result<Self> {
        let plain: String = lines.iter().flat_map(|line| [line, "\n"]).collect();
        self.digest = hex::encode(&Hash::of(&[plain.as_bytes()]).0[..8]);
        let compressed = zstd::bulk::compress(plain.as_bytes(), ZSTD_LEVEL).map_err(Error::internal)?;
        scope.data().create(&self.key(scope), compressed.into()).await?;
        match self.lines(scope).await? {
            Some(stored) if stored == lines => Ok(self),
            _ => Err(Error::internal(format!("the segment {} did not read back as written", self.key(scope)))),
        }
    }

    /// A line for each position. `None` if the object is gone, or is not that many lines. Nothing has checked them.
    pub async fn lines(&self, scope: &Scope) -> Result<Option<Vec<String>>> {
        let Some(compressed) = scope.data().get(&self.key(scope)).await? else { return Ok(None) };
        let mut plain = String::new();
        let read = zstd::Decoder::with_buffer(&*compressed)
            .and_then(|decoder| decoder.take(MAX_PLAIN_BYTES).read_to_string(&mut plain));
        let lines = plain.split_terminator('\n');
        let is_whole = plain.ends_with('\n') && lines.clone().count() as u64 == self.rows.end - self.rows.start;
        Ok((read.is_ok() && is_whole).then(|| lines.map(Into::into).collect()))
    }

    /// Among segments that hold the same position, the one to read has the greatest.
    pub(super) fn freshness(&self) -> (u32, u64, u32) {
        (self.epoch, self.turn, self.revision)
    }

    /// Every segment that holds a position of `range`, in order of their ends. A long one that a dead worker left may
    /// sort after many short ones.
    pub async fn overlapping(scope: &Scope, range: Range<u64>) -> Result<Vec<Self>> {
        // S3 gives at most 1,000 keys.
        Self::list(scope, &range, 1_000, |last| last.rows.end >= range.end + SEGMENT_ROWS).await
    }

    /// Enough of them to read `range` from, in one short listing.
    pub(super) async fn serving(scope: &Scope, range: Range<u64>) -> Result<Vec<Self>> {
        Self::list(scope, &range, 32, |last| last.rows.start >= range.end).await
    }

    async fn list(
        scope: &Scope,
        range: &Range<u64>,
        page: usize,
        is_past: impl Fn(&Self) -> bool,
    ) -> Result<Vec<Self>> {
        let (prefix, mut found) = (prefix(scope), Vec::new());
        let mut after = format!("{prefix}{:015}", range.start);
        loop {
            let mut keys = scope.data().list(&prefix, Some(&after), page).await?;
            let listed: Vec<_> = keys.iter().filter_map(|key| Self::named(scope, key)).collect();
            let is_past = listed.last().is_some_and(&is_past);
            found.extend(listed.into_iter().filter(|segment| segment.rows.start < range.end));
            let is_last_page = keys.len() < page;
            match keys.pop() {
                Some(last) if !is_past && !is_last_page => after = last,
                _ => return Ok(found),
            }
        }
    }

    fn key(&self, scope: &Scope) -> String {
        let Self { rows, epoch, turn, revision, digest } = self;
        format!("{}{:015}-{:015}-{epoch}-{turn}-{revision}-{digest}{SUFFIX}", prefix(scope), rows.end - 1, rows.start)
    }

    fn named(scope: &Scope, key: &str) -> Option<Self> {
        let name = key.strip_prefix(&prefix(scope))?.strip_suffix(SUFFIX)?;
        let [last, first, epoch, turn, revision, digest] = name.split('-').collect::<Vec<_>>()[..] else { return None };
        let segment = Self {
            rows: first.parse().ok()?..last.parse::<u64>().ok()?.checked_add(1)?,
            epoch: epoch.parse().ok()?,
            turn: turn.parse().ok()?,
            revision: revision.parse().ok().filter(|revision| *revision < u32::MAX)?,
            digest: digest.to_owned(),
        };
        (!segment.rows.is_empty() && segment.key(scope) == key).then_some(segment)
    }
}

fn prefix(scope: &Scope) -> String {
    format!("archive/{}/", scope.tenant())
}
