//! Finding the events in a body: one, an array, `{"events": [...]}`, or any of these one after another as in NDJSON.

use indelible_proof::{
    input::{self, Remark},
    json::{self, JsonError, JsonErrorKind, Path, Step},
    limits::NESTING,
};
use serde_json::Value;

use super::RequestBuilder;
use crate::{Error, FieldError, Result};

/// The levels that `{"events": [` puts around an event.
const WRAPPER_LEVELS: usize = 2;

pub(super) fn read_events(body: &[u8], request: &mut RequestBuilder<'_>) -> Result<()> {
    request.warn_of_replaced_bytes(body);
    let mut rest = body.trim_ascii();
    while !rest.is_empty() {
        let first = request.count();
        let start = body.trim_ascii_end().len() - rest.len();
        let parsed = json::parse_prefix(rest, NESTING + WRAPPER_LEVELS)
            .map_err(|error| unreadable(body, start, first, error))?;
        let (events, is_list) = match parsed.value {
            Value::Array(events) => (events, true),
            Value::Object(mut wrapper) if wrapper.len() == 1 && wrapper.get("events").is_some_and(Value::is_array) => {
                (wrapper.get_mut("events").and_then(Value::as_array_mut).map(std::mem::take).unwrap_or_default(), true)
            }
            event => (vec![event], false),
        };
        for tidied in parsed.tidied {
            let (offset, field) = if is_list { within_list(tidied.path) } else { (0, tidied.path) };
            let field = field.to_string();
            // Epoch nanoseconds pass through a string on their way to an exact time, which changes nothing.
            if events.get(offset).and_then(input::time_field) != Some(&*field) {
                request.warn(first + offset, Remark::new(field, tidied.message));
            }
        }
        request.count_unlisted_warnings(parsed.unlisted);
        events.into_iter().try_for_each(|event| request.add_input(event))?;
        rest = rest[parsed.length..].trim_ascii_start();
    }
    Ok(())
}

/// Splits a path through a list of events into the event's place and the path inside it.
fn within_list(Path(steps): Path) -> (usize, Path) {
    match steps.as_slice() {
        [Step::Index(index), inside @ ..] => (*index, Path(inside.to_vec())),
        [Step::Key(key), Step::Index(index), inside @ ..] if key == "events" => (*index, Path(inside.to_vec())),
        _ => (0, Path(steps)),
    }
}

fn unreadable(body: &[u8], start: usize, first: usize, error: JsonError) -> Error {
    let line = 1 + memchr::memchr_iter(b'\n', body.get(..start + error.offset).unwrap_or(body)).count();
    let is_dense = matches!(error.kind, JsonErrorKind::TooManyObjects | JsonErrorKind::TooManyValues);
    let message =
        format!("{error} (line {line}){}", if is_dense { "; in NDJSON each event is a document" } else { "" });
    let (offset, field) = within_list(error.path);
    Error::Invalid(vec![FieldError::of_event(first + offset, Remark::new(field.to_string(), message))])
}
