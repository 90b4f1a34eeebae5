//! An input object from which fields are taken by any of their names.

use serde_json::{Map, Value};

use super::Reading;

pub(super) struct Fields {
    pub reading: Reading,
    rest: Map<String, Value>,
    /// For keys not in snake_case: that spelling, and the key as written.
    respelled: Vec<(String, String)>,
}

impl Fields {
    pub fn new(rest: Map<String, Value>, reading: Reading) -> Self {
        let has_capital = |key: &&String| key.len() <= 32 && key.bytes().any(|byte| byte.is_ascii_uppercase());
        let respelled = rest.keys().filter(has_capital).map(|key| (snake_case(key), key.clone())).collect();
        Self { reading, rest, respelled }
    }

    pub fn take(&mut self, names: &[&str]) -> Option<Value> {
        self.take_if(names, |_| true)
    }

    pub fn take_if(&mut self, names: &[&str], accept: impl Fn(&Value) -> bool) -> Option<Value> {
        self.take_named(names, accept).map(|(_, value)| value)
    }

    /// The first of `names` that has an acceptable value, with its key as written. Nulls met on the way are dropped.
    pub fn take_named(&mut self, names: &[&str], accept: impl Fn(&Value) -> bool) -> Option<(String, Value)> {
        for name in names {
            let variants = self.respelled.iter().filter(|(snake, _)| snake == name).map(|(_, key)| key.as_str());
            for key in std::iter::once(*name).chain(variants) {
                match self.rest.get(key) {
                    Some(Value::Null) => _ = self.rest.remove(key),
                    Some(value) if accept(value) => return self.rest.remove_entry(key),
                    _ => {}
                }
            }
        }
        None
    }

    /// Like [`Self::take_named`], for names that release 0.1 left in `extra`. Whatever it accepted is still accepted, so
    /// `accept` must pass only values that fit.
    pub fn take_newer(&mut self, names: &[&str], accept: impl Fn(&Value) -> bool) -> Option<(String, Value)> {
        (self.reading == Reading::Current && !self.rest.is_empty()).then(|| self.take_named(names, accept))?
    }

    pub fn has(&self, name: &str) -> bool {
        self.rest.contains_key(name)
            || self.respelled.iter().any(|(snake, key)| snake == name && self.rest.contains_key(key))
    }

    pub fn rest(&self) -> &Map<String, Value> {
        &self.rest
    }

    /// Leaves a value that was taken, but has no place, for `extra`.
    pub fn put_back(&mut self, key: String, value: Value) {
        self.rest.insert(key, value);
    }

    pub fn into_map(self) -> Map<String, Value> {
        self.rest
    }
}

pub(super) fn snake_case(key: &str) -> String {
    let mut snake = String::new();
    let mut after_lowercase = false;
    for character in key.chars() {
        if character.is_ascii_uppercase() && after_lowercase {
            snake.push('_');
        }
        after_lowercase = character.is_ascii_lowercase();
        snake.push(character.to_ascii_lowercase());
    }
    snake
}
