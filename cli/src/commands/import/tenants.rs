//! Which tenant a record goes to, and whether it names another.

use std::collections::HashMap;

use anyhow::Result;
use indelible_client::{Client, Error};
use indelible_import::{NamedTenant, Sendable};
use indelible_proof::TenantId;
use serde::Deserialize;

use super::report::Report;

/// Of the names whose answer is remembered.
const MAX_NAMES: usize = 100_000;

pub(super) enum Route {
    /// To the tenant of the key, or of `--tenant`.
    Own,
    To(String),
    Refused(String),
}

#[derive(Deserialize)]
struct Caller {
    kind: String,
    tenant: Option<String>,
}

pub(super) struct Tenants {
    /// `None` for a dry run.
    client: Option<Client>,
    /// Whether `--tenant-column` was given.
    pub is_routing: bool,
    own: Option<String>,
    /// Whether the key reaches other tenants; asked when a record first names one.
    reaches_others: Option<bool>,
    writable: HashMap<String, bool>,
}

impl Tenants {
    pub fn new(client: Option<&Client>, own: Option<&str>, is_routing: bool) -> Self {
        let own = own.filter(|tenant| !tenant.is_empty()).map(String::from);
        Self { client: client.cloned(), is_routing, own, reaches_others: None, writable: HashMap::new() }
    }

    pub async fn route(&mut self, record: &Sendable, report: &mut Report<'_>) -> Result<Route> {
        for NamedTenant { column, name, is_usual } in &record.event.tenants {
            // As on the server, `Globex` may mean `globex`.
            let lowercase = name.to_ascii_lowercase();
            let is_exact = self.is_writable(name).await?;
            let is_writable = is_exact || (lowercase != *name && self.is_writable(&lowercase).await?);
            let name = if is_writable && !is_exact { &lowercase } else { name };
            let own = self.own.as_deref();
            let refuse = |why: &str| Ok(Route::Refused(format!("{column}: {why}")));
            if self.is_routing {
                return match (is_writable, self.reaches_others, own) {
                    (true, ..) => Ok(Route::To(name.clone())),
                    (_, None, _) if name.parse::<TenantId>().is_ok() => Ok(Route::To(name.clone())),
                    (_, Some(false), Some(own)) => {
                        refuse(&format!("names {name:.64}, but the key is {own}'s; use the root key or a service key"))
                    }
                    _ => refuse(&format!("there is no tenant \"{name:.64}\" that the key may write to")),
                };
            }
            let advice =
                || format!("pass --tenant-column '{column}' to send each record to its tenant, or --no-tenant-column");
            match own {
                Some(own) if own == name => {}
                Some(own) if is_writable => {
                    return refuse(&format!("names the tenant {name}, but the import is into {own}; {}", advice()));
                }
                _ if *is_usual => {}
                _ => {
                    let own = own.unwrap_or("the key's");
                    report.warn(record.line, column, &format!("may name another tenant than {own}; {}", advice()));
                }
            }
        }
        Ok(Route::Own)
    }

    async fn is_writable(&mut self, name: &str) -> Result<bool> {
        let Some(client) = &self.client else { return Ok(false) };
        if self.reaches_others.is_none() {
            let Caller { kind, tenant } = client.get("/v1/whoami").send().await?;
            (self.reaches_others, self.own) = (Some(matches!(kind.as_str(), "root" | "service_key")), tenant);
        }
        if self.reaches_others == Some(false) || !name.parse().is_ok_and(|id: TenantId| !id.is_system()) {
            return Ok(self.own.as_deref() == Some(name));
        }
        if let Some(known) = self.writable.get(name) {
            return Ok(*known);
        }
        // Asking for receipts takes the same permission as writing, which is all that an importer's key may have.
        let is_writable = match client.clone().with_tenant(name).receipts("import").await {
            Err(Error::NotFound(problem)) => problem.detail != "no such tenant",
            Err(Error::Denied(_)) => false,
            answer => answer.map(|_| true)?,
        };
        if self.writable.len() == MAX_NAMES {
            self.writable.clear();
        }
        self.writable.insert(name.to_owned(), is_writable);
        Ok(is_writable)
    }
}
