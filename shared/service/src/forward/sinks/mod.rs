//! The receivers' protocols: an envelope for a batch, and a verdict from the answer.

pub(super) mod datadog;
pub(super) mod splunk;
pub(super) mod webhook;

use std::{io::Write, sync::Arc, time::Duration};

use bytes::Bytes;
use flate2::{Compression, write::GzEncoder};
use http::{HeaderMap, HeaderName, HeaderValue, Method};
use indelible_platform::egress::{EgressError, Reply, Request};
use indelible_proof::TenantId;
use serde::{Deserialize, Serialize};
use url::Url;
use utoipa::ToSchema;

use super::{
    settings::{Credentials, Forwarder, Kind, Sealed, Settings},
    source::{Batch, Entry, Purpose},
};
use crate::{
    Result,
    destinations::{self, Store, StoreError},
    log::Cache,
    scope::Scope,
};

/// Saves a call to KMS on every wake-up. Changed credentials are another ciphertext, so they take effect at once.
const DECRYPTED_FOR: Duration = Duration::from_secs(5 * 60);
/// A receiver cannot put delivery off for longer.
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(60 * 60);

/// The most that a batch may hold before compression.
pub(super) fn batch_bytes(kind: Kind) -> usize {
    match kind {
        // Old Splunk servers and a default nginx take 1 MB.
        Kind::Splunk | Kind::Webhook => 999_000,
        // Datadog takes 5 MB.
        Kind::Datadog | Kind::S3 => 4_999_000,
    }
}

/// No less than an event takes in its envelope.
pub(super) fn entry_bytes(kind: Kind, entry: &Entry) -> usize {
    // Fixed names, an id, a hash, the tenant twice, and the labels that `input` allows.
    const WRAPPING: usize = 1_100;
    let quoted = |text: &str| serde_json::to_string(text).map_or(0, |json| json.len());
    match kind {
        Kind::Webhook | Kind::S3 => entry.text.len() + 1,
        _ => entry.text.len() + WRAPPING + quoted(&entry.action) + entry.request_id().map_or(0, quoted),
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = DeliveryOutcome)]
pub(super) enum Verdict {
    Delivered,
    /// The receiver will not take this payload. Other events may pass.
    Refused,
    /// Anything else, a wrong token included. The same batch is tried again.
    Failed,
}

pub(super) struct Attempt {
    pub verdict: Verdict,
    pub status: Option<u16>,
    /// In the service's own words, since a reply's body can quote credentials or events.
    pub error: Option<String>,
    pub retry_after: Duration,
}

impl Attempt {
    fn failed(error: impl ToString) -> Self {
        Self { verdict: Verdict::Failed, status: None, error: Some(error.to_string()), retry_after: Duration::ZERO }
    }
}

impl From<EgressError> for Attempt {
    fn from(error: EgressError) -> Self {
        Self::failed(error)
    }
}

impl From<StoreError> for Attempt {
    fn from(error: StoreError) -> Self {
        Self { status: error.status, ..Self::failed(error) }
    }
}

/// The body that carries a batch, before compression. It holds no credentials.
pub(super) fn envelope(scope: &Scope, settings: &Settings, batch: &Batch) -> String {
    match settings.kind {
        Kind::Splunk => splunk::envelope(scope.tenant(), settings, batch),
        Kind::Datadog => datadog::envelope(scope.tenant(), settings, batch, scope.now()),
        Kind::Webhook => webhook::envelope(scope.tenant(), batch),
        Kind::S3 => batch.entries.iter().flat_map(|entry| [&entry.text, "\n"]).collect(),
    }
}

/// Sends a forwarder's batches. It opens the credentials on first use.
pub(super) struct Sink<'a> {
    scope: &'a Scope,
    forwarder: &'a Forwarder,
    store: Option<Store>,
}

impl<'a> Sink<'a> {
    pub fn new(scope: &'a Scope, forwarder: &'a Forwarder) -> Self {
        Self { scope, forwarder, store: None }
    }

