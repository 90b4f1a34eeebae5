//! A file as a stream of events and refusals.

use std::io::Read;

use indelible_proof::{
    Timestamp,
    input::{Event, Normalizer, Remark, future_time},
    json,
    limits::EVENT_BYTES,
    record::SEAL_BYTES,
};
use serde_json::Value;

use crate::{EarlierReading, Encoding, Error, Mapping, NamedTenant, Origins, SourceId, map::Mapper, read::Records};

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
    /// Its number among the records that release 0.1 found in the file, if it was one of them.
    pub place_in_0_1: Option<u64>,
}

/// An event that passes the input rules.
#[derive(Debug)]
pub struct Ready {
    /// What to send. The same record gives the same text, however its file was saved.
    pub json: String,
    pub has_time: bool,
    /// `None` if the record was an event already.
    pub preset: Option<String>,
    /// With [`Mapping::tenant_from`], exactly the one that it is to go to.
    pub tenants: Vec<NamedTenant>,
    pub source_id: Option<SourceId>,
    /// Only from a reader that is [`Reader::previewing`].
    pub preview: Option<Box<Preview>>,
}

/// An event as the server would read it.
#[derive(Debug)]
pub struct Preview {
    pub canonical: String,
    pub occurred_at: Option<String>,
    pub actor: Option<String>,
    pub is_failure: bool,
}

impl Preview {
    fn new(event: &Event, canonical: String) -> Self {
        let (fields, text) = (event.fields(), |value: &Value| value.as_str().map(String::from));
        let actor = ["id", "email", "name"].iter().find_map(|key| text(&fields["actor"][key]));
        Self {
            canonical,
            occurred_at: fields.get("occurred_at").and_then(text),
            actor,
            is_failure: fields["outcome"] == "failure",
        }
    }
}

/// Ends after the first error.
pub struct Reader {
    records: Records,
    mapper: Mapper,
    normalizer: Normalizer,
    /// The present time, if the reader is previewing.
    now: Option<Timestamp>,
    /// From the first event that had no time.
    time_advice: Option<String>,
    failed: bool,
}

impl Reader {
    /// Works out the compression, encoding and format from the first bytes.
    pub fn new(input: impl Read + Send + 'static, options: &Options) -> Result<Self, Error> {
        let (records, mapper) = (Records::open(Box::new(input), options)?, Mapper::new(options.mapping.clone()));
        Ok(Self { records, mapper, normalizer: Normalizer::default(), now: None, time_advice: None, failed: false })
    }

    /// Stands in for a server whose clock says `now`: each event gets a [`Preview`], and [`Self::origins`] is gathered.
    #[must_use]
    pub fn previewing(mut self, now: Timestamp) -> Self {
        (self.now, self.mapper.origins) = (Some(now), Some(Origins::default()));
        self
    }

    /// Of the records read so far.
    pub fn origins(&self) -> Option<&Origins> {
        self.mapper.origins.as_ref()
    }

    /// How release 0.1 read this file's records, given the same flags.
    pub fn earlier_reading(&self, label: &str) -> EarlierReading {
        EarlierReading::new(self.mapper.mapping.clone(), self.records.table().cloned(), label)
    }

    /// The header row, if the file is a table.
    pub fn header(&self) -> Option<&str> {
        self.records.table().map(|table| table.header())
    }

    /// About how many bytes of the input are done.
    pub fn position(&self) -> u64 {
        self.records.position()
    }

    fn event(&mut self, record: Value, warnings: &mut Vec<Remark>) -> Result<Ready, Remark> {
        let mapped = self.mapper.apply(record, self.records.table().is_some(), warnings)?;
        let event = Value::Object(mapped.event);
        // Not canonical JSON: that writes 1e20 as an integer, which the server would then keep as a string.
        let text = event.to_string();
        let (event, remarks) = self.normalizer.normalize(event).map_err(|refusal| match refusal.field.as_str() {
            "action" if refusal.message == "is required" => {
                Remark::new("action", "is required; say where it is with --from or --map action=POINTER")
            }
            field if refusal.message.contains("success or failure") => {
                let advice = format!(
                    "is no word for success or failure; pass --map outcome={field}, and --translate if need be"
                );
                Remark::new(field, advice)
            }
            _ => refusal,
        })?;
        let canonical = json::canonical_object(event.fields());
        if (canonical.len() + SEAL_BYTES).max(text.len()) > EVENT_BYTES {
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
            let advice = self.time_advice.get_or_insert_with(|| time_advice(&event));
            let message = format!("no time was found, so the event gets the time of its import{advice}");
            warnings.push(Remark::new("occurred_at", message));
        }
        warnings.extend(self.now.and_then(|now| future_time(&event, now)));
        let source_id = SourceId::of(&event, mapped.tenants.first().map_or("", |tenant| &tenant.name));
        let preview = self.now.map(|_| Box::new(Preview::new(&event, canonical)));
        Ok(Ready { json: text, has_time, preset: mapped.preset, tenants: mapped.tenants, source_id, preview })
    }
}

/// Names a field that was not read and looks like the time, if there is one.
fn time_advice(event: &Event) -> String {
    let unread = ["extra", "metadata"].iter().filter_map(|field| event.fields().get(*field)?.as_object()).flatten();
    let is_time = |(name, value): &(&String, &Value)| {
        let is_named = ["time", "date", "_at", "when"].iter().any(|word| name.to_ascii_lowercase().contains(word));
        let is_dated = value.as_str().is_some_and(|text| text.contains(':') && Timestamp::parse(text).is_ok());
        is_dated || (is_named && (value.is_string() || value.as_u64().is_some_and(|count| count > 1_000_000_000)))
    };
    let likely = unread.filter(|(name, _)| name.len() <= 64).find(is_time);
    likely.map(|(name, _)| format!("; if it is in {name}, pass --map 'occurred_at={name}'")).unwrap_or_default()
}

impl Iterator for Reader {
    type Item = Result<Entry, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.failed {
            return None;
        }
        let record = self.records.next(&self.mapper.mapping).inspect_err(|_| self.failed = true).transpose()?;
        Some(record.map(|mut record| {
            let event = record.value.and_then(|value| self.event(value, &mut record.warnings));
            Entry {
                line: record.line,
                text: record.text,
                event,
                warnings: record.warnings,
                place_in_0_1: record.place_in_0_1,
            }
        }))
    }
}
