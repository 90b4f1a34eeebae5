//! Keys, as an auditor keeps them.

use std::path::Path;

use anyhow::{Context as _, Result, bail, ensure};
use indelible_client::Client;
use indelible_proof::note::VerifierKey;
use serde_json::Value;

use crate::files::read_text;

/// Each argument is a key, or a file of them: one a line, or the JSON of the public-keys route.
pub fn verifier_keys(arguments: &[String]) -> Result<Vec<VerifierKey>> {
    let mut keys = Vec::new();
    for argument in arguments {
        match argument.parse() {
            Ok(key) => keys.push(key),
            Err(_) if Path::new(argument).exists() => {
                let found = keys_in(&read_text(argument.as_ref())?);
                ensure!(!found.is_empty(), "{argument} holds no verifier key");
                keys.extend(found);
            }
            Err(_) if !argument.contains('+') => bail!("--verifier-key: there is no file {argument}"),
            Err(error) => return Err(error).context("--verifier-key is neither a file nor a key"),
        }
    }
    Ok(keys)
}

fn keys_in(text: &str) -> Vec<VerifierKey> {
    let lines = text.lines().filter(|line| !line.trim_start().starts_with('#'));
    lines.flat_map(|line| line.split([' ', '\t', '"'])).filter_map(|word| word.parse().ok()).collect()
}

pub async fn keys_from_server(client: &Client) -> Result<Vec<VerifierKey>> {
    Ok(keys_in(&client.get("/v1/audit/public-keys").send::<Value>().await?.to_string()))
}
