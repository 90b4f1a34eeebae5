//! Records in NDJSON, concatenated JSON, arrays and wrappers, in any mixture.

use indelible_proof::{
    input::Remark,
    json::{self, JsonError, JsonErrorKind, Parsed},
    limits::NESTING,
};

use super::{RECORD_BYTES, Record, Text};
use crate::Error;

/// A wrapper's list starts within its first few members: the fourth, in a Kubernetes `EventList`.
const WRAPPER_MEMBERS: usize = 6;
const WRAPPER_HEAD_BYTES: usize = 4096;
/// Left in the middle of a file by `cat`.
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// Whether the text is JSON (or blank), rather than a table.
pub(super) fn starts_here(text: &mut Text) -> Result<bool, Error> {
    loop {
        let mut marks = text.rest().iter().filter(|byte| !byte.is_ascii_whitespace());
        match (marks.next(), marks.next()) {
            (Some(b'['), Some(next)) => return Ok(matches!(next, b'{' | b'[' | b']')),
            (Some(first), Some(_)) => return Ok(*first == b'{'),
            _ => {}
        }
        if !text.grow()? {
            return Ok(true);
        }
    }
}

pub(super) fn may_start_later(head: &[u8]) -> bool {
    let first_line = head.trim_ascii_start().split(|byte| *byte == b'\n').next().unwrap_or_default();
    let is_title =
        first_line.split(|byte| *byte == b']').nth(1).is_some_and(|rest| rest.iter().any(u8::is_ascii_alphabetic));
    let opens_array = matches!(first_line, [b'[', next, ..] if !next.is_ascii_uppercase()) && !is_title;
    opens_array
        || head
            .split(|byte| *byte == b'\n')
            .take(20)
            .any(|line| matches!(line.trim_ascii(), [b'{', ..] | [b'['] | [b'[', b'{', ..]))
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Place {
    #[default]
    Top,
    Array,
    WrappedArray,
}

#[derive(Default)]
pub(super) struct Framer {
    place: Place,
    has_begun: bool,
    /// Of the line on which the next record starts.
    indent: usize,
}

impl Framer {
    pub fn next(&mut self, text: &mut Text) -> Result<Option<Record>, Error> {
        loop {
            let Some(first) = self.skip_gap(text)? else {
                let cut = Err(Remark::new("", "the file ends inside an array, so records may be missing"));
                let record = Record { line: text.line, text: Vec::new(), value: cut, warnings: Vec::new() };
                return Ok((std::mem::take(&mut self.place) != Place::Top).then_some(record));
            };
            let is_first = !std::mem::replace(&mut self.has_begun, true);
            match (self.place, first) {
                (_, 0xef) if text.peek(3)? == BYTE_ORDER_MARK => text.advance(3),
                (Place::Top, b'[') if is_first || opens_list(&text.peek(WRAPPER_HEAD_BYTES)?[1..]) => {
                    text.advance(1);
                    self.place = Place::Array;
                }
                (Place::Array, b']') => {
                    text.advance(1);
                    self.place = Place::Top;
                }
                (Place::WrappedArray, b']') => {
                    text.advance(1);
                    let mut rest_of_wrapper = Extent { depth: 1, ..Extent::new(0, false) };
                    text.take_until(|bytes| rest_of_wrapper.find_end(bytes))?;
                    self.place = Place::Top;
                }
                (Place::Top, b'{') if enter_wrapper(text)? => self.place = Place::WrappedArray,
                _ => return self.record(text, first).map(Some),
            }
        }
    }

    /// Commas between records are optional everywhere, as is the record separator of RFC 7464.
    fn skip_gap(&mut self, text: &mut Text) -> Result<Option<u8>, Error> {
        let mut is_indenting = !self.has_begun;
        Ok(text.skip_while(|byte| {
            match byte {
                b'\n' | b'\r' => (self.indent, is_indenting) = (0, true),
                b' ' | b'\t' => self.indent += usize::from(is_indenting),
                b',' | 0x1a | 0x1e => {}
                _ => return false,
            }
            true
        })?)
    }

    fn record(&mut self, text: &mut Text, first: u8) -> Result<Record, Error> {
        let (line, mut warnings) = (text.line, Vec::new());
        if first == b'{'
            && let Some(parsed) = parse_here(text)?
        {
            let bytes = text.take(parsed.length);
            let value = text.charset.decode(&bytes, &mut warnings).map(|_| accept(parsed, &mut warnings));
            return Ok(Record { line, text: bytes, value, warnings });
        }
        // Find where the record ends without parsing it, then parse just that: it may only be in another encoding.
        let mut extent = Extent::new(self.indent, self.place != Place::Top);
        let mut bytes = if first == b'{' || (self.place != Place::Top && first != b'}') {
            text.take_until(|bytes| extent.find_end(bytes))?
        } else {
            text.take_until(|bytes| memchr::memchr2(b'\n', b'\r', bytes))?
        };
        if let Some(indent) = extent.next_indent {
            self.indent = indent;
        }
        if bytes.len() > RECORD_BYTES {
            return Ok(Record::oversize(line, bytes));
        }
        bytes.truncate(bytes.trim_ascii_end().len());
        let value =
            text.charset.decode(&bytes, &mut warnings).map(|decoded| decoded.into_owned()).and_then(|decoded| {
                bytes = decoded.into_bytes();
                let parsed = json::parse(&bytes, NESTING).map_err(|error| refusal(&error, &bytes, line))?;
                Ok(accept(parsed, &mut warnings))
            });
        Ok(Record { line, text: bytes, value, warnings })
    }
}

fn parse_here(text: &mut Text) -> Result<Option<Parsed>, Error> {
    loop {
        match json::parse_prefix(text.rest(), NESTING) {
            Err(error) if error.kind == JsonErrorKind::Truncated && text.grow()? => {}
            settled => return Ok(settled.ok()),
        }
    }
}

pub(crate) fn accept(parsed: Parsed, warnings: &mut Vec<Remark>) -> serde_json::Value {
    warnings.extend(parsed.tidied.iter().map(|tidied| Remark::new(tidied.path.to_string(), tidied.message)));
    if parsed.unlisted > 0 {
        warnings.push(Remark::new("", "further values were tidied likewise"));
    }
    parsed.value
}

fn refusal(error: &JsonError, record: &[u8], line: u64) -> Remark {
    let field = if error.kind == JsonErrorKind::TooDeep { String::new() } else { error.path.to_string() };
    match memchr::memchr_iter(b'\n', &record[..error.offset.min(record.len())]).count() as u64 {
        0 => Remark::new(field, error),
        later => Remark::new(field, format!("{error} (on line {})", line + later)),
    }
}

fn opens_list(after_bracket: &[u8]) -> bool {
    matches!(after_bracket.trim_ascii_start().first(), Some(b'{' | b']'))
}

/// If the object here only wraps a list of records, passes its text up to the first of them.
fn enter_wrapper(text: &mut Text) -> Result<bool, Error> {
    loop {
        let head = &text.rest()[..text.rest().len().min(WRAPPER_HEAD_BYTES)];
        match wrapper_length(head) {
            Some(length) => {
                text.advance(length);
                return Ok(length > 0);
            }
            None if head.len() == WRAPPER_HEAD_BYTES || !text.grow()? => return Ok(false),
            None => {}
        }
    }
}

/// 0 if `head` does not start a wrapper, and `None` if it is too short to tell.
fn wrapper_length(head: &[u8]) -> Option<usize> {
    let (mut rest, mut is_event_list) = (&head[1..], false);
    let value = |rest: &mut &[u8]| match json::parse_prefix(rest, NESTING) {
        Ok(parsed) => {
            let (mark, after) = rest[parsed.length..].trim_ascii_start().split_first()?;
            *rest = after.trim_ascii_start();
            Some((parsed.value, *mark))
        }
        Err(error) => (error.kind != JsonErrorKind::Truncated).then(Default::default),
    };
    for member in 0..WRAPPER_MEMBERS {
        let (key, b':') = value(&mut rest)? else { break };
        let may_wrap = match key.as_str() {
            Some("action" | "event_type" | "eventType" | "eventName" | "type") => break,
            Some("Records") => true,
            Some("events") => member == 0,
            Some("items") => is_event_list,
            _ => false,
        };
        if may_wrap && *rest.first()? == b'[' {
            let first = rest[1..].trim_ascii_start().first()?;
            // An event may have a list of `events` of its own, as a GitHub hook's has.
            return Some(if key == "Records" || *first == b'{' || is_event_list || is_empty_wrapper(rest)? {
                head.len() - rest.len() + 1
            } else {
                0
            });
        }
        let (skipped, b',') = value(&mut rest)? else { break };
        is_event_list |= key == "kind" && skipped == "EventList";
    }
    Some(0)
}

fn is_empty_wrapper(list: &[u8]) -> Option<bool> {
    let mut marks = list[1..].iter().filter(|byte| !byte.is_ascii_whitespace());
    Some(*marks.next()? == b']' && *marks.next()? == b'}')
}

/// Finds the end of a record that may be broken: where its brackets close, or else before the next line that opens an
/// object and is indented no further. So one cut line of NDJSON costs only itself.
struct Extent {
    indent: usize,
    in_array: bool,
    depth: usize,
    in_string: bool,
    escaped: bool,
    /// While only blanks have followed a line break: how many.
    next_indent: Option<usize>,
}

impl Extent {
    fn new(indent: usize, in_array: bool) -> Self {
        Self { indent, in_array, depth: 0, in_string: false, escaped: false, next_indent: None }
    }

    fn find_end(&mut self, bytes: &[u8]) -> Option<usize> {
        let mut at = 0;
        while at < bytes.len() {
            if self.in_string && !self.escaped {
                at += memchr::memchr3(b'"', b'\\', b'\n', &bytes[at..])?;
            }
            let byte = bytes[at];
            match (byte, self.next_indent) {
                (b'\n', _) => (self.in_string, self.escaped, self.next_indent) = (false, false, Some(0)),
                (b' ' | b'\t', Some(blanks)) => self.next_indent = Some(blanks + 1),
                (b'{', Some(blanks)) if blanks <= self.indent => return Some(at),
                _ => {
                    self.next_indent = None;
                    if let Some(included) = self.step(byte) {
                        return Some(at + included);
                    }
                }
            }
            at += 1;
        }
        None
    }

    /// If the record ends at this byte: 1 if the byte is its last, 0 if it is past it.
    fn step(&mut self, byte: u8) -> Option<usize> {
        match byte {
            _ if self.escaped => self.escaped = false,
            b'\\' if self.in_string => self.escaped = true,
            b'"' => self.in_string = !self.in_string,
            b'{' | b'[' => self.depth += 1,
            b',' | b']' | b'}' if self.depth == 0 && self.in_array => return Some(0),
            b'}' | b']' if self.depth <= 1 => return Some(1),
            b'}' | b']' => self.depth -= 1,
            _ => {}
        }
        None
    }
}
