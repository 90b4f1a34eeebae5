//! `indelible show`

use anyhow::{Context as _, Result, ensure};
use indelible_client::{Client, segment};
use indelible_proof::json;

use crate::{Context, Outcome, output};

#[derive(clap::Args)]
pub struct Args {
    /// The event's id, or its position in the chain
    #[arg(value_name = "ID|SEQ")]
    event: String,
}

pub async fn run(args: Args, context: &Context) -> Result<Outcome> {
    let client = context.client()?;
    let record = match args.event.parse() {
        Ok(seq) => at_position(&client, seq).await?,
        Err(_) => client.get(format!("/v1/audit/events/{}", segment(&args.event))).text().await?,
    };
    if context.json {
        context.event_printer().print(&[record])?;
    } else {
        let record = json::read(&record)?;
        output::fields(&record)?;
        if record.get("salt").is_none() {
            output::note("Its details were erased; only its skeleton is left.");
        }
    }
    Ok(Outcome::Success)
}

async fn at_position(client: &Client, seq: u64) -> Result<String> {
    let page = client.get("/v1/audit/events").query("from_seq", seq).query("limit", 1).page().await?;
    ensure!(
        page.archived_before.is_none_or(|first_active| first_active <= seq),
        "the event at seq {seq} is archived or purged; try `indelible export --from-seq {seq} --to-seq {seq}`"
    );
    // The server gives the first event from there on that the key may read.
    let is_there = |text: &str| json::read(text).is_ok_and(|record| record["seq"] == seq);
    page.data.into_iter().find(|record| is_there(record)).with_context(|| format!("no event at seq {seq}"))
}
