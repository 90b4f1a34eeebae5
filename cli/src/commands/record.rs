//! `indelible record`

use std::{
    fs::File,
    io::{self, IsTerminal, Read},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context as _, Result, bail};
use indelible_client::{Error, new_idempotency_key};
use indelible_proof::{Timestamp, limits::REQUEST_BYTES};
use serde_json::json;

use crate::{Context, Outcome, flags, output};

/// How long to wait for queued events before printing the key by which their receipts can be had.
const QUEUE_PATIENCE: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
#[command(after_help = "Examples:
  indelible record doc.approved --actor u1 --target-type doc --target d7 --metadata '{\"pages\": 3}'
  indelible record --file events.ndjson
  echo '{\"action\": \"user.login\", \"actor\": \"u1\"}' | indelible record")]
pub struct Args {
    /// What happened, such as doc.approved. Without it, JSON is read from --file or standard input
    #[arg(group = "named")]
    action: Option<String>,
    #[arg(long = "action", group = "named", hide = true, value_name = "ACTION")]
    action_flag: Option<String>,
    /// One event, an array or NDJSON, sent as one request; - is standard input
    #[arg(long, short, conflicts_with = "named")]
    file: Option<PathBuf>,
    /// Running the command again with the same key records nothing new
    #[arg(long, value_name = "KEY")]
    idempotency_key: Option<String>,
    #[command(flatten)]
    fields: Fields,
}

#[derive(clap::Args)]
#[group(requires = "named")]
#[command(next_help_heading = "Fields of the event")]
struct Fields {
    /// Who acted
    #[arg(long, alias = "actor-id", value_name = "ID")]
    actor: Option<String>,
    /// The kind of actor [default: user]
    #[arg(long, value_name = "TYPE")]
    actor_type: Option<String>,
    /// The actor's name
    #[arg(long, value_name = "NAME")]
    actor_name: Option<String>,
    /// The actor's address
    #[arg(long, value_name = "EMAIL")]
    actor_email: Option<String>,
    /// What was acted on
    #[arg(long, alias = "target-id", value_name = "ID")]
    target: Option<String>,
    /// The kind of target
    #[arg(long, value_name = "TYPE")]
    target_type: Option<String>,
    /// The target's name
    #[arg(long, value_name = "NAME")]
    target_name: Option<String>,
    /// The unit of access control inside the tenant
    #[arg(long)]
    project: Option<String>,
    /// Derived from the action by default
    #[arg(long, value_parser = indelible_proof::input::CATEGORIES, ignore_case = true)]
    category: Option<String>,
    /// How it ended [default: success]
    #[arg(long, value_parser = ["success", "failure"], ignore_case = true)]
    outcome: Option<String>,
    /// When it happened: a time, or a duration ago such as 5m [default: now]
    #[arg(long, alias = "occurred-at", value_parser = flags::past_time, value_name = "WHEN")]
    at: Option<Timestamp>,
    /// Such as ip=192.0.2.1 or request_id=r1; repeats
    #[arg(long, value_parser = flags::key_value, value_name = "KEY=VALUE")]
    context: Vec<(String, String)>,
    /// Any further detail
    #[arg(long, value_parser = json_text, value_name = "JSON")]
    metadata: Option<String>,
    /// The target before the change
    #[arg(long, value_parser = json_text, value_name = "JSON")]
    before: Option<String>,
    /// The target after the change
    #[arg(long, value_parser = json_text, value_name = "JSON")]
    after: Option<String>,
    /// Your own id for the event
    #[arg(long, value_name = "ID")]
    external_id: Option<String>,
}

/// Kept as text, so that the server sees each number as it was typed.
fn json_text(text: &str) -> Result<String, String> {
    indelible_proof::json::check(text).map(|()| text.to_owned()).map_err(|error| format!("not JSON: {error}"))
}

pub async fn run(args: Args, context: &Context) -> Result<Outcome> {
    let client = context.client()?;
    let body = match (args.action.or(args.action_flag), args.file) {
        (Some(action), _) => args.fields.into_event(&action),
        (None, None) if io::stdin().is_terminal() => bail!("name an action, or give JSON by --file or standard input"),
        (None, file) => read(file.as_deref().filter(|file| *file != "-"))?,
    };
    if body.len() > REQUEST_BYTES {
        output::note("error: the input is over the limit of 4 MiB for one request; use `indelible import`");
        return Ok(Outcome::Failure);
    }
    let key = args.idempotency_key.map_or_else(new_idempotency_key, Ok)?;
    let mut recorded = match client.record_json(&key, body).await {
        Err(Error::Invalid(problem)) if problem.status == 413 || !problem.errors.is_empty() => {
            output::error(&Error::Invalid(problem).into());
            return Ok(Outcome::Failure);
        }
        Err(error) if error.is_transient() => {
            output::error(&error.into());
            bail!("not acknowledged; to try again without a duplicate, add --idempotency-key {key}");
        }
        answered => answered?,
    };
    // The events are durable already, so a failure to fetch their receipts is not the command's failure.
    recorded.receipts = client.wait_for_receipts(&recorded, QUEUE_PATIENCE).await.ok();
    if context.json {
        output::json(&recorded)?;
        return Ok(Outcome::Success);
    }
    recorded.warnings.iter().for_each(|warning| output::note(format_args!("warning: {warning}")));
    match &recorded.receipts {
        Some(receipts) => {
            let rows: Vec<_> = receipts.iter().map(|receipt| json!(receipt)).collect();
            output::table(&[("SEQ", "/seq"), ("ID", "/id"), ("HASH", "/hash")], &rows)?;
        }
        None => output::line(format_args!("Queued durably under the idempotency key {key}."))?,
    }
    Ok(Outcome::Success)
}

/// Reads no more than it takes to know that the input is too long.
fn read(file: Option<&Path>) -> Result<Vec<u8>> {
    let (mut body, limit) = (Vec::new(), REQUEST_BYTES as u64 + 1);
    match file {
        Some(file) => File::open(file)
            .and_then(|file| file.take(limit).read_to_end(&mut body))
            .with_context(|| format!("cannot read {}", file.display()))?,
        None => io::stdin().take(limit).read_to_end(&mut body).context("cannot read standard input")?,
    };
    Ok(body)
}

impl Fields {
    fn into_event(self, action: &str) -> Vec<u8> {
        let party = |keys| Some(flags::given(keys)).filter(|party| *party != json!({}));
        let plain = flags::given(json!({
            "action": action,
            "actor": party(json!({
                "id": self.actor, "type": self.actor_type, "name": self.actor_name, "email": self.actor_email,
            })),
            "target": party(json!({"id": self.target, "type": self.target_type, "name": self.target_name})),
            "project": self.project,
            "category": self.category,
            "outcome": self.outcome,
            "occurred_at": self.at,
            "context": flags::object(self.context),
            "external_id": self.external_id,
        }));
        let plain = plain.as_object().into_iter().flatten().map(|(name, value)| (name.as_str(), value.to_string()));
        let verbatim = [("metadata", self.metadata), ("before", self.before), ("after", self.after)];
        let fields = plain.chain(verbatim.into_iter().filter_map(|(name, text)| Some((name, text?))));
        let fields: Vec<_> = fields.map(|(name, text)| format!("\"{name}\":{text}")).collect();
        format!("{{{}}}", fields.join(",")).into()
    }
}
