//! The parser for callers' JSON: it changes no value without saying so.

use std::fmt;

use serde_json::{Map, Value, map::Entry};

use super::{number, plain_run};

/// Changes listed for one document; further ones are only counted.
const MAX_TIDIED: usize = 1_000;
/// A key is shortened to this in a path, so that a long one cannot multiply through the list of changes.
const PATH_KEY_CHARS: usize = 64;
/// A one-key object of 7 bytes takes some 640 in memory, so these take 42 MB. Real events, at one object per 100 bytes
/// or more, fill a 4 MiB request with two thirds of them.
const MAX_OBJECTS: usize = 65_536;
/// At 32 bytes each, 17 MB. That is one for every 8 bytes of the largest request, and any one event has far fewer.
const MAX_VALUES: usize = 524_288;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    Key(String),
    Index(usize),
}

/// A place in a document, printed as `metadata.items[2].price`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Path(pub Vec<Step>);

/// A value that was changed in order to keep it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tidied {
    pub path: Path,
    pub message: &'static str,
}

#[derive(Debug)]
pub struct Parsed {
    pub value: Value,
    pub tidied: Vec<Tidied>,
    /// Changes beyond those listed.
    pub unlisted: usize,
    /// Bytes read, up to the end of the value.
    pub length: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum JsonErrorKind {
    #[error("the JSON ends too early")]
    Truncated,
    #[error("invalid JSON: expected {0}")]
    Expected(&'static str),
    #[error("the text is not valid UTF-8")]
    Encoding,
    #[error("the key {0:?} appears twice with different values")]
    ConflictingKey(String),
    #[error("nested deeper than the limit of {} levels", crate::limits::NESTING)]
    TooDeep,
    #[error("more than the limit of {MAX_OBJECTS} objects in one document")]
    TooManyObjects,
    #[error("more than the limit of {MAX_VALUES} values in one document")]
    TooManyValues,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{kind}")]
pub struct JsonError {
    pub kind: JsonErrorKind,
    pub path: Path,
    /// Bytes from the start of the input.
    pub offset: usize,
}

/// Parses exactly one value, of at most `max_depth` levels.
pub fn parse(input: &[u8], max_depth: usize) -> Result<Parsed, JsonError> {
    let parsed = parse_prefix(input, max_depth)?;
    match input[parsed.length..].iter().position(|byte| !is_space(*byte)) {
        None => Ok(parsed),
        Some(gap) => Err(JsonError {
            kind: JsonErrorKind::Expected("nothing after the value"),
            path: Path::default(),
            offset: parsed.length + gap,
        }),
    }
}

/// Parses the first value, and leaves whatever follows it.
pub fn parse_prefix(input: &[u8], max_depth: usize) -> Result<Parsed, JsonError> {
    let mut parser =
        Parser { input, at: 0, max_depth, objects: 0, values: 0, path: Vec::new(), tidied: Vec::new(), unlisted: 0 };
    match parser.value() {
        Ok(value) => Ok(Parsed { value, tidied: parser.tidied, unlisted: parser.unlisted, length: parser.at }),
        Err(kind) => Err(JsonError { kind, path: parser.short_path(), offset: parser.at }),
    }
}

fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\n' | b'\r')
}

fn shortened(key: &str) -> String {
    key.chars().take(PATH_KEY_CHARS).collect()
}

type Parse<T> = Result<T, JsonErrorKind>;

struct Parser<'a> {
    input: &'a [u8],
    at: usize,
    max_depth: usize,
    objects: usize,
    values: usize,
    path: Vec<Step>,
    tidied: Vec<Tidied>,
    unlisted: usize,
}

impl Parser<'_> {
    fn short_path(&self) -> Path {
        let short = |step: &Step| match step {
            Step::Key(key) => Step::Key(shortened(key)),
            Step::Index(index) => Step::Index(*index),
        };
        Path(self.path.iter().map(short).collect())
    }

    fn note(&mut self, message: &'static str) {
        if self.tidied.len() < MAX_TIDIED {
            self.tidied.push(Tidied { path: self.short_path(), message });
        } else {
            self.unlisted += 1;
        }
    }

    fn peek(&self) -> Parse<u8> {
        self.input.get(self.at).copied().ok_or(JsonErrorKind::Truncated)
    }

    fn next_token(&mut self) -> Parse<u8> {
        while is_space(self.peek()?) {
            self.at += 1;
        }
        self.peek()
    }

    fn take(&mut self, any_of: &[u8]) -> bool {
        let found = self.peek().is_ok_and(|byte| any_of.contains(&byte));
        self.at += usize::from(found);
        found
    }

    fn punctuation(&mut self, any_of: &[u8], expected: &'static str) -> Parse<u8> {
        let byte = self.next_token()?;
        self.take(any_of).then_some(byte).ok_or(JsonErrorKind::Expected(expected))
    }

    fn value(&mut self) -> Parse<Value> {
        self.values += 1;
        match self.next_token()? {
            _ if self.values > MAX_VALUES => Err(JsonErrorKind::TooManyValues),
            b'{' | b'[' if self.path.len() >= self.max_depth => Err(JsonErrorKind::TooDeep),
            b'{' => self.object(),
            b'[' => self.array(),
            b'"' => self.string().map(Value::String),
            b'-' | b'0'..=b'9' => self.number(),
            b't' => self.word(b"true", Value::Bool(true)),
            b'f' => self.word(b"false", Value::Bool(false)),
            b'n' => self.word(b"null", Value::Null),
            _ => Err(JsonErrorKind::Expected("a value")),
        }
    }

