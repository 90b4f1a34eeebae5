//! Checking that all a search trusts in a segment follows from its records: the columns, their statistics and Bloom
//! filters, the counts, and the entry in the catalogue. Whether the records are the log's is for verification to say.

use std::{
    hash::{DefaultHasher, Hasher},
    ops::Range,
};

use bytes::Bytes;
use indelible_proof::Hash;
use parquet::{bloom_filter::Sbbf, file::statistics::Statistics};

use super::{
    File, decode,
    file::{bloom_filter_range, chunk_range},
    schema::{RECORD, place_of},
    write::MAX_TEXT_BYTES,
};
use crate::{
    Result, Scope, Segment,
    catalogue::Summary,
    columns::{Columns, NULL, Number, Text},
    counts::Counts,
    cpu,
};

type Fault = &'static str;

/// Tells whether the records that were read back are those that were written. It guards against bugs, not forgers.
#[derive(Default)]
pub(super) struct RecordsDigest(DefaultHasher);

impl RecordsDigest {
    pub fn add(&mut self, record: &str) {
        self.0.write(record.as_bytes());
        self.0.write_usize(record.len());
    }
}

/// What a writer has just put in a file.
pub(super) type Expected = (Columns, RecordsDigest);

/// What is wrong with a segment, if anything. It reads the whole file, and believes no cache.
pub async fn audit(scope: &Scope, segment: &Segment) -> Result<Option<Fault>> {
    check(scope, &segment.key(scope), segment, None).await
}

pub(super) async fn check(
    scope: &Scope,
    key: &str,
    segment: &Segment,
    expected: Option<Expected>,
) -> Result<Option<Fault>> {
    // One byte more shows a file that has grown.
    let Some(bytes) = scope.data().get_range(key, 0..segment.bytes + 1).await? else {
        return Ok(Some("the segment's file is gone"));
    };
    let segment = segment.clone();
    let outcome = cpu::run(move || Some(check_bytes(&bytes, &segment, expected))).await?;
    Ok(outcome.unwrap_or(Err("the segment's file cannot be decoded")).err())
}

fn require(holds: bool, fault: Fault) -> Result<(), Fault> {
    holds.then_some(()).ok_or(fault)
}

fn check_bytes(bytes: &Bytes, segment: &Segment, expected: Option<Expected>) -> Result<(), Fault> {
    let is_named = bytes.len() as u64 == segment.bytes && Hash::of(&[bytes]) == segment.sha256;
    require(is_named && bytes.starts_with(b"PAR1"), "the segment's file is not the one that the catalogue names")?;
    let file = File::parse(String::new(), segment, &bytes[segment.footer_at as usize..]);
    let audit = Audit { bytes, file: file.ok_or("the segment's footer is damaged")? };
    let columns = match expected {
        None => audit.columns_of_records()?,
        Some((columns, written)) => {
            let mut read = RecordsDigest::default();
            audit.each_record(|record| read.add(record))?;
            require(read.0.finish() == written.0.finish(), "the segment's records are not those written")?;
            columns
        }
    };
    require(Summary::of(&columns) == segment.summary, "the catalogue misdescribes the segment's records")?;
    Number::ALL.into_iter().try_for_each(|column| audit.check_numbers(&columns, column))?;
    Text::ALL.into_iter().try_for_each(|column| audit.check_cells(&columns, column))?;
    let records = &audit.file.chunks[RECORD];
    let has_no_summary = records.statistics().is_none() && records.bloom_filter_offset().is_none();
    require(has_no_summary && records.num_values() == columns.len() as i64, WRONG_STATISTICS)?;
    let counts = audit.section(Some(audit.file.sections.counts.clone())).and_then(|frame| decode::counts(&frame));
    require(counts == Some(Counts::of(&columns, &columns.rows)), "the segment's counts are not those of its records")
}

const WRONG_COLUMN: Fault = "a column of the segment is not what its records imply";
const WRONG_STATISTICS: Fault = "a statistic of the segment is not what its records imply";

struct Audit<'a> {
    bytes: &'a Bytes,
    file: File,
}

