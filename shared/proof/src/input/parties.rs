//! Actor, targets and context, given as objects or as the columns of a flat row.

use serde_json::{Map, Value, json};

use super::{Reading, Remark, bounded_text, fields::Fields, is_filled, is_text_within, words::has_word};
use crate::limits::{ID_BYTES, NAME_BYTES, USER_AGENT_CHARS};

/// A key of the object, and the top-level names that may fill it.
type Columns = [(&'static str, &'static [&'static str])];

const ACTOR_COLUMNS: &Columns = &[
    ("id", &["actor_id", "user_id", "principal_id"]),
    ("type", &["actor_type"]),
    ("name", &["actor_display_name", "actor_name"]),
    ("email", &["actor_email"]),
    ("slug", &["actor_slug"]),
];
const TARGET_COLUMNS: &Columns = &[
    ("id", &["target_id", "subject_id", "resource_id"]),
    ("type", &["target_type", "subject_type", "resource_type"]),
    ("name", &["target_display_name", "subject_display_name", "resource_display_name", "target_name"]),
    ("slug", &["target_slug", "subject_slug", "resource_slug"]),
];
const CONTEXT_COLUMNS: &Columns =
    &[("ip", &["ip_address"]), ("user_agent", &["user_agent"]), ("request_id", &["request_id"])];
const CONTEXT_KEYS: &Columns = &[
    ("ip", &["ip", "ip_address"]),
    ("user_agent", &["user_agent", "ua"]),
    ("request_id", &["request_id"]),
    ("trace_id", &["trace_id"]),
    ("span_id", &["span_id"]),
    ("api_key_id", &["api_key_id"]),
];

// Names that release 0.1 did not know.
const NEWER_ACTOR_IDS: &[&str] = &["actor_user_id", "acting_user_id", "performed_by", "performed_by_id"];
const NEWER_ACTOR_COLUMNS: &Columns =
    &[("name", &["actor_user_name", "actor_username"]), ("email", &["actor_user_email"])];
const NEWER_CONTEXT_COLUMNS: &Columns = &[
    ("ip", &["ip", "client_ip", "source_ip", "remote_ip", "actor_ip", "remote_addr", "source_ip_address"]),
    ("user_agent", &["ua", "useragent"]),
    ("trace_id", &["trace_id"]),
    ("span_id", &["span_id"]),
];
/// They may as well name the user who was acted on, so they are read only when nothing else names an actor.
pub(super) const USER_NAMES: &[&str] = &["user", "username", "user_name", "user_email"];
/// A field with one of these in its name suggests that `user_id` is not who acted.
const ACTING_WORDS: &[&str] =
    &["actor", "acting", "admin", "by", "caller", "impersonator", "initiator", "operator", "performer", "principal"];
const TARGET_NAMES: &[&str] = &["target", "subject", "resource"];

/// Every top-level name that this file reads.
pub(super) fn names() -> impl Iterator<Item = &'static str> {
    let tables = [ACTOR_COLUMNS, TARGET_COLUMNS, CONTEXT_COLUMNS, NEWER_ACTOR_COLUMNS, NEWER_CONTEXT_COLUMNS];
    let lists = [&["actor", "related", "targets", "context"], TARGET_NAMES, NEWER_ACTOR_IDS, USER_NAMES];
    lists.into_iter().chain(tables.into_iter().flatten().map(|(_, names)| *names)).flatten().copied()
}

pub(super) fn actor(fields: &mut Fields, warnings: &mut Vec<Remark>) -> Result<Value, Remark> {
    let mut actor = party("actor", fields.take_if(&["actor"], is_filled))?;
    let is_left_to_user_id = take_acting_id(&mut actor, fields, warnings);
    fill(&mut actor, fields, ACTOR_COLUMNS);
    fill_newer(&mut actor, fields, NEWER_ACTOR_COLUMNS);
    let acts = |(name, value): &(&String, &Value)| {
        has_word(name, ACTING_WORDS) && !value.is_boolean() && !value.is_null() && !has_word(name, &["ip", "role"])
    };
    if is_left_to_user_id && let Some((other, _)) = fields.rest().iter().find(acts) {
        warnings.push(Remark::new(other, "may name who acted, but was kept under extra and the actor is user_id"));
    }
    if actor.is_empty()
        && let Some((name, user)) = fields.take_newer(USER_NAMES, is_party)
    {
        warnings.push(Remark::new(name, "was read as the actor, since no other field names one"));
        actor = party("actor", Some(user))?;
    }
    if actor.is_empty() {
        warnings.push(Remark::new("actor", "no actor was given, so it was recorded as unknown"));
        return Ok(json!({"type": "unknown"}));
    }
    actor.entry("type").or_insert_with(|| "user".into());
    checked("actor", actor)
}

/// Beside `actor_user_id`, `user_id` is the user who was acted on. True if the id is left to `user_id` after all.
fn take_acting_id(actor: &mut Map<String, Value>, fields: &mut Fields, warnings: &mut Vec<Remark>) -> bool {
    if fields.reading == Reading::Release01 || actor.contains_key("id") {
        return false;
    }
    let is_scalar = |value: &Value| !value.is_object() && !value.is_array();
    let has_clearer_name = fields.has("actor_id") || NEWER_ACTOR_IDS.iter().any(|name| fields.has(name));
    let own = fields.take_if(&["actor_id"], is_scalar);
    let own = own.or_else(|| Some(fields.take_newer(NEWER_ACTOR_IDS, |id| is_text_within(id, ID_BYTES))?.1));
    let is_left = own.is_none() && fields.has("user_id");
    if is_left && has_clearer_name {
        warnings.push(Remark::new(
            "user_id",
            "was read as the actor, whose own field has no id; it may be who was acted on",
        ));
    }
    actor.extend(own.map(|id| ("id".to_owned(), id)));
    is_left
}

/// `target` and `related`. A list in `targets` fills those that are free, in that order.
pub(super) fn targets(fields: &mut Fields) -> Result<(Value, Value), Remark> {
    let (mut target, mut related) = (target(fields)?, related(fields)?);
    let fits = |given: &Value| given.as_array().map_or_else(|| is_party(given), |all| all.iter().all(is_party));
    if related.is_null()
        && let Some((_, given)) = fields.take_newer(&["targets"], fits)
    {
        let mut all = listed(given)?.into_iter();
        if target.is_null() {
            target = all.next().unwrap_or_default();
        }
        related = if all.len() == 0 { Value::Null } else { all.collect() };
    }
    Ok((target, related))
}

fn is_party(value: &Value) -> bool {
    let fits = |key, limit| value[key].is_null() || is_text_within(&value[key], limit);
    is_text_within(value, ID_BYTES) || (value.is_object() && fits("id", ID_BYTES) && fits("type", NAME_BYTES))
}

fn target(fields: &mut Fields) -> Result<Value, Remark> {
    let mut target = party("target", fields.take_if(TARGET_NAMES, is_filled))?;
    fill(&mut target, fields, TARGET_COLUMNS);
    if target.is_empty() { Ok(Value::Null) } else { checked("target", target) }
}

fn related(fields: &mut Fields) -> Result<Value, Remark> {
    Ok(fields.take(&["related"]).map(listed).transpose()?.into())
}

fn listed(given: Value) -> Result<Vec<Value>, Remark> {
    let targets = match given {
        Value::Array(targets) => targets,
        target => vec![target],
    };
    let one = |(index, target)| {
        let field = format!("related[{index}]");
        checked(&field, party(&field, Some(target))?)
    };
    targets.into_iter().enumerate().map(one).collect()
}

pub(super) fn context(fields: &mut Fields, warnings: &mut Vec<Remark>) -> Value {
    let given = match fields.take_named(&["context"], |_| true) {
        Some((_, Value::Object(given))) => given,
        Some((name, other)) => {
            warnings.push(Remark::new(&name, "is not an object, so it was kept under extra"));
            fields.put_back(name, other);
            Map::new()
        }
        None => Map::new(),
    };
    let (mut given, mut context) = (Fields::new(given, fields.reading), Map::new());
    fill(&mut context, &mut given, CONTEXT_KEYS);
    context.extend(given.into_map());
    fill(&mut context, fields, CONTEXT_COLUMNS);
    fill_newer(&mut context, fields, NEWER_CONTEXT_COLUMNS);
    for key in ["request_id", "trace_id", "span_id", "api_key_id"] {
        if let Some(id) = context.get_mut(key).filter(|id| id.is_number()) {
            *id = super::as_text(id).into();
        }
    }
    if let Some(Value::String(agent)) = context.get_mut("user_agent")
        && let Some((end, _)) = agent.char_indices().nth(USER_AGENT_CHARS)
    {
        agent.truncate(end);
        warnings.push(Remark::new("context.user_agent", format!("was cut to {USER_AGENT_CHARS} characters")));
    }
    if context.is_empty() { Value::Null } else { Value::Object(context) }
}

fn party(field: &str, given: Option<Value>) -> Result<Map<String, Value>, Remark> {
    match given {
        None => Ok(Map::new()),
        Some(Value::Object(mut party)) => {
            party.retain(|key, value| !(value.is_null() && ["id", "type", "name", "email", "slug"].contains(&&**key)));
            Ok(party)
        }
        Some(id @ (Value::String(_) | Value::Number(_))) => Ok(Map::from_iter([("id".to_owned(), id)])),
        Some(_) => Err(Remark::new(field, "must be an object or an id")),
    }
}

/// A column whose key is already set is not taken, and so ends up in `extra`.
fn fill(object: &mut Map<String, Value>, fields: &mut Fields, columns: &Columns) {
    for (key, names) in columns {
        if !object.contains_key(*key)
            && let Some(value) = fields.take_if(names, |value| !value.is_object() && !value.is_array())
        {
            object.insert((*key).to_owned(), value);
        }
    }
}

fn fill_newer(object: &mut Map<String, Value>, fields: &mut Fields, columns: &Columns) {
    if fields.reading == Reading::Current && !fields.rest().is_empty() {
        fill(object, fields, columns);
    }
}

fn checked(field: &str, mut party: Map<String, Value>) -> Result<Value, Remark> {
    for (key, limit) in [("id", ID_BYTES), ("type", NAME_BYTES)] {
        if let Some(value) = party.get_mut(key) {
            let text =
                bounded_text(key, value, limit).map_err(|why| Remark::new(format!("{field}.{key}"), why.message));
            *value = text?.into();
        }
    }
    Ok(Value::Object(party))
}
