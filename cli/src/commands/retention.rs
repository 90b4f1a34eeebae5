//! `indelible retention`

use anyhow::Result;
use serde_json::json;

use crate::{Context, Outcome, flags};

const PATH: &str = "/v1/audit/retention";

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show the settings
    Get,
    /// Change the settings that are named, and keep the others
    #[command(group = clap::ArgGroup::new("change").required(true).multiple(true))]
    Set {
        /// Move events to the archive this long after they were recorded
        #[arg(long, group = "change", value_name = "DAYS")]
        active_days: Option<u32>,
        /// Keep events at least this long; at most 3650. A higher --active-days comes down to it
        #[arg(long, group = "change", value_name = "DAYS")]
        retention_days: Option<u32>,
        /// Purge events for good once they are older than that. Turning it off cancels a purge that is waiting
        #[arg(long, group = "change", value_name = "true|false", value_parser = clap::builder::BoolishValueParser::new())]
        auto_purge: Option<bool>,
    },
    /// Show what is archived, purged and about to be purged
    Status,
}

pub async fn run(args: Args, context: &Context) -> Result<Outcome> {
    let client = context.client()?;
    let call = match args.action {
        Action::Get => client.get(PATH),
        Action::Status => client.get(format!("{PATH}/status")),
        Action::Set { active_days, retention_days, auto_purge } => client.put(PATH).json(&flags::given(
            json!({"active_days": active_days, "retention_days": retention_days, "auto_purge_enabled": auto_purge}),
        )),
    };
    context.show(&call.send().await?)?;
    Ok(Outcome::Success)
}
