//! An open segment: its footer, and the columns, Bloom filters and counts that the footer leads to.

use std::{collections::BTreeSet, ops::Range, sync::Arc};

use bytes::Bytes;
use futures::future::try_join_all;
use indelible_proof::Hash;
use parquet::{
    basic::Compression,
    bloom_filter::Sbbf,
    file::{
        metadata::{ColumnChunkMetaData, ParquetMetaDataReader},
        page_index::index_reader::decode_offset_index,
    },
};

use super::{
    Miss, decode,
    schema::{DESCRIPTOR, RECORD, SECTIONS, Sections, place_of},
    unless_unreadable,
};
use crate::{
    Result, Scope, Segment,
    columns::{Columns, NULL, Number, Text},
    counts::Counts,
    cpu,
};

/// The index of 65,536 pages, one for each record, takes about 1 MB.
const MAX_TRAILER_BYTES: u64 = 2 << 20;
/// Three times what the writer makes.
const MAX_FOOTER_BYTES: usize = 32 << 10;

/// One page of records.
pub(super) struct Page {
    pub rows: Range<u64>,
    pub at: Range<u64>,
}

pub(crate) struct File {
    key: String,
    rows: Range<u64>,
    pub(super) chunks: Vec<ColumnChunkMetaData>,
    pub(super) sections: Sections,
    pub(super) pages: Vec<Page>,
}

fn range_of(start: i64, length: i64) -> Option<Range<u64>> {
    Some(start.try_into().ok()?..start.checked_add(length).filter(|_| length > 0)?.try_into().ok()?)
}

pub(super) fn chunk_range(chunk: &ColumnChunkMetaData) -> Option<Range<u64>> {
    range_of(chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset()), chunk.compressed_size())
}

pub(super) fn bloom_filter_range(chunk: &ColumnChunkMetaData) -> Option<Range<u64>> {
    range_of(chunk.bloom_filter_offset()?, chunk.bloom_filter_length()?.into())
}

/// The stored bytes of some columns, which have matched their digests.
pub(crate) struct Fetched {
    texts: Vec<(Text, Bytes)>,
    numbers: Vec<(Number, Bytes)>,
}

impl Fetched {
    /// For each row, whether the column has a value there that `names` picks.
    pub fn rows_naming(&self, column: Text, rows: usize, names: &dyn Fn(&str) -> bool) -> Option<Vec<bool>> {
        decode::rows_naming(self.texts.iter().find(|one| one.0 == column)?.1.clone(), column, rows, names)
    }

    fn decode_texts(&self, into: &mut Columns) -> Option<()> {
        for (column, bytes) in &self.texts {
            into.texts[*column as usize] = decode::cells(bytes.clone(), *column, into.len())?;
        }
        Some(())
    }

    pub fn decode_numbers(&self, into: &mut Columns) -> Option<()> {
        for (column, bytes) in &self.numbers {
            into.numbers[*column as usize] = decode::numbers(bytes.clone(), *column, into.len())?;
        }
        Some(())
    }
}

impl File {
    pub async fn open(scope: &Scope, segment: &Arc<Segment>) -> Result<Arc<Self>, Miss> {
        let key = segment.key(scope);
        let name = format!("{key} {} {}", segment.footer_at, segment.footer_sha256);
        if let Some(file) = scope.recent().get(&name) {
            return Ok(file);
        }
        let at = segment.footer_at..segment.bytes.min(segment.footer_at + MAX_TRAILER_BYTES);
        let (trailer, segment) = (scope.data().get_range(&key, at).await?.unwrap_or_default(), Arc::clone(segment));
        let file = cpu::run(move || Self::parse(key, &segment, &trailer)).await?.ok_or(Miss::Unreadable)?;
        let bytes = size_of_val(file.pages.as_slice()) + 2 * size_of_val(file.chunks.as_slice());
        Ok(scope.recent().put(&name, file, bytes))
    }

