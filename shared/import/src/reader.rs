//! A file as a stream of events and refusals.

use std::io::Read;

use indelible_proof::{
    input::{Remark, normalize},
    json,
    limits::EVENT_BYTES,
    record::SEAL_BYTES,
};
use serde_json::Value;

use crate::{Encoding, Error, Mapping, read::Records};

const FOOTERS: [&str; 5] = ["total", "totals", "subtotal", "grand total", "sum"];

#[derive(Clone, Debug, Default)]
pub struct Options {
    pub mapping: Mapping,
    /// Detected when absent. A byte-order mark outranks it.
    pub encoding: Option<Encoding>,
    /// Of a table; detected when absent.
    pub delimiter: Option<u8>,
}

/// One record of the file.
#[derive(Debug)]
pub struct Entry {
    /// Where it starts, from 1.
    pub line: u64,
    /// The record as it was written.
    pub text: Vec<u8>,
    /// The event, or why the record cannot be one.
    pub event: Result<Ready, Remark>,
    /// What was tidied. The server cannot repeat those of the parser, since it sees only the result.
    pub warnings: Vec<Remark>,
}

/// An event that passes the input rules.
#[derive(Debug)]
pub struct Ready {
    /// What to send. The same record gives the same text, however its file was saved.
    pub json: String,
    pub has_time: bool,
    /// `None` if the record was an event already.
    pub preset: Option<String>,
}

/// Ends after the first error.
pub struct Reader {
    records: Records,
    mapping: Mapping,
    failed: bool,
}

impl Reader {
    /// Works out the compression, encoding and format from the first bytes.
    pub fn new(input: impl Read + Send + 'static, options: &Options) -> Result<Self, Error> {
        Ok(Self { records: Records::open(Box::new(input), options)?, mapping: options.mapping.clone(), failed: false })
    }

    /// The header row, if the file is a table.
    pub fn header(&self) -> Option<&str> {
        self.records.header()
    }

    /// About how many bytes of the input are done.
    pub fn position(&self) -> u64 {
        self.records.position()
    }

    fn event(&self, record: Value, warnings: &mut Vec<Remark>) -> Result<Ready, Remark> {
        let (event, preset) = self.mapping.apply(record, self.header().is_some(), warnings)?;
        let event = Value::Object(event);
        // Not canonical JSON: that writes 1e20 as an integer, which the server would then keep as a string.
        let text = event.to_string();
        let (event, remarks) = normalize(event).map_err(|refusal| match refusal.field.as_str() {
            "action" if refusal.message == "is required" => {
                Remark::new("action", "is required; say where it is with --from or --map action=POINTER")
            }
            _ => refusal,
        })?;
        let stored_bytes = json::canonical_object(event.fields()).len() + SEAL_BYTES;
        if stored_bytes.max(text.len()) > EVENT_BYTES {
            return Err(Remark::new("", format!("the event is over the limit of {EVENT_BYTES} bytes (256 KiB)")));
        }
        let has_time = event.fields().contains_key("occurred_at");
        let action = event.fields()["action"].as_str().unwrap_or_default();
        let label = action.split_once(": ").map_or(action, |(label, _)| label).trim_end_matches(':');
        if self.header().is_some() && !has_time && FOOTERS.iter().any(|word| word.eq_ignore_ascii_case(label)) {
            return Err(Remark::new("", "the row is a spreadsheet's total, not an event"));
        }
        warnings.extend(remarks);
        if !has_time {
            warnings.push(Remark::new("occurred_at", "no time was found, so the event gets the time of its import"));
        }
        Ok(Ready { json: text, has_time, preset: preset.map(String::from) })
    }
}

impl Iterator for Reader {
    type Item = Result<Entry, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.failed {
            return None;
        }
        let record = self.records.next().inspect_err(|_| self.failed = true).transpose()?;
        Some(record.map(|mut record| {
            let event = record.value.and_then(|value| self.event(value, &mut record.warnings));
            Entry { line: record.line, text: record.text, event, warnings: record.warnings }
        }))
    }
}
