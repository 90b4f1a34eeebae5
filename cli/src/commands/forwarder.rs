//! `indelible forwarder`

use std::{path::PathBuf, time::Duration};

use anyhow::{Context as _, Result, ensure};
use indelible_client::{Error, segment};
use serde_json::{Value, json};

use crate::{Context, Outcome, files::read_text, flags, output::Column};

const FORWARDERS: &[Column] = &[
    ("ID", "/id"),
    ("NAME", "/name"),
    ("KIND", "/kind"),
    ("ENABLED", "/enabled"),
    ("NEXT", "/next_seq"),
    ("LAG", "/lag"),
    ("BREAKER", "/breaker"),
    ("LAST ERROR", "/last_error"),
];
const DELIVERIES: &[Column] = &[
    ("AT", "/at"),
    ("PURPOSE", "/purpose"),
    ("FIRST", "/first_seq"),
    ("LAST", "/last_seq"),
    ("OUTCOME", "/outcome"),
    ("STATUS", "/status"),
    ("ATTEMPTS", "/attempts"),
    ("MS", "/took_ms"),
    ("ERROR", "/error"),
];
const DEAD_LETTERS: &[Column] = &[("ID", "/id"), ("STATE", "/state"), ("CREATED", "/created_at"), ("ERROR", "/error")];

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Start sending events to Splunk, Datadog, a webhook or a bucket
    Create {
        name: String,
        #[arg(long, value_parser = ["splunk", "datadog", "webhook", "s3"])]
        kind: String,
        #[command(flatten)]
        options: Box<Options>,
    },
    /// List the forwarders and their progress
    List,
    /// Show one forwarder
    Get { id: String },
    /// Change a forwarder. Without flags, it only ends a wait or cooldown
    Update {
        id: String,
        /// A name for people to read
        #[arg(long)]
        name: Option<String>,
        /// How long a webhook's former secret goes on signing [default: 1d]
        #[arg(long, value_parser = flags::duration, value_name = "DURATION")]
        grace: Option<Duration>,
        #[command(flatten)]
        options: Box<Options>,
    },
    /// Delete a forwarder
    Delete { id: String },
    /// Send a test event; exits with 1 unless it is delivered
    Test { id: String },
    /// Show the newest requests
    Deliveries {
        id: String,
        /// How many
        #[arg(long, default_value_t = 20)]
        limit: u16,
    },
    /// List what could not be delivered
    DeadLetters { id: String },
    /// Send a dead letter or a range of the log again
    Replay {
        id: String,
        /// The dead letter's id
        #[arg(long, value_name = "ID", conflicts_with_all = ["from_seq", "to_seq"])]
        dead_letter: Option<String>,
        /// The first event
        #[arg(long, value_name = "SEQ", required_unless_present = "dead_letter")]
        from_seq: Option<u64>,
        /// The last event
        #[arg(long, value_name = "SEQ", required_unless_present = "dead_letter")]
        to_seq: Option<u64>,
    },
    /// Show the external id that a role for your S3 bucket must demand
    ExternalId,
}

#[derive(clap::Args)]
struct Options {
    /// The receiver's URL
    #[arg(long, value_name = "URL")]
    endpoint: Option<String>,
    /// A file with the token, API key or whsec_ secret; - is stdin
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
    /// The secret itself. Prefer --secret-file: other users can see a flag
    #[arg(long, conflicts_with = "secret_file")]
    secret: Option<String>,
    /// A header for every request; repeats
    #[arg(long = "header", value_parser = flags::key_value, value_name = "NAME=VALUE")]
    headers: Vec<(String, String)>,
    /// Send no custom headers
    #[arg(long, conflicts_with = "headers")]
    no_headers: bool,
    /// PEM certificates to trust in place of the system's
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// For s3: a JSON file that describes the store; - is stdin
    #[arg(long, value_name = "FILE")]
    destination_file: Option<PathBuf>,
    /// Where delivery starts or goes on; 0 is the whole log [default: from now]
    #[arg(long, value_name = "SEQ")]
    from_seq: Option<u64>,
    /// Send only this category; repeats
    #[arg(long = "category", value_parser = indelible_proof::input::CATEGORIES, value_name = "NAME")]
    categories: Vec<String>,
    /// Send every category
    #[arg(long, conflicts_with = "categories")]
    all_categories: bool,
    /// Events in one request [default: 100]
    #[arg(long, value_name = "N")]
    batch_size: Option<u32>,
    /// The least time between runs, such as 5m [default: 0]
    #[arg(long, value_parser = flags::duration, value_name = "DURATION")]
    cadence: Option<Duration>,
    /// How long one request may take [default: 15s]
    #[arg(long, value_parser = flags::duration, value_name = "DURATION")]
    timeout: Option<Duration>,
    /// false pauses it, and keeps its place
    #[arg(long, value_name = "BOOL")]
    enabled: Option<bool>,
    /// Splunk's index
    #[arg(long)]
    index: Option<String>,
    /// Splunk's source type
    #[arg(long)]
    sourcetype: Option<String>,
    /// Wait for Splunk's indexer acknowledgement
    #[arg(long, value_name = "BOOL")]
    acknowledge: Option<bool>,
    /// Datadog's site, such as datadoghq.eu
    #[arg(long)]
    site: Option<String>,
    /// Datadog's service name
    #[arg(long)]
    service: Option<String>,
    /// A Datadog tag; repeats
    #[arg(long = "tag", value_name = "TAG")]
    tags: Vec<String>,
}

