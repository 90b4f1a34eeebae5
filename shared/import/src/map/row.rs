//! From flat names and cells of text to the objects of an event.

use indelible_proof::{input::Remark, json, limits::NESTING};
use serde_json::{Map, Value};

use super::fields::same_name;

/// Fields whose cell in a table is read as JSON, if it is an object or a list.
const STRUCTURED_FIELDS: [&str; 11] = [
    "actor",
    "target",
    "related",
    "context",
    "before",
    "after",
    "diff",
    "metadata",
    "before_snapshot",
    "after_snapshot",
    "payload_json",
];

/// Sets `action`, or `actor.id`. A bare actor or target becomes the `id` of the object that it now must be.
pub(super) fn set(event: &mut Map<String, Value>, field: &str, value: Value) {
    let Some((name, key)) = field.split_once('.') else {
        event.insert(field.to_owned(), value);
        return;
    };
    let object = event.entry(name).or_insert(Value::Null);
    if !object.is_object() && !object.is_null() {
        *object = Value::from_iter([("id", object.take())]);
    }
    object[key] = value;
}

/// `Actor ID` becomes `Actor_ID`, which the input rules know, and `actor.id` a key of `actor`.
pub(super) fn nest_columns(row: Map<String, Value>) -> Map<String, Value> {
    let mut event = Map::new();
    for (column, cell) in &row {
        let respelled = column.replace([' ', '-'], "_");
        let nested = respelled.split_once('.').and_then(|(name, key)| {
            let name = STRUCTURED_FIELDS.iter().find(|field| field.eq_ignore_ascii_case(name))?;
            let is_party = matches!(*name, "actor" | "target" | "context");
            Some((
                *name,
                if is_party && !key.contains(char::is_lowercase) { key.to_lowercase() } else { key.to_owned() },
            ))
        });
        // No two columns may land on one key.
        match nested {
            Some((name, key))
                if !row.contains_key(name) && event.get(name).is_none_or(|taken: &Value| taken.get(&key).is_none()) =>
            {
                set(&mut event, &format!("{name}.{key}"), cell.clone());
            }
            _ if row.contains_key(&respelled) || event.contains_key(&respelled) => {
                _ = event.insert(column.clone(), cell.clone())
            }
            _ => _ = event.insert(respelled, cell.clone()),
        }
    }
    event
}

pub(super) fn read_cells_as_json(event: &mut Map<String, Value>, warnings: &mut Vec<Remark>) {
    let cells = event.iter_mut().filter(|(name, _)| STRUCTURED_FIELDS.iter().any(|field| same_name(name, field)));
    cells.for_each(|(name, cell)| read_as_json(name, cell, warnings));
}

fn read_as_json(name: &str, cell: &mut Value, warnings: &mut Vec<Remark>) {
    let Some(text) = cell.as_str().filter(|text| text.starts_with(['{', '['])) else { return };
    match json::parse(text.as_bytes(), NESTING) {
        Ok(parsed) => *cell = crate::read::accept(parsed, warnings),
        Err(_) => warnings.push(Remark::new(name, "is not valid JSON, so it was kept as text")),
    }
}
