//! Records in NDJSON, concatenated JSON, arrays and wrappers, in any mixture.

use indelible_proof::{
    input::Remark,
    json::{self, JsonError, JsonErrorKind, Parsed},
    limits::{EVENT_BYTES, NESTING},
};

use super::{
    RECORD_BYTES, Record, Text,
    extent::Extent,
    wrapper::{self, Shape, WRAPPER_HEAD_BYTES},
};
use crate::{
    Error, Mapping,
    map::{Wrappers, same_name},
};

/// How much of an object is looked at to tell whether it is a wrapper.
const SHAPE_BYTES: usize = EVENT_BYTES;
/// Of wrappers and lists inside one another.
const MAX_FRAMES: usize = 32;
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

/// What the reader is inside of.
enum Frame {
    List,
    /// A wrapper, or an object in one on the way to its list.
    Wrapper {
        /// The keys that lead here.
        path: Vec<String>,
        /// The keys that lead on to the list; none once it has been found.
        wanted: Vec<String>,
        /// By name, as release 0.1 knew it too.
        is_known: bool,
    },
}

#[derive(Default)]
pub(super) struct Framer {
    frames: Vec<Frame>,
    has_begun: bool,
    /// Of the line on which the next record starts.
    indent: usize,
    /// The records that release 0.1 would have found so far.
    places_in_0_1: u64,
}

