//! `indelible checkpoint put-back`

use std::path::PathBuf;

use anyhow::{Context as _, Result};
use indelible_client::Client;
use indelible_proof::{TenantId, checkpoint::Checkpoint};
use serde_json::{Value, json};

use super::{
    copies::Source,
    restart::{self, to_the_end},
};
use crate::{
    Context, Outcome,
    output::{self, Column},
};

/// With one more record, well within what a request holds.
const REQUEST_BYTES: usize = 1_000_000;
const COUNTS: [&str; 4] = ["put_back", "unpinned", "passed_over", "refused"];
const COLUMNS: &[Column] = &[
    ("TENANT", "/tenant"),
    ("PUT BACK", "/put_back"),
    ("OF THEM UNPINNED", "/unpinned"),
    ("THERE ALREADY", "/passed_over"),
    ("REFUSED", "/refused"),
    ("STILL LOST FROM", "/still_lost/0/from_seq"),
];

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("copy").required(true).multiple(true))]
pub struct Args {
    /// An export's folder, a download of a forwarder's bucket, a file of records, or a copy of `serve`'s table.sqlite
    #[arg(group = "copy", value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// A DynamoDB table, such as the one that was replaced. It is read with the AWS credentials in the environment
    #[arg(long, group = "copy", value_name = "NAME")]
    table: Option<String>,
    /// The epoch that began with the break; by default the present one
    #[arg(long, conflicts_with = "all_tenants")]
    epoch: Option<u64>,
    /// Every log whose last break lost events
    #[arg(long)]
    all_tenants: bool,
}

/// Exits with 1 while pinned events are still lost.
pub async fn run(args: Args, context: &Context) -> Result<Outcome> {
    let table = args.table.as_deref().map(indelible_platform::aws::table_from_env).transpose()?;
    let mut sources: Vec<_> = table.into_iter().map(Source::Table).collect();
    for path in &args.paths {
        sources.extend(Source::at(path)?);
    }
    let root = context.deployment_client()?;
    let tenants = match args.all_tenants {
        true => [vec![TenantId::system().to_string()], restart::tenants(&root).await?].concat(),
        false => vec![context.tenant.clone().context("name a tenant with --tenant, or pass --all-tenants")?],
    };
    let (mut totals, mut outcome) = (Vec::new(), Outcome::Success);
    for tenant in tenants {
        match put_back(&root.clone().with_tenant(&tenant), &tenant, args.epoch, &sources).await {
            Ok(Some(total)) => totals.push(total),
            Ok(None) if args.all_tenants => {}
            Ok(None) => anyhow::bail!("no break of this log lost events; run `indelible checkpoint restart` first"),
            Err(error) if args.all_tenants => {
                output::error(&error.context(tenant));
                outcome = Outcome::Failure;
            }
            Err(error) => return Err(error),
        }
    }
    context.list(COLUMNS, &totals)?;
    Ok(if totals.iter().all(|total| total["still_lost"] == json!([])) { outcome } else { Outcome::Failure })
}

/// `None` if the break lost nothing.
async fn put_back(client: &Client, tenant: &str, epoch: Option<u64>, sources: &[Source]) -> Result<Option<Value>> {
    let status: Value = client.get("/v1/audit/status").send().await?;
    let epoch = epoch.map_or(status["epoch"].clone(), Into::into);
    let accepted = status["restarts"].as_array().into_iter().flatten().find(|one| one["epoch"] == epoch);
    let Some(accepted) = accepted.filter(|one| one["later_events_may_be_lost"] == true) else { return Ok(None) };
    let pinned = Checkpoint::unverified(accepted["last_checkpoint"].as_str().context("the epoch before has no pin")?)?;
    let lost = accepted["lost"]["from_seq"].as_u64().unwrap_or(pinned.size)..pinned.size;

    let (path, mut lines, mut total) =
        (format!("/v1/audit/epochs/{epoch}/events"), String::new(), json!({"tenant": tenant}));
    let mut send = async |lines: String| {
        let mut reply = to_the_end(|| client.post(&path).body(lines.clone())).await?;
        for count in COUNTS {
            total[count] = (total[count].as_u64().unwrap_or(0) + reply[count].as_u64().unwrap_or(0)).into();
        }
        (total["still_lost"], reply["tenant"]) = (reply["still_lost"].take(), tenant.into());
        restart::warn(&reply);
        anyhow::Ok(())
    };
    let mut take = async |record: &str| {
        lines.extend([record, "\n"]);
        if lines.len() >= REQUEST_BYTES { send(std::mem::take(&mut lines)).await } else { Ok(()) }
    };
    for source in sources {
        source.read(&pinned.origin.tenant, &lost, &mut take).await?;
    }
    send(lines).await?;
    Ok(Some(total))
}
