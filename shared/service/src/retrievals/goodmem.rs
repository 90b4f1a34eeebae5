//! A report in the spelling of GoodMem's own retrieval request.

use std::collections::HashSet;

use serde_json::{Map, Value, json};

use crate::{Error, Result};

const DEFAULT_ACTION: &str = "memory.retrieve";
/// What GoodMem's request has beside `message`, the spaces and `logging`.
const OPTIONS: [&str; 7] =
    ["context", "requestedsize", "outputbudget", "fetchmemory", "fetchmemorycontent", "hnsw", "postprocessor"];

/// A name without its letter case and underscores, so that `space_keys` is `spaceKeys`.
fn folded(name: &str) -> String {
    name.replace('_', "").to_ascii_lowercase()
}

/// Null counts as absent.
fn take(fields: &mut Map<String, Value>, folded_name: &str) -> Option<(String, Value)> {
    let name = fields.keys().find(|name| folded(name) == folded_name)?.clone();
    fields.remove_entry(&name).filter(|(_, value)| !value.is_null())
}

/// Rewrites GoodMem's fields as the report's own.
pub(super) fn translate(fields: &mut Map<String, Value>) -> Result<()> {
    let (mut spaces, mut request) = (Vec::new(), Map::new());
    if let Some((name, given)) = take(fields, "spacekeys") {
        let keys = given.as_array().ok_or_else(|| Error::invalid(&name, "must be a list of {spaceId}"))?;
        for (index, key) in keys.iter().enumerate() {
            let id = key.get("spaceId").or(key.get("space_id")).or(key.is_string().then_some(key));
            let id = id.ok_or_else(|| Error::invalid(format!("{name}[{index}].spaceId"), "is required"))?;
            spaces.push(json!({"id": id, "labels": key.get("labels")}));
        }
        // Filters and weights are part of what was asked.
        if keys.iter().filter_map(Value::as_object).any(|key| key.len() > 1) {
            request.insert(name, given);
        }
    }
    for (name, given) in ["spaceids", "spaceid"].into_iter().filter_map(|name| take(fields, name)) {
        match given {
            Value::Array(ids) => spaces.extend(ids.into_iter().map(|id| json!({"id": id}))),
            Value::String(ids) => {
                spaces.extend(ids.split(',').map(str::trim).filter(|id| !id.is_empty()).map(|id| json!({"id": id})));
            }
            Value::Number(id) => spaces.push(json!({"id": id})),
            _ => return Err(Error::invalid(name, "must be a list of ids, or ids with commas between them")),
        }
    }
    if let Some((name, message)) = take(fields, "message") {
        request.insert(name, message);
        // An event's own `context` is an object; GoodMem's is a list.
        let is_option =
            |name: &str, value: &Value| OPTIONS.contains(&&*folded(name)) && (name != "context" || value.is_array());
        let options: Vec<_> =
            fields.iter().filter(|(name, value)| is_option(name, value)).map(|(name, _)| name.clone()).collect();
        request.extend(options.iter().filter_map(|name| fields.remove_entry(name)));
    }
    let names_action = |name: &String| ["action", "eventtype", "type", "event", "eventname"].contains(&&*folded(name));
    let is_goodmems = !spaces.is_empty() || !request.is_empty();
    if is_goodmems && !fields.keys().any(names_action) {
        fields.insert("action".into(), DEFAULT_ACTION.into());
    }
    add_spaces(fields, spaces);
    add_to_request(fields, request);
    opt_in(fields)
}

/// A space that `spaces` has already keeps the labels that it has there.
fn add_spaces(fields: &mut Map<String, Value>, more: Vec<Value>) {
    if more.is_empty() {
        return;
    }
    let own = fields.entry("spaces").or_insert(Value::Null);
    if own.is_null() {
        *own = json!([]);
    }
    if let Value::Array(own) = own {
        let id = |space: &Value| space.get("id").unwrap_or(space).to_string();
        let mut known: HashSet<_> = own.iter().map(id).collect();
        own.extend(more.into_iter().filter(|space| known.insert(id(space))));
    }
}

/// What `request` has no room for stays at the top level, and so goes to `extra`.
fn add_to_request(fields: &mut Map<String, Value>, more: Map<String, Value>) {
    for (name, value) in more {
        let request = fields.entry("request").or_insert(Value::Null);
        match request.is_null() || (request.is_object() && request.get(&name).is_none()) {
            true => request[name] = value,
            false => _ = fields.insert(name, value),
        }
    }
}

fn opt_in(fields: &mut Map<String, Value>) -> Result<()> {
    let Some((name, given)) = take(fields, "loggingenabled") else { return Ok(()) };
    // It is text where it was a query parameter.
    let enabled = given.as_bool().or_else(|| given.as_str()?.trim().to_ascii_lowercase().parse().ok());
    let logging = fields.entry("logging").or_insert(Value::Null);
    if enabled.ok_or_else(|| Error::invalid(name, "must be true or false"))?
        && (logging.is_null() || logging.is_object())
    {
        logging["enabled"] = true.into();
    }
    Ok(())
}
