//! Writing a segment. Records are compressed as they come, so that only the file and its columns are in memory.

use std::{ops::Range, sync::Arc};

use bytes::Bytes;
use indelible_proof::Hash;
use parking_lot::Mutex;
use parquet::{
    column::{
        page::{CompressedPage, PageWriteSpec, PageWriter},
        writer::{ColumnWriterImpl, get_column_writer, get_typed_column_writer},
    },
    data_type::{ByteArray, ByteArrayType, Int64Type},
    errors::{ParquetError, Result as ParquetResult},
    file::{
        metadata::KeyValue,
        properties::WriterPropertiesPtr,
        writer::{SerializedColumnWriter, SerializedFileWriter, SerializedPageWriter, TrackedWrite},
    },
};

use super::{
    audit,
    file::{bloom_filter_range, chunk_range},
    schema::{self, DESCRIPTOR, RECORD, SECTIONS, Sections},
};
use crate::{
    Error, Result, Scope, Segment,
    block::ZSTD_LEVEL,
    catalogue::Summary,
    columns::{Cells, Columns, NULL, Number, Text},
    counts::Counts,
    cpu,
};

/// A segment is closed early once its records take this much compressed, or its columns of text this much in memory.
/// Writing one takes about three times their sum.
const MAX_RECORD_BYTES: u64 = 24 << 20;
pub(super) const MAX_TEXT_BYTES: u64 = 16 << 20;
/// More than a record can be. Only damage that the operator accepted gets near it, and is then stored as lost.
const MAX_LINE_BYTES: usize = 400 << 10;

/// Whether these neighbours would make one segment.
pub fn fit_in_one(scope: &Scope, segments: &[Arc<Segment>]) -> bool {
    let sum = |of: fn(&Segment) -> u64| segments.iter().map(|segment| of(segment)).sum::<u64>();
    sum(|one| one.rows.end - one.rows.start) <= scope.instance().segment_rows()
        && sum(|one| one.bytes) < MAX_RECORD_BYTES
        && sum(|one| one.summary.text_bytes) < MAX_TEXT_BYTES
}

/// The compressed pages of the records.
#[derive(Clone)]
struct Pages(Arc<Mutex<TrackedWrite<Vec<u8>>>>);

impl PageWriter for Pages {
    fn write_page(&mut self, page: CompressedPage) -> ParquetResult<PageWriteSpec> {
        SerializedPageWriter::new(&mut self.0.lock()).write_page(page)
    }

    fn close(&mut self) -> ParquetResult<()> {
        Ok(())
    }
}

pub struct Writer {
    max_rows: u64,
    properties: WriterPropertiesPtr,
    columns: Columns,
    records: ColumnWriterImpl<'static, ByteArrayType>,
    pages: Pages,
    /// Of each record in turn, to know them again when the file is read back.
    digest: audit::RecordsDigest,
}

impl Writer {
    pub fn new(scope: &Scope, first: u64) -> Self {
        let max_rows = scope.instance().segment_rows();
        let (properties, pages) =
            (Arc::new(schema::properties(max_rows)), Pages(Arc::new(Mutex::new(TrackedWrite::new(Vec::new())))));
        let records = get_column_writer(schema::column(RECORD), Arc::clone(&properties), Box::new(pages.clone()));
        let (columns, records) = (Columns::new(first..first), get_typed_column_writer(records));
        Self { max_rows, properties, columns, records, pages, digest: audit::RecordsDigest::default() }
    }

    pub fn rows(&self) -> Range<u64> {
        self.columns.rows.clone()
    }

    /// Of the records so far, compressed.
    pub fn bytes(&self) -> usize {
        self.pages.0.lock().bytes_written()
    }

    pub fn is_full(&self) -> bool {
        self.columns.len() as u64 >= self.max_rows
            || self.bytes() as u64 >= MAX_RECORD_BYTES
            || self.columns.text_bytes() as u64 >= MAX_TEXT_BYTES
    }

    /// Adds the next row. Empty text stands for a record that is lost.
    pub fn push(&mut self, mut record: String, erased_by: Option<u64>) -> Result<()> {
        if record.len() > MAX_LINE_BYTES {
            record.clear();
        }
        self.columns.push(&record, erased_by);
        self.digest.add(&record);
        self.records.write_batch(&[record.into_bytes().into()], None, None).map(drop).map_err(Error::internal)
    }

    /// Like [`Self::push`], for a file that holds only some of the log's rows, and so is no segment.
    pub fn push_from(&mut self, seq: u64, record: String, erased_by: Option<u64>) -> Result<()> {
        self.push(record, erased_by)?;
        self.columns.numbers[Number::Seq as usize].last_mut().into_iter().for_each(|cell| *cell = seq as i64);
        Ok(())
    }

    pub async fn into_file(self) -> Result<Vec<u8>> {
        Ok(self.finish().await?.0)
    }

