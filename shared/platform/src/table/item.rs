use std::{collections::HashMap, time::Duration};

use aws_sdk_dynamodb::{primitives::Blob, types::AttributeValue};
use indelible_proof::Timestamp;

use super::EXPIRES;

pub const PARTITION: &str = "pk";
pub const SORT: &str = "sk";
const TOMBSTONE: &str = "tombstone";

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Key {
    pub partition: String,
    pub sort: String,
}

/// What can be stored in an attribute.
pub trait Value {
    fn into_attribute(self) -> AttributeValue;
}

macro_rules! values {
    ($($type:ty => $convert:expr),* $(,)?) => {
        $(impl Value for $type {
            fn into_attribute(self) -> AttributeValue {
                $convert(self)
            }
        })*
    };
}

values! {
    AttributeValue => std::convert::identity,
    String => AttributeValue::S,
    &str => |text: &str| AttributeValue::S(text.to_owned()),
    u64 => |number: u64| AttributeValue::N(number.to_string()),
    i64 => |number: i64| AttributeValue::N(number.to_string()),
    Vec<u8> => |bytes| AttributeValue::B(Blob::new::<Vec<u8>>(bytes)),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Item(pub HashMap<String, AttributeValue>);

impl Item {
    pub fn new(key: Key) -> Self {
        Self::default().with(PARTITION, key.partition).with(SORT, key.sort)
    }

    /// Putting this deletes an item: no read finds it, and time to live removes it. Transactions delete in this way,
    /// because AWS does not say how a permission to delete only some keys is judged within one.
    pub fn tombstone(key: Key, now: Timestamp) -> Self {
        Self::new(key).with(TOMBSTONE, 1_u64).with(EXPIRES, (now + Duration::from_hours(1)).unix_seconds())
    }

    pub fn is_tombstone(&self) -> bool {
        self.0.contains_key(TOMBSTONE)
    }

    pub(super) fn live(attributes: HashMap<String, AttributeValue>) -> Option<Self> {
        Some(Self(attributes)).filter(|item| !item.is_tombstone())
    }

    #[must_use]
    pub fn with(mut self, name: &str, value: impl Value) -> Self {
        self.0.insert(name.to_owned(), value.into_attribute());
        self
    }

    pub fn key(&self) -> Key {
        let part = |name| self.text(name).unwrap_or_default().to_owned();
        Key { partition: part(PARTITION), sort: part(SORT) }
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.0.get(name)?.as_s().ok().map(String::as_str)
    }

    pub fn number(&self, name: &str) -> Option<i64> {
        self.0.get(name)?.as_n().ok()?.parse().ok()
    }

    pub fn bytes(&self, name: &str) -> Option<&[u8]> {
        self.0.get(name)?.as_b().ok().map(Blob::as_ref)
    }
}

/// A condition or update. Write attributes as `#name`, which dodges reserved words, and values as `:name`.
#[derive(Clone, Debug)]
pub struct Expression {
    pub(super) text: String,
    values: HashMap<String, AttributeValue>,
}

type Placeholders = (Option<HashMap<String, String>>, Option<HashMap<String, AttributeValue>>);

impl Expression {
    pub fn new(text: impl Into<String>) -> Self {
        Self { text: text.into(), values: HashMap::new() }
    }

    /// The condition that there is no item under the key.
    pub fn absent() -> Self {
        Self::new(format!("attribute_not_exists(#pk) OR attribute_exists(#{TOMBSTONE})"))
    }

    #[must_use]
    pub fn with(mut self, placeholder: &str, value: impl Value) -> Self {
        self.values.insert(placeholder.to_owned(), value.into_attribute());
        self
    }

    /// The names and values of one request. DynamoDB refuses an empty map of either.
    pub(super) fn placeholders<'a>(all: impl IntoIterator<Item = &'a Self>) -> Placeholders {
        let (mut names, mut values) = (HashMap::new(), HashMap::new());
        for expression in all {
            for after_mark in expression.text.split('#').skip(1) {
                let name =
                    after_mark.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').next().unwrap_or_default();
                names.insert(format!("#{name}"), name.to_owned());
            }
            values.extend(expression.values.clone());
        }
        ((!names.is_empty()).then_some(names), (!values.is_empty()).then_some(values))
    }
}
