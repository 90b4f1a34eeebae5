//! What an application says of a search or retrieval, and the event that it becomes.

use std::collections::BTreeMap;

use indelible_proof::{
    Timestamp,
    input::{Event, Normalizer, Outcome, Reading, Remark},
    json::{self, Any},
    limits::{EVENT_BYTES, ID_BYTES, NESTING},
};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Map, Value, json};

use super::{
    curate::{Elided, Elision, Note, curate},
    goodmem,
};
use crate::{
    Error, Result,
    access::Caller,
    policy::{Facts, Labelled},
    web::check_text,
};

const MAX_ATTRIBUTES: usize = 32;
const ATTRIBUTE_NAME_BYTES: usize = 255;
const ATTRIBUTE_TEXT_BYTES: usize = 1_024;
const MAX_SPACES: usize = 1_000;
/// Past this, a record keeps the ids of its spaces, or of its key, and not their labels.
const LABELLED_BYTES: usize = 32 * 1024;
/// What a report has beyond an event's fields, to suggest for a misspelled name.
const OWN_NAMES: [&str; 11] = [
    "api_key",
    "spaces",
    "space_keys",
    "space_ids",
    "logging",
    "logging_enabled",
    "started_at",
    "finished_at",
    "request",
    "response",
    "message",
];

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Logging {
    pub enabled: Option<bool>,
    #[serde(alias = "callerAttributes")]
    pub caller_attributes: Option<BTreeMap<String, Any>>,
}

/// Valid in full, whether or not it will be logged.
pub(super) struct Report {
    /// The fields that any event has.
    pub event: Event,
    pub warnings: Vec<Remark>,
    pub logging: Logging,
    user_id: Option<String>,
    api_key: Labelled,
    spaces: Vec<Labelled>,
    started_at: Option<Timestamp>,
    finished_at: Option<Timestamp>,
    status: Option<Value>,
    request: Option<Value>,
    response: Option<Value>,
}

/// Removes a field, under either spelling. Null counts as absent.
fn take<T: DeserializeOwned>(fields: &mut Map<String, Value>, names: &[&str]) -> Result<Option<T>> {
    let Some((name, value)) = names.iter().find_map(|name| fields.remove_entry(*name)) else { return Ok(None) };
    serde_path_to_error::deserialize(value).map_err(|error| {
        let inside = error.path().to_string();
        let joint = if inside.starts_with(['.', '[']) { "" } else { "." };
        Error::invalid(format!("{name}{joint}{inside}").trim_end_matches('.'), error.inner())
    })
}

fn take_time(fields: &mut Map<String, Value>, names: &[&str], warnings: &mut Vec<Remark>) -> Result<Option<Timestamp>> {
    let Some(Any(given)) = take(fields, names)? else { return Ok(None) };
    let text = given.as_str().map_or_else(|| json::canonical(&given), str::to_owned);
    let time = Timestamp::parse(&text).map_err(|why| Error::invalid(names[0], why))?;
    warnings.extend(time.assumed_utc.then(|| Remark::new(names[0], "the time has no zone, and was taken as UTC")));
    Ok(Some(time.instant))
}

/// A key or space. Ids are read as in an event: a bare one will do, and a number becomes a string.
fn labelled(field: &str, given: Value) -> Result<Labelled> {
    let mut given = if given.is_object() { given } else { json!({"id": given}) };
    if given["id"].is_number() {
        given["id"] = json::canonical(&given["id"]).into();
    }
    given.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
    let thing: Labelled = serde_json::from_value(given).map_err(|why| Error::invalid(field, why))?;
    check_text(&format!("{field}.id"), &thing.id, ID_BYTES)?;
    Ok(thing)
}

impl Logging {
    fn check(&self) -> Result<()> {
        const FIELD: &str = "logging.caller_attributes";
        let Some(attributes) = &self.caller_attributes else { return Ok(()) };
        if attributes.len() > MAX_ATTRIBUTES {
            return Err(Error::invalid(FIELD, format!("more than the limit of {MAX_ATTRIBUTES}")));
        }
        for (name, Any(value)) in attributes {
            check_text(FIELD, name, ATTRIBUTE_NAME_BYTES)?;
            let fault = match value {
                Value::String(text) if text.len() > ATTRIBUTE_TEXT_BYTES => {
                    format!("longer than the limit of {ATTRIBUTE_TEXT_BYTES} bytes")
                }
                Value::String(_) | Value::Number(_) | Value::Bool(_) => continue,
                _ => "must be a string, a number or a boolean".into(),
            };
            return Err(Error::invalid(format!("{FIELD}.{name}"), fault));
        }
        Ok(())
    }
}