impl Options {
    /// The request, starting from the fields in `own`.
    fn body(self, own: Value) -> Result<Value> {
        let read = |path: Option<PathBuf>| path.as_deref().map(read_text).transpose();
        let destination = read(self.destination_file)?.map(|text| serde_json::from_str::<Value>(&text));
        let mut body = json!({
            "url": self.endpoint,
            "secret": self.secret.or(read(self.secret_file)?),
            "headers": if self.no_headers { json!({}) } else { flags::object(self.headers) },
            "ca": read(self.ca_file)?,
            "destination": destination.transpose().context("the destination is not JSON")?,
            "from_seq": self.from_seq,
            "categories": self.categories,
            "batch_size": self.batch_size,
            "cadence_seconds": self.cadence.map(|time| time.as_secs()),
            "timeout_seconds": self.timeout.map(|time| time.as_secs()),
            "enabled": self.enabled,
            "index": self.index,
            "sourcetype": self.sourcetype,
            "acknowledge": self.acknowledge,
            "site": self.site,
            "service": self.service,
            "tags": self.tags,
        });
        own.as_object().into_iter().flatten().for_each(|(name, value)| body[name] = value.clone());
        let mut body = flags::given(body);
        if self.all_categories {
            body["categories"] = json!([]);
        }
        Ok(body)
    }
}

/// `--url` is easily given for `--endpoint`, which would hand the receiver the key and the secret.
async fn refuse_a_receiver_as_server(context: &Context) -> Result<()> {
    let health = match context.client_with("none")?.get("/healthz").send::<Value>().await {
        Err(error @ (Error::Transport { .. } | Error::Unavailable(_))) => return Err(error.into()),
        answer => answer.unwrap_or_default(),
    };
    ensure!(
        health["status"] == "ok" && health["version"].is_string(),
        "no Indelible server answers at --url, so nothing was sent; a receiver's URL goes in --endpoint"
    );
    Ok(())
}

pub async fn run(args: Args, context: &Context) -> Result<Outcome> {
    const ALL: &str = "/v1/audit/forwarders";
    let client = context.client()?;
    let path = |id: &str| format!("{ALL}/{}", segment(id));
    let listed = |columns, rows: &[Value]| context.list(columns, rows).map(|()| Outcome::Success);
    if let Action::Create { options, .. } | Action::Update { options, .. } = &args.action
        && options.endpoint.is_none()
    {
        refuse_a_receiver_as_server(context).await?;
    }
    let call = match args.action {
        Action::List => return listed(FORWARDERS, &client.get(ALL).pages().all().await?),
        Action::DeadLetters { id } => {
            return listed(DEAD_LETTERS, &client.get(path(&id) + "/dead-letters").pages().all().await?);
        }
        Action::Deliveries { id, limit } => {
            let page: Value = client.get(path(&id) + "/deliveries").query("limit", limit).send().await?;
            return listed(DELIVERIES, page["data"].as_array().context("the reply is not a list")?);
        }
        Action::Test { id } => {
            let delivery: Value = client.post(path(&id) + "/test").send().await?;
            context.show(&delivery)?;
            return Ok(if delivery["outcome"] == "delivered" { Outcome::Success } else { Outcome::Failure });
        }
        Action::Create { name, kind, options } => {
            client.post(ALL).json(&options.body(json!({"name": name, "kind": kind}))?)
        }
        Action::Get { id } => client.get(path(&id)),
        Action::Update { id, name, grace, options } => {
            let own = json!({"name": name, "grace_seconds": grace.map(|time| time.as_secs())});
            client.patch(path(&id)).json(&options.body(own)?)
        }
        Action::Delete { id } => client.delete(path(&id)),
        Action::Replay { id, dead_letter: Some(letter), .. } => {
            client.post(format!("{}/dead-letters/{}/replay", path(&id), segment(&letter)))
        }
        Action::Replay { id, from_seq, to_seq, .. } => {
            client.post(path(&id) + "/replay").json(&json!({"from_seq": from_seq, "to_seq": to_seq}))
        }
        Action::ExternalId => client.get("/v1/audit/external-id"),
    };
    context.show(&call.send().await?)?;
    Ok(Outcome::Success)
}
