//! `indelible checkpoint restart`

use anyhow::Result;
use futures::{StreamExt, stream};
use indelible_client::{Call, Client, Error};
use indelible_proof::TenantId;
use serde_json::{Value, json};

use crate::{
    Context, Outcome,
    output::{self, Column},
};

const TENANTS_AT_ONCE: usize = 4;
const COLUMNS: &[Column] = &[
    ("TENANT", "/tenant"),
    ("EPOCH", "/epoch"),
    ("RECOVERED FROM", "/recovered/from_seq"),
    ("TO", "/recovered/to_seq"),
    ("MOVED FROM", "/moved/from_seq"),
    ("TO", "/moved/to_seq"),
    ("LOST FROM", "/lost/from_seq"),
    ("TO", "/lost/to_seq"),
];

#[derive(clap::Args)]
pub struct Args {
    /// Why. Everybody who verifies the log will see it
    #[arg(long, required_unless_present = "dry_run")]
    reason: Option<String>,
    /// Only show what would be recovered, moved and lost
    #[arg(long)]
    dry_run: bool,
    /// Every log that has a break, whatever caused it. Look at --dry-run first
    #[arg(long)]
    all_tenants: bool,
}

pub async fn run(args: Args, context: &Context) -> Result<Outcome> {
    let mut body = json!({"reason": args.reason.as_deref().unwrap_or("a dry run")});
    if args.dry_run {
        body["dry_run"] = true.into();
    }
    let restart = |client: Client| {
        let body = &body;
        async move { to_the_end(|| client.post("/v1/audit/epochs").json(body)).await }
    };
    let (mut breaks, mut outcome) = (Vec::new(), Outcome::Success);
    if args.all_tenants {
        let root = context.deployment_client()?;
        let one = async |tenant: String| (restart(root.clone().with_tenant(&tenant)).await, tenant);
        // Each restart is recorded in the deployment's own log, so that goes first, alone.
        let mut outcomes = vec![one(TenantId::system().to_string()).await];
        outcomes
            .extend(stream::iter(tenants(&root).await?).map(one).buffered(TENANTS_AT_ONCE).collect::<Vec<_>>().await);
        for (result, tenant) in outcomes {
            match result {
                Ok(mut accepted) => {
                    accepted["tenant"] = tenant.into();
                    breaks.push(accepted);
                }
                Err(error) if has_code(&error, "no_break") || has_code(&error, "tenant_deleted") => {}
                Err(error) => {
                    output::error(&anyhow::Error::from(error).context(tenant));
                    outcome = Outcome::Failure;
                }
            }
        }
        context.list(COLUMNS, &breaks)?;
    } else {
        breaks.push(restart(context.client()?).await?);
        context.show(&breaks[0])?;
    }
    breaks.iter().for_each(warn);
    if args.dry_run {
        output::note("This was a dry run: no epoch was started.");
    } else if breaks.iter().any(|accepted| accepted["later_events_may_be_lost"] == true) {
        output::note(
            "Events after the last checkpoint may be lost too. `indelible checkpoint put-back` takes them from a copy.",
        );
    }
    Ok(outcome)
}

/// Every tenant that is in the registry or has pins, and is not deleted.
pub async fn tenants(root: &Client) -> Result<Vec<String>> {
    let logs: Vec<Value> = root.get("/v1/logs").query("limit", 1_000).pages().all().await?;
    let ids = logs.iter().filter(|log| log["tenant"]["deleted_at"].is_null()).filter_map(|log| log["id"].as_str());
    Ok(ids.filter(|id| *id != TenantId::system().as_str()).map(Into::into).collect())
}

/// Asks again for as long as the server says that it needs more time. Each request makes progress.
pub async fn to_the_end(call: impl Fn() -> Call) -> Result<Value, Error> {
    loop {
        match call().send().await {
            Err(error) if has_code(&error, "restart_unfinished") => {}
            outcome => return outcome,
        }
    }
}

pub fn has_code(error: &Error, code: &str) -> bool {
    error.problem().is_some_and(|problem| problem.code == code)
}

/// Prints a reply's `warnings`.
pub fn warn(reply: &Value) {
    let tenant = reply["tenant"].as_str().map(|tenant| format!("{tenant}: ")).unwrap_or_default();
    for warning in reply["warnings"].as_array().into_iter().flatten().filter_map(Value::as_str) {
        output::note(format!("warning: {tenant}{warning}"));
    }
}
