//! From the bytes of a column, or of one page, to its values, in bounded memory whatever the bytes claim.
//!
//! Every function gives `None` for damaged bytes, and must run where a panic is contained.

use std::{collections::VecDeque, sync::Arc};

use bytes::Bytes;
use parquet::{
    basic::{Encoding, Type as PhysicalType},
    column::{
        page::{Page, PageMetadata, PageReader},
        reader::ColumnReaderImpl,
    },
    data_type::{ByteArray, ByteArrayType, DataType, Int32Type, Int64Type},
    errors::Result as ParquetResult,
    file::{metadata::ColumnChunkMetaData, serialized_reader::SerializedPageReader},
    schema::types::{ColumnDescriptor, Type},
};

use super::{
    schema::{self, RECORD, place_of},
    write::MAX_TEXT_BYTES,
};
use crate::{
    block::decompress,
    columns::{Cells, NULL, Number, Text},
    counts::Counts,
};

/// The writer's limit, with room for the row that passes it.
const MAX_COLUMN_BYTES: usize = MAX_TEXT_BYTES as usize + (2 << 20);
/// A value takes eight bytes of [`Cells`] beside its text.
const MAX_VALUES: usize = MAX_COLUMN_BYTES / 8;
/// A page is closed by the record that fills it.
const MAX_PAGE_BYTES: usize = 1 << 20;
/// Counts name each value at most once, with escapes and about 60 bytes around it.
const MAX_COUNTS_BYTES: usize = 8 * MAX_TEXT_BYTES as usize;
const ROWS_AT_ONCE: usize = 4_096;

pub(super) fn numbers(chunk: Bytes, column: Number, rows: usize) -> Option<Vec<i64>> {
    let mut reader = reader::<Int64Type>(chunk, column as usize, MAX_COLUMN_BYTES)?;
    let (mut values, mut is_filled) = (Vec::with_capacity(rows), Vec::with_capacity(rows));
    if reader.read_records(rows + 1, Some(&mut is_filled), None, &mut values).ok()?.0 != rows {
        return None;
    }
    if values.len() == rows {
        return Some(values);
    }
    let mut values = values.into_iter();
    is_filled.iter().map(|is_filled| if *is_filled == 1 { values.next() } else { Some(NULL) }).collect()
}

pub(super) fn cells(chunk: Bytes, column: Text, rows: usize) -> Option<Cells> {
    let mut reader = reader::<ByteArrayType>(chunk, place_of(column), MAX_COLUMN_BYTES)?;
    let (mut cells, mut row_count) = (Cells::default(), 0_usize);
    let (mut values, mut is_filled, mut continues) = (Vec::new(), Vec::new(), Vec::new());
    loop {
        let lists = column.is_list().then_some(&mut continues);
        if reader.read_records(ROWS_AT_ONCE, Some(&mut is_filled), lists, &mut values).ok()?.2 == 0 {
            return (row_count == rows).then_some(cells);
        }
        let (mut values, mut continues) = (values.drain(..), continues.drain(..));
        for is_filled in is_filled.drain(..) {
            row_count += usize::from(continues.next() != Some(1));
            if is_filled == 1 {
                cells.push(row_count.checked_sub(1)?, std::str::from_utf8(values.next()?.data()).ok()?);
            }
            if cells.bytes() > MAX_COLUMN_BYTES {
                return None;
            }
        }
    }
}

