//! Telling a wrapper, an object that only carries a list of records, from a record that has a list of its own.

use indelible_proof::{
    json::{self, JsonErrorKind},
    limits::NESTING,
};
use serde_json::Value;

use super::Text;
use crate::{Error, Mapping, map::Traits};

/// A known wrapper's list starts within its first few members: the fourth, in a Kubernetes `EventList`.
const WRAPPER_MEMBERS: usize = 6;
pub(super) const WRAPPER_HEAD_BYTES: usize = 4096;
/// A GraphQL reply has its list four objects down.
const LIST_DEPTH: usize = 4;
const LISTS_COMPARED: usize = 32;
/// Of each list. One odd record at its start should not decide.
const ITEMS_TRIED: usize = 3;
/// An event's own fields, which may hold anything.
const EVENT_FIELDS: [&str; 7] = ["metadata", "before", "after", "diff", "related", "targets", "extra"];
/// How the names start or end with which an API describes a page of results.
const PAGING_STARTS: [&str; 30] = [
    "next",
    "prev",
    "pag",
    "perpage",
    "total",
    "count",
    "has",
    "more",
    "islast",
    "offset",
    "limit",
    "size",
    "start",
    "link",
    "self",
    "odata",
    "meta",
    "kind",
    "object",
    "etag",
    "ok",
    "success",
    "took",
    "timedout",
    "shards",
    "firstid",
    "lastid",
    "done",
    "url",
    "resultinfo",
];
const PAGING_ENDS: [&str; 6] = ["token", "cursor", "marker", "metadata", "status", "maxscore"];

pub(super) enum Shape {
    Record,
    /// With the keys that lead to its list.
    Wrapper(Vec<String>),
    /// Why it is taken for neither.
    Doubtful(String),
}

struct List<'a> {
    path: Vec<&'a str>,
    items: &'a [Value],
    /// How many of a time and an actor its items have; `None` if they give no action.
    strength: Option<u8>,
}

impl List<'_> {
    fn pointer(&self) -> String {
        self.path.iter().map(|key| format!("/{}", key.replace('~', "~0").replace('/', "~1"))).collect()
    }
}

pub(super) fn shape_of(object: &Value, mapping: &Mapping) -> Shape {
    if !has_list(object, LIST_DEPTH) {
        return Shape::Record;
    }
    let own = mapping.traits(object);
    if own.action && own.actor {
        return Shape::Record;
    }
    let mut lists = lists_in(object, mapping);
    lists.retain(|list| !own.action || !EVENT_FIELDS.contains(&list.path[0]));
    let is_stronger = |list: &&List<'_>| match list.strength {
        Some(0) => !own.action && strength(own) == 0 && mapping.maps_action(),
        found => found > Some(strength(own)),
    };
    let stronger: Vec<_> = lists.iter().filter(is_stronger).collect();
    let filled: Vec<_> = lists.iter().filter(|list| !list.items.is_empty()).collect();
    let wrapper = |list: &List<'_>| Shape::Wrapper(list.path.iter().map(|key| (*key).to_owned()).collect());
    match (own.action, &stronger[..]) {
        (true, []) => Shape::Record,
        (true, [list, ..]) => Shape::Doubtful(format!(
            "this may be one event or a wrapper of several; pass --records {} for those in its list, or --no-wrapper",
            list.pointer()
        )),
        (false, [list]) => wrapper(list),
        (false, []) => match lists.iter().find(|list| only_carries(object, &list.path)) {
            Some(list) if filled.iter().all(|other| other.path == list.path) => wrapper(list),
            _ if filled.is_empty() => Shape::Record,
            _ => Shape::Doubtful(format!(
                "no action was found; say where it is with --from or --map action=POINTER, \
                 or if the records are in a list, pass {}",
                choices(&filled)
            )),
        },
        (false, several) => Shape::Doubtful(format!("several lists hold records; pass {}", choices(several))),
    }
}

/// A complaint, if a member that is passed over beside a wrapper's list holds records too.
pub(super) fn passed_over(path: &[String], member: &[u8], mapping: &Mapping) -> Option<String> {
    let nested = path.iter().rev().fold(closed(member)?, |value, key| Value::from_iter([(key.clone(), value)]));
    let lists = lists_in(&nested, mapping);
    let list = lists.iter().find(|list| list.strength > Some(0))?;
    Some(format!("the wrapper has a further list of records, which was not read; pass {}", choices(&[list])))
}

