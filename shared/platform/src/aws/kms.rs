use std::collections::HashMap;

use async_trait::async_trait;
use aws_types::SdkConfig;
use base64::{Engine, prelude::BASE64_STANDARD};
use indelible_proof::{TenantId, checkpoint::Purpose};
use parking_lot::Mutex;
use serde_json::{Value, json};

use super::{required, secrets::Secrets, service::Service, setting};
use crate::{Error, Keys, Result, Secret, Signed, open_sealed, seal};

/// What comes before the 32 bytes of an Ed25519 key in its DER form.
const ED25519_DER_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";
const CACHED_DATA_KEYS: usize = 1_024;

type DataKey = [u8; 32];

pub(super) struct AwsKeys {
    kms: Service,
    secrets: Secrets,
    public_keys: Mutex<HashMap<String, [u8; 32]>>,
    /// By tenant and encrypted data key, so that a busy forwarder does not pay KMS for every run.
    data_keys: Mutex<HashMap<(TenantId, Vec<u8>), DataKey>>,
}

fn key_variable(purpose: Purpose) -> String {
    format!("INDELIBLE_{}_KEY", purpose.name().to_uppercase())
}

fn unexpected(what: &str) -> Error {
    Error::Refused(format!("KMS gave no usable {what}"))
}

/// A binary field of a reply.
fn binary<T: TryFrom<Vec<u8>>>(reply: &Value, field: &str) -> Result<T> {
    let bytes = reply[field].as_str().and_then(|text| BASE64_STANDARD.decode(text).ok());
    bytes.and_then(|bytes| bytes.try_into().ok()).ok_or_else(|| unexpected(field))
}

impl AwsKeys {
    pub fn new(config: &SdkConfig) -> Self {
        let (kms, secrets) = (Service::new(config, "kms"), Secrets::new(config));
        Self { kms, secrets, public_keys: Mutex::default(), data_keys: Mutex::default() }
    }

    async fn call(&self, operation: &'static str, request: Value) -> Result<Value> {
        self.kms.call_json("1.1", "TrentService", operation, request).await
    }

    async fn public_key(&self, key_id: &str) -> Result<[u8; 32]> {
        if let Some(key) = self.public_keys.lock().get(key_id) {
            return Ok(*key);
        }
        let der: Vec<u8> = binary(&self.call("GetPublicKey", json!({"KeyId": key_id})).await?, "PublicKey")?;
        let key = der.strip_prefix(ED25519_DER_PREFIX).and_then(|key| key.try_into().ok());
        let key = key.ok_or_else(|| unexpected("Ed25519 public key"))?;
        self.public_keys.lock().insert(key_id.to_owned(), key);
        Ok(key)
    }

    async fn data_key(&self, tenant: &TenantId, encrypted: &[u8]) -> Result<DataKey> {
        let cache_key = (tenant.clone(), encrypted.to_vec());
        if let Some(key) = self.data_keys.lock().get(&cache_key) {
            return Ok(*key);
        }
        let request = json!({
            "KeyId": required("INDELIBLE_SECRETS_KEY")?,
            "CiphertextBlob": BASE64_STANDARD.encode(encrypted),
            "EncryptionContext": {"tenant": tenant},
        });
        let key = binary(&self.call("Decrypt", request).await?, "Plaintext")?;
        let mut cache = self.data_keys.lock();
        if cache.len() >= CACHED_DATA_KEYS {
            cache.clear();
        }
        cache.insert(cache_key, key);
        Ok(key)
    }
}

/// A retired key is given as its public half, so that it outlives the KMS key: a verifier key, or only its base64.
fn retired_key(text: &str) -> Result<[u8; 32]> {
    let decode = |encoded: &str| BASE64_STANDARD.decode(encoded).ok()?.strip_prefix(&[1])?.try_into().ok();
    decode(text)
        .or_else(|| decode(text.splitn(3, '+').nth(2)?))
        .ok_or_else(|| Error::Refused(format!("the retired key {text:?} is not a verifier key")))
}

#[async_trait]
impl Keys for AwsKeys {
    async fn root_key(&self) -> Result<Secret> {
        self.secrets.named_by("INDELIBLE_ROOT_KEY_SECRET").await
    }

    async fn mac_key(&self) -> Result<Secret> {
        self.secrets.named_by("INDELIBLE_MAC_KEY_SECRET").await
    }

    async fn sign(&self, purpose: Purpose, message: &[u8]) -> Result<Signed> {
        let key_id = required(&key_variable(purpose))?;
        let request = json!({
            "KeyId": key_id,
            "Message": BASE64_STANDARD.encode(message),
            "MessageType": "RAW",
            "SigningAlgorithm": "ED25519_SHA_512",
        });
        let signature = binary(&self.call("Sign", request).await?, "Signature")?;
        Ok(Signed { public_key: self.public_key(&key_id).await?, signature })
    }

    async fn public_keys(&self, purpose: Purpose) -> Result<Vec<[u8; 32]>> {
        let current = self.public_key(&required(&key_variable(purpose))?).await;
        let retired = setting(&format!("{}_RETIRED", key_variable(purpose))).unwrap_or_default();
        let retired = retired.split(',').map(str::trim).filter(|text| !text.is_empty()).map(retired_key);
        std::iter::once(current).chain(retired).collect()
    }

    /// The encrypted data key's length in two bytes, that key, then the sealed text.
    async fn encrypt(&self, tenant: &TenantId, plaintext: &[u8]) -> Result<Vec<u8>> {
        let request = json!({
            "KeyId": required("INDELIBLE_SECRETS_KEY")?,
            "KeySpec": "AES_256",
            "EncryptionContext": {"tenant": tenant},
        });
        let reply = self.call("GenerateDataKey", request).await?;
        let (key, encrypted): (DataKey, Vec<u8>) = (binary(&reply, "Plaintext")?, binary(&reply, "CiphertextBlob")?);
        let length = u16::try_from(encrypted.len()).map_err(|_| unexpected("data key"))?;
        Ok([&length.to_be_bytes()[..], &encrypted, &seal(&key, tenant, plaintext)?].concat())
    }

    async fn decrypt(&self, tenant: &TenantId, ciphertext: &[u8]) -> Result<Vec<u8>> {
        let (encrypted, sealed) = ciphertext
            .split_first_chunk()
            .and_then(|(length, rest)| rest.split_at_checked(u16::from_be_bytes(*length).into()))
            .ok_or_else(|| Error::Refused("the stored secret is damaged".into()))?;
        open_sealed(&self.data_key(tenant, encrypted).await?, tenant, sealed)
    }
}
