//! The catalogue: numbered, create-only objects, each of which lists a tenant's live segments.

use std::{ops::Range, sync::Arc};

use bytes::Bytes;
use indelible_proof::{Hash, Timestamp, limits::MAX_SEQ};
use serde::{Deserialize, Serialize};

use crate::{
    Error, Result, SEAL_ROWS, Scope,
    columns::{Columns, Number},
};

/// Keys count down from here, so that the newest catalogue lists first.
const HIGHEST_NUMBER: u64 = 999_999_999_999;
/// An entry takes about 500 bytes, so this is some three billion events.
const MAX_BYTES: u64 = 32 << 20;
/// Twice what the writer allows itself.
const MAX_SEGMENT_BYTES: u64 = 64 << 20;
/// A catalogue can be replaced between its listing and its read, but hardly this often.
const ATTEMPTS: usize = 4;

/// One Parquet file of consecutive records.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Segment {
    /// Its name in the tenant's folder.
    pub file: String,
    pub rows: Range<u64>,
    /// The epoch in which it was last checked against the pinned tree.
    pub epoch: u32,
    pub bytes: u64,
    pub sha256: Hash,
    /// Where its page index and footer begin, and their digest. The footer has the digests of the other parts.
    pub footer_at: u64,
    pub footer_sha256: Hash,
    #[serde(flatten)]
    pub summary: Summary,
}

/// What a search knows of a segment without opening it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Summary {
    /// The earliest and the latest.
    pub occurred: Option<(Timestamp, Timestamp)>,
    pub recorded: Option<(Timestamp, Timestamp)>,
    /// Positions whose records were already lost or damaged when the operator accepted a break.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unreadable: Vec<Range<u64>>,
    /// Of its columns of text, in memory.
    pub text_bytes: u64,
}

impl Summary {
    pub(crate) fn of(columns: &Columns) -> Self {
        let span = |time| {
            let times = || (0..columns.len()).filter_map(move |row| columns.time(time, row));
            times().min().zip(times().max())
        };
        let (occurred, recorded) = (span(Number::OCCURRED), span(Number::RECORDED));
        Self { occurred, recorded, unreadable: columns.unreadable(), text_bytes: columns.text_bytes() as u64 }
    }
}

impl Segment {
    pub fn folder(scope: &Scope) -> String {
        format!("segments/{}/", scope.tenant())
    }

    pub fn key(&self, scope: &Scope) -> String {
        Self::folder(scope) + &self.file
    }

    /// `catalogue` is the number of the one that is meant to list it.
    pub(crate) fn file_name(rows: &Range<u64>, catalogue: u64, sha256: Hash) -> String {
        format!("{:015}-{:015}-{catalogue}-{:.16}.parquet", rows.start, rows.end - 1, sha256.to_string())
    }

    /// The rows and the catalogue that a file's name gives.
    pub fn named_by(file: &str) -> Option<(Range<u64>, u64)> {
        let [first, last, catalogue, digest] = file.strip_suffix(".parquet")?.split('-').collect::<Vec<_>>()[..] else {
            return None;
        };
        let rows = first.parse().ok()?..last.parse::<u64>().ok().filter(|last| *last <= MAX_SEQ)? + 1;
        digest.bytes().all(|byte| byte.is_ascii_hexdigit()).then_some((rows, catalogue.parse().ok()?))
    }

    fn is_plausible(&self) -> bool {
        Self::named_by(&self.file).is_some_and(|(rows, _)| rows == self.rows)
            && (1..=16 * SEAL_ROWS).contains(&self.rows.end.saturating_sub(self.rows.start))
            && self.footer_at < self.bytes
            && self.bytes <= MAX_SEGMENT_BYTES
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Catalogue {
    pub number: u64,
    /// Each begins where the one before it ends.
    pub segments: Vec<Arc<Segment>>,
}

impl Catalogue {
    pub fn folder(scope: &Scope) -> String {
        format!("catalogue/{}/", scope.tenant())
    }

    pub fn key(scope: &Scope, number: u64) -> String {
        format!("{}{:012}.json", Self::folder(scope), HIGHEST_NUMBER.saturating_sub(number))
    }

    /// `None` if it lists no segment.
    pub fn rows(&self) -> Option<Range<u64>> {
        Some(self.segments.first()?.rows.start..self.segments.last()?.rows.end)
    }

    /// The segments that hold any of `rows`, in order.
    pub fn overlapping(&self, rows: &Range<u64>) -> &[Arc<Segment>] {
        let rest = &self.segments[self.segments.partition_point(|segment| segment.rows.end <= rows.start)..];
        &rest[..rest.partition_point(|segment| !rows.is_empty() && segment.rows.start < rows.end)]
    }

    pub fn segment_at(&self, seq: u64) -> Option<&Arc<Segment>> {
        self.overlapping(&(seq..seq.saturating_add(1))).first()
    }

    /// Where other programs find the segments.
    pub fn addresses(&self, scope: &Scope) -> Vec<String> {
        self.segments.iter().map(|segment| scope.data().address(&segment.key(scope))).collect()
    }

    fn is_well_formed(&self) -> bool {
        self.segments.iter().all(|segment| segment.is_plausible())
            && self.segments.windows(2).all(|pair| pair[0].rows.end == pair[1].rows.start)
    }

    /// With its digest. `None` if it is absent or damaged.
    pub(crate) async fn read(scope: &Scope, number: u64) -> Result<Option<(Self, Hash)>> {
        let bytes = scope.data().get_range(&Self::key(scope, number), 0..MAX_BYTES).await?.unwrap_or_default();
        let catalogue = serde_json::from_slice::<Self>(&bytes).ok();
        Ok(catalogue.filter(|read| read.number == number && read.is_well_formed()).zip(Some(Hash::of(&[&bytes]))))
    }

    /// The highest number in use, or 0.
    pub async fn highest_number(scope: &Scope) -> Result<u64> {
        // A few, in case something else has been put in the folder.
        let (folder, listed) = (Self::folder(scope), 8);
        let number = |key: &String| {
            let number = HIGHEST_NUMBER.checked_sub(key.strip_prefix(&folder)?.strip_suffix(".json")?.parse().ok()?)?;
            (Self::key(scope, number) == *key).then_some(number)
        };
        Ok(scope.data().list(&folder, None, listed).await?.iter().find_map(number).unwrap_or(0))
    }

    /// The newest in the bucket, with its digest. `None` if there is none, or it is damaged.
    pub(crate) async fn newest(scope: &Scope) -> Result<Option<(Self, Hash)>> {
        let mut tried = 0;
        for _ in 0..ATTEMPTS {
            let number = Self::highest_number(scope).await?;
            if number == std::mem::replace(&mut tried, number) {
                return Ok(None);
            }
            if let found @ Some(_) = Self::read(scope, number).await? {
                return Ok(found);
            }
        }
        Err(Error::Unavailable("the catalogue keeps being replaced".into()))
    }

    /// Stores it under its number, and gives its digest.
    pub(crate) async fn create(&self, scope: &Scope) -> Result<Hash> {
        let bytes = Bytes::from(serde_json::to_vec(self).map_err(Error::internal)?);
        if !self.is_well_formed() || bytes.len() as u64 > MAX_BYTES {
            return Err(Error::internal("a new catalogue has a gap, or is too large"));
        }
        let digest = Hash::of(&[&bytes]);
        // Creating also fails after our own lost reply.
        let is_ours = scope.data().create(&Self::key(scope, self.number), bytes).await?
            || Self::read(scope, self.number).await?.is_some_and(|(_, found)| found == digest);
        is_ours.then_some(digest).ok_or(Error::Changed)
    }
}
