//! `indelible key`

use std::time::Duration;

use anyhow::{Context as _, Result};
use indelible_client::segment;
use indelible_proof::Timestamp;
use serde_json::{Value, json};

use crate::{
    Context, Outcome, flags,
    output::{self, Column},
};

const COLUMNS: &[Column] = &[
    ("ID", "/id"),
    ("NAME", "/name"),
    ("ROLE", "/role"),
    ("CREATED", "/created_at"),
    ("EXPIRES", "/expires_at"),
    ("REVOKED", "/revoked_at"),
];

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    /// Work on service keys, which hold across all tenants (root key only)
    #[arg(long, global = true)]
    service: bool,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Create a key; its secret is shown once
    Create(NewKey),
    /// List the keys, without their secrets
    List,
    /// Revoke a key
    Revoke { id: String },
    /// Give a key a new secret
    Rotate {
        id: String,
        /// How long the old secret goes on working, such as 1h
        #[arg(long, value_parser = flags::duration, value_name = "DURATION")]
        grace: Option<Duration>,
        /// Print only the secret
        #[arg(long)]
        secret_only: bool,
    },
}

#[derive(clap::Args)]
struct NewKey {
    /// What the key is for
    name: String,
    /// Without a role, the key reaches only the projects granted to it
    #[arg(long, value_parser = ["ingest", "reader", "writer", "admin"])]
    role: Option<String>,
    /// A named permission, such as policy:read; repeats
    #[arg(long = "permission", value_name = "NAME")]
    permissions: Vec<String>,
    /// A label that policies can select on; repeats
    #[arg(long = "label", value_parser = flags::key_value, value_name = "KEY=VALUE")]
    labels: Vec<(String, String)>,
    /// The user whose project grants the key has
    #[arg(long, value_name = "ID")]
    user_id: Option<String>,
    /// A group whose project grants the key has; repeats
    #[arg(long = "group", value_name = "ID")]
    groups: Vec<String>,
    /// A time, or a duration from now such as 90d
    #[arg(long, alias = "expires-at", value_parser = flags::future_time, value_name = "WHEN")]
    expires: Option<Timestamp>,
    /// Print only the secret
    #[arg(long)]
    secret_only: bool,
}

pub async fn run(args: Args, context: &Context) -> Result<Outcome> {
    let client = if args.service { context.deployment_client()? } else { context.client()? };
    let path = |id: &str| format!("/v1/keys/{}", segment(id));
    match args.action {
        Action::Create(key) => {
            let body = flags::given(json!({
                "name": key.name,
                "role": key.role,
                "permissions": key.permissions,
                "labels": flags::object(key.labels),
                "user_id": key.user_id,
                "groups": key.groups,
                "expires_at": key.expires,
                "service": args.service.then_some(true),
            }));
            reveal(&client.post("/v1/keys").json(&body).value().await?, key.secret_only, context)?;
        }
        Action::List => context.list(COLUMNS, &client.get("/v1/keys").pages().values().await?)?,
        Action::Revoke { id } => match client.delete(path(&id)).value().await? {
            Value::Null => output::note(format_args!("Revoked {id}.")),
            key => context.show(&key)?,
        },
        Action::Rotate { id, grace, secret_only } => {
            let body = flags::given(json!({"grace_seconds": grace.map(|grace| grace.as_secs())}));
            reveal(&client.post(path(&id) + "/rotate").json(&body).value().await?, secret_only, context)?;
        }
    }
    Ok(Outcome::Success)
}

fn reveal(key: &Value, secret_only: bool, context: &Context) -> Result<()> {
    if secret_only {
        return output::line(key["secret"].as_str().context("the reply has no secret")?);
    }
    context.show(key)?;
    if !context.json {
        output::note("Keep the secret now: it is stored hashed, and cannot be shown again.");
    }
    Ok(())
}
