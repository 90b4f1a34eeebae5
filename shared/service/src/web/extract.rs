//! Reading requests. Every refusal names its cause.

use std::{collections::BTreeMap, io::Read};

use axum::extract::{FromRequest, FromRequestParts, Query, Request};
use bytes::Bytes;
use http::request::Parts;
use indelible_proof::{
    json,
    limits::{NESTING, REQUEST_BYTES},
};
use serde::de::DeserializeOwned;

use crate::{Error, Result};

/// Settings are stored in one item and quoted, before and after, in one event.
const SETTINGS_BYTES: usize = 64 * 1024;
/// What API Gateway makes of the first bytes of gzip and of UTF-16, under a content type that it takes for text.
const BINARY_READ_AS_TEXT: [&str; 2] = ["\u{1f}\u{fffd}", "\u{fffd}\u{fffd}"];

/// A body as UTF-8 without a byte-order mark, at most 4 MiB. Gzip and UTF-16 are known by their first bytes, since
/// callers get the headers wrong.
pub(crate) struct RawBody(pub Bytes);

impl<S: Sync> FromRequest<S> for RawBody {
    type Rejection = Error;

    async fn from_request(request: Request, _: &S) -> Result<Self> {
        let too_large = || Error::too_large(format!("the request is over the limit of {REQUEST_BYTES} bytes (4 MiB)"));
        let mut body = axum::body::to_bytes(request.into_body(), REQUEST_BYTES).await.map_err(|error| {
            let is_over = error.into_inner().is::<http_body_util::LengthLimitError>();
            if is_over { too_large() } else { Error::invalid("", "the body ended early") }
        })?;
        if BINARY_READ_AS_TEXT.iter().any(|start| body.starts_with(start.as_bytes())) {
            let cause = "the body is gzip or UTF-16, and a gateway has damaged it by reading it as UTF-8 text";
            return Err(Error::invalid("Content-Type", format!("{cause}; send it as application/octet-stream")));
        }
        if body.starts_with(&[0x1f, 0x8b]) {
            let mut plain = Vec::new();
            let mut decoder = flate2::read::MultiGzDecoder::new(&*body).take(REQUEST_BYTES as u64 + 1);
            decoder
                .read_to_end(&mut plain)
                .map_err(|error| Error::invalid("", format!("the gzip is damaged: {error}")))?;
            body = plain.into();
        }
        if body.len() > REQUEST_BYTES {
            return Err(too_large());
        }
        Ok(Self(match encoding_rs::Encoding::for_bom(&body) {
            None => body,
            Some((encoding, mark)) if encoding == encoding_rs::UTF_8 => body.slice(mark..),
            Some((encoding, mark)) => {
                let text = encoding.decode_without_bom_handling_and_without_replacement(&body[mark..]);
                text.ok_or_else(|| Error::invalid("", "the text is not valid UTF-16"))?.into_owned().into()
            }
        }))
    }
}

/// A small JSON object, whatever the content type says. An empty body reads as `{}`.
pub(crate) struct JsonBody<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequest<S> for JsonBody<T> {
    type Rejection = Error;

    async fn from_request(request: Request, state: &S) -> Result<Self> {
        let RawBody(body) = RawBody::from_request(request, state).await?;
        if body.len() > SETTINGS_BYTES {
            return Err(Error::too_large(format!("the request is over this route's limit of {SETTINGS_BYTES} bytes")));
        }
        let text = if body.trim_ascii().is_empty() { b"{}" } else { &*body };
        let value = json::parse(text, NESTING).map_err(|error| Error::invalid(error.path.to_string(), error))?.value;
        if !value.is_object() {
            return Err(Error::invalid("", "the body must be a JSON object"));
        }
        serde_path_to_error::deserialize(value)
            .map(Self)
            .map_err(|error| Error::invalid(error.path().to_string().trim_start_matches('.'), error.inner()))
    }
}

/// Query parameters. Give `T` `deny_unknown_fields`: a mistyped filter must not widen a search.
pub(crate) struct Params<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for Params<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        Query::try_from_uri(&parts.uri).map(|Query(params)| Self(params)).map_err(|rejection| {
            let text = rejection.body_text();
            let cause = text.trim_start_matches("Failed to deserialize query string: ");
            let (field, message) = cause.split_once(": ").unwrap_or(("", cause));
            Error::invalid(field, message)
        })
    }
}

/// Refuses text that is blank or longer than `max_bytes`.
pub(crate) fn check_text(field: &str, text: &str, max_bytes: usize) -> Result<()> {
    if text.trim().is_empty() {
        Err(Error::invalid(field, "must not be blank"))
    } else if text.len() > max_bytes {
        Err(Error::invalid(field, format!("longer than the limit of {max_bytes} bytes")))
    } else {
        Ok(())
    }
}

/// At most 20 labels, with names and values of at most 255 bytes.
pub(crate) fn check_labels(field: &str, labels: &BTreeMap<String, String>) -> Result<()> {
    if labels.len() > 20 {
        return Err(Error::invalid(field, "more than the limit of 20"));
    }
    let texts = labels.iter().flat_map(|(name, value)| [Some(name), (!value.is_empty()).then_some(value)]);
    texts.flatten().try_for_each(|text| check_text(field, text, 255))
}

/// Where the caller reached the service; empty if the request does not say, which makes a link relative.
pub(crate) fn origin(uri: &http::Uri, headers: &http::HeaderMap) -> String {
    let text = |name: &str| headers.get(name)?.to_str().ok();
    let host = text("host").and_then(|host| host.parse::<http::uri::Authority>().ok());
    let scheme = if text("x-forwarded-proto").or(uri.scheme_str()) == Some("https") { "https" } else { "http" };
    host.as_ref().or(uri.authority()).map(|host| format!("{scheme}://{host}")).unwrap_or_default()
}
