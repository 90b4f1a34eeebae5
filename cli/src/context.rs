//! What every command is given, and what it gives back.

use anyhow::{Context as _, Result};
use indelible_client::Client;
use serde_json::Value;

use crate::output::{self, Column, EventPrinter};

const DEFAULT_URL: &str = "http://127.0.0.1:8480";

/// How a command that ran to its end came out. Anything else is an error, and exits with 2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Success,
    /// A failed verification or rejected events: exit 1.
    Failure,
}

/// The global flags. A command must not have flags of these names.
#[derive(clap::Args)]
#[command(next_help_heading = "Global options", about = None, long_about = None)]
pub struct Context {
    /// The server
    #[arg(long, global = true, env = "INDELIBLE_URL", default_value = DEFAULT_URL, hide_env_values = true)]
    pub url: String,
    /// An API key, or the root key. Prefer the variable: other users can see a flag
    #[arg(long, global = true, env = "INDELIBLE_KEY", hide_env_values = true)]
    pub key: Option<String>,
    /// The tenant, when the key is the root key or a service key
    #[arg(long, global = true, env = "INDELIBLE_TENANT")]
    pub tenant: Option<String>,
    /// Print JSON, one object a line
    #[arg(long, global = true)]
    pub json: bool,
}

impl Context {
    pub fn client(&self) -> Result<Client> {
        let client = self.deployment_client()?;
        Ok(match self.tenant.as_deref().filter(|tenant| !tenant.is_empty()) {
            Some(tenant) => client.with_tenant(tenant),
            None => client,
        })
    }

    /// A client that names no tenant, for what belongs to the whole deployment.
    pub fn deployment_client(&self) -> Result<Client> {
        // `$(cat FILE)` brings along the byte-order mark that Windows gave the file.
        let key =
            self.key.as_deref().map(|key| key.trim_start_matches('\u{feff}')).filter(|key| !key.trim().is_empty());
        let key =
            key.context("no key: set INDELIBLE_KEY or pass --key (`indelible serve` says where the root key is)")?;
        self.client_with(key)
    }

    pub fn client_with(&self, key: &str) -> Result<Client> {
        Ok(Client::new(if self.url.is_empty() { DEFAULT_URL } else { &self.url }, key)?)
    }

    /// Prints one object: as a JSON line, or a field a line.
    pub fn show(&self, object: &Value) -> Result<()> {
        if self.json { output::json(object) } else { output::fields(object) }
    }

    /// Prints objects: as JSON lines, or as a table of the given columns.
    pub fn list(&self, columns: &[Column], rows: &[Value]) -> Result<()> {
        if self.json { rows.iter().try_for_each(output::json) } else { output::table(columns, rows) }
    }

    /// Prints records as they arrive: as canonical lines, or as a table.
    pub fn event_printer(&self) -> EventPrinter {
        EventPrinter::new(self.json)
    }
}