    /// `trailer` is all of the file from the page index on.
    pub(super) fn parse(key: String, segment: &Segment, trailer: &[u8]) -> Option<Self> {
        (Hash::of(&[trailer]) == segment.footer_sha256).then_some(())?;
        let (rest, length) = trailer.strip_suffix(b"PAR1")?.split_last_chunk()?;
        let length = Some(u32::from_le_bytes(*length) as usize).filter(|length| *length <= MAX_FOOTER_BYTES)?;
        let footer = ParquetMetaDataReader::decode_metadata(rest.get(rest.len().checked_sub(length)?..)?).ok()?;
        let ([group], about) = (footer.row_groups(), footer.file_metadata()) else { return None };
        let row_count = (segment.rows.end - segment.rows.start) as i64;
        let is_inside = |at: Range<u64>| !at.is_empty() && at.end <= segment.footer_at;
        let is_ours = |chunk: &ColumnChunkMetaData| {
            chunk_range(chunk).is_some_and(is_inside)
                && bloom_filter_range(chunk).is_none_or(is_inside)
                && matches!(chunk.compression(), Compression::ZSTD(_))
                && chunk.file_path().is_none()
                && chunk.column_index_offset().is_none()
        };
        let sections = about.key_value_metadata()?.iter().find(|entry| entry.key == SECTIONS)?.value.as_ref()?;
        let sections: Sections = serde_json::from_str(sections).ok()?;
        (about.schema() == DESCRIPTOR.root_schema()
            && [about.num_rows(), group.num_rows()] == [row_count; 2]
            && group.columns().iter().all(is_ours)
            && is_inside(sections.counts.clone()))
        .then_some(())?;
        let pages = pages_of(group.columns().get(RECORD)?, segment, trailer)?;
        Some(Self { key, rows: segment.rows.clone(), chunks: group.columns().to_vec(), sections, pages })
    }

    pub fn rows(&self) -> Range<u64> {
        self.rows.clone()
    }

    pub(super) fn key(&self) -> &str {
        &self.key
    }

    pub(super) async fn bytes(&self, scope: &Scope, at: Range<u64>) -> Result<Bytes, Miss> {
        let bytes = scope.data().get_range(&self.key, at.clone()).await?;
        bytes.filter(|bytes| bytes.len() as u64 == at.end - at.start).ok_or(Miss::Unreadable)
    }

    /// A column, a Bloom filter or the counts, checked against its digest.
    async fn section(&self, scope: &Scope, at: Option<Range<u64>>) -> Result<Bytes, Miss> {
        let at = at.ok_or(Miss::Unreadable)?;
        let digest = self.sections.sha256.get(&at.start).ok_or(Miss::Unreadable)?;
        let name = format!("{} {digest}", scope.tenant());
        if let Some(known) = scope.recent().get::<Bytes>(&name) {
            return Ok(Bytes::clone(&known));
        }
        let bytes = self.bytes(scope, at).await?;
        (Hash::of(&[&bytes]) == *digest).then_some(()).ok_or(Miss::Unreadable)?;
        scope.recent().put(&name, bytes.clone(), bytes.len());
        Ok(bytes)
    }

    pub async fn fetch(&self, scope: &Scope, texts: &[Text], numbers: &[Number]) -> Result<Fetched, Miss> {
        let places = texts.iter().copied().map(place_of).chain(numbers.iter().map(|column| *column as usize));
        let reads: Vec<_> = places.map(|place| self.section(scope, chunk_range(&self.chunks[place]))).collect();
        let mut read = try_join_all(reads).await?.into_iter();
        let texts = texts.iter().copied().zip(&mut read).collect();
        Ok(Fetched { texts, numbers: numbers.iter().copied().zip(read).collect() })
    }