    fn word(&mut self, word: &[u8], value: Value) -> Parse<Value> {
        for letter in word {
            if self.peek()? != *letter {
                return Err(JsonErrorKind::Expected("true, false or null"));
            }
            self.at += 1;
        }
        Ok(value)
    }

    fn object(&mut self) -> Parse<Value> {
        self.at += 1;
        self.objects += 1;
        if self.objects > MAX_OBJECTS {
            return Err(JsonErrorKind::TooManyObjects);
        }
        let mut fields = Map::new();
        if self.next_token()? == b'}' {
            self.at += 1;
            return Ok(Value::Object(fields));
        }
        loop {
            if self.next_token()? != b'"' {
                return Err(JsonErrorKind::Expected("a key in double quotes"));
            }
            let key = self.string()?;
            self.punctuation(b":", "a colon")?;
            self.path.push(Step::Key(key));
            let value = self.value()?;
            if let Some(Step::Key(key)) = self.path.pop() {
                match fields.entry(key) {
                    Entry::Vacant(entry) => _ = entry.insert(value),
                    Entry::Occupied(entry) if *entry.get() == value => {}
                    Entry::Occupied(entry) => {
                        self.path.push(Step::Key(entry.key().clone()));
                        return Err(JsonErrorKind::ConflictingKey(shortened(entry.key())));
                    }
                }
            }
            if self.punctuation(b",}", "a comma or a closing brace")? == b'}' {
                return Ok(Value::Object(fields));
            }
        }
    }

    fn array(&mut self) -> Parse<Value> {
        self.at += 1;
        if self.next_token()? == b']' {
            self.at += 1;
            return Ok(Value::Array(Vec::new()));
        }
        // Room for one, not the default four: a request of tiny arrays would otherwise take 64 times its size.
        let mut items = Vec::with_capacity(1);
        loop {
            self.path.push(Step::Index(items.len()));
            items.push(self.value()?);
            self.path.pop();
            if self.punctuation(b",]", "a comma or a closing bracket")? == b']' {
                return Ok(Value::Array(items));
            }
        }
    }

    fn digits(&mut self) -> Parse<()> {
        if !self.peek()?.is_ascii_digit() {
            return Err(JsonErrorKind::Expected("a digit"));
        }
        self.at += self.input[self.at..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        Ok(())
    }

    fn number(&mut self) -> Parse<Value> {
        let start = self.at;
        self.take(b"-");
        if !self.take(b"0") {
            self.digits()?;
        }
        if self.take(b".") {
            self.digits()?;
        }
        if self.take(b"eE") {
            self.take(b"+-");
            self.digits()?;
        }
        let literal = str::from_utf8(&self.input[start..self.at]).map_err(|_| JsonErrorKind::Encoding)?;
        Ok(number::exact(literal).map(Value::Number).unwrap_or_else(|| {
            self.note("a double cannot hold this number exactly, so it was kept as a string");
            Value::String(literal.to_owned())
        }))
    }

    fn string(&mut self) -> Parse<String> {
        self.at += 1;
        let (mut text, mut had_half_pair) = (String::new(), false);
        loop {
            let rest = &self.input[self.at..];
            let run = plain_run(rest);
            let stop = *rest.get(run).ok_or(JsonErrorKind::Truncated)?;
            text.push_str(str::from_utf8(&rest[..run]).map_err(|_| JsonErrorKind::Encoding)?);
            self.at += run;
            if !self.take(b"\"\\") {
                return Err(JsonErrorKind::Expected("a closing quote, or an escape for the control character"));
            }
            if stop == b'"' {
                break;
            }
            let character = self.escape()?;
            had_half_pair |= character.is_none();
            text.push(character.unwrap_or(char::REPLACEMENT_CHARACTER));
        }
        if had_half_pair {
            self.note("half a surrogate pair was replaced with U+FFFD");
        }
        Ok(text)
    }

    /// `None` for half a surrogate pair.
    fn escape(&mut self) -> Parse<Option<char>> {
        let letter = self.peek()?;
        self.at += 1;
        Ok(Some(match letter {
            b'"' | b'\\' | b'/' => char::from(letter),
            b'b' => '\u{8}',
            b'f' => '\u{c}',
            b'n' => '\n',
            b'r' => '\r',
            b't' => '\t',
            b'u' => return self.unicode_escape(),
            _ => return Err(JsonErrorKind::Expected("a valid escape after the backslash")),
        }))
    }

    fn unicode_escape(&mut self) -> Parse<Option<char>> {
        let high = self.code_unit()?;
        if (0xd800..0xdc00).contains(&high) && self.input[self.at..].starts_with(b"\\u") {
            self.at += 2;
            let low = self.code_unit()?;
            if (0xdc00..0xe000).contains(&low) {
                return Ok(char::from_u32(0x10000 + ((high - 0xd800) << 10) + (low - 0xdc00)));
            }
            self.at -= 6;
        }
        Ok(char::from_u32(high))
    }

    fn code_unit(&mut self) -> Parse<u32> {
        (0..4).try_fold(0, |unit, _| {
            let digit = char::from(self.peek()?).to_digit(16).ok_or(JsonErrorKind::Expected("four hex digits"))?;
            self.at += 1;
            Ok(unit << 4 | digit)
        })
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().enumerate().try_for_each(|(place, step)| match step {
            Step::Key(key) => write!(f, "{}{key}", if place == 0 { "" } else { "." }),
            Step::Index(index) => write!(f, "[{index}]"),
        })
    }
}