    /// Stores a file of at least one row in `folder`, reads it back, and gives its entry for catalogue number `catalogue`.
    pub async fn store(self, scope: &Scope, folder: &str, catalogue: u64, epoch: u32) -> Result<Segment> {
        let (file, footer_at, expected) = self.finish().await?;
        let (sha256, rows) = (Hash::of(&[&file]), expected.0.rows.clone());
        let segment = Segment {
            file: Segment::file_name(&rows, catalogue, sha256),
            rows,
            epoch,
            bytes: file.len() as u64,
            sha256,
            footer_at,
            footer_sha256: Hash::of(&[&file[footer_at as usize..]]),
            summary: Summary::of(&expected.0),
        };
        let key = format!("{folder}{}", segment.file);
        scope.data().create(&key, file.into()).await?;
        let Some(fault) = audit::check(scope, &key, &segment, Some(expected)).await? else { return Ok(segment) };
        // No catalogue lists it yet, and the next attempt needs the same name.
        scope.data().delete(&key).await?;
        Err(Error::internal(format!("{key} did not read back as written: {fault}")))
    }

    /// The file, where its footer begins, and what it holds.
    async fn finish(self) -> Result<(Vec<u8>, u64, audit::Expected)> {
        let written = cpu::run(move || Some(self.encode())).await?;
        written.ok_or_else(|| Error::internal("the Parquet writer failed"))?.map_err(Error::internal)
    }

    fn encode(self) -> ParquetResult<(Vec<u8>, u64, audit::Expected)> {
        let Self { properties, columns, records, pages, digest, .. } = self;
        let records = records.close()?;
        let pages = Bytes::from(std::mem::replace(&mut *pages.0.lock(), TrackedWrite::new(Vec::new())).into_inner()?);
        let buffer = Vec::with_capacity(pages.len() + pages.len() / 3);
        let mut file = SerializedFileWriter::new(buffer, DESCRIPTOR.root_schema_ptr(), properties)?;
        let mut group = file.next_row_group()?;
        for place in 0..RECORD {
            let mut column = group.next_column()?.ok_or(ParquetError::General("too few columns".into()))?;
            match place.checked_sub(Number::ALL.len()).map(|text| Text::ALL[text]) {
                None => write_numbers(&mut column, &columns.numbers[place])?,
                Some(text) => write_cells(&mut column, columns.text(text), columns.len(), text.is_list())?,
            }
            column.close()?;
        }
        group.append_column(&pages, records)?;
        group.close()?;
        drop(pages);

        let counts = serde_json::to_vec(&Counts::of(&columns, &columns.rows)).map_err(std::io::Error::other)?;
        let counts_at = file.bytes_written() as u64;
        file.write_all(&zstd::bulk::compress(&counts, ZSTD_LEVEL)?)?;
        file.flush()?;
        let footer_at = file.bytes_written() as u64;
        let chunks = file.flushed_row_groups().iter().flat_map(|group| &group.columns()[..RECORD]);
        let ranges = chunks.flat_map(|chunk| [chunk_range(chunk), bloom_filter_range(chunk)]).flatten();
        let digest_of = |at: Range<u64>| (at.start, Hash::of(&[&file.inner()[at.start as usize..at.end as usize]]));
        let sha256 = ranges.chain(std::iter::once(counts_at..footer_at)).map(digest_of).collect();
        let sections = serde_json::to_string(&Sections { counts: counts_at..footer_at, sha256 });
        file.append_key_value_metadata(KeyValue::new(SECTIONS.into(), sections.map_err(std::io::Error::other)?));
        Ok((file.into_inner()?, footer_at, (columns, digest)))
    }
}

fn write_numbers(column: &mut SerializedColumnWriter<'_>, cells: &[i64]) -> ParquetResult<()> {
    let values: Vec<_> = cells.iter().copied().filter(|value| *value != NULL).collect();
    let is_filled: Vec<_> = cells.iter().map(|value| i16::from(*value != NULL)).collect();
    column.typed::<Int64Type>().write_batch(&values, Some(&is_filled), None).map(drop)
}

fn write_cells(
    column: &mut SerializedColumnWriter<'_>,
    cells: &Cells,
    rows: usize,
    is_list: bool,
) -> ParquetResult<()> {
    const ROWS_AT_ONCE: usize = 1_024;
    let mut cells = cells.iter().peekable();
    for first in (0..rows).step_by(ROWS_AT_ONCE) {
        // Parquet's definition and repetition levels: whether there is a value, and whether it continues a list.
        let (mut values, mut is_filled, mut continues) = (Vec::new(), Vec::new(), Vec::new());
        for row in first..rows.min(first + ROWS_AT_ONCE) {
            let before = values.len();
            while let Some((_, value)) = cells.next_if(|(its_row, _)| *its_row == row) {
                values.push(ByteArray::from(value));
            }
            let count = values.len() - before;
            is_filled.extend(std::iter::repeat_n(i16::from(count > 0), count.max(1)));
            continues.extend((0..count.max(1)).map(|index| i16::from(index > 0)));
        }
        column.typed::<ByteArrayType>().write_batch(&values, Some(&is_filled), is_list.then_some(&continues))?;
    }
    Ok(())
}