    pub async fn columns(&self, scope: &Scope, texts: &[Text], numbers: &[Number]) -> Result<Columns, Miss> {
        let (fetched, mut columns) = (self.fetch(scope, texts, numbers).await?, Columns::new(self.rows()));
        let decode =
            move || fetched.decode_texts(&mut columns).and(fetched.decode_numbers(&mut columns)).map(|()| columns);
        cpu::run(decode).await?.ok_or(Miss::Unreadable)
    }

    pub async fn counts(&self, scope: &Scope) -> Result<Counts, Miss> {
        let frame = self.section(scope, Some(self.sections.counts.clone())).await?;
        cpu::run(move || decode::counts(&frame)).await?.ok_or(Miss::Unreadable)
    }

    /// Bounds on the values of a column, if it has any. They are cut short, so they need not be values themselves.
    pub fn bounds(&self, column: Text) -> Option<(&[u8], &[u8])> {
        let statistics = self.chunks[place_of(column)].statistics()?;
        statistics.min_bytes_opt().zip(statistics.max_bytes_opt())
    }

    /// False only if the statistics or the Bloom filter show that the column has none of these values.
    pub async fn may_hold(&self, scope: &Scope, column: Text, values: &BTreeSet<String>) -> Result<bool, Miss> {
        let Some((min, max)) = self.bounds(column) else { return Ok(false) };
        let possible: Vec<_> = values.iter().filter(|value| (min..=max).contains(&value.as_bytes())).collect();
        let Some(at) = bloom_filter_range(&self.chunks[place_of(column)]).filter(|_| !possible.is_empty()) else {
            return Ok(!possible.is_empty());
        };
        let bytes = self.section(scope, Some(at)).await?;
        let may_hold =
            || Sbbf::from_bytes(&bytes).ok().map(|filter| possible.iter().any(|value| filter.check(value.as_str())));
        cpu::contained(may_hold).ok_or(Miss::Unreadable)
    }
}

/// `None` unless the pages follow each other and fill the column, as a reader that has no index takes them to.
fn pages_of(records: &ColumnChunkMetaData, segment: &Segment, trailer: &[u8]) -> Option<Vec<Page>> {
    let at = range_of(records.offset_index_offset()?, records.offset_index_length()?.into())?;
    let within = |offset: u64| usize::try_from(offset.checked_sub(segment.footer_at)?).ok();
    let index = decode_offset_index(trailer.get(within(at.start)?..within(at.end)?)?).ok()?;
    let seq_of = |row: i64| segment.rows.start.checked_add(row.try_into().ok()?);
    let (column, locations) = (chunk_range(records)?, index.page_locations());
    let (mut pages, mut next) = (Vec::with_capacity(locations.len()), (segment.rows.start, column.start));
    for (number, location) in locations.iter().enumerate() {
        let end = locations.get(number + 1).map_or(Some(segment.rows.end), |after| seq_of(after.first_row_index))?;
        let at = range_of(location.offset, location.compressed_page_size.into())?;
        let page = Page { rows: seq_of(location.first_row_index)?..end, at };
        ((page.rows.start, page.at.start) == next && !page.rows.is_empty()).then_some(())?;
        next = (page.rows.end, page.at.end);
        pages.push(page);
    }
    (next == (segment.rows.end, column.end)).then_some(pages)
}

/// What the segment says erased the record at `seq`.
pub(crate) async fn erased_by(scope: &Scope, segment: &Arc<Segment>, seq: u64) -> Result<Option<u64>> {
    let name = format!("{} {} erased_by", segment.key(scope), segment.footer_sha256);
    let cells = match scope.recent().get::<Vec<i64>>(&name) {
        Some(cells) => cells,
        None => {
            let read = async { File::open(scope, segment).await?.columns(scope, &[], &[Number::ErasedBy]).await };
            let Some(columns) = unless_unreadable(read.await)? else { return Ok(None) };
            scope.recent().put(&name, columns.number(Number::ErasedBy).to_vec(), 8 * columns.len())
        }
    };
    Ok(cells.get((seq - segment.rows.start) as usize).filter(|cell| **cell != NULL).map(|cell| *cell as u64))
}
