//! One request to any route.

use std::time::Duration;

use bytes::Bytes;
use indelible_proof::json::Any;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::{
    Method, RequestBuilder, Response, StatusCode,
    header::{AUTHORIZATION, CONTENT_TYPE, HeaderMap, RETRY_AFTER},
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use tokio::io::{AsyncWrite, AsyncWriteExt};
use url::Url;

use crate::{Client, Error, Pages, Problem, Result};

/// Lambda's replies end at 6 MB. This leaves room for a local server's, and still stops an endless one.
const MAX_REPLY_BYTES: usize = 64 * 1024 * 1024;
/// API Gateway escapes text for Lambda, which can triple it and pass Lambda's 6 MB. Other bodies grow by a third.
const MAX_TEXT_BYTES: usize = 1_500_000;
/// How much of a reply that is not a problem is quoted in the error.
const QUOTED_CHARS: usize = 200;
pub(crate) const IDEMPOTENCY_KEY: &str = "idempotency-key";

/// Escapes text for use as one segment of a path.
pub fn segment(text: &str) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');
    utf8_percent_encode(text, ESCAPED).to_string()
}

/// A request being built. It is retried only where repeating it is safe: a read, a write under an idempotency key,
/// or one that never left or was answered 429.
#[derive(Clone)]
#[must_use = "nothing is sent before `send`, `value`, `text`, `bytes`, `download`, `page` or `pages`"]
pub struct Call {
    client: Client,
    method: Method,
    /// Or what went wrong while building, kept until the call is sent.
    url: Result<Url, String>,
    headers: Vec<(&'static str, String)>,
    body: Option<Bytes>,
}

pub(crate) struct Reply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Reply {
    /// An empty body reads as `null`.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        let body = if self.body.is_empty() { &b"null"[..] } else { &self.body };
        serde_json::from_slice(body).map_err(|error| Error::Protocol(format!("not the JSON expected: {error}")))
    }
}

impl Call {
    pub(crate) fn new(client: Client, method: Method, url: Result<Url, String>) -> Self {
        Self { client, method, url, headers: Vec::new(), body: None }
    }

    pub fn query(mut self, name: &str, value: impl ToString) -> Self {
        if let Ok(url) = &mut self.url {
            url.query_pairs_mut().append_pair(name, &value.to_string());
        }
        self
    }

    /// Adds the parameter once for each value: an `Option` or a list.
    pub fn query_each(self, name: &str, values: impl IntoIterator<Item = impl ToString>) -> Self {
        values.into_iter().fold(self, |call, value| call.query(name, value))
    }

    pub fn query_pairs(self, pairs: impl IntoIterator<Item = (impl AsRef<str>, impl ToString)>) -> Self {
        pairs.into_iter().fold(self, |call, (name, value)| call.query(name.as_ref(), value))
    }

    pub fn header(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.headers.push((name, value.into()));
        self
    }

    pub fn json(self, body: &(impl Serialize + ?Sized)) -> Self {
        match serde_json::to_vec(body) {
            Ok(body) => self.body(body),
            Err(error) => Self { url: Err(format!("the body is not JSON: {error}")), ..self },
        }
    }

    /// JSON text, sent byte for byte.
    pub fn body(self, body: impl Into<Bytes>) -> Self {
        Self { body: Some(body.into()), ..self }
    }

    /// Gives the JSON reply as a tree. Unlike `send::<Value>`, it reads every key that an event or a label can hold.
    pub async fn value(self) -> Result<Value> {
        self.send().await.map(|Any(value)| value)
    }

    /// Gives the JSON reply as a type of the caller's.
    pub async fn send<T: DeserializeOwned>(self) -> Result<T> {
        self.reply().await?.json()
    }

    pub async fn text(self) -> Result<String> {
        String::from_utf8(self.bytes().await?).map_err(|_| Error::Protocol("the text is not UTF-8".into()))
    }

    pub async fn bytes(self) -> Result<Vec<u8>> {
        Ok(self.reply().await?.body)
    }

    /// Follows the cursors of a list.
    pub fn pages(self) -> Pages {
        Pages::new(self)
    }

