//! `indelible import`

mod earlier;
mod file;
mod overview;
mod pieces;
mod report;
mod send;
mod tenants;

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context as _, Result, bail};
use indelible_client::Client;
use indelible_import::{DateOrder, Encoding, Mapping, Options, PRESETS, Preset};

pub use report::Summary;

use crate::{Context, Outcome, files, flags, output};
use file::Import;
use report::Rejects;
use tenants::Tenants;

#[derive(clap::Args)]
#[command(after_help = "Reads NDJSON, JSON arrays, lists in a wrapper, concatenated JSON and CSV, gzipped or not.
Running the same import again, or on a file that has grown, adds no duplicates.

Examples:
  indelible import AWSLogs/*.json.gz
  indelible import app.csv --map action=Event --map actor.id=User --map occurred_at=When --dry-run
  indelible import app.log --map 'action={/service}.{/verb}' --map actor.id=/user/id --rejects bad.ndjson
  indelible import all-customers.csv --tenant-column tenant_id")]
pub struct Args {
    /// Imported in order; - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// cloudtrail, okta, github, kubernetes, m365, entra, azure, vault, or a preset file of your own [default: detected]
    #[arg(long, value_name = "PRESET")]
    from: Option<String>,
    /// Take a field, such as action or actor.id, from a JSON pointer or a CSV column; repeats
    #[arg(long, value_parser = flags::key_value, value_name = "FIELD=POINTER")]
    map: Vec<(String, String)>,
    /// Say what a value means, as in outcome:0=failure or action:13=user.created; repeats
    #[arg(long, value_parser = translation, value_name = "FIELD:VALUE=MEANING")]
    translate: Vec<(String, String, String)>,
    /// The list that holds the records in a JSON wrapper, as in /data/items [default: detected]
    #[arg(long, value_name = "POINTER")]
    records: Option<String>,
    /// Take each JSON object for one record, even if it looks like a wrapper of several
    #[arg(long, conflicts_with = "records")]
    no_wrapper: bool,
    /// Send each record to the tenant that this column or pointer names; needs the root key or a service key
    #[arg(long, value_name = "COLUMN")]
    tenant_column: Option<String>,
    /// Columns such as tenant_id and organization_id do not name a tenant in this log
    #[arg(long, conflicts_with = "tenant_column")]
    no_tenant_column: bool,
    /// Leave out records whose source id came earlier in these files, as in downloads that overlap
    #[arg(long)]
    skip_repeats: bool,
    /// Write rejected records here, to correct and import
    #[arg(long, value_name = "FILE")]
    rejects: Option<PathBuf>,
    /// Such as utf-8, utf-16le, windows-1252 or shift_jis [default: detected]
    #[arg(long)]
    encoding: Option<Encoding>,
    /// Between the cells of a CSV file: one character, or tab [default: detected]
    #[arg(long, value_parser = delimiter)]
    delimiter: Option<u8>,
    /// How to read dates such as 03/04/2026
    #[arg(long, value_name = "dmy|mdy")]
    date_order: Option<DateOrder>,
    /// Import the records even if they were imported before, under another label or none
    #[arg(long)]
    label: Option<String>,
    /// Print the events instead of sending them, and a summary of how they were read; needs no server
    #[arg(long)]
    dry_run: bool,
}

fn delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" | b"\t" => Ok(b'\t'),
        [mark] if mark.is_ascii_punctuation() && *mark != b'"' => Ok(*mark),
        _ => Err("expected one punctuation mark, or tab"),
    }
}

fn translation(text: &str) -> Result<(String, String, String), &'static str> {
    let parts = text.split_once(':').and_then(|(field, rest)| Some((field, rest.rsplit_once('=')?)));
    let (field, (value, meaning)) = parts.ok_or("expected FIELD:VALUE=MEANING, as in outcome:0=failure")?;
    Ok((field.to_owned(), value.to_owned(), meaning.to_owned()))
}

impl Args {
    fn mapping(&self) -> Result<Mapping> {
        let mut mapping = Mapping::new(self.from.as_deref().map(preset).transpose()?, self.date_order);
        self.map.iter().try_for_each(|(field, source)| mapping.map(field, source))?;
        self.translate.iter().try_for_each(|(field, value, meaning)| mapping.translate(field, value, meaning))?;
        match &self.records {
            Some(pointer) => mapping.records_at(pointer),
            None if self.no_wrapper => mapping.without_wrappers(),
            None => {}
        }
        match &self.tenant_column {
            Some(column) => mapping.tenant_from(column)?,
            None if self.no_tenant_column => mapping.without_tenants(),
            None => {}
        }
        Ok(mapping)
    }
}

pub async fn run(args: Args, context: &Context) -> Result<Outcome> {
    let mapping = args.mapping()?;
    let client = if args.dry_run { None } else { Some(context.client()?) };
    // A mistyped name should stop the import before it starts, not halfway.
    for file in args.files.iter().filter(|file| *file != "-") {
        if fs::metadata(file).with_context(|| format!("cannot read {}", file.display()))?.is_dir() {
            bail!("{} is a folder; name the files in it", file.display());
        }
    }
    let tenants = Tenants::new(client.as_ref(), context.tenant.as_deref(), args.tenant_column.is_some());
    let mut import = Import::new(client.as_ref(), tenants, args.skip_repeats);
    import.options = Options { mapping, encoding: args.encoding, delimiter: args.delimiter };
    import.label = args.label.unwrap_or_default();
    import.rejects = args.rejects.map(|path| Rejects::create(path, &args.files)).transpose()?;
    let mut outcome = Outcome::Success;
    for file in &args.files {
        let summary = import.file(file).await?;
        match (args.dry_run, context.json) {
            (true, _) => output::note(&summary),
            (false, true) => output::json(&summary)?,
            (false, false) => output::line(&summary)?,
        }
        if summary.rejected > 0 {
            outcome = Outcome::Failure;
        }
    }
    import.overview.print();
    Ok(outcome)
}

/// Imports one file with everything detected. Rejected records and warnings are reported on stderr.
pub async fn import_file(client: &Client, file: &Path) -> Result<Summary> {
    Import::new(Some(client), Tenants::new(Some(client), client.tenant(), false), false).file(file).await
}

fn preset(name: &str) -> Result<Preset> {
    if let Some(preset) = Preset::named(name) {
        return Ok(preset);
    }
    let text = files::read_text(name.as_ref()).with_context(|| {
        format!("--from {name} is not one of {}, nor a preset file", PRESETS.map(|(name, _)| name).join(", "))
    })?;
    Ok(Preset::parse(name, &text)?)
}