impl Report {
    /// Without `api_key` or `actor`, the calling key and its user stand in.
    pub fn read(body: &[u8], caller: &Caller, key_id: &str, reading: Reading) -> Result<Self> {
        let parsed = json::parse(body, NESTING).map_err(|error| Error::invalid(error.path.to_string(), error))?;
        let Value::Object(mut fields) = parsed.value else {
            return Err(Error::invalid("", "the body must be a JSON object"));
        };
        if reading == Reading::Current {
            goodmem::translate(&mut fields)?;
        }
        let mut warnings: Vec<_> =
            parsed.tidied.iter().map(|one| Remark::new(one.path.to_string(), one.message)).collect();
        let logging: Logging = take(&mut fields, &["logging"])?.unwrap_or_default();
        logging.check()?;
        let api_key = match take(&mut fields, &["api_key", "apiKey"])? {
            Some(Any(given)) => labelled("api_key", given)?,
            None => Labelled { id: key_id.to_owned(), labels: caller.labels().clone() },
        };
        let spaces: Vec<Any> = take(&mut fields, &["spaces"])?.unwrap_or_default();
        if spaces.len() > MAX_SPACES {
            return Err(Error::invalid("spaces", format!("more than the limit of {MAX_SPACES}")));
        }
        let spaces =
            spaces.into_iter().enumerate().map(|(index, Any(space))| labelled(&format!("spaces[{index}]"), space));
        let spaces = spaces.collect::<Result<_>>()?;
        let started_at = take_time(&mut fields, &["started_at", "startedAt"], &mut warnings)?;
        let finished_at = take_time(&mut fields, &["finished_at", "finishedAt"], &mut warnings)?;
        let mut payload = |name| fields.remove(name).filter(|value| !value.is_null());
        let (request, response) = (payload("request"), payload("response"));
        // A word such as "failure" stays, and is read as the outcome.
        let status = fields.get("status").is_some_and(|status| !status.is_string()).then(|| fields.remove("status"));
        let status = status.flatten().filter(|status| !status.is_null());
        if fields.get("outcome").is_none_or(Value::is_null)
            && status.as_ref().is_some_and(|status| has_failed(status, reading))
        {
            fields.insert("outcome".into(), "failure".into());
        }

        // Refused before the input rules copy it into a diff.
        let fields = Value::from(fields);
        if json::least_bytes(&fields) > EVENT_BYTES {
            return Err(Error::too_large(format!("the event is over the limit of {EVENT_BYTES} bytes (256 KiB)")));
        }
        let mut normalizer = Normalizer::new(reading).also_knowing(&OWN_NAMES);
        let (mut event, remarks) =
            normalizer.normalize(fields).map_err(|why| Error::invalid(why.field, why.message))?;
        warnings.extend(remarks);
        if let Some(id) = caller.user_id().filter(|_| event.fields().get("actor") == Some(&json!({"type": "unknown"})))
        {
            event = event.with("actor", json!({"type": "user", "id": id}));
            warnings.retain(|warning| warning.field != "actor");
        }
        let user_id = event.fields().get("actor").and_then(|actor| actor["id"].as_str()).map(str::to_owned);
        Ok(Self {
            event,
            warnings,
            logging,
            user_id,
            api_key,
            spaces,
            started_at,
            finished_at,
            status,
            request,
            response,
        })
    }

    pub fn facts(&self) -> Facts<'_> {
        Facts { user_id: self.user_id.as_deref(), api_key: &self.api_key, spaces: &self.spaces }
    }

    /// The event, but for `logging`. `body` is what the report was read from.
    pub fn curated(&self, body: &[u8]) -> Event {
        let (mut elided, sent) = (Elided::default(), str::from_utf8(body).unwrap_or_default());
        let duration = self.started_at.zip(self.finished_at).filter(|(start, end)| start <= end);
        let mut retrieval = json!({
            "started_at": self.started_at,
            "finished_at": self.finished_at,
            "duration_ms": duration.map(|(start, end)| end.since(start).as_millis() as u64),
            "status": self.status.as_ref().map(|status| curate("status", status, &mut elided)),
            "api_key": bounded("api_key", std::slice::from_ref(&self.api_key), &mut elided).pop(),
        });
        for (name, payload) in [("request", &self.request), ("response", &self.response)] {
            let Some(payload) = payload else { continue };
            retrieval[name] = curate(name, payload, &mut elided);
            let bytes = json::field_text(sent, name).map_or_else(|| json::canonical(payload).len(), str::len);
            retrieval[format!("{name}_bytes")] = bytes.into();
        }
        let spaces = bounded("spaces", &self.spaces, &mut elided);
        retrieval["elided"] = json!((!elided.notes.is_empty()).then_some(elided.notes));
        retrieval["elided_unlisted"] = json!((elided.unlisted > 0).then_some(elided.unlisted));
        retrieval.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));

        let mut context = self.event.fields().get("context").and_then(Value::as_object).cloned().unwrap_or_default();
        context.entry("api_key_id").or_insert_with(|| self.api_key.id.clone().into());
        let occurred_at = self.event.fields().get("occurred_at").cloned().unwrap_or(json!(self.started_at));
        let event = self.event.clone().with("occurred_at", occurred_at).with("context", context);
        event.with("spaces", (!spaces.is_empty()).then_some(spaces)).with("retrieval", retrieval)
    }
}

/// A code that is neither gRPC's OK nor an HTTP success; without a code, a word of failure.
fn has_failed(status: &Value, reading: Reading) -> bool {
    match status.get("code").unwrap_or(status).as_i64() {
        Some(code) => !matches!(code, 0 | 200..400),
        None if reading == Reading::Release01 => false,
        // Each of gRPC's names but OK is a failure.
        None => {
            match status["code"].as_str().filter(|name| name.bytes().all(|byte| matches!(byte, b'A'..=b'Z' | b'_'))) {
                Some(name) => !name.is_empty() && Outcome::of_value(&name.into()) != Some(Outcome::Success),
                None => Outcome::of_value(status) == Some(Outcome::Failure),
            }
        }
    }
}

fn bounded(path: &str, things: &[Labelled], elided: &mut Elided) -> Vec<Value> {
    let fits = serde_json::to_vec(things).is_ok_and(|json| json.len() <= LABELLED_BYTES);
    if !fits && things.iter().any(|thing| !thing.labels.is_empty()) {
        elided.notes.push(Note { path: path.into(), change: Elision::LabelsDropped });
    }
    things.iter().map(|thing| if fits { json!(thing) } else { json!({"id": thing.id}) }).collect()
}
