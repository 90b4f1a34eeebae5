//! Records in a table, as spreadsheets save one.
//!
//! The `csv` crate never fails: it lets one stray quote swallow the rows after it. Here that costs one line.

use std::collections::HashSet;

use indelible_proof::input::Remark;
use serde_json::{Map, Value};

use super::{RECORD_BYTES, Record, Text, header::Header};
use crate::{Error, Options};

/// How far down the header may be.
const HEAD_BYTES: usize = 64 * 1024;
/// Excel's own limit. It bounds the memory of a row of nothing but delimiters.
const MAX_COLUMNS: usize = 16_384;

#[derive(Clone)]
pub(crate) struct Table {
    delimiter: u8,
    header: String,
    /// Without any unnamed ones at the end.
    columns: Vec<String>,
    /// For the first record to carry.
    warnings: Vec<Remark>,
    rows: u64,
}

impl Table {
    /// If there is no header, `text` stays where it was.
    pub(super) fn find(text: &mut Text, options: &Options) -> Result<Self, Error> {
        let head = text.peek(HEAD_BYTES)?.to_vec();
        let Header { start, length, delimiter, names, .. } = Header::find(&head, text.charset, options)?;
        options.mapping.check_columns(&names)?;
        text.advance(start);
        let mut warnings = Vec::new();
        if head[..start].iter().any(u8::is_ascii_alphanumeric) && !head.starts_with(b"sep=") {
            warnings.push(Remark::new("", format!("the text above the header on line {} was skipped", text.line)));
        }
        let header = text.take(length);
        let header = text.charset.decode(&header, &mut warnings).unwrap_or_default().into_owned();
        Ok(Self { delimiter, header, columns: columns(&names, &mut warnings), warnings, rows: 0 })
    }

    pub fn header(&self) -> &str {
        &self.header
    }

    pub(super) fn next(&mut self, text: &mut Text) -> Result<Option<Record>, Error> {
        self.rows += 1;
        Ok(self.next_row(text)?.map(|record| Record { place_in_0_1: Some(self.rows), ..record }))
    }

    /// Reads the text of a record again.
    pub fn reread(&self, row: &str) -> Option<Value> {
        let Scan::Row(cells, _) = scan(row.as_bytes(), self.delimiter, true) else { return None };
        self.named(&cells).ok()
    }

    fn next_row(&mut self, text: &mut Text) -> Result<Option<Record>, Error> {
        while text.skip_while(|byte| matches!(byte, b'\r' | b'\n' | 0x1a))?.is_some() {
            let line = text.line;
            let scanned = loop {
                match scan(text.rest(), self.delimiter, text.ended()) {
                    Scan::Incomplete if text.grow()? => {}
                    scanned => break scanned,
                }
            };
            let cause = match scanned {
                Scan::Row(cells, length) => match self.record(line, &cells, text.take(length), text) {
                    Some(record) => return Ok(Some(record)),
                    None => continue,
                },
                Scan::Broken(cause) => cause,
                Scan::Incomplete => UNCLOSED,
            };
            let bytes = text.take_until(|bytes| memchr::memchr2(b'\n', b'\r', bytes))?;
            return Ok(Some(match bytes.len() > RECORD_BYTES {
                true => Record::oversize(line, bytes),
                false => Record::rejected(line, bytes, cause),
            }));
        }
        Ok(None)
    }

    /// `None` for an empty row, or the header again.
    fn record(&mut self, line: u64, cells: &[Vec<u8>], bytes: Vec<u8>, text: &mut Text) -> Option<Record> {
        let mut warnings = Vec::new();
        let decoded = match text.charset.decode(&bytes, &mut warnings) {
            Ok(decoded) => decoded.into_owned(),
            Err(cause) => return Some(Record::new(line, bytes, Err(cause), warnings)),
        };
        if decoded.as_bytes() != bytes
            && let Scan::Row(cells, _) = scan(decoded.as_bytes(), self.delimiter, true)
        {
            self.warnings.append(&mut warnings);
            return self.decoded_record(line, &cells, decoded);
        }
        self.decoded_record(line, cells, decoded)
    }