impl Framer {
    pub fn next(&mut self, text: &mut Text, mapping: &Mapping) -> Result<Option<Record>, Error> {
        loop {
            let Some(first) = self.skip_gap(text)? else {
                let cut =
                    Record::rejected(text.line, Vec::new(), "the file ends inside an array, so records may be missing");
                return Ok((!std::mem::take(&mut self.frames).is_empty()).then_some(cut));
            };
            let is_first = !std::mem::replace(&mut self.has_begun, true);
            let found = match (self.frames.last(), first) {
                (_, 0xef) if text.peek(3)? == BYTE_ORDER_MARK => {
                    text.advance(3);
                    None
                }
                // What a crash or a rotation leaves in a log.
                (_, 0) => {
                    if matches!(text.skip_while(|byte| byte == 0)?, Some(b'\r' | b'\n')) {
                        self.take_place();
                    }
                    None
                }
                (None, b'[') if is_first || opens_list(&text.peek(WRAPPER_HEAD_BYTES)?[1..]) => {
                    self.enter(text, Frame::List)
                }
                (Some(Frame::List), b']') => {
                    text.advance(1);
                    self.frames.pop();
                    None
                }
                (Some(Frame::Wrapper { .. }), _) => self.member(text, first, mapping)?,
                (_, b'{') => self.object(text, mapping)?,
                _ => Some(self.record(text, first, None)?),
            };
            if found.is_some() {
                return Ok(found);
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

    fn enter(&mut self, text: &mut Text, frame: Frame) -> Option<Record> {
        text.advance(1);
        self.frames.push(frame);
        None
    }

    fn take_place(&mut self) -> Option<u64> {
        let is_hidden = self.frames.iter().any(|frame| matches!(frame, Frame::Wrapper { is_known: false, .. }));
        self.places_in_0_1 += u64::from(!is_hidden);
        (!is_hidden).then_some(self.places_in_0_1)
    }

    /// Gives the object here as a record, or enters it if it is a wrapper.
    fn object(&mut self, text: &mut Text, mapping: &Mapping) -> Result<Option<Record>, Error> {
        let is_wrapped = self.frames.iter().any(|frame| matches!(frame, Frame::Wrapper { .. }));
        let (shape, parsed) = match mapping.wrappers() {
            Wrappers::At(place) if !is_wrapped => (Shape::Wrapper(place.steps.clone()), None),
            Wrappers::Detected if self.frames.is_empty() && wrapper::enter_known(text)? => {
                self.frames =
                    vec![Frame::Wrapper { path: Vec::new(), wanted: Vec::new(), is_known: true }, Frame::List];
                return Ok(None);
            }
            Wrappers::Detected if self.frames.len() < MAX_FRAMES => match parse_here(text, SHAPE_BYTES)? {
                Ok(parsed) => (wrapper::shape_of(&parsed.value, mapping), Some(parsed)),
                Err(error) => {
                    // Text in another encoding is no reason to stop looking.
                    let beyond = if error.kind == JsonErrorKind::Encoding { WRAPPER_HEAD_BYTES } else { 0 };
                    let head = wrapper::closed(text.peek(error.offset + beyond)?);
                    let is_broken = error.kind != JsonErrorKind::Encoding && error.offset < SHAPE_BYTES / 2;
                    match head.map_or(Shape::Record, |head| wrapper::shape_of(&head, mapping)) {
                        Shape::Doubtful(_) if is_broken => (Shape::Record, None),
                        shape => (shape, None),
                    }
                }
            },
            _ => (Shape::Record, None),
        };
        Ok(match shape {
            Shape::Record => Some(self.record(text, b'{', parsed)?),
            Shape::Doubtful(why) => {
                Some(Record { value: Err(Remark::new("", why)), ..self.record(text, b'{', parsed)? })
            }
            Shape::Wrapper(wanted) => {
                self.take_place();
                self.enter(text, Frame::Wrapper { path: Vec::new(), wanted, is_known: false })
            }
        })
    }

    /// Enters or passes one member of a wrapper, or leaves the wrapper. What it gives is a complaint.
    fn member(&mut self, text: &mut Text, first: u8, mapping: &Mapping) -> Result<Option<Record>, Error> {
        let line = text.line;
        let complaint = |why: String| Record::rejected(line, Vec::new(), why);
        let Some(Frame::Wrapper { path, mut wanted, is_known }) = self.frames.pop() else { return Ok(None) };
        let key = if first == b'"' { parse_here(text, WRAPPER_HEAD_BYTES)?.ok() } else { None };
        let Some(key) = key else {
            // Anything but its closing bracket means that the wrapper was cut, and is read as what follows it.
            text.advance(usize::from(first == b'}'));
            let pointer = [&path[..], &wanted].concat().join("/");
            return Ok((!wanted.is_empty()).then(|| complaint(format!("the object has no list at /{pointer}"))));
        };
        text.advance(key.length);
        let key = key.value.as_str().unwrap_or_default();
        let opener = text.skip_while(|byte| byte == b':' || byte.is_ascii_whitespace())?;
        let inner_path = [&path[..], &[key.to_owned()]].concat();
        let inner = match (&wanted[..], opener) {
            ([step], Some(b'[')) if same_name(step, key) => Some(Frame::List),
            ([step, rest @ ..], Some(b'{')) if !rest.is_empty() && same_name(step, key) => {
                Some(Frame::Wrapper { path: inner_path.clone(), wanted: rest.to_vec(), is_known })
            }
            _ => None,
        };
        if inner.is_some() {
            wanted.clear();
        }
        self.frames.push(Frame::Wrapper { path, wanted, is_known });
        if let Some(frame) = inner {
            return Ok(self.enter(text, frame));
        }
        let mut extent = Extent::of_member();
        let passed = text.take_until(|bytes| extent.find_end(bytes))?;
        let may_hold_records = matches!(opener, Some(b'[' | b'{')) && matches!(mapping.wrappers(), Wrappers::Detected);
        let head = may_hold_records.then(|| &passed[..passed.len().min(SHAPE_BYTES)]);
        Ok(head.and_then(|head| wrapper::passed_over(&inner_path, head, mapping)).map(complaint))
    }

    fn record(&mut self, text: &mut Text, first: u8, parsed: Option<Parsed>) -> Result<Record, Error> {
        let parsed = if parsed.is_none() && first == b'{' { parse_here(text, usize::MAX)?.ok() } else { parsed };
        let record = match parsed {
            Some(parsed) => {
                let (line, bytes, mut warnings) = (text.line, text.take(parsed.length), Vec::new());
                let value = text.charset.decode(&bytes, &mut warnings).map(|_| accept(parsed, &mut warnings));
                Record::new(line, bytes, value, warnings)
            }
            None => self.unparsed_record(text, first)?,
        };
        Ok(Record { place_in_0_1: self.take_place(), ..record })
    }

    /// Finds where the record ends without parsing it, then parses just that: it may only be in another encoding.
    fn unparsed_record(&mut self, text: &mut Text, first: u8) -> Result<Record, Error> {
        let (line, in_list, mut warnings) = (text.line, !self.frames.is_empty(), Vec::new());
        let mut extent = Extent::new(self.indent, in_list);
        let mut bytes = if first == b'{' || (in_list && first != b'}') {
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
        Ok(Record::new(line, bytes, value, warnings))
    }
}

/// The value here, if it ends within `limit` bytes.
fn parse_here(text: &mut Text, limit: usize) -> Result<Result<Parsed, JsonError>, Error> {
    loop {
        let held = text.rest().len();
        match json::parse_prefix(&text.rest()[..held.min(limit)], NESTING) {
            Err(error) if error.kind == JsonErrorKind::Truncated && held < limit && text.grow()? => {}
            settled => return Ok(settled),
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
