//! Making a field's value out of a record.

use std::{borrow::Cow, collections::BTreeMap};

use indelible_proof::json;
use serde::Deserialize;
use serde_json::Value;

use super::fields::{Fields, Place};

/// From a value, or from the start of one and `*`, to what it means.
pub(super) type Translation = BTreeMap<String, String>;

#[derive(Clone, Debug)]
enum Part {
    Text(String),
    Place(Place),
}

/// One way to fill a field. A field has several, and takes the first that gives a value.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Written")]
pub(super) struct Source {
    parts: Vec<Part>,
    pub when: Option<Place>,
    /// Holds the name of the key to take, where the source is an object.
    key: Option<Place>,
    strip: Option<String>,
    values: Option<Translation>,
}

#[derive(Deserialize)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = "expected a pointer, or an object with from, when, key, strip and values"
)]
enum Written {
    Short(String),
    Long { from: String, when: Option<Place>, key: Option<Place>, strip: Option<String>, values: Option<Translation> },
}

impl TryFrom<Written> for Source {
    type Error = String;

    fn try_from(written: Written) -> Result<Self, String> {
        match written {
            Written::Short(from) => Self::new(&from),
            Written::Long { from, when, key, strip, values } => {
                Ok(Self { when, key, strip, values, ..Self::new(&from)? })
            }
        }
    }
}

impl Source {
    /// `/pointer`, `column`, `=constant`, or a template such as `{/service}.{/verb}`.
    pub fn new(text: &str) -> Result<Self, String> {
        let parts = match text.strip_prefix('=') {
            Some(constant) => vec![Part::Text(constant.to_owned())],
            None if text.is_empty() => return Err("the pointer or column is missing".into()),
            None if text.starts_with('/') || !text.contains('{') => vec![Part::Place(text.to_owned().into())],
            None => template(text)?,
        };
        Ok(Self { parts, when: None, key: None, strip: None, values: None })
    }

    pub fn places(&self) -> impl Iterator<Item = &Place> {
        self.parts.iter().filter_map(|part| match part {
            Part::Place(place) => Some(place),
            Part::Text(_) => None,
        })
    }

    pub fn select(&self, record: &Fields<'_>) -> Option<Value> {
        if self.when.as_ref().is_some_and(|place| !record.has(place)) {
            return None;
        }
        let mut text = String::new();
        if let [Part::Place(place)] = &self.parts[..] {
            let found = record.find(place)?;
            let value = match &self.key {
                Some(key) => Cow::Borrowed(found.get(record.find(key)?.as_str()?)?),
                None => found,
            };
            if self.strip.is_none() && self.values.is_none() {
                return Some(value.into_owned());
            }
            text.push_str(&scalar_text(&value)?);
        } else {
            for part in &self.parts {
                match part {
                    Part::Text(constant) => text.push_str(constant),
                    Part::Place(place) => text.push_str(&scalar_text(&*record.find(place)?)?),
                }
            }
        }
        if let Some(unwanted) = &self.strip {
            text = text.replace(unwanted, "");
        }
        match &self.values {
            Some(values) => translate(values, &text).map(Value::from),
            None => Some(text.into()),
        }
    }

    /// As `--map` would take it, in the record's own spelling.
    pub fn describe(&self, record: &Fields<'_>) -> String {
        let part = |part: &Part| match part {
            Part::Text(text) => text.clone(),
            Part::Place(place) => format!("{{{}}}", record.spelling(place)),
        };
        match (&self.parts[..], &self.when) {
            ([Part::Place(place)], _) => record.spelling(place),
            ([Part::Text(constant)], None) => format!("={constant}"),
            ([Part::Text(constant)], Some(place)) => format!("={constant} if {}", record.spelling(place)),
            (parts, _) => parts.iter().map(part).collect(),
        }
    }
}

fn template(mut text: &str) -> Result<Vec<Part>, String> {
    let mut parts = Vec::new();
    while let Some((before, opened)) = text.split_once('{') {
        let (place, after) = opened.split_once('}').ok_or("the template has a { without its }")?;
        parts.extend([Part::Text(before.to_owned()), Part::Place(place.to_owned().into())]);
        text = after;
    }
    parts.push(Part::Text(text.to_owned()));
    Ok(parts)
}

pub(super) fn scalar_text(value: &Value) -> Option<Cow<'_, str>> {
    match value {
        Value::String(text) => Some(text.into()),
        Value::Number(_) | Value::Bool(_) => Some(json::canonical(value).into()),
        _ => None,
    }
}

/// An exact entry, else the longest that ends in `*` and starts the text. Letter case is ignored.
pub(super) fn translate<'a>(values: &'a Translation, text: &str) -> Option<&'a str> {
    let closeness = |pattern: &str| match pattern.strip_suffix('*') {
        Some(prefix) => text.get(..prefix.len())?.eq_ignore_ascii_case(prefix).then_some(prefix.len()),
        None => text.eq_ignore_ascii_case(pattern).then_some(usize::MAX),
    };
    values
        .iter()
        .filter_map(|(pattern, value)| Some((closeness(pattern)?, value.as_str())))
        .max()
        .map(|(_, value)| value)
}
