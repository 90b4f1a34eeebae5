//! Records as rows that a spreadsheet opens cleanly.

use indelible_proof::{chain::Record, json};
use serde_json::{Map, Value};

use crate::{Error, Result};

/// A column's name, its top-level field, and its key within that field if it has one.
const COLUMNS: [(&str, &str, Option<&str>); 24] = [
    ("seq", "seq", None),
    ("id", "id", None),
    ("occurred_at", "occurred_at", None),
    ("recorded_at", "recorded_at", None),
    ("action", "action", None),
    ("category", "category", None),
    ("outcome", "outcome", None),
    ("project", "project", None),
    ("actor_type", "actor", Some("type")),
    ("actor_id", "actor", Some("id")),
    ("actor_name", "actor", Some("name")),
    ("actor_email", "actor", Some("email")),
    ("target_type", "target", Some("type")),
    ("target_id", "target", Some("id")),
    ("target_name", "target", Some("name")),
    ("ip", "context", Some("ip")),
    ("user_agent", "context", Some("user_agent")),
    ("request_id", "context", Some("request_id")),
    ("external_id", "external_id", None),
    ("metadata", "metadata", None),
    ("diff", "diff", None),
    ("before", "before", None),
    ("after", "after", None),
    ("hash", "hash", None),
];
/// They mean nothing without the record's exact bytes, or are the same in every row.
const LEFT_OUT: [&str; 5] = ["v", "tenant", "salt", "content_hash", "prev_hash"];
/// Excel holds 32,767 UTF-16 units in a cell, and spills a longer one into new rows.
const CELL_UNITS: usize = 32_000;
const CUT_MARK: &str = "...[cut; the NDJSON export has it whole]";

/// With a byte-order mark, without which Excel does not read UTF-8.
pub(super) fn header() -> Vec<u8> {
    let names: Vec<_> = COLUMNS.iter().map(|(name, ..)| *name).chain(["erased", "other"]).collect();
    format!("\u{feff}{}\r\n", names.join(",")).into_bytes()
}

/// Whatever has no column of its own goes into the last, as JSON.
pub(super) fn write_row(out: &mut Vec<u8>, record: &Record<'_>, text: &str) -> Result<()> {
    let Value::Object(mut fields) = json::read(text)? else { return Err(Error::internal("a record is no object")) };
    let mut take = |(_, field, key): &(&str, &str, Option<&str>)| match key {
        Some(key) => fields.get_mut(*field)?.as_object_mut()?.remove(*key),
        None => fields.remove(*field),
    };
    let mut values: Vec<_> = COLUMNS.iter().map(&mut take).collect();
    fields.retain(|name, value| !LEFT_OUT.contains(&name.as_str()) && !value.as_object().is_some_and(Map::is_empty));
    values.extend([Some(record.erased.into()), (!fields.is_empty()).then(|| fields.into())]);

    // LibreOffice splits unquoted text at semicolons and tabs too.
    let mut builder = ::csv::WriterBuilder::new();
    let mut writer =
        builder.terminator(::csv::Terminator::CRLF).quote_style(::csv::QuoteStyle::NonNumeric).from_writer(out);
    writer.write_record(values.into_iter().map(cell)).map_err(Error::internal)?;
    writer.flush().map_err(Error::internal)
}

fn cell(value: Option<Value>) -> String {
    match value {
        None | Some(Value::Null) => String::new(),
        Some(Value::String(text)) => inert(&text),
        Some(other) => inert(&json::canonical(&other)),
    }
}

/// Text that no spreadsheet runs: an apostrophe goes before whatever could begin a formula. Where Excel expects
/// semicolons it ignores our quotes, so a cell can also begin after any semicolon or line break.
fn inert(text: &str) -> String {
    let is_trigger = |character| matches!(character, '=' | '+' | '-' | '@' | '＝' | '＋' | '－' | '＠');
    let is_skipped = |c: char| c.is_whitespace() || c.is_control() || matches!(c, '"' | '\u{feff}');
    let (mut cell, mut units) = (String::new(), 0);
    for (place, piece) in text.split_inclusive([';', '\r', '\n']).enumerate() {
        let needs_mark = piece.trim_start_matches(is_skipped).starts_with(is_trigger)
            || (place == 0 && piece.starts_with(char::is_control));
        for character in needs_mark.then_some('\'').into_iter().chain(piece.chars()) {
            units += character.len_utf16();
            if units > CELL_UNITS {
                return cell + CUT_MARK;
            }
            // Readers stop at a NUL, or refuse the file.
            cell.push(if character == '\0' { '\u{2400}' } else { character });
        }
    }
    cell
}
