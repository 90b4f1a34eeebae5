//! `indelible outbox`

use std::time::Duration;

use anyhow::{Context as _, Result};
use indelible_outbox::{Notice, Outbox, Relay, Report, SCHEMA};
use serde_json::json;

use crate::{
    Context, Outcome, flags,
    output::{self, Column},
};

const BACKLOG_COLUMNS: &[Column] =
    &[("TENANT", "/tenant"), ("WAITING", "/waiting"), ("LAG (S)", "/lag_seconds"), ("SET ASIDE", "/set_aside")];
const REFUSED_COLUMNS: &[Column] =
    &[("ID", "/id"), ("TENANT", "/tenant"), ("CREATED", "/created_at"), ("REFUSAL", "/refusal")];

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    /// The application's database [default: $DATABASE_URL]. Prefer a variable: other users can see a flag
    #[arg(long, global = true, env = "INDELIBLE_DATABASE_URL", hide_env_values = true, value_name = "URL")]
    database_url: Option<String>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Print the SQL that creates the table indelible_outbox
    Schema,
    /// Record the table's rows and remove them, until stopped
    Relay {
        /// How often to print the lag
        #[arg(long, value_parser = flags::duration, default_value = "1m", value_name = "DURATION")]
        report_every: Duration,
    },
    /// Show how many rows each tenant has waiting, and for how long
    Status,
    /// List the rows that were set aside, with their causes
    Refused,
    /// Have the relay send rows that were set aside again
    Retry {
        #[arg(required_unless_present = "all", value_name = "ID")]
        ids: Vec<i64>,
        /// Every row that was set aside
        #[arg(long, conflicts_with = "ids")]
        all: bool,
    },
}

pub async fn run(args: Args, context: &Context) -> Result<Outcome> {
    let outbox = || open(args.database_url);
    match args.action {
        Action::Schema => output::exact(SCHEMA)?,
        Action::Relay { report_every } => {
            let relay =
                Relay { outbox: outbox()?, client: context.deployment_client()?, report_interval: report_every };
            tokio::select! {
                Err(error) = relay.run(|notice| print(notice, context)) => return Err(error.into()),
                signal = stop_signal() => signal?,
            }
        }
        Action::Status => {
            let backlogs: Vec<_> = outbox()?.backlogs().await?.iter().map(|backlog| json!(backlog)).collect();
            context.list(BACKLOG_COLUMNS, &backlogs)?;
        }
        Action::Refused => list_refused(&outbox()?, context).await?,
        Action::Retry { ids, all } => {
            let retried = outbox()?.retry((!all).then_some(&ids)).await?;
            context.show(&json!({"retried": retried}))?;
            if retried < ids.len() as u64 {
                output::note("warning: some of these are not the ids of rows that were set aside");
                return Ok(Outcome::Failure);
            }
        }
    }
    Ok(Outcome::Success)
}

fn open(given_url: Option<String>) -> Result<Outbox> {
    let url = given_url.into_iter().chain(std::env::var("DATABASE_URL").ok()).find(|url| !url.trim().is_empty());
    Ok(Outbox::new(&url.context("no database: set INDELIBLE_DATABASE_URL or DATABASE_URL, or pass --database-url")?)?)
}

async fn list_refused(outbox: &Outbox, context: &Context) -> Result<()> {
    let mut page = outbox.refused(i64::MIN).await?;
    loop {
        context.list(REFUSED_COLUMNS, &page.iter().map(|row| json!(row)).collect::<Vec<_>>())?;
        if let Some(last) = page.last() {
            page = outbox.refused(last.id).await?;
        }
        if page.is_empty() {
            return Ok(());
        }
    }
}

/// Output that cannot be written is no reason to stop relaying.
fn print(notice: Notice, context: &Context) {
    match notice {
        Notice::Warning(warning) => output::note(format_args!("warning: {warning}")),
        Notice::Report(report) if context.json => _ = output::json(&report),
        Notice::Report(Report { sent, waiting, lag_seconds, set_aside }) => {
            _ = output::line(format_args!(
                "{sent} sent, {waiting} waiting, lag {lag_seconds:.1} s, {set_aside} set aside"
            ));
        }
    }
}

/// A container's first process ignores SIGTERM unless it listens for it.
async fn stop_signal() -> std::io::Result<()> {
    #[cfg(unix)]
    {
        let mut terminate = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate())?;
        tokio::select! {
            _ = terminate.recv() => Ok(()),
            interrupted = tokio::signal::ctrl_c() => interrupted,
        }
    }
    #[cfg(not(unix))]
    tokio::signal::ctrl_c().await
}
