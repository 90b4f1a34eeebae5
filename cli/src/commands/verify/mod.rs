//! `indelible verify`: on the server, or offline with nothing but files and verifier keys.

mod evidence;
mod folder;
mod online;
mod proof_file;

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use serde_json::Value;

pub use evidence::keys_from_server;
pub use online::check_on_server;

use crate::{Context, Outcome, files::read_text, output};

#[derive(clap::Args)]
pub struct Args {
    /// A proof file or an export folder, to check offline. Without it, the server checks the whole log
    path: Option<PathBuf>,
    /// A verifier key, or a file of them; may be repeated
    #[arg(long, value_name = "KEY")]
    verifier_key: Vec<String>,
    /// A checkpoint saved earlier, which the log must extend
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
}

/// What a check found, for people and for scripts.
pub struct Verdict {
    pub verified: bool,
    pub lines: Vec<String>,
    pub json: Value,
}

impl Verdict {
    fn failed(reason: impl ToString) -> Self {
        let reason = reason.to_string();
        let json = serde_json::json!({"verified": false, "reason": reason});
        Self { verified: false, lines: vec![format!("FAILED: {reason}")], json }
    }
}

pub async fn run(args: Args, context: &Context) -> Result<Outcome> {
    let keys = evidence::verifier_keys(&args.verifier_key)?;
    let saved = args.checkpoint.as_deref().map(read_text).transpose()?;
    ensure!(
        args.path.is_none() || !keys.is_empty(),
        "checking offline needs --verifier-key; `indelible checkpoint keys` prints them"
    );
    let verdict = match args.path {
        None => online::check(&context.client()?, keys, saved).await?,
        Some(path) if path.is_dir() => folder::check(&path, &keys, saved.as_deref())?,
        Some(_) if saved.is_some() => {
            bail!("a proof file holds its own checkpoint; --checkpoint is for the server or an export")
        }
        Some(path) => proof_file::check(&path, &keys)?,
    };
    match context.json {
        true => output::json(&verdict.json)?,
        false => verdict.lines.iter().try_for_each(output::line)?,
    }
    Ok(if verdict.verified { Outcome::Success } else { Outcome::Failure })
}
