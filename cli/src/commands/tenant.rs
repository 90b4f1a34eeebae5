//! `indelible tenant`

use anyhow::Result;
use indelible_client::segment;
use serde_json::json;

use crate::{Context, Outcome, flags, output::Column};

const COLUMNS: &[Column] = &[("ID", "/id"), ("NAME", "/name"), ("PLAN", "/plan"), ("CREATED", "/created_at")];

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Create a tenant, and start its log
    Create {
        /// 1 to 64 of A-Z a-z 0-9 _ . - starting with a letter or digit
        id: String,
        /// A name for people to read
        #[arg(long)]
        name: Option<String>,
        /// The plan, which sets the default retention
        #[arg(long)]
        plan: Option<String>,
    },
    /// List the tenants
    List,
    /// Show one tenant
    Get { id: String },
    /// Change a tenant
    #[command(group = clap::ArgGroup::new("change").required(true).multiple(true))]
    Update {
        id: String,
        /// A name for people to read
        #[arg(long, group = "change")]
        name: Option<String>,
        /// The plan, which sets the default retention
        #[arg(long, group = "change")]
        plan: Option<String>,
        /// Accepted for older scripts; it has no effect
        #[arg(long, group = "change", value_name = "N", hide = true)]
        index_shards: Option<u32>,
    },
}

pub async fn run(args: Args, context: &Context) -> Result<Outcome> {
    let client = context.deployment_client()?;
    let path = |id: &str| format!("/v1/tenants/{}", segment(id));
    let call = match args.action {
        Action::List => {
            context.list(COLUMNS, &client.get("/v1/tenants").pages().all().await?)?;
            return Ok(Outcome::Success);
        }
        Action::Create { id, name, plan } => {
            client.post("/v1/tenants").json(&flags::given(json!({"id": id, "name": name, "plan": plan})))
        }
        Action::Get { id } => client.get(path(&id)),
        Action::Update { id, name, plan, index_shards } => client
            .patch(path(&id))
            .json(&flags::given(json!({"name": name, "plan": plan, "index_shards": index_shards}))),
    };
    context.show(&call.send().await?)?;
    Ok(Outcome::Success)
}