fn choices(lists: &[&List<'_>]) -> String {
    Vec::from_iter(lists.iter().take(5).map(|list| format!("--records {:.100}", list.pointer()))).join(" or ")
}

fn strength(traits: Traits) -> u8 {
    u8::from(traits.time) + u8::from(traits.actor)
}

fn is_list(items: &[Value]) -> bool {
    items.is_empty() || items.iter().take(ITEMS_TRIED).any(Value::is_object)
}

fn has_list(value: &Value, depth: usize) -> bool {
    match value {
        Value::Array(items) => is_list(items),
        Value::Object(object) => depth > 0 && object.values().any(|member| has_list(member, depth - 1)),
        _ => false,
    }
}

fn lists_in<'a>(object: &'a Value, mapping: &Mapping) -> Vec<List<'a>> {
    let (mut lists, mut pending) = (Vec::new(), vec![(Vec::new(), object)]);
    while let Some((path, value)) = pending.pop().filter(|_| lists.len() < LISTS_COMPARED) {
        match value {
            Value::Array(items) if is_list(items) => {
                let traits = items.iter().take(ITEMS_TRIED).map(|item| mapping.traits(item));
                lists.push(List { path, items, strength: traits.filter(|traits| traits.action).map(strength).max() });
            }
            Value::Object(members) if path.len() < LIST_DEPTH => {
                let holders = members.iter().rev().filter(|(_, member)| member.is_array() || member.is_object());
                pending.extend(holders.map(|(key, member)| ([&path[..], &[key.as_str()]].concat(), member)));
            }
            _ => {}
        }
    }
    lists
}

/// Whether the object has nothing but the list and what describes a page.
fn only_carries(object: &Value, path: &[&str]) -> bool {
    let Some((step, rest)) = path.split_first() else { return true };
    let is_paging = |key: &str| {
        let name = key.replace(|mark: char| !mark.is_ascii_alphabetic(), "").to_ascii_lowercase();
        PAGING_STARTS.iter().any(|word| name.starts_with(word)) || PAGING_ENDS.iter().any(|word| name.ends_with(word))
    };
    object.as_object().into_iter().flatten().all(|(key, value)| match key == step {
        true => only_carries(value, rest),
        false => value.is_null() || value.as_array().is_some_and(Vec::is_empty) || is_paging(key),
    })
}

/// The start of an object or a list as a value: cut after its last whole part, with its brackets closed.
pub(super) fn closed(head: &[u8]) -> Option<Value> {
    let (mut closers, mut cut, mut in_string, mut escaped) = (Vec::new(), 0, false, false);
    for (at, byte) in head.iter().enumerate() {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = in_string,
            b'"' => in_string = !in_string,
            _ if in_string => {}
            b',' => cut = at,
            b'{' | b'[' => {
                closers.push(if *byte == b'{' { b'}' } else { b']' });
                cut = at + 1;
            }
            b'}' | b']' => {
                closers.pop();
                cut = at + 1;
                if closers.is_empty() {
                    break;
                }
            }
            _ => {}
        }
    }
    closers.reverse();
    let text = [String::from_utf8_lossy(&head[..cut]).as_bytes(), &closers].concat();
    Some(json::parse(&text, NESTING).ok()?.value)
}

/// If the object here is a wrapper known by name, whatever its records look like, passes its text up to the first.
pub(super) fn enter_known(text: &mut Text) -> Result<bool, Error> {
    loop {
        let head = &text.rest()[..text.rest().len().min(WRAPPER_HEAD_BYTES)];
        match wrapper_length(head) {
            Some(length) => {
                text.advance(length);
                return Ok(length > 0);
            }
            None if head.len() == WRAPPER_HEAD_BYTES || !text.grow()? => return Ok(false),
            None => {}
        }
    }
}

/// 0 if `head` does not start a wrapper, and `None` if it is too short to tell.
fn wrapper_length(head: &[u8]) -> Option<usize> {
    let (mut rest, mut is_event_list) = (&head[1..], false);
    let value = |rest: &mut &[u8]| match json::parse_prefix(rest, NESTING) {
        Ok(parsed) => {
            let (mark, after) = rest[parsed.length..].trim_ascii_start().split_first()?;
            *rest = after.trim_ascii_start();
            Some((parsed.value, *mark))
        }
        Err(error) => (error.kind != JsonErrorKind::Truncated).then(Default::default),
    };
    for member in 0..WRAPPER_MEMBERS {
        let (key, b':') = value(&mut rest)? else { break };
        let may_wrap = match key.as_str() {
            Some("action" | "event_type" | "eventType" | "eventName" | "type") => break,
            Some("Records") => true,
            Some("events") => member == 0,
            Some("items") => is_event_list,
            _ => false,
        };
        if may_wrap && *rest.first()? == b'[' {
            let first = rest[1..].trim_ascii_start().first()?;
            // An event may have a list of `events` of its own, as a GitHub hook's has.
            return Some(if key == "Records" || *first == b'{' || is_event_list || is_empty_wrapper(rest)? {
                head.len() - rest.len() + 1
            } else {
                0
            });
        }
        let (skipped, b',') = value(&mut rest)? else { break };
        is_event_list |= key == "kind" && skipped == "EventList";
    }
    Some(0)
}

fn is_empty_wrapper(list: &[u8]) -> Option<bool> {
    let mut marks = list[1..].iter().filter(|byte| !byte.is_ascii_whitespace());
    Some(*marks.next()? == b']' && *marks.next()? == b'}')
}
