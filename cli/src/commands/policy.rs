//! `indelible policy`

use anyhow::{Result, bail};
use indelible_client::segment;
use indelible_proof::Timestamp;
use serde_json::{Value, json};

use crate::{
    Context, Outcome, flags,
    output::{self, Column},
};

const PATH: &str = "/v1/audit/policies";
const COLUMNS: &[Column] = &[
    ("ID", "/id"),
    ("NAME", "/display_name"),
    ("ACTIVE", "/currently_active"),
    ("FROM", "/active_from"),
    ("UNTIL", "/active_until"),
    ("DELETED", "/deleted_at"),
];

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Create a policy; all the conditions given must hold
    Create(Box<NewPolicy>),
    /// List policies, newest first
    List {
        /// Tombstones too
        #[arg(long)]
        include_deleted: bool,
        /// Those in force at a time, or a duration ago
        #[arg(long, value_parser = flags::past_time, value_name = "WHEN")]
        active_at: Option<Timestamp>,
        /// Part of the name, in any case
        #[arg(long, alias = "name", value_name = "TEXT")]
        display_name: Option<String>,
        /// A label of the policy; repeats
        #[arg(long = "label", value_name = "KEY=VALUE")]
        labels: Vec<String>,
    },
    /// Show a policy
    Get {
        id: String,
        /// Even if it is a tombstone
        #[arg(long)]
        include_deleted: bool,
    },
    /// Delete a policy, leaving a tombstone
    Delete {
        id: String,
        #[arg(long)]
        reason: Option<String>,
    },
}

#[derive(clap::Args)]
struct NewPolicy {
    #[arg(long, value_name = "NAME")]
    display_name: String,
    #[arg(long, value_name = "TEXT")]
    description: Option<String>,
    /// Log every retrieval
    #[arg(long, conflicts_with = "Clause")]
    match_all: bool,
    #[command(flatten)]
    clause: Clause,
    /// A label of the policy itself; repeats
    #[arg(long = "label", value_parser = flags::key_value, value_name = "KEY=VALUE")]
    labels: Vec<(String, String)>,
    /// Inclusive: a time, or a duration from now. Now by default
    #[arg(long, value_parser = flags::future_time, value_name = "WHEN")]
    active_from: Option<Timestamp>,
    /// Exclusive: a time, or a duration from now such as 7d
    #[arg(long, value_parser = flags::future_time, value_name = "WHEN")]
    active_until: Option<Timestamp>,
}

#[derive(clap::Args)]
struct Clause {
    /// Any of these users; repeats
    #[arg(long = "requestor-user-id", value_name = "ID")]
    requestor_user_ids: Vec<String>,
    /// Any of these keys; repeats
    #[arg(long = "api-key-id", value_name = "ID")]
    api_key_ids: Vec<String>,
    /// Any of these spaces; repeats
    #[arg(long = "space-id", value_name = "ID")]
    space_ids: Vec<String>,
    /// A key with all of these labels; repeats
    #[arg(long = "api-key-label", value_parser = flags::key_value, value_name = "KEY=VALUE")]
    api_key_labels: Vec<(String, String)>,
    /// One space with all of these labels; repeats
    #[arg(long = "space-label", value_parser = flags::key_value, value_name = "KEY=VALUE")]
    space_labels: Vec<(String, String)>,
}

/// Keeping the last of two values would quietly log less than was asked for.
fn selectors(mut pairs: Vec<(String, String)>) -> Result<Value> {
    pairs.sort();
    pairs.dedup();
    if let Some(twice) = pairs.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        bail!("the label {} has two values, and all must hold; create a policy for each", twice[0].0);
    }
    Ok(flags::object(pairs))
}

impl NewPolicy {
    fn into_body(self) -> Result<Value> {
        let clause = flags::given(json!({
            "requestor_user_ids": self.clause.requestor_user_ids,
            "api_key_ids": self.clause.api_key_ids,
            "space_ids": self.clause.space_ids,
            "api_key_label_selectors": selectors(self.clause.api_key_labels)?,
            "space_label_selectors": selectors(self.clause.space_labels)?,
        }));
        if self.match_all {
            output::note(
                "warning: --match-all logs every retrieval in the tenant, with a preview of its prompt and results.",
            );
        } else if clause == json!({}) {
            bail!(
                "say what to log: --requestor-user-id, --api-key-id, --space-id, --api-key-label, --space-label or --match-all"
            );
        }
        Ok(flags::given(json!({
            "display_name": self.display_name,
            "description": self.description,
            "condition": if self.match_all { json!({"match_all": true}) } else { json!({"any_of": [clause]}) },
            "labels": flags::object(self.labels),
            "active_from": self.active_from,
            "active_until": self.active_until,
        })))
    }
}

pub async fn run(args: Args, context: &Context) -> Result<Outcome> {
    let client = context.client()?;
    let path = |id: &str| format!("{PATH}/{}", segment(id));
    match args.action {
        Action::Create(policy) => context.show(&client.post(PATH).json(&policy.into_body()?).value().await?)?,
        Action::List { include_deleted, active_at, display_name, labels } => {
            let call = client.get(PATH).query("include_deleted", include_deleted).query_each("active_at", active_at);
            let call = call.query_each("name", display_name).query_each("label", labels);
            context.list(COLUMNS, &call.pages().values().await?)?;
        }
        Action::Get { id, include_deleted } => {
            context.show(&client.get(path(&id)).query("include_deleted", include_deleted).value().await?)?;
        }
        Action::Delete { id, reason } => {
            context.show(&client.delete(path(&id)).json(&flags::given(json!({"reason": reason}))).value().await?)?;
        }
    }
    Ok(Outcome::Success)
}
