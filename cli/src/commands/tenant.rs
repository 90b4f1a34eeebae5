//! `indelible tenant`

use anyhow::Result;
use indelible_client::segment;
use indelible_proof::TenantId;
use serde_json::{Value, json};

use crate::{Context, Outcome, flags, output::Column};

const COLUMNS: &[Column] = &[
    ("ID", "/id"),
    ("NAME", "/name"),
    ("PLAN", "/plan"),
    ("CREATED", "/created_at"),
    ("STATE", "/state"),
    ("EVENTS", "/events"),
    ("BYTES", "/bytes"),
    ("LAST CHECKPOINT", "/last_checkpoint_at"),
    ("TROUBLE", "/trouble"),
];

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
    /// List the tenants, with their sizes, last checkpoints and any trouble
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
        /// The events a second that it may record; 0 for no limit
        #[arg(long, group = "change", value_name = "N")]
        rate_limit: Option<u32>,
        /// Accepted for older scripts; it has no effect
        #[arg(long, group = "change", value_name = "N", hide = true)]
        index_shards: Option<u32>,
    },
    /// Refuse every key of a tenant. Events that were acknowledged still commit
    Suspend { id: String },
    /// End a suspension
    Resume { id: String },
    /// Announce a tenant's deletion. After the removal delay, and once no hold stands, all its events go for good
    Delete { id: String },
    /// Cancel a deletion that is still waiting
    CancelDeletion { id: String },
}

pub async fn run(args: Args, context: &Context) -> Result<Outcome> {
    let client = context.deployment_client()?;
    let path = |id: &str| format!("/v1/tenants/{}", segment(id));
    let call = match args.action {
        Action::List => {
            let logs: Vec<Value> = client.get("/v1/logs").query("limit", 1_000).pages().all().await?;
            context.list(COLUMNS, &logs.into_iter().filter_map(row).collect::<Vec<_>>())?;
            return Ok(Outcome::Success);
        }
        Action::Create { id, name, plan } => {
            client.post("/v1/tenants").json(&flags::given(json!({"id": id, "name": name, "plan": plan})))
        }
        Action::Get { id } => client.get(path(&id)),
        Action::Update { id, name, plan, rate_limit, index_shards } => {
            let patch = json!({"name": name, "plan": plan, "rate_limit": rate_limit, "index_shards": index_shards});
            client.patch(path(&id)).json(&flags::given(patch))
        }
        Action::Suspend { id } => client.patch(path(&id)).json(&json!({"suspended": true})),
        Action::Resume { id } => client.patch(path(&id)).json(&json!({"suspended": false})),
        Action::Delete { id } => client.delete(path(&id)),
        Action::CancelDeletion { id } => client.delete(path(&id) + "/deletion"),
    };
    context.show(&call.send().await?)?;
    Ok(Outcome::Success)
}

/// The tenant's fields and its log's in one object. `_system` is no tenant, and is shown only if it is in trouble.
fn row(mut log: Value) -> Option<Value> {
    let tenant = log.as_object_mut()?.remove("tenant").unwrap_or_default();
    let states = [("deleted_at", "deleted"), ("delete_after", "to be deleted"), ("suspended", "suspended")];
    log["state"] =
        states.iter().find(|(field, _)| !tenant[field].is_null()).map_or("active", |(_, state)| state).into();
    log.as_object_mut()?.extend(tenant.as_object().cloned().unwrap_or_default());
    (log["id"] != TenantId::system().as_str() || log["trouble"] != json!([])).then_some(log)
}