    /// Streams the reply into `out`, and gives its length. After an error, `out` may hold a part of it.
    pub async fn download(self, out: &mut (impl AsyncWrite + Unpin)) -> Result<u64> {
        let patience = self.client.timeout;
        let silent = |_| Error::Protocol(format!("the download was silent for {} s", patience.as_secs()));
        let open = || async { tokio::time::timeout(patience, self.open(self.request()?)).await.map_err(silent)? };
        let (mut response, mut length) = (self.retrying(open).await?, 0);
        while let Some(chunk) =
            tokio::time::timeout(patience, response.chunk()).await.map_err(silent)?.map_err(|why| self.lost(why))?
        {
            out.write_all(&chunk).await?;
            length += chunk.len() as u64;
        }
        out.flush().await?;
        Ok(length)
    }

    pub(crate) async fn reply(&self) -> Result<Reply> {
        self.retrying(|| async { self.read(self.open(self.request()?.timeout(self.client.timeout)).await?).await })
            .await
    }

    async fn retrying<T, F: Future<Output = Result<T>>>(&self, attempt: impl Fn() -> F) -> Result<T> {
        let mut failures = 0;
        loop {
            let error = match attempt().await {
                Err(error) if self.may_repeat(&error) => error,
                settled => return settled,
            };
            failures += 1;
            match self.client.retry.delay(failures, error.problem().and_then(|problem| problem.retry_after)) {
                Some(delay) => tokio::time::sleep(delay).await,
                None => return Err(error),
            }
        }
    }

    fn may_repeat(&self, error: &Error) -> bool {
        let is_idempotent =
            self.method.is_safe() || self.headers.iter().any(|(name, _)| name.eq_ignore_ascii_case(IDEMPOTENCY_KEY));
        match error {
            Error::Unavailable(problem) => is_idempotent || problem.status == 429,
            Error::Transport { source, .. } => is_idempotent || source.is_connect(),
            _ => false,
        }
    }

    fn request(&self) -> Result<RequestBuilder> {
        let mut request = self.client.http.request(self.method.clone(), self.url.clone().map_err(Error::Usage)?);
        if let Some(authorization) = &self.client.authorization {
            request = request.header(AUTHORIZATION, authorization);
        }
        if let Some(tenant) = &self.client.tenant {
            request = request.header("x-tenant", tenant);
        }
        if let Some(body) = &self.body {
            let is_text = body.len() <= MAX_TEXT_BYTES && str::from_utf8(body).is_ok();
            let kind = if is_text { "application/json" } else { "application/octet-stream" };
            request = request.header(CONTENT_TYPE, kind).body(body.clone());
        }
        Ok(self.headers.iter().fold(request, |request, (name, value)| request.header(*name, value)))
    }

    async fn open(&self, request: RequestBuilder) -> Result<Response> {
        let response = request.send().await.map_err(|why| self.lost(why))?;
        if response.status().is_success() { Ok(response) } else { Err(problem(&self.read(response).await?).into()) }
    }

    async fn read(&self, mut response: Response) -> Result<Reply> {
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(|why| self.lost(why))? {
            if body.len() + chunk.len() > MAX_REPLY_BYTES {
                return Err(Error::Protocol(format!("longer than {MAX_REPLY_BYTES} bytes")));
            }
            body.extend_from_slice(&chunk);
        }
        Ok(Reply { status: response.status(), headers: std::mem::take(response.headers_mut()), body })
    }

    fn lost(&self, error: reqwest::Error) -> Error {
        if error.is_builder() {
            return Error::Usage("the tenant or idempotency key holds a character that a header cannot carry".into());
        }
        // The rest of a URL may hold a search term or a signature.
        Error::Transport { origin: self.client.base.origin().ascii_serialization(), source: error.without_url() }
    }
}

fn problem(reply: &Reply) -> Problem {
    let mut problem: Problem = serde_json::from_slice(&reply.body).unwrap_or_default();
    if problem.detail.is_empty() {
        let quoted: String = String::from_utf8_lossy(&reply.body).trim().chars().take(QUOTED_CHARS).collect();
        let reason = reply.status.canonical_reason().unwrap_or("no reason given");
        problem.detail = if quoted.is_empty() { reason.to_owned() } else { quoted };
    }
    let seconds = reply.headers.get(RETRY_AFTER).and_then(|value| value.to_str().ok()?.trim().parse().ok());
    Problem { status: reply.status.as_u16(), retry_after: seconds.map(Duration::from_secs), ..problem }
}
