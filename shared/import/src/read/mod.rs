//! From bytes to records.

mod csv;
mod decode;
mod extent;
mod gzip;
mod header;
mod json;
mod text;
mod wrapper;

use std::io::Read;

use indelible_proof::{input::Remark, limits::REQUEST_BYTES};
use serde_json::Value;

pub(crate) use csv::Table;
pub use decode::Encoding;
pub(crate) use json::accept;

use crate::{Error, Mapping, Options};
use text::Text;

/// The most of one record that is held. Sixteen times an event's limit leaves room for indentation and escapes.
const RECORD_BYTES: usize = REQUEST_BYTES;

pub(crate) struct Record {
    pub line: u64,
    /// As it stands in the file, but in UTF-8 where it could be decoded.
    pub text: Vec<u8>,
    pub value: Result<Value, Remark>,
    pub warnings: Vec<Remark>,
    /// Its number among the records that release 0.1 found, which did not open every wrapper.
    pub place_in_0_1: Option<u64>,
}

impl Record {
    fn new(line: u64, text: Vec<u8>, value: Result<Value, Remark>, warnings: Vec<Remark>) -> Self {
        Self { line, text, value, warnings, place_in_0_1: None }
    }

    fn rejected(line: u64, text: Vec<u8>, cause: impl ToString) -> Self {
        Self::new(line, text, Err(Remark::new("", cause)), Vec::new())
    }

    fn oversize(line: u64, text: Vec<u8>) -> Self {
        let cause =
            "the record is over 4 MiB, and the limit for an event is 256 KiB; only its start is among the rejects";
        Self::rejected(line, text, cause)
    }
}

pub(crate) struct Records {
    text: Text,
    format: Format,
}

enum Format {
    Json(json::Framer),
    Csv(Table),
}

impl Records {
    pub fn open(input: Box<dyn Read + Send>, options: &Options) -> Result<Self, Error> {
        let mut text = Text::open(input, options.encoding)?;
        text.skip_while(|byte| matches!(byte, b'\r' | b'\n' | 0))?;
        let format = if json::starts_here(&mut text)? {
            Format::Json(json::Framer::default())
        } else {
            match Table::find(&mut text, options) {
                Ok(table) => Format::Csv(table),
                // NDJSON whose first line is cut, or is a banner; or an array that does not start with a record.
                Err(Error::Format(_)) if json::may_start_later(text.rest()) => Format::Json(json::Framer::default()),
                Err(error) => return Err(error),
            }
        };
        Ok(Self { text, format })
    }

    pub fn next(&mut self, mapping: &Mapping) -> Result<Option<Record>, Error> {
        match &mut self.format {
            Format::Json(framer) => framer.next(&mut self.text, mapping),
            Format::Csv(table) => table.next(&mut self.text),
        }
    }

    pub fn table(&self) -> Option<&Table> {
        match &self.format {
            Format::Json(_) => None,
            Format::Csv(table) => Some(table),
        }
    }

    pub fn position(&self) -> u64 {
        self.text.position()
    }
}
