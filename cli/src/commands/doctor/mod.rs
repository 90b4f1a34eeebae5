//! `indelible doctor`: tries a running deployment, and so checks on real AWS what no emulator can.

mod changes;
mod evidence;
mod recording;
mod settings;

use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use futures::future::LocalBoxFuture;
use indelible_client::{Client, new_idempotency_key};
use serde::Serialize;
use serde_json::json;

use crate::{Context, Outcome, output};

const TENANT: &str = "indelible-doctor";
const POLL: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
pub struct Args {
    /// How long each check may take
    #[arg(long, value_name = "SECONDS", default_value_t = 120, value_parser = clap::value_parser!(u32).range(1..))]
    patience: u32,
    /// Work in the tenant indelible-doctor-SUFFIX, if indelible-doctor has been deleted or damaged
    #[arg(long)]
    suffix: Option<String>,
}

/// One run of the checks.
struct Trial<'a> {
    context: &'a Context,
    /// The root key, naming no tenant.
    root: Client,
    /// The root key, naming the doctor's tenant.
    tenant: Client,
    /// Tells what this run makes from what earlier runs left.
    id: String,
}

struct Check {
    name: &'static str,
    /// Gives what it has shown.
    run: for<'a> fn(&'a Trial<'a>) -> LocalBoxFuture<'a, Result<&'static str>>,
    remedy: &'static str,
}

/// Nothing else can be tried unless these pass.
const FIRST_CHECKS: &[Check] = &[
    Check {
        name: "root key",
        run: |trial| Box::pin(root_key(trial)),
        remedy: "Set INDELIBLE_URL to the stack's output Url, and INDELIBLE_KEY to the value of its RootKeySecret. \
                 After a 5xx, read the log of the query function, which must be able to read that secret.",
    },
    Check {
        name: "tenant",
        run: |trial| Box::pin(own_tenant(trial)),
        remedy: "If the tenant has been deleted, choose another with --suffix. Otherwise read the log of the admin \
                 function, which must be able to read the table and put items in a transaction.",
    },
];

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Status {
    Ok,
    Warning,
    Failed,
}

/// One line of the report.
#[derive(Serialize)]
struct Finding {
    check: &'static str,
    status: Status,
    detail: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    remedy: Option<&'static str>,
}

pub async fn run(args: Args, context: &Context) -> Result<Outcome> {
    let (root, patience) = (context.deployment_client()?, Duration::from_secs(args.patience.into()));
    let tenant = root.clone().with_tenant(args.suffix.map_or(TENANT.into(), |suffix| format!("{TENANT}-{suffix}")));
    let trial = Trial { context, root, tenant, id: new_idempotency_key()? };
    let mut failed = Vec::new();
    for check in FIRST_CHECKS {
        if !check.passes(&trial, patience).await? {
            output::note(format!("The check `{}` failed, so no other could be tried.", check.name));
            return Ok(Outcome::Failure);
        }
    }
    for check in [recording::CHECKS, changes::CHECKS, evidence::CHECKS].into_iter().flatten() {
        if !check.passes(&trial, patience).await? {
            failed.push(check.name);
        }
    }
    for finding in settings::review(&trial.root).await {
        finding.print(context)?;
        failed.extend((finding.status == Status::Failed).then_some(finding.check));
    }
    if failed.is_empty() {
        output::note("Every check passed.");
        return Ok(Outcome::Success);
    }
    output::note(format!("Failed: {}. Begin with the first, which may be the cause of the others.", failed.join(", ")));
    Ok(Outcome::Failure)
}

impl Check {
    async fn passes(&self, trial: &Trial<'_>, patience: Duration) -> Result<bool> {
        let outcome = tokio::time::timeout(patience, (self.run)(trial)).await;
        let finding = match outcome.unwrap_or_else(|_| Err(anyhow!("it did not end in {} s", patience.as_secs()))) {
            Ok(shown) => Finding::ok(self.name, shown),
            Err(error) => Finding::failed(self.name, &error, self.remedy),
        };
        finding.print(trial.context)?;
        Ok(finding.status == Status::Ok)
    }
}

impl Finding {
    fn ok(check: &'static str, detail: impl Into<String>) -> Self {
        Self { check, status: Status::Ok, detail: detail.into(), remedy: None }
    }

    fn warning(check: &'static str, detail: impl Into<String>, remedy: &'static str) -> Self {
        Self { check, status: Status::Warning, detail: detail.into(), remedy: Some(remedy) }
    }

    fn failed(check: &'static str, error: &anyhow::Error, remedy: &'static str) -> Self {
        Self { check, status: Status::Failed, detail: format!("{error:#}"), remedy: Some(remedy) }
    }

    fn print(&self, context: &Context) -> Result<()> {
        if context.json {
            return output::json(self);
        }
        let status = match self.status {
            Status::Ok => "ok",
            Status::Warning => "warning",
            Status::Failed => "FAILED",
        };
        output::line(format!("{status:<8} {:<14} {}", self.check, self.detail))?;
        self.remedy.map_or(Ok(()), |remedy| output::line(format!("{:<23} {remedy}", "")))
    }
}

/// Asks until the answer is yes. The check's patience ends the wait.
async fn until(mut holds: impl AsyncFnMut() -> Result<bool>) -> Result<()> {
    while !holds().await? {
        tokio::time::sleep(POLL).await;
    }
    Ok(())
}

async fn root_key(trial: &Trial<'_>) -> Result<&'static str> {
    ensure!(trial.root.get("/v1/whoami").value().await?["kind"] == "root", "the key is not the root key");
    Ok("the deployment answers, and knows the root key")
}

async fn own_tenant(trial: &Trial<'_>) -> Result<&'static str> {
    let tenant = json!({"id": trial.tenant.tenant(), "name": "Trials by indelible doctor"});
    match trial.root.post("/v1/tenants").json(&tenant).value().await {
        Err(error) if error.problem().is_some_and(|problem| problem.code == "tenant_exists") => {}
        created => drop(created?),
    }
    Ok("the doctor has a tenant of its own")
}
