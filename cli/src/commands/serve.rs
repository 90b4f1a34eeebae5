//! `indelible serve`

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context as _, Result, ensure};
use indelible_client::Client;
use indelible_local::{Options, Stack};
use indelible_platform::{Keys, Secret};
use indelible_service::Config;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use crate::{Context, Outcome, output, sample};

const ROOT_KEY_VARIABLE: &str = "INDELIBLE_ROOT_KEY";
/// Made when there is none, so that the printed curl line works as it stands.
const FIRST_TENANT: &str = "default";

#[derive(clap::Args)]
pub struct Args {
    /// The folder for the table, objects, queues and keys
    #[arg(long, value_name = "DIR", default_value = "indelible-data")]
    data: PathBuf,
    /// The address to listen on. There is no TLS, so keep it on loopback or behind a proxy
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8480")]
    listen: String,
    /// Use this DynamoDB, such as DynamoDB Local, instead of the embedded one
    #[arg(long, value_name = "URL")]
    dynamodb_url: Option<String>,
    /// The period of every schedule
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = period)]
    tick: Duration,
    /// How long an announced purge or erasure waits
    #[arg(long, value_name = "SECONDS", default_value_t = 7 * 24 * 60 * 60)]
    removal_delay: u32,
    /// Also seal events into segments once they are this old, however few they are
    #[arg(long, value_name = "SECONDS")]
    seal_after: Option<u32>,
    /// Let forwarders and pins go to private and loopback addresses
    #[arg(long)]
    allow_private_destinations: bool,
    /// An origin that may frame the viewer; may be repeated
    #[arg(long, value_name = "ORIGIN")]
    frame_ancestor: Vec<String>,
    /// Add a tenant of sample events, and print a link that opens it in the viewer
    #[arg(long)]
    demo: bool,
    /// Log every request, not only warnings and errors
    #[arg(long)]
    verbose: bool,
}

fn period(text: &str) -> Result<Duration> {
    let period = Duration::try_from_secs_f64(text.parse()?)?;
    ensure!(period >= Duration::from_millis(50), "must be at least 0.05");
    Ok(period)
}

pub async fn run(args: Args, _: &Context) -> Result<Outcome> {
    let level = if args.verbose { tracing::Level::INFO } else { tracing::Level::WARN };
    tracing_subscriber::fmt().json().flatten_event(true).with_max_level(level).with_writer(std::io::stderr).init();
    let listener =
        TcpListener::bind(&args.listen).await.with_context(|| format!("cannot listen on {}", args.listen))?;
    let url = own_url(listener.local_addr()?);

    let given_key = std::env::var(ROOT_KEY_VARIABLE).ok().filter(|key| !key.trim().is_empty());
    let config = Config {
        removal_delay: Duration::from_secs(args.removal_delay.into()),
        seal_after: args.seal_after.map(|seconds| Duration::from_secs(seconds.into())),
        allow_private_destinations: args.allow_private_destinations,
        frame_ancestors: args.frame_ancestor,
        ..Config::default()
    };
    let root_key = given_key.as_deref().map(str::trim).map(Secret::new);
    let stack =
        Stack::open(Options { data: args.data, dynamodb_url: args.dynamodb_url, root_key, tick: args.tick, config })
            .await?;
    let server = tokio::spawn(stack.serve(listener));

    let root = Client::new(&url, stack.keys.root_key().await?.expose())?;
    let tenant = first_tenant(&root).await?;
    greet(&url, given_key.is_none().then(|| stack.keys.root_key_file()).as_deref(), &tenant)?;
    if args.demo {
        let link = sample::link(&root).await.context("cannot make the sample tenant")?;
        output::line("Open the sample tenant in the viewer:")?;
        output::line(format!("  {link}"))?;
    }
    tokio::select! {
        ended = server => ended??,
        signal = tokio::signal::ctrl_c() => signal?,
    }
    Ok(Outcome::Success)
}

fn own_url(mut address: SocketAddr) -> String {
    if address.ip().is_unspecified() {
        address.set_ip(std::net::Ipv4Addr::LOCALHOST.into());
    }
    format!("http://{address}")
}

async fn first_tenant(root: &Client) -> Result<String> {
    let tenants: Value = root.get("/v1/tenants").send().await?;
    let mut live = tenants["data"].as_array().into_iter().flatten().filter(|tenant| tenant["deleted_at"].is_null());
    if let Some(id) = live.find_map(|tenant| tenant["id"].as_str()) {
        return Ok(id.to_owned());
    }
    match root.post("/v1/tenants").json(&json!({"id": FIRST_TENANT})).send::<Value>().await {
        // A 409 is another process on the same table having been quicker.
        Err(error) if error.problem().is_none_or(|problem| problem.status != 409) => Err(error.into()),
        _ => Ok(FIRST_TENANT.to_owned()),
    }
}

/// Says where the root key is, never what it is.
fn greet(url: &str, key_file: Option<&Path>, tenant: &str) -> Result<()> {
    let (place, key) = match key_file.map(std::path::absolute).transpose()? {
        Some(file) => {
            (file.display().to_string(), format!("$(cat '{}')", file.display().to_string().replace('\'', r"'\''")))
        }
        None => (format!("${ROOT_KEY_VARIABLE}"), format!("${ROOT_KEY_VARIABLE}")),
    };
    let event = r#"{"action":"doc.approved","actor":"usr_1","target":{"type":"doc","id":"doc_1"}}"#;
    [
        format!("Indelible is listening on {url}"),
        format!("The root key is in {place}"),
        String::new(),
        "Record an event:".into(),
        format!(
            r#"  curl {url}/v1/audit/events -H "Authorization: Bearer {key}" -H 'X-Tenant: {tenant}' -d '{event}'"#
        ),
        "Point the command at this server:".into(),
        format!(r#"  export INDELIBLE_URL={url} INDELIBLE_KEY="{key}" INDELIBLE_TENANT={tenant}"#),
    ]
    .iter()
    .try_for_each(output::line)
}
