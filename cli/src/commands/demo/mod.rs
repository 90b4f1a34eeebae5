//! `indelible demo`: the whole job in a scratch folder.

mod intruder;

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use indelible_client::Client;
use indelible_local::{Options, Stack};
use indelible_platform::Keys;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use super::{import::import_file, verify::check_on_server};
use crate::{Context, Outcome, output};
use intruder::Intruder;

const TENANT: &str = "acme";
const SAMPLE: &str = include_str!("sample.ndjson");
const EVENTS_SHOWN: u64 = 8;

#[derive(clap::Args)]
pub struct Args {
    /// An audit log to use instead of the sample, in any form that `import` reads
    file: Option<PathBuf>,
}

pub async fn run(args: Args, context: &Context) -> Result<Outcome> {
    let scratch = tempfile::tempdir()?;
    let stack = Stack::open(Options::new(scratch.path())).await?;
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let root = Client::new(format!("http://{}", listener.local_addr()?), stack.keys.root_key().await?.expose())?;
    tokio::select! {
        // Without the verifier's job, which would add its finding to the log between the steps.
        ended = stack.serve_without_jobs(listener) => Ok(ended.map(|()| Outcome::Failure)?),
        shown = show(&stack, root, args.file.as_deref(), context) => shown,
    }
}

async fn show(stack: &Stack, root: Client, file: Option<&Path>, context: &Context) -> Result<Outcome> {
    root.post("/v1/tenants").json(&json!({"id": TENANT})).send::<Value>().await?;
    let client = root.with_tenant(TENANT);
    output::line("1. Record events")?;
    let size = record(&client, file, context).await?;

    output::line("")?;
    output::line("2. Sign and pin a checkpoint, then verify the log")?;
    while !client.post("/v1/audit/checkpoints").text().await?.contains(&format!("\n{size}\n")) {}
    let is_sound = verify(&client).await?["verified"] == true;

    let (intruder, seq) = (Intruder { table: stack.table.clone(), tenant: TENANT.parse()? }, size / 2);
    output::line("")?;
    output::line(format!("3. A database admin changes who acted in the row at seq {seq}"))?;
    intruder.edit(seq).await?;
    let edit = verify(&client).await?;

    output::line("")?;
    output::line("4. The admin recomputes every hash from there on, so that the chain itself is valid again")?;
    intruder.recompute(seq, size).await?;
    let recomputed = verify(&client).await?;

    let caught = |report: &Value, kind| report["first_mismatch_seq"] == seq && report["mismatch_kind"] == kind;
    if !(is_sound && caught(&edit, "hash") && caught(&recomputed, "checkpoint")) {
        output::note("The demo did not go as it should. Please report this.");
        return Ok(Outcome::Failure);
    }
    output::line("")?;
    output::line(
        "The chain caught the edit, and the pinned checkpoint caught the cover-up. Next: indelible serve --demo",
    )?;
    Ok(Outcome::Success)
}

/// Gives the log's size.
async fn record(client: &Client, file: Option<&Path>, context: &Context) -> Result<u64> {
    match file {
        Some(file) => drop(import_file(client, file).await?),
        None => drop(client.post("/v1/audit/events").body(SAMPLE).send::<Value>().await?),
    }
    let size = client.get("/v1/audit/head").send::<Value>().await?["size"].as_u64().unwrap_or_default();
    ensure!(size > 1, "no event could be recorded");
    let newest = client.get("/v1/audit/events").query("from_seq", size.saturating_sub(EVENTS_SHOWN));
    context.event_printer().print(&newest.page().await?.data)?;
    Ok(size)
}

async fn verify(client: &Client) -> Result<Value> {
    let verdict = check_on_server(client).await?;
    verdict.lines.iter().try_for_each(|line| output::line(format!("   {line}")))?;
    Ok(verdict.json)
}
