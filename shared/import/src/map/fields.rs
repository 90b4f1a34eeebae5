//! Finding a value in a record, under a name that may be spelled in several ways.

use std::{borrow::Cow, cell::OnceCell};

use indelible_proof::{json, limits::NESTING};
use serde::Deserialize;
use serde_json::Value;

/// How PostgreSQL and MySQL write a null in a dump.
pub(super) const DUMPED_NULL: &str = "\\N";
/// How database clients show a null. Such a cell names nobody and nothing, but it may be text, so it is kept.
const SHOWN_NULLS: [&str; 5] = ["NULL", "null", "(null)", "[NULL]", "<null>"];

/// Whether two names differ only in letter case and separators: `actor.id`, `actorId` and `Actor ID` are one name.
pub(crate) fn same_name(left: &str, right: &str) -> bool {
    fn letters(name: &str) -> impl Iterator<Item = u8> {
        name.bytes().filter(|byte| !matches!(byte, b'_' | b'-' | b'.' | b' ')).map(|byte| byte.to_ascii_lowercase())
    }
    letters(left).eq(letters(right))
}

/// Equal for all spellings of one name.
fn hash_of(name: &str) -> u64 {
    let (mut hash, mut rest) = (0_u64, name.as_bytes());
    while let [byte, later @ ..] = rest {
        if !matches!(byte, b'_' | b'-' | b'.' | b' ') {
            hash = (hash ^ (*byte | 0x20) as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        }
        rest = later;
    }
    hash
}

fn slot_of(hash: u64) -> usize {
    (hash >> 55) as usize
}

pub(super) fn is_shown_null(value: &Value) -> bool {
    value.as_str().is_some_and(|text| SHOWN_NULLS.contains(&text))
}

/// A JSON pointer or a column's name.
#[derive(Clone, Debug, Deserialize)]
#[serde(from = "String")]
pub(crate) struct Place {
    pub steps: Vec<String>,
    /// The name of the column that holds it, if the record is flat.
    pub column: String,
    first_step_hash: u64,
    column_hash: u64,
}

impl From<String> for Place {
    fn from(text: String) -> Self {
        let steps: Vec<_> = match text.strip_prefix('/') {
            Some(pointer) => pointer.split('/').map(|step| step.replace("~1", "/").replace("~0", "~")).collect(),
            None => text.split('.').map(String::from).collect(),
        };
        let column = steps.join(".");
        Self { first_step_hash: hash_of(&steps[0]), column_hash: hash_of(&column), steps, column }
    }
}

pub(super) fn places(pointers: &[&str]) -> Vec<Place> {
    pointers.iter().map(|pointer| (*pointer).to_owned().into()).collect()
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Json,
    Row,
    /// As release 0.1 looked: never into a string, and with any text in a cell as a value.
    Release0_1,
}

struct Member<'a> {
    hash: u64,
    name: &'a str,
    value: &'a Value,
    /// The JSON that a string holds, once a pointer has gone into it.
    embedded: OnceCell<Option<Value>>,
}

/// A record with an index of its names. Detecting a log asks for dozens that it lacks, so a miss must cost little.
pub(super) struct Fields<'a> {
    pub record: &'a Value,
    pub kind: Kind,
    members: Vec<Member<'a>>,
    slots: [bool; 512],
}

impl<'a> Fields<'a> {
    pub fn new(record: &'a Value, kind: Kind) -> Self {
        let (mut members, mut slots) = (Vec::new(), [false; 512]);
        if let Value::Object(object) = record {
            members.reserve(object.len());
            for (name, value) in object {
                let hash = hash_of(name);
                slots[slot_of(hash)] = true;
                members.push(Member { hash, name, value, embedded: OnceCell::new() });
            }
        }
        Self { record, kind, members, slots }
    }

    /// Equal for records that have the same names.
    pub fn layout(&self) -> u64 {
        self.members.iter().fold(0, |sum, member| sum.wrapping_add(member.hash))
    }

