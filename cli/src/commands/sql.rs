//! `indelible sql`

use std::time::Duration;

use anyhow::{Result, ensure};
use serde::Deserialize;
use serde_json::json;

use crate::{Context, Outcome, output};

const POLL: Duration = Duration::from_secs(1);
const POLLS: u32 = 900;

#[derive(clap::Args)]
pub struct Args {
    /// The view's name
    #[arg(long, default_value = "events")]
    name: String,
}

#[derive(Deserialize)]
struct Segments {
    is_sealed: bool,
    purged_before: u64,
    files: Vec<String>,
}

pub async fn run(args: Args, context: &Context) -> Result<Outcome> {
    let client = context.client()?;
    let seal = client.post("/v1/audit/seal").json(&json!({"before_seq": client.head().await?.size}));
    client.post("/v1/audit/checkpoints").text().await?;
    let (mut segments, mut polls): (Segments, _) = (seal.clone().send().await?, 0);
    while !segments.is_sealed {
        polls += 1;
        ensure!(polls < POLLS, "the log is still not sealed; see the logs of the retention function");
        tokio::time::sleep(POLL).await;
        segments = seal.clone().send().await?;
    }
    output::line(format!(
        "CREATE OR REPLACE VIEW \"{}\" AS SELECT * FROM read_parquet([",
        args.name.replace('"', "\"\"")
    ))?;
    for file in &segments.files {
        output::line(format!("  '{}',", file.replace('\'', "''")))?;
    }
    output::line(format!("]) WHERE seq >= {};", segments.purged_before))?;
    Ok(Outcome::Success)
}