/// For each row, whether it has a value that `names` picks. Where the column has a dictionary, each distinct value is
/// asked about once, and no text is copied.
pub(super) fn rows_naming(chunk: Bytes, column: Text, rows: usize, names: &dyn Fn(&str) -> bool) -> Option<Vec<bool>> {
    let mut pages = pages(chunk.clone(), place_of(column), MAX_COLUMN_BYTES)?;
    let is_coded = !column.is_list() && pages.iter().skip(1).all(|page| page.encoding() == Encoding::RLE_DICTIONARY);
    let Some(Page::DictionaryPage { buf, num_values, .. }) = pages.front_mut().filter(|_| is_coded) else {
        return Some(cells(chunk, column, rows)?.rows_naming(rows, names));
    };
    // The dictionary's texts are swapped for the answers, and the column is then read as one of numbers.
    let (mut rest, mut answers) = (&buf[..], Vec::new());
    for _ in 0..*num_values {
        let (length, after) = rest.split_first_chunk()?;
        let (value, after) = after.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        answers.extend(i32::from(names(std::str::from_utf8(value).ok()?)).to_le_bytes());
        rest = after;
    }
    *buf = answers.into();
    let numbers = Arc::new(Type::primitive_type_builder("answer", PhysicalType::INT32).build().ok()?);
    let numbers = Arc::new(ColumnDescriptor::new(numbers, 1, 0, "answer".into()));
    let mut reader = ColumnReaderImpl::<Int32Type>::new(numbers, Box::new(Decompressed(pages)));
    let (mut answers, mut is_filled) = (Vec::with_capacity(rows), Vec::with_capacity(rows));
    (reader.read_records(rows + 1, Some(&mut is_filled), None, &mut answers).ok()?.0 == rows).then_some(())?;
    let mut answers = answers.into_iter();
    Some(is_filled.iter().map(|is_filled| *is_filled == 1 && answers.next() == Some(1)).collect())
}

/// The `count` records of one page.
pub(super) fn records(page: Bytes, count: usize) -> Option<Vec<ByteArray>> {
    let mut values = Vec::with_capacity(count);
    reader::<ByteArrayType>(page, RECORD, MAX_PAGE_BYTES)?.read_records(count + 1, None, None, &mut values).ok()?;
    (values.len() == count).then_some(values)
}

pub(super) fn counts(frame: &[u8]) -> Option<Counts> {
    serde_json::from_slice(&decompress(frame, MAX_COUNTS_BYTES)?).ok()
}

fn reader<T: DataType>(bytes: Bytes, place: usize, max_bytes: usize) -> Option<ColumnReaderImpl<T>> {
    Some(ColumnReaderImpl::new(schema::column(place), Box::new(Decompressed(pages(bytes, place, max_bytes)?))))
}

/// Parquet's reader allocates what a page's header claims. So it is told that the pages are not compressed, and they
/// are decompressed here, where their sizes and encodings can be held to those that the writer uses.
fn pages(bytes: Bytes, place: usize, mut bytes_left: usize) -> Option<VecDeque<Page>> {
    let chunk = ColumnChunkMetaData::builder(schema::column(place)).set_total_compressed_size(bytes.len() as i64);
    let (mut pages, mut values_left) = (VecDeque::new(), 2 * MAX_VALUES);
    for page in SerializedPageReader::new(Arc::new(bytes), &chunk.build().ok()?, 0, None).ok()? {
        let mut page = page.ok()?;
        let is_dictionary = page.is_dictionary_page();
        let (Page::DataPage { buf, num_values, encoding, .. } | Page::DictionaryPage { buf, num_values, encoding, .. }) =
            &mut page
        else {
            return None;
        };
        *buf = decompress(buf, bytes_left)?.into();
        bytes_left -= buf.len();
        values_left = values_left.checked_sub(*num_values as usize)?;
        let is_plain = *encoding == Encoding::PLAIN && !(is_dictionary && *num_values as usize > buf.len() / 4);
        if !(is_plain || (*encoding == Encoding::RLE_DICTIONARY && !is_dictionary && place != RECORD)) {
            return None;
        }
        pages.push_back(page);
    }
    Some(pages)
}

struct Decompressed(VecDeque<Page>);

impl Iterator for Decompressed {
    type Item = ParquetResult<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.pop_front().map(Ok)
    }
}

impl PageReader for Decompressed {
    fn get_next_page(&mut self) -> ParquetResult<Option<Page>> {
        Ok(self.0.pop_front())
    }

    fn peek_next_page(&mut self) -> ParquetResult<Option<PageMetadata>> {
        Ok(self.0.front().map(|page| PageMetadata {
            num_rows: None,
            num_levels: Some(page.num_values() as usize),
            is_dict: page.is_dictionary_page(),
        }))
    }

    fn skip_next_page(&mut self) -> ParquetResult<()> {
        self.get_next_page().map(drop)
    }
}