    /// Null and the empty string count as absent.
    pub fn find(&self, place: &Place) -> Option<Cow<'_, Value>> {
        if !self.slots[slot_of(place.first_step_hash)] && !self.slots[slot_of(place.column_hash)] {
            return None;
        }
        let found = match self.exactly(place).or_else(|| Some(self.column(place)?.value)) {
            Some(value) => Cow::Borrowed(value),
            None if self.kind == Kind::Release0_1 => return None,
            None => descend(self.holder(place)?.opened()?, &place.steps[1..])?,
        };
        let is_absent = found.is_null() || *found == "" || (self.kind == Kind::Row && is_shown_null(&found));
        (!is_absent).then_some(found)
    }

    pub fn has(&self, place: &Place) -> bool {
        self.find(place).is_some()
    }

    /// The object at a top-level name, be it written as one or held in a string.
    pub fn object(&self, place: &Place) -> Option<Cow<'_, Value>> {
        let found = self.find(place)?;
        match &*found {
            Value::Object(_) => Some(found),
            Value::String(_) if self.kind != Kind::Release0_1 => {
                self.column(place)?.opened().filter(|inner| inner.is_object()).map(Cow::Borrowed)
            }
            _ => None,
        }
    }

    /// Whether a column is the place, or may hold it as JSON.
    pub fn may_hold(&self, place: &Place) -> bool {
        self.column(place).or_else(|| self.holder(place)).is_some()
    }

    /// The place as the record spells it.
    pub fn spelling(&self, place: &Place) -> String {
        match (self.column(place), self.holder(place)) {
            (Some(column), _) if place.steps.len() == 1 || self.exactly(place).is_none() => column.name.to_owned(),
            (_, Some(holder)) => format!("/{}/{}", holder.name, place.steps[1..].join("/")),
            _ => place.column.clone(),
        }
    }

    /// The names of strings that a pointer went into, and that only look like JSON.
    pub fn unreadable(&self) -> impl Iterator<Item = &str> {
        self.members.iter().filter(|member| matches!(member.embedded.get(), Some(None))).map(|member| member.name)
    }

    fn exactly(&self, place: &Place) -> Option<&'a Value> {
        let step = |value: &'a Value, step: &String| match value {
            Value::Array(items) => items.get(step.parse::<usize>().ok()?),
            _ => value.get(step),
        };
        place.steps.iter().try_fold(self.record, step)
    }

    fn column(&self, place: &Place) -> Option<&Member<'a>> {
        self.member(place.column_hash, &place.column)
    }

    fn holder(&self, place: &Place) -> Option<&Member<'a>> {
        self.member(place.first_step_hash, &place.steps[0])
    }

    fn member(&self, hash: u64, name: &str) -> Option<&Member<'a>> {
        if !self.slots[slot_of(hash)] {
            return None;
        }
        let alike = self.members.iter().filter(|member| member.hash == hash && same_name(member.name, name));
        alike.min_by_key(|member| member.name != name)
    }
}

impl Member<'_> {
    fn opened(&self) -> Option<&Value> {
        match self.value {
            Value::String(text) if looks_like_json(text) => self.embedded.get_or_init(|| embedded(text)).as_ref(),
            value => Some(value),
        }
    }
}

fn looks_like_json(text: &str) -> bool {
    match text.as_bytes().trim_ascii_start() {
        [b'{', rest @ ..] => matches!(rest.trim_ascii_start().first(), Some(b'"' | b'}')),
        [b'[', rest @ ..] => matches!(rest.trim_ascii_start().first(), Some(b'"' | b'{' | b'[' | b']' | b'0'..=b'9')),
        _ => false,
    }
}

pub(super) fn embedded(text: &str) -> Option<Value> {
    looks_like_json(text).then(|| Some(json::parse(text.as_bytes(), NESTING).ok()?.value))?
}

/// Letter case is ignored, since PowerShell capitalises the keys of what it exports.
fn descend<'v>(value: &'v Value, steps: &[String]) -> Option<Cow<'v, Value>> {
    let Some((step, rest)) = steps.split_first() else { return Some(Cow::Borrowed(value)) };
    match value {
        Value::Array(items) => descend(items.get(step.parse::<usize>().ok()?)?, rest),
        Value::Object(object) => {
            let recased = || object.iter().find(|(key, _)| key.eq_ignore_ascii_case(step)).map(|(_, value)| value);
            descend(object.get(step).or_else(recased)?, rest)
        }
        Value::String(text) => Some(Cow::Owned(descend(&embedded(text)?, steps)?.into_owned())),
        _ => None,
    }
}