    /// One try, within the forwarder's timeout. An error is the service's own trouble, not the receiver's.
    pub async fn send(&mut self, batch: &Batch) -> Result<Attempt> {
        let (scope, settings) = (self.scope, &self.forwarder.settings);
        let body = envelope(scope, settings, batch);
        let outcome = match &self.forwarder.sealed {
            Sealed::Http(sealed) => {
                let http = Http { scope, settings, credentials: decrypted(scope, sealed).await? };
                let exchange = async {
                    match settings.kind {
                        Kind::Splunk => splunk::send(&http, &body).await,
                        Kind::Datadog => datadog::send(&http, &body).await,
                        _ => webhook::send(&http, batch, body).await,
                    }
                };
                tokio::time::timeout(settings.timeout(), exchange).await
            }
            Sealed::Store(destination) => {
                let write = async {
                    let store = match &self.store {
                        Some(store) => store,
                        None => self.store.insert(destination.open(scope).await?),
                    };
                    store.put(&object_name(scope.tenant(), batch), gzip(&body)).await?;
                    Ok(Attempt {
                        verdict: Verdict::Delivered,
                        status: Some(200),
                        error: None,
                        retry_after: Duration::ZERO,
                    })
                };
                tokio::time::timeout(settings.timeout(), write).await
            }
        };
        match outcome {
            Ok(Ok(attempt) | Err(attempt)) => Ok(attempt),
            Err(_) => Ok(EgressError::TimedOut(settings.timeout()).into()),
        }
    }
}

async fn decrypted(scope: &Scope, sealed: &str) -> Result<Arc<Credentials>> {
    let known = scope.app().memory::<Cache<(TenantId, String), Arc<Credentials>>>();
    let key = (scope.tenant().clone(), sealed.to_owned());
    if let Some(credentials) = known.get(&key, scope.now()) {
        return Ok(credentials);
    }
    let credentials = Arc::new(destinations::decrypt(scope, sealed).await?);
    known.put(key, Arc::clone(&credentials), scope.now() + DECRYPTED_FOR);
    Ok(credentials)
}

/// Names sort in the log's order, and a retry writes the same one.
fn object_name(tenant: &TenantId, batch: &Batch) -> String {
    let folder = match batch.purpose {
        Purpose::Live => "",
        Purpose::Replay => "replay/",
        Purpose::Test => "test/",
    };
    let hash: String = batch.last_hash().chars().filter(char::is_ascii_hexdigit).take(12).collect();
    format!("{tenant}/{folder}{:015}-{:015}-{hash}.ndjson.gz", batch.range.start, batch.last_seq())
}

fn gzip(text: &str) -> Bytes {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(text.as_bytes()).and_then(|()| encoder.finish()).expect("writing to memory cannot fail").into()
}

/// `object`, which has members, with one more whose value is JSON already.
fn with_raw(object: &serde_json::Value, name: &str, json: &str) -> String {
    let mut text = object.to_string();
    text.pop();
    format!("{text},\"{name}\":{json}}}")
}

/// What the receivers that speak HTTP have in common.
struct Http<'a> {
    scope: &'a Scope,
    settings: &'a Settings,
    credentials: Arc<Credentials>,
}

impl Http<'_> {
    fn url(&self) -> Result<Url, Attempt> {
        self.credentials.url.expose().parse().map_err(Attempt::failed)
    }

    async fn post(&self, url: Url, own_headers: &[(&str, &str)], body: Bytes) -> Result<Reply, Attempt> {
        let custom = self.credentials.headers.iter().map(|(name, value)| (name.as_str(), value.expose()));
        let mut headers = HeaderMap::new();
        for (name, value) in custom.chain([("content-type", "application/json")]).chain(own_headers.iter().copied()) {
            let value = HeaderValue::from_str(value).map_err(Attempt::failed)?;
            headers.insert(HeaderName::try_from(name).map_err(Attempt::failed)?, value);
        }
        let (reach, ca) = (destinations::reach(self.scope), self.credentials.ca.clone());
        let request = Request { method: Method::POST, url, headers, body, reach, ca, timeout: self.settings.timeout() };
        Ok(self.scope.app().egress().send(request).await?)
    }

    /// `detail` says more than the status does.
    fn judged(&self, reply: &Reply, verdict: Verdict, detail: Option<&str>) -> Attempt {
        let hint = detail.or(match reply.status.as_u16() {
            301..=308 => Some("redirects are not followed"),
            401 | 403 => Some("check the secret"),
            404 | 405 | 410 => Some("check the URL"),
            _ => None,
        });
        let hint = hint.map(|hint| format!(": {hint}")).unwrap_or_default();
        let status = reply.status.as_u16();
        Attempt {
            verdict,
            status: Some(status),
            error: (verdict != Verdict::Delivered).then(|| format!("the receiver answered {status}{hint}")),
            retry_after: reply.retry_after(self.scope.now()).unwrap_or_default().min(LONGEST_RETRY_AFTER),
        }
    }
}
