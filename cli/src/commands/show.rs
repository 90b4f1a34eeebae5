//! `indelible show`

use anyhow::{Context as _, Result, ensure};
use indelible_client::{Call, segment};
use indelible_proof::json;

use crate::{Context, Outcome, output};

#[derive(clap::Args)]
pub struct Args {
    /// The event's id, or its position in the chain
    #[arg(value_name = "ID|SEQ")]
    event: String,
    /// Show it even if it is archived
    #[arg(long)]
    include_archived: bool,
}

pub async fn run(args: Args, context: &Context) -> Result<Outcome> {
    let client = context.client()?;
    let get = |path: String| client.get(path).query_each("include_archived", args.include_archived.then_some(true));
    let record = match args.event.parse() {
        Ok(seq) => at_position(get("/v1/audit/events".into()), seq).await?,
        Err(_) => get(format!("/v1/audit/events/{}", segment(&args.event))).text().await?,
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

async fn at_position(events: Call, seq: u64) -> Result<String> {
    let page = events.query("from_seq", seq).query("limit", 1).page().await?;
    ensure!(
        page.archived_before.is_none_or(|first_active| first_active <= seq),
        "the event at seq {seq} is archived or purged; --include-archived shows an archived one"
    );
    // The server gives the first event from there on that the key may read.
    let is_there = |text: &str| json::read(text).is_ok_and(|record| record["seq"] == seq);
    page.data.into_iter().find(|record| is_there(record)).with_context(|| format!("no event at seq {seq}"))
}