impl Audit<'_> {
    fn section(&self, at: Option<Range<u64>>) -> Option<Bytes> {
        let at = at?;
        let section = self.bytes.slice(at.start as usize..at.end as usize);
        (self.file.sections.sha256.get(&at.start) == Some(&Hash::of(&[&section]))).then_some(section)
    }

    fn numbers(&self, column: Number) -> Option<Vec<i64>> {
        let chunk = self.section(chunk_range(&self.file.chunks[column as usize]))?;
        decode::numbers(chunk, column, Columns::new(self.file.rows()).len())
    }

    fn each_record(&self, mut take: impl FnMut(&str)) -> Result<(), Fault> {
        let mut is_text = true;
        let mut take =
            |_, record: &[u8]| std::str::from_utf8(record).map(&mut take).unwrap_or_else(|_| is_text = false);
        let is_whole = self.file.pages.iter().all(|page| page.decode(self.bytes, 0, &mut take).is_some());
        require(is_whole && is_text, "a page of the segment's records is damaged")
    }

    /// What erased a record does not follow from it. That is checked with the signed event, when the record is.
    fn columns_of_records(&self) -> Result<Columns, Fault> {
        let (first, mut erased_by) =
            (self.file.rows().start, self.numbers(Number::ErasedBy).ok_or(WRONG_COLUMN)?.into_iter());
        let mut columns = Columns::new(first..first);
        self.each_record(|record| {
            // The writer closes a segment here, so forged records cannot make its columns any larger.
            if (columns.text_bytes() as u64) < MAX_TEXT_BYTES {
                columns.push(record, erased_by.next().and_then(|seq| seq.try_into().ok()));
            }
        })?;
        require(columns.rows == self.file.rows(), "the segment is oversized").map(|()| columns)
    }

    fn check_numbers(&self, columns: &Columns, column: Number) -> Result<(), Fault> {
        let (cells, chunk) = (columns.number(column), &self.file.chunks[column as usize]);
        require(self.numbers(column).as_deref() == Some(cells), WRONG_COLUMN)?;
        let values = || cells.iter().filter(|cell| **cell != NULL);
        let Some(Statistics::Int64(statistics)) = chunk.statistics() else { return Err(WRONG_STATISTICS) };
        let is_true = (statistics.min_opt(), statistics.max_opt()) == (values().min(), values().max())
            && statistics.null_count_opt() == Some((cells.len() - values().count()) as u64)
            && chunk.num_values() == cells.len() as i64
            && chunk.bloom_filter_offset().is_none();
        require(is_true, WRONG_STATISTICS)
    }

    fn check_cells(&self, columns: &Columns, column: Text) -> Result<(), Fault> {
        let (cells, chunk) = (columns.text(column), &self.file.chunks[place_of(column)]);
        let stored = self.section(chunk_range(chunk)).and_then(|bytes| decode::cells(bytes, column, columns.len()));
        require(stored.as_ref() == Some(cells), WRONG_COLUMN)?;

        let (values, bounds) = (|| cells.iter().map(|(_, value)| value), self.file.bounds(column));
        let (mut filled_rows, mut last_row) = (0, None);
        cells.iter().for_each(|(row, _)| filled_rows += usize::from(last_row.replace(row) != Some(row)));
        let empty_rows = columns.len() - filled_rows;
        let is_true = values().all(|value| bounds.is_some_and(|(min, max)| (min..=max).contains(&value.as_bytes())))
            && chunk.statistics().and_then(Statistics::null_count_opt) == Some(empty_rows as u64)
            && chunk.num_values() == (values().count() + empty_rows) as i64;
        require(is_true, WRONG_STATISTICS)?;

        if chunk.bloom_filter_offset().is_none() {
            return Ok(());
        }
        let filter = self.section(bloom_filter_range(chunk)).and_then(|bytes| Sbbf::from_bytes(&bytes).ok());
        let admits_all =
            filter.is_some_and(|filter| filter.num_blocks() > 0 && values().all(|value| filter.check(value)));
        require(admits_all, "a Bloom filter of the segment denies one of its values")
    }
}
