//! Bringing the server's catalogue into line with a file. Each action is its own change, so a push can be repeated.

use std::{collections::BTreeMap, path::PathBuf};

use anyhow::{Context as _, Result};
use indelible_client::Client;
use indelible_service::actions::OnMismatch;
use serde_json::json;

use super::{
    Remote,
    file::{self, Listed},
};
use crate::{Context, output};

#[derive(clap::Args)]
pub struct Args {
    /// JSON with `actions` by name, and optionally `on_mismatch`; - is standard input
    file: PathBuf,
    /// Remove the declarations that the file lacks
    #[arg(long)]
    prune: bool,
    /// Say what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
}

pub async fn run(Args { file, prune, dry_run }: Args, remote: &Remote, context: &Context) -> Result<()> {
    let file = file::read(&file)?;
    let own = remote.list().all::<Listed>().await?.into_iter().filter(|one| one.shared == remote.shared);
    let mut stored: BTreeMap<_, _> = own.map(|one| (one.name, one.declaration)).collect();
    let report = |change: &str, name: &str, version: Option<u32>| match (context.json, version) {
        (true, _) => output::json(&json!({"change": change, "name": name, "version": version})),
        (false, Some(version)) => output::line(format_args!("{change:8}  {name}, version {version}")),
        (false, None) => output::line(format_args!("{change:8}  {name}")),
    };
    let set = async |choice: OnMismatch| {
        let settings = json!({"on_mismatch": choice});
        if file.on_mismatch != Some(choice) || remote.settings(None).await? == settings {
            return Ok(());
        }
        if !dry_run {
            remote.settings(Some(settings.clone())).await?;
        }
        report("set", &format!("on_mismatch to {}", settings["on_mismatch"].as_str().unwrap_or_default()), None)
    };

    // Refusing ends before the declarations change and begins after, so that no event is refused in between.
    set(OnMismatch::Warn).await?;
    let mut unchanged = 0;
    for (name, declaration) in &file.actions {
        let before = stored.remove(name);
        if before.as_ref() == Some(declaration) {
            unchanged += 1;
            continue;
        }
        let mut version = None;
        if !dry_run {
            let sent = remote.action(Client::put, name).json(declaration).send::<Listed>().await;
            version = Some(sent.with_context(|| format!("the push stopped at the action {name}"))?.version);
        }
        report(if before.is_some() { "updated" } else { "declared" }, name, version)?;
    }
    for name in stored.keys().filter(|_| prune) {
        if !dry_run {
            remote.action(Client::delete, name).value().await?;
        }
        report("removed", name, None)?;
    }
    set(OnMismatch::Refuse).await?;

    output::note(format_args!("Unchanged: {unchanged} of {}.", file.actions.len()));
    if !prune && !stored.is_empty() {
        let names = stored.into_keys().collect::<Vec<_>>().join(", ");
        output::note(format_args!("Still declared, though not in the file (--prune removes them): {names}"));
    }
    if dry_run {
        output::note("This was a dry run, and nothing was changed.");
    }
    Ok(())
}