    fn decoded_record(&mut self, line: u64, cells: &[Vec<u8>], row: String) -> Option<Record> {
        if filled(cells) == 0 || row.trim_start_matches('\u{feff}') == self.header {
            return None;
        }
        Some(Record::new(line, row.into_bytes(), self.named(cells), std::mem::take(&mut self.warnings)))
    }

    fn named(&self, cells: &[Vec<u8>]) -> Result<Value, Remark> {
        // A cut row may have lost its outcome, and would then pass for a success.
        if filled(cells) > self.columns.len() || cells.len() < self.columns.len() {
            let cause = format!("the row has {} cells, but the header has {}", cells.len(), self.columns.len());
            return Err(Remark::new("", cause));
        }
        let field = |(name, cell): (&String, &Vec<u8>)| (name.clone(), String::from_utf8_lossy(cell).into());
        let fields = self.columns.iter().zip(cells).filter(|(_, cell)| !cell.is_empty()).map(field);
        Ok(Value::Object(Map::from_iter(fields)))
    }
}

/// The number of cells, without the empty ones at the end.
fn filled(cells: &[Vec<u8>]) -> usize {
    cells.iter().rposition(|cell| !cell.trim_ascii().is_empty()).map_or(0, |last| last + 1)
}

/// A column without a name, or with that of an earlier one, is told apart by its number.
fn columns(names: &[String], warnings: &mut Vec<Remark>) -> Vec<String> {
    let named = names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
    let (mut taken, mut seen) = (names.iter().cloned().collect::<HashSet<_>>(), HashSet::new());
    let column = |(index, name): (usize, &String)| {
        if !name.is_empty() && seen.insert(name.clone()) {
            return name.clone();
        }
        let mut numbered = format!("{}_{}", if name.is_empty() { "column" } else { name }, index + 1);
        while !taken.insert(numbered.clone()) {
            numbered.push('_');
        }
        if !name.is_empty() {
            warnings.push(Remark::new(&numbered, "is the name given to a column that repeats the name of another"));
        }
        numbered
    };
    names[..named].iter().enumerate().map(column).collect()
}

const UNCLOSED: &str = "a quoted cell has no closing quote before the next delimiter";

pub(super) enum Scan {
    /// The cells, and the row's length without its line break.
    Row(Vec<Vec<u8>>, usize),
    Broken(&'static str),
    Incomplete,
}

/// One row of RFC 4180. Spaces around a cell are padding, unless they are inside its quotes.
pub(super) fn scan(bytes: &[u8], delimiter: u8, is_last: bool) -> Scan {
    let past_spaces = |at: usize| at + bytes[at..].iter().take_while(|byte| **byte == b' ').count();
    let (mut cells, mut at) = (Vec::new(), 0);
    while cells.len() < MAX_COLUMNS {
        at = past_spaces(at);
        let mut cell = Vec::new();
        if bytes.get(at) == Some(&b'"') {
            while bytes.get(at) == Some(&b'"') {
                let Some(length) = memchr::memchr(b'"', &bytes[at + 1..]) else {
                    return if is_last { Scan::Broken(UNCLOSED) } else { Scan::Incomplete };
                };
                // The closing quote is kept if another follows it, which is how a quote is written.
                let is_doubled = bytes.get(at + length + 2) == Some(&b'"');
                cell.extend_from_slice(&bytes[at + 1..][..length + usize::from(is_doubled)]);
                at += length + 2;
            }
            at = past_spaces(at);
        } else {
            let length = memchr::memchr3(delimiter, b'\n', b'\r', &bytes[at..]).unwrap_or(bytes.len() - at);
            cell.extend_from_slice(bytes[at..][..length].trim_ascii());
            at += length;
        }
        cells.push(cell);
        match bytes.get(at) {
            None if !is_last => return Scan::Incomplete,
            None | Some(b'\n' | b'\r') => return Scan::Row(cells, at),
            Some(byte) if *byte == delimiter => at += 1,
            Some(_) => return Scan::Broken(UNCLOSED),
        }
    }
    Scan::Broken("the row has more than the limit of 16,384 cells")
}
