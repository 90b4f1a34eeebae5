//! Values that leave the service's hands and must be believed when they come back: cursors, links, stored state.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use hmac::{Hmac, KeyInit, Mac};
use indelible_platform::Secret;
use indelible_proof::Hash;
use serde::{Serialize, de::DeserializeOwned};
use sha2::Sha256;

use crate::{App, Error, Result};

async fn mac(app: &App, context: &[&str], payload: &str) -> Result<Hmac<Sha256>> {
    mac_under(&app.keys().mac_key().await?, context, payload)
}

fn mac_under(key: &Secret, context: &[&str], payload: &str) -> Result<Hmac<Sha256>> {
    let mut mac = Hmac::<Sha256>::new_from_slice(key.expose().as_bytes()).map_err(Error::internal)?;
    for part in context.iter().chain([&payload]) {
        mac.update(&(part.len() as u64).to_be_bytes());
        mac.update(part.as_bytes());
    }
    Ok(mac)
}

/// A digest of `plain` that nobody without the key can check a guess against.
pub(crate) fn digest_under(key: &Secret, context: &[&str], plain: Hash) -> Result<Hash> {
    Ok(Hash(mac_under(key, context, &plain.to_string())?.finalize().into_bytes().into()))
}

/// URL-safe text, authenticated but not encrypted. `context` names its use, and its tenant.
pub(crate) async fn seal(app: &App, context: &[&str], value: &impl Serialize) -> Result<String> {
    let payload = BASE64_URL_SAFE_NO_PAD.encode(serde_json::to_vec(value)?);
    let tag = mac(app, context, &payload).await?.finalize().into_bytes();
    Ok(format!("{payload}.{}", BASE64_URL_SAFE_NO_PAD.encode(tag)))
}

/// `None` unless [`seal`] made the token for the same context.
pub(crate) async fn open<T: DeserializeOwned>(app: &App, context: &[&str], token: &str) -> Result<Option<T>> {
    let Some((payload, tag)) = token.split_once('.') else { return Ok(None) };
    let tag = BASE64_URL_SAFE_NO_PAD.decode(tag).unwrap_or_default();
    if mac(app, context, payload).await?.verify_slice(&tag).is_err() {
        return Ok(None);
    }
    Ok(BASE64_URL_SAFE_NO_PAD.decode(payload).ok().and_then(|json| serde_json::from_slice(&json).ok()))
}

/// Opens the `cursor` parameter of a request.
pub(crate) async fn open_cursor<T: DeserializeOwned>(app: &App, context: &[&str], cursor: &str) -> Result<T> {
    open(app, context, cursor)
        .await?
        .ok_or_else(|| Error::invalid("cursor", "was not issued for this tenant and query"))
}
