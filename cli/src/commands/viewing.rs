//! `indelible viewing`

use anyhow::Result;
use serde_json::json;

use crate::{Context, Outcome};

const PATH: &str = "/v1/audit/viewing";

#[derive(clap::Args)]
pub struct Args {
    /// Record an event when somebody reads the log
    #[arg(long, value_name = "true|false", value_parser = clap::builder::BoolishValueParser::new())]
    record: Option<bool>,
}

pub async fn run(args: Args, context: &Context) -> Result<Outcome> {
    let client = context.client()?;
    let call = match args.record {
        Some(record) => client.put(PATH).json(&json!({"record_views": record})),
        None => client.get(PATH),
    };
    context.show(&call.send().await?)?;
    Ok(Outcome::Success)
}
