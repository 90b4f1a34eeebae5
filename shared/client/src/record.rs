//! Strict recording: the call returns once the events are durable, or with the reason they are not.

use std::time::Duration;

use bytes::Bytes;
use indelible_proof::record::Receipt;
use reqwest::StatusCode;
use serde::{Deserialize, Serialize};

use crate::{Client, Error, Event, Remark, Result, Retry, call::IDEMPOTENCY_KEY};

/// A busy queue is drained within about a second, so polling starts quickly and never slows below that.
const POLLING: Retry =
    Retry { attempts: u32::MAX, first_delay: Duration::from_millis(25), max_delay: Duration::from_secs(1) };

/// Events that are durable.
#[derive(Clone, Debug, Serialize)]
pub struct Recorded {
    pub idempotency_key: String,
    /// In input order, or `None` while the events wait in the server's queue: see [`Client::wait_for_receipts`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub receipts: Option<Vec<Receipt>>,
    pub warnings: Vec<Remark>,
    /// The key had been used for these events before, and nothing new was written.
    pub replayed: bool,
}

#[derive(Deserialize)]
struct Acknowledgement {
    receipts: Option<Vec<Receipt>>,
    idempotency_key: Option<String>,
    #[serde(default)]
    warnings: Vec<Remark>,
}

/// 128 bits from the system's generator, since two requests that share a key would be taken for one.
pub fn new_idempotency_key() -> Result<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(|error| Error::Usage(format!("the system gives no randomness: {error}")))?;
    Ok(hex::encode(bytes))
}

impl Client {
    /// Records one event. Every retry carries the same idempotency key, so it is stored at most once.
    pub async fn record(&self, event: &Event) -> Result<Recorded> {
        self.record_all(std::slice::from_ref(event)).await
    }

    /// Records up to 1,000 events in order. If one is invalid, none is stored.
    pub async fn record_all(&self, events: &[Event]) -> Result<Recorded> {
        self.record_once(&new_idempotency_key()?, events).await
    }

    /// Records under the caller's own key, so that the call can be repeated after an error or a restart.
    pub async fn record_once(&self, idempotency_key: &str, events: &[Event]) -> Result<Recorded> {
        let body = serde_json::to_vec(events).map_err(|error| Error::Usage(error.to_string()))?;
        self.record_json(idempotency_key, body).await
    }

    /// Records JSON text as it stands: one event, an array or NDJSON.
    pub async fn record_json(&self, idempotency_key: &str, body: impl Into<Bytes>) -> Result<Recorded> {
        let reply = self.post("/v1/audit/events").header(IDEMPOTENCY_KEY, idempotency_key).body(body).reply().await?;
        let Acknowledgement { receipts, idempotency_key: queued_as, warnings } = reply.json()?;
        // A proxy or a wrong URL can answer with a success of its own, which must not pass for a durable write.
        match (reply.status, &receipts, &queued_as) {
            (StatusCode::CREATED, Some(_), _) | (StatusCode::ACCEPTED, None, Some(_)) => {}
            (status, ..) => return Err(Error::Protocol(format!("HTTP {status} without an acknowledgement"))),
        }
        let replayed = reply.headers.get("idempotent-replayed").is_some_and(|value| value == "true");
        Ok(Recorded { idempotency_key: idempotency_key.to_owned(), receipts, warnings, replayed })
    }

    /// The receipts of an earlier request, or `None` while it is queued. An unknown key is [`Error::NotFound`].
    pub async fn receipts(&self, idempotency_key: &str) -> Result<Option<Vec<Receipt>>> {
        // In hex, since API Gateway undoes a path's escapes before it routes.
        let reply = self.get(format!("/v1/audit/receipts/~{}", hex::encode(idempotency_key))).reply().await?;
        if reply.status == StatusCode::ACCEPTED {
            return Ok(None);
        }
        reply.json::<Acknowledgement>()?.receipts.map(Some).ok_or_else(|| Error::Protocol("no receipts".into()))
    }

    /// Waits until the events are in the chain, which they already are unless the server queued them.
    pub async fn wait_for_receipts(&self, recorded: &Recorded, patience: Duration) -> Result<Vec<Receipt>> {
        let (started, mut polls) = (tokio::time::Instant::now(), 0);
        let mut receipts = recorded.receipts.clone();
        loop {
            match receipts {
                Some(receipts) => return Ok(receipts),
                None if started.elapsed() >= patience => {
                    return Err(Error::StillQueued(recorded.idempotency_key.clone()));
                }
                None => polls += 1,
            }
            tokio::time::sleep(POLLING.backoff(polls)).await;
            receipts = self.receipts(&recorded.idempotency_key).await?;
        }
    }
}
