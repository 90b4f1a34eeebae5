//! Reading JSON that was stored or served, in which no key is special.
//!
//! `serde_json::Value` takes an object whose first key is `$serde_json::private::RawValue` for a message from serde_json
//! to itself, and fails or gives another value. Anyone who sends an event can choose such a key. So JSON that may hold a
//! caller's keys is never deserialized as a `Value`, whether from text, from another `Value` or as a struct's field.
//! `RawValue` refuses such a key at any depth, so JSON that must keep its bytes is held as text.

use std::fmt;

use serde::{
    Deserialize, Deserializer,
    de::{Error, IgnoredAny, MapAccess, SeqAccess, Visitor},
};
use serde_json::{Map, Value};

/// Parses stored text, such as a record. Callers' input goes through [`super::parse`] instead.
pub fn read(text: impl AsRef<[u8]>) -> serde_json::Result<Value> {
    serde_json::from_slice(text.as_ref()).map(|Any(value)| value)
}

/// Checks that `text` is one JSON value, without building it.
pub fn check(text: &str) -> serde_json::Result<()> {
    serde_json::from_str(text).map(|IgnoredAny| ())
}

/// Each item of an array, as it is written. `None` unless `text` is an array.
pub fn item_texts(text: &str) -> Option<Vec<&str>> {
    texts_within(text.trim().strip_prefix('[')?.strip_suffix(']')?)
}

/// The value of an object's field, as it is written.
pub fn field_text<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    let keys_and_values = texts_within(text.trim().strip_prefix('{')?.strip_suffix('}')?)?;
    let is_named = |[key, _]: &&[&str; 2]| serde_json::from_str::<String>(key).is_ok_and(|key| key == name);
    keys_and_values.as_chunks().0.iter().find(is_named).map(|[_, value]| *value)
}

fn texts_within(mut rest: &str) -> Option<Vec<&str>> {
    let mut texts = Vec::new();
    loop {
        rest = rest.trim_start_matches([',', ':', ' ', '\t', '\r', '\n']);
        let mut values = serde_json::Deserializer::from_str(rest).into_iter();
        let Some(IgnoredAny) = values.next().transpose().ok()? else { return Some(texts) };
        let text;
        (text, rest) = rest.split_at_checked(values.byte_offset())?;
        texts.push(text);
    }
}

/// What to deserialize in place of a `Value`.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize)]
#[serde(transparent)]
pub struct Any(pub Value);

impl<'de> Deserialize<'de> for Any {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(AnyVisitor).map(Self)
    }
}

struct AnyVisitor;

impl<'de> Visitor<'de> for AnyVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any JSON")
    }

    fn visit_unit<E: Error>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E: Error>(self, truth: bool) -> Result<Value, E> {
        Ok(truth.into())
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<Value, E> {
        Ok(number.into())
    }

    fn visit_u64<E: Error>(self, number: u64) -> Result<Value, E> {
        Ok(number.into())
    }

    fn visit_f64<E: Error>(self, number: f64) -> Result<Value, E> {
        Ok(number.into())
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Value, E> {
        Ok(text.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let mut items = Vec::new();
        while let Some(Any(item)) = access.next_element()? {
            items.push(item);
        }
        Ok(items.into())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let mut fields = Map::new();
        while let Some((key, Any(value))) = access.next_entry()? {
            fields.insert(key, value);
        }
        Ok(fields.into())
    }
}
