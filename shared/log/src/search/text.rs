//! Looking for text in a record's values, without building a tree of it.

use std::{cell::RefCell, ops::ControlFlow};

use indelible_proof::json;
use memchr::memmem::Finder;

use crate::columns::unescaped;

/// Fields that the service makes up. Searches skip them, or `dead` and `2026` would match at random.
const NOT_TEXT: [&str; 10] =
    ["content_hash", "hash", "occurred_at", "prev_hash", "recorded_at", "removal", "salt", "seq", "tenant", "v"];

thread_local! {
    static FOLDED: RefCell<String> = RefCell::default();
}

/// Lower case, with one sigma: Greek spells it differently at the end of a word, and so of a search term.
pub(super) fn folded(text: &str) -> String {
    if text.is_ascii() { text.to_ascii_lowercase() } else { text.to_lowercase().replace('ς', "σ") }
}

fn words_of(folded: &str) -> impl Iterator<Item = &str> {
    folded.split(|character: char| !character.is_alphanumeric()).filter(|word| !word.is_empty())
}

/// Words and quoted phrases, in any letter case. Whatever is no letter or digit separates words.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Words(Vec<Vec<String>>);

impl std::str::FromStr for Words {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (text, mut phrases) = (folded(text), Vec::new());
        let pieces: Vec<_> = text.split(['"', '“', '”', '„']).collect();
        if pieces.len() % 2 == 0 {
            return Err("has a quote that is not closed");
        }
        for (index, piece) in pieces.into_iter().enumerate() {
            let words = words_of(piece).map(str::to_owned);
            match index % 2 {
                0 => phrases.extend(words.map(|word| vec![word])),
                _ => phrases.extend(Some(words.collect::<Vec<_>>()).filter(|phrase| !phrase.is_empty())),
            }
        }
        if phrases.is_empty() { Err("has no letter or digit to look for") } else { Ok(Self(phrases)) }
    }
}

/// What a record's values must contain.
#[derive(Debug)]
pub struct TextQuery {
    /// Part of one string.
    part: Option<String>,
    /// Each phrase in one string or number.
    phrases: Vec<Vec<String>>,
    /// As the record would spell them, longest first. Nearly every record lacks one, which is quick to see.
    needles: Vec<Finder<'static>>,
}

impl TextQuery {
    /// `None` if nothing is asked for.
    pub fn new(part: Option<&str>, words: Option<Words>) -> Option<Self> {
        let (part, phrases) = (part.map(folded), words.map(|words| words.0).unwrap_or_default());
        let mut needles: Vec<_> = (part.iter().chain(phrases.iter().flatten()))
            .map(|text| json::canonical(&text.as_str().into()))
            .map(|quoted| Finder::new(&quoted[1..quoted.len() - 1]).into_owned())
            .collect();
        needles.sort_by_key(|needle| std::cmp::Reverse(needle.needle().len()));
        (!needles.is_empty()).then_some(Self { part, phrases, needles })
    }

    pub fn matches(&self, record: &str) -> bool {
        self.has_needles(record) && self.has_values(record)
    }

    fn has_needles(&self, record: &str) -> bool {
        let has_all = |folded: &str| self.needles.iter().all(|needle| needle.find(folded.as_bytes()).is_some());
        if !record.is_ascii() {
            return has_all(&folded(record));
        }
        FOLDED.with_borrow_mut(|buffer| {
            record.clone_into(buffer);
            buffer.make_ascii_lowercase();
            has_all(buffer)
        })
    }

    fn has_values(&self, record: &str) -> bool {
        let (mut part, mut phrases) = (self.part.as_deref(), self.phrases.iter().collect::<Vec<_>>());
        let fields = json::members(record).unwrap_or_default();
        let mut take = |value: &str, is_string: bool| {
            let value = folded(value);
            part.take_if(|part| is_string && value.contains(*part));
            phrases.retain(|phrase| !has_phrase(&value, phrase));
            if part.is_none() && phrases.is_empty() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let mut searched = fields.iter().filter(|field| !NOT_TEXT.contains(&field.key));
        searched.try_for_each(|field| each_value(field.value(), &mut take)).is_break()
    }
}

fn has_phrase(folded: &str, phrase: &[String]) -> bool {
    phrase.iter().all(|word| folded.contains(word))
        && words_of(folded).collect::<Vec<_>>().windows(phrase.len()).any(|words| words == phrase)
}

/// Hands each string and number in canonical JSON to `take`, and says which it is. Keys are not values.
fn each_value(mut json: &str, take: &mut impl FnMut(&str, bool) -> ControlFlow<()>) -> ControlFlow<()> {
    while let Some(start) = json.bytes().position(|byte| matches!(byte, b'"' | b'-' | b'0'..=b'9')) {
        json = &json[start..];
        let length = match json.starts_with('"') {
            true => string_length(json.as_bytes()),
            false => json.find([',', ']', '}']).unwrap_or(json.len()),
        };
        let (value, rest) = json.split_at(length);
        match unescaped(value) {
            Some(_) if rest.starts_with(':') => {}
            Some(text) => take(&text, true)?,
            None => take(value, false)?,
        }
        json = rest;
    }
    ControlFlow::Continue(())
}

/// With its quotes.
fn string_length(json: &[u8]) -> usize {
    let mut at = 1;
    while let Some(found) = json.get(at..).and_then(|rest| memchr::memchr2(b'"', b'\\', rest)) {
        if json[at + found] == b'"' {
            return at + found + 1;
        }
        at += found + 2;
    }
    json.len()
}
