//! `indelible viewer-token`

use std::time::Duration;

use anyhow::{Context as _, Result};
use serde_json::json;

use crate::{Context, Outcome, flags, output};

#[derive(clap::Args)]
pub struct Args {
    /// The user who will read
    user_id: String,
    /// A group whose project grants the token has; repeats
    #[arg(long = "group", value_name = "ID")]
    groups: Vec<String>,
    /// Without a role, the token reads only the projects granted to its user and groups
    #[arg(long, value_parser = ["reader"])]
    role: Option<String>,
    /// 1h by default, 12h at most
    #[arg(long, value_parser = flags::duration, value_name = "DURATION")]
    expires_in: Option<Duration>,
    /// Print only the token
    #[arg(long)]
    token_only: bool,
}

pub async fn run(args: Args, context: &Context) -> Result<Outcome> {
    let body = flags::given(json!({
        "user_id": args.user_id,
        "groups": args.groups,
        "role": args.role,
        "expires_in": args.expires_in.map(|duration| duration.as_secs()),
    }));
    let issued = context.client()?.post("/v1/viewer-tokens").json(&body).value().await?;
    match args.token_only {
        true => output::line(issued["token"].as_str().context("the reply has no token")?)?,
        false => context.show(&issued)?,
    }
    Ok(Outcome::Success)
}
