//! Strict stand-ins for a webhook, Splunk's HTTP Event Collector and Datadog's intake, written from their documents.

use std::{io::Read, sync::Arc, time::Duration};

use axum::{
    Json, Router,
    extract::DefaultBodyLimit,
    response::{IntoResponse, Response},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use http::{HeaderMap, StatusCode, request::Parts};
use indelible_platform::{Clock, SystemClock};
use indelible_proof::{
    Timestamp,
    json::{self, Any},
};
use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::{
    World,
    bucket::{header, hmac_sha256},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Webhook,
    Splunk,
    /// With a token that has indexer acknowledgement on, behind a sticky load balancer.
    SplunkWithAcks,
    Datadog,
}

/// What to do with a well-formed batch, in place of taking it.
#[derive(Clone, Debug)]
pub enum Answer {
    Status(u16),
    RetryAfter(String),
    /// An HTTP status and Splunk's own code.
    SplunkCode(u16, u64),
    /// Says yes, drops it, and never acknowledges it.
    Unacknowledged,
    /// Takes it after this much real time.
    Slow(Duration),
    Silence,
}

/// A well-formed batch.
#[derive(Clone, Debug)]
pub struct Received {
    pub at: Timestamp,
    pub headers: HeaderMap,
    /// Decompressed.
    pub body: String,
    /// The records in it.
    pub events: Vec<Value>,
    pub was_taken: bool,
}

impl Received {
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub fn holds(&self, seq: u64) -> bool {
        self.events.iter().any(|event| event["seq"] == seq)
    }
}

type Rule = Box<dyn FnMut(&Received) -> Option<Answer> + Send>;

#[derive(Default)]
struct Memory {
    secret: String,
    rule: Option<Rule>,
    received: Vec<Received>,
    breaches: Vec<&'static str>,
    /// Polls of each batch so far; `None` if it will never be acknowledged.
    polls: Vec<Option<u32>>,
    in_flight: usize,
    most_in_flight: usize,
}

/// Clones share what they have received.
#[derive(Clone)]
pub struct MockReceiver {
    protocol: Protocol,
    clock: Arc<dyn Clock>,
    memory: Arc<Mutex<Memory>>,
}

type Checked<T> = Result<T, &'static str>;

fn require(holds: bool, breach: &'static str) -> Checked<()> {
    holds.then_some(()).ok_or(breach)
}

impl MockReceiver {
    /// It serves as a token and an API key too.
    pub const SECRET: &str = "whsec_c2VjcmV0LW9mLXRoZS10ZXN0LXJlY2VpdmVycw==";

    /// On the real clock; serve its [`Self::router`] with a [`crate::Listener`].
    pub fn new(protocol: Protocol) -> Self {
        let memory = Memory { secret: Self::SECRET.into(), ..Memory::default() };
        Self { protocol, clock: Arc::new(SystemClock), memory: Arc::new(Mutex::new(memory)) }
    }

    /// A receiver at `host` in a world, and the request that makes a forwarder to it.
    pub fn in_world(world: &World, protocol: Protocol, host: &str) -> (Self, Value) {
        let receiver = Self { clock: world.platform.clock.clone(), ..Self::new(protocol) };
        let forwarder = receiver.forwarder(&world.network.mount(host, receiver.router()));
        (receiver, forwarder)
    }

    /// The request that makes a forwarder of the whole log to this receiver at `url`.
    pub fn forwarder(&self, url: &str) -> Value {
        let kind = match self.protocol {
            Protocol::Webhook => "webhook",
            Protocol::Datadog => "datadog",
            _ => "splunk",
        };
        let mut forwarder = json!({"name": kind, "kind": kind, "url": url, "secret": Self::SECRET, "from_seq": 0});
        if self.protocol == Protocol::SplunkWithAcks {
            forwarder["acknowledge"] = true.into();
        }
        forwarder
    }

    pub fn router(&self) -> Router {
        let receiver = self.clone();
        let answer = async move |request: Parts, body: Bytes| receiver.answer(request, body).await;
        Router::new().fallback(answer).layer(DefaultBodyLimit::disable())
    }

    pub fn expect_secret(&self, secret: &str) {
        self.memory.lock().secret = secret.into();
    }

    /// Decides on every batch from now on; `None` takes it.
    pub fn answer_with(&self, rule: impl FnMut(&Received) -> Option<Answer> + Send + 'static) {
        self.memory.lock().rule = Some(Box::new(rule));
    }

    /// Every authenticated batch, taken or not. Panics if any request broke the protocol.
    pub fn received(&self) -> Vec<Received> {
        let memory = self.memory.lock();
        assert!(memory.breaches.is_empty(), "{:?}", memory.breaches);
        memory.received.clone()
    }

    /// The records taken, in order of arrival, repeats and all.
    pub fn events(&self) -> Vec<Value> {
        self.received().into_iter().filter(|batch| batch.was_taken).flat_map(|batch| batch.events).collect()
    }

    pub fn seqs(&self) -> Vec<u64> {
        self.events().iter().map(|event| event["seq"].as_u64().unwrap()).collect()
    }

    /// The records as a receiver that deduplicates has them. Panics if one came before an earlier one had.
    pub fn events_once(&self) -> Vec<Value> {
        let mut kept: Vec<Value> = Vec::new();
        for event in self.events() {
            if kept.last().is_none_or(|last| last["seq"].as_u64() < event["seq"].as_u64()) {
                kept.push(event);
            } else {
                assert!(kept.iter().any(|earlier| earlier["id"] == event["id"]), "{} came out of order", event["seq"]);
            }
        }
        kept
    }

    pub fn most_in_flight(&self) -> usize {
        self.memory.lock().most_in_flight
    }

    async fn answer(&self, request: Parts, body: Bytes) -> Response {
        if !self.is_authentic(&request, &body) {
            // As careless servers do, it quotes the credentials.
            return (StatusCode::FORBIDDEN, Json(json!({"code": 4, "text": format!("{request:?}")}))).into_response();
        }
        if self.protocol == Protocol::SplunkWithAcks && request.uri.path() == "/services/collector/ack" {
            return self.acknowledge(&request, &body);
        }
        let mut batch = match self.read(request, &body) {
            Ok(batch) => batch,
            Err(breach) => {
                self.memory.lock().breaches.push(breach);
                return StatusCode::BAD_REQUEST.into_response();
            }
        };
        let (answer, ack_id) = {
            let mut memory = self.memory.lock();
            let answer = memory.rule.as_mut().and_then(|rule| rule(&batch));
            batch.was_taken = matches!(answer, None | Some(Answer::Slow(_) | Answer::SplunkCode(200, _)));
            memory.polls.push(batch.was_taken.then_some(0));
            memory.received.push(batch);
            (answer, memory.polls.len() - 1)
        };
        let status = |code| StatusCode::from_u16(code).unwrap();
        match answer {
            Some(Answer::Status(code)) => return status(code).into_response(),
            Some(Answer::RetryAfter(when)) => return (status(429), [("retry-after", when)]).into_response(),
            Some(Answer::SplunkCode(http, code)) => return (status(http), Json(json!({"code": code}))).into_response(),
            Some(Answer::Silence) => std::future::pending().await,
            Some(Answer::Slow(time)) => self.linger(time).await,
            Some(Answer::Unacknowledged) | None => {}
        }
        match self.protocol {
            Protocol::Webhook => status(204).into_response(),
            Protocol::Datadog => (status(202), Json(json!({}))).into_response(),
            Protocol::Splunk => Json(json!({"text": "Success", "code": 0})).into_response(),
            Protocol::SplunkWithAcks => {
                ([("set-cookie", "node=a; Path=/")], Json(json!({"code": 0, "ackId": ack_id}))).into_response()
            }
        }
    }

    async fn linger(&self, time: Duration) {
        {
            let mut memory = self.memory.lock();
            memory.in_flight += 1;
            memory.most_in_flight = memory.most_in_flight.max(memory.in_flight);
        }
        tokio::time::sleep(time).await;
        self.memory.lock().in_flight -= 1;
    }

    fn is_authentic(&self, request: &Parts, body: &[u8]) -> bool {
        let secret = self.memory.lock().secret.clone();
        match self.protocol {
            Protocol::Datadog => header(request, "dd-api-key") == secret,
            Protocol::Webhook => {
                let (id, time) = (header(request, "webhook-id"), header(request, "webhook-timestamp"));
                let key = BASE64_STANDARD.decode(secret.trim_start_matches("whsec_")).unwrap();
                let mac = hmac_sha256(&key, &[format!("{id}.{time}.").as_bytes(), body].concat());
                let expected = format!("v1,{}", BASE64_STANDARD.encode(mac));
                time.parse().is_ok_and(|time| self.clock.now().unix_seconds().abs_diff(time) <= 300)
                    && header(request, "webhook-signature").split(' ').any(|signature| signature == expected)
            }
            _ => header(request, "authorization") == format!("Splunk {secret}"),
        }
    }

    /// True on the second poll, and only then.
    fn acknowledge(&self, request: &Parts, body: &[u8]) -> Response {
        let id = serde_json::from_slice::<Value>(body).unwrap()["acks"][0].as_u64().unwrap() as usize;
        let mut memory = self.memory.lock();
        let channel = memory.received[id].header("x-splunk-request-channel");
        let is_known = header(request, "x-splunk-request-channel") == channel && header(request, "cookie") == "node=a";
        memory.polls[id] = memory.polls[id].map(|polls| polls + u32::from(is_known));
        Json(json!({"acks": {id.to_string(): memory.polls[id] == Some(2)}})).into_response()
    }

    fn read(&self, request: Parts, sent: &[u8]) -> Checked<Received> {
        require(request.method == "POST" && header(&request, "content-type") == "application/json", "not a JSON POST")?;
        let mut body = String::new();
        match header(&request, "content-encoding") {
            "gzip" => flate2::read::GzDecoder::new(sent).read_to_string(&mut body),
            _ => { sent }.read_to_string(&mut body),
        }
        .map_err(|_| "an unreadable body")?;
        let at = self.clock.now();
        let events = match self.protocol {
            Protocol::Webhook => webhook_events(&request, &body),
            Protocol::Datadog => datadog_events(&request, &body, at),
            _ => splunk_events(&request, &body, at),
        }?;
        Ok(Received { at, headers: request.headers, body, events, was_taken: false })
    }
}

fn webhook_events(request: &Parts, body: &str) -> Checked<Vec<Value>> {
    let body = json::read(body).map_err(|_| "not JSON")?;
    let (first, last) = (&body["first_seq"], &body["last_seq"]);
    require(header(request, "indelible-sequence") == format!("{first}-{last}"), "another range in the header")?;
    let events = body["events"].as_array().filter(|events| !events.is_empty()).ok_or("no events")?;
    let is_within = |event: &Value| (first.as_u64()..=last.as_u64()).contains(&event["seq"].as_u64());
    require(events.iter().all(|event| is_within(event) && event["tenant"] == body["tenant"]), "a stray event")?;
    Ok(events.clone())
}

fn splunk_events(request: &Parts, body: &str, now: Timestamp) -> Checked<Vec<Value>> {
    require(request.uri.path() == "/services/collector/event", "not the event endpoint")?;
    require(body.len() <= 1_000_000, "over 1 MB")?;
    let channel: Vec<_> = header(request, "x-splunk-request-channel").split('-').map(str::len).collect();
    require(channel == [8, 4, 4, 4, 12], "the channel is no GUID")?;
    let event = |item: serde_json::Result<Value>| {
        let item = item.map_err(|_| "not JSON")?;
        let known = ["event", "time", "host", "source", "sourcetype", "index", "fields"];
        require(item.as_object().ok_or("not an object")?.keys().all(|key| known.contains(&&**key)), "an unknown key")?;
        require(item["fields"].as_object().ok_or("no fields")?.values().all(Value::is_string), "fields are not flat")?;
        let days_ago = (now.unix_seconds() as f64 - item["time"].as_f64().ok_or("no time")?) / 86_400.0;
        require((-2.0..2_000.0).contains(&days_ago), "a time that Splunk does not believe")?;
        require(item["event"].is_object(), "no event").map(|()| item["event"].clone())
    };
    serde_json::Deserializer::from_str(body).into_iter().map(|item| item.map(|Any(value)| value)).map(event).collect()
}

/// Leaves out, without a word, what is dated too long ago or ahead.
fn datadog_events(request: &Parts, body: &str, now: Timestamp) -> Checked<Vec<Value>> {
    const DATES: [&str; 7] =
        ["@timestamp", "timestamp", "_timestamp", "Timestamp", "eventTime", "date", "published_date"];
    require(request.uri.path() == "/api/v2/logs", "not the intake")?;
    let Ok(Value::Array(items)) = json::read(body) else { return Err("not a JSON array") };
    require(items.len() <= 1_000 && body.len() <= 5_000_000, "too large a batch")?;
    require(items.iter().all(|item| item["message"].is_string() && item["ddtags"].is_string()), "no message or tags")?;
    let is_kept = |item: &&Value| {
        let hours_ago = |date: &Value| (now.unix_millis() - date.as_i64().unwrap()) / 3_600_000;
        DATES.iter().filter_map(|key| item.get(key)).all(|date| (-1..18).contains(&hours_ago(date)))
    };
    Ok(items.iter().filter(is_kept).map(|item| item["audit"].clone()).collect())
}
