use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use aws_types::SdkConfig;
use parking_lot::Mutex;
use serde_json::json;

use super::{required, service::Service};
use crate::{Error, Result, Secret};

/// How long a replaced secret goes on working in a warm instance.
const CACHED_FOR: Duration = Duration::from_secs(60);

pub(super) struct Secrets {
    service: Service,
    cache: Mutex<HashMap<&'static str, (Instant, Secret)>>,
}

impl Secrets {
    pub fn new(config: &SdkConfig) -> Self {
        Self { service: Service::new(config, "secretsmanager"), cache: Mutex::default() }
    }

    /// The secret whose ARN is in the environment variable.
    pub async fn named_by(&self, variable: &'static str) -> Result<Secret> {
        if let Some((_, secret)) = self.cache.lock().get(variable).filter(|(read_at, _)| read_at.elapsed() < CACHED_FOR)
        {
            return Ok(secret.clone());
        }
        let request = json!({"SecretId": required(variable)?});
        let reply = self.service.call_json("1.1", "secretsmanager", "GetSecretValue", request).await?;
        let text = reply["SecretString"].as_str().filter(|text| !text.is_empty());
        let secret = Secret::new(text.ok_or_else(|| Error::Refused(format!("the secret in {variable} is empty")))?);
        self.cache.lock().insert(variable, (Instant::now(), secret.clone()));
        Ok(secret)
    }
}
