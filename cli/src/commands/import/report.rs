//! Telling the user how an import is going: the bar, warnings, rejects and the summary.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt::{self, Display},
    fs::{self, File},
    io::Write,
    path::PathBuf,
};

use anyhow::{Context, Result, bail};
use indelible_client::Remark;
use indelible_import::Sendable;
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

use crate::output;

/// Of each kind of warning; the rest are counted.
const WARNINGS_SHOWN: u64 = 5;

/// What became of one file's records.
#[derive(Debug, Default, Serialize)]
pub struct Summary {
    pub file: String,
    pub presets: BTreeSet<String>,
    pub imported: u64,
    pub already_imported: u64,
    pub rejected: u64,
    /// Left out by `--skip-repeats`.
    #[serde(skip_serializing_if = "is_zero")]
    pub skipped: u64,
    pub warnings: u64,
    #[serde(skip)]
    is_dry_run: bool,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

impl Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.file)?;
        if !self.presets.is_empty() {
            write!(f, " ({})", Vec::from_iter(self.presets.iter().map(String::as_str)).join(", "))?;
        }
        write!(f, ": {} {}", self.imported, if self.is_dry_run { "to import" } else { "imported" })?;
        let warnings = if self.warnings == 1 { "warning" } else { "warnings" };
        [
            (self.already_imported, "already there"),
            (self.skipped, "skipped as repeats"),
            (self.rejected, "rejected"),
            (self.warnings, warnings),
        ]
        .iter()
        .filter(|(count, _)| *count > 0)
        .try_for_each(|(count, what)| write!(f, ", {count} {what}"))
    }
}

/// Rejected records as they were written, so that the file can be corrected and imported in its turn.
pub(super) struct Rejects {
    path: PathBuf,
    file: File,
    header: Option<String>,
}

impl Rejects {
    pub fn create(path: PathBuf, inputs: &[PathBuf]) -> Result<Self> {
        if let Ok(existing) = fs::canonicalize(&path) {
            let input =
                |input: &PathBuf| fs::canonicalize(if input == "-" { "/dev/stdin".as_ref() } else { input.as_path() });
            if inputs.iter().filter_map(|path| input(path).ok()).any(|input| input == existing) {
                bail!("--rejects would overwrite {}, which is being imported", path.display());
            }
        }
        let file = File::create(&path).with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self { path, file, header: None })
    }

    fn add(&mut self, header: Option<&str>, record: &[u8]) -> Result<()> {
        let mut text = Vec::new();
        if let Some(header) = header.filter(|_| header != self.header.as_deref()) {
            text = format!("{header}\n").into_bytes();
            self.header = Some(header.to_owned());
        }
        text.extend([record, b"\n"].concat());
        self.file.write_all(&text).with_context(|| format!("cannot write {}", self.path.display()))
    }
}

pub(super) struct Report<'a> {
    summary: Summary,
    bar: ProgressBar,
    header: Option<String>,
    rejects: Option<&'a mut Rejects>,
    /// By message. Messages quote no values, so there are few.
    warnings: BTreeMap<String, u64>,
    /// What the reader has said. The server applies the same rules, and says much of it again for each request.
    own_messages: BTreeSet<String>,
    /// The line of the first repeat that was not skipped, and how many there were.
    repeats: Option<(u64, u64)>,
}

impl<'a> Report<'a> {
    pub fn new(
        file: &str,
        length: Option<u64>,
        header: Option<&str>,
        rejects: Option<&'a mut Rejects>,
        is_dry_run: bool,
    ) -> Self {
        let (bar, layout) = match length {
            Some(length) => (ProgressBar::new(length), "{wide_bar} {percent}% {msg}, {eta} left"),
            None => (ProgressBar::no_length(), "{spinner} {bytes} {msg}"),
        };
        Self {
            summary: Summary { file: file.to_owned(), is_dry_run, ..Summary::default() },
            bar: bar.with_style(ProgressStyle::with_template(layout).unwrap_or_else(|_| ProgressStyle::default_bar())),
            header: header.map(String::from),
            rejects,
            warnings: BTreeMap::new(),
            own_messages: BTreeSet::new(),
            repeats: None,
        }
    }

    pub fn imported(&mut self, records: &[Sendable], from_server: &[Remark]) {
        self.summary.imported += records.len() as u64;
        self.note_presets(records);
        for (index, record) in records.iter().enumerate() {
            self.warn_of(record);
            for warning in from_server.iter().filter(|warning| warning.index == Some(index)) {
                if !self.own_messages.contains(&warning.message) && !names_tenant(record, &warning.field) {
                    self.warn(record.line, &warning.field, &warning.message);
                }
            }
        }
    }

    pub fn warn_of(&mut self, record: &Sendable) {
        for warning in record.warnings.iter().filter(|warning| !names_tenant(record, &warning.field)) {
            if !self.own_messages.contains(&warning.message) {
                self.own_messages.insert(warning.message.clone());
            }
            self.warn(record.line, &warning.field, &warning.message);
        }
    }

    pub fn repeated(&mut self, line: u64, is_skipped: bool) {
        match is_skipped {
            true => self.summary.skipped += 1,
            false => self.repeats.get_or_insert((line, 0)).1 += 1,
        }
    }

    /// Of a record that today's rules reject, and that release 0.1 sent.
    pub fn already_imported_otherwise(&mut self) {
        self.summary.already_imported += 1;
    }

    pub fn already_imported(&mut self, records: &[Sendable]) {
        self.summary.already_imported += records.len() as u64;
        self.note_presets(records);
    }

    fn note_presets(&mut self, records: &[Sendable]) {
        for preset in records.iter().filter_map(|record| record.event.preset.as_ref()) {
            if !self.summary.presets.contains(preset) {
                self.summary.presets.insert(preset.clone());
            }
        }
    }

    pub fn reject(&mut self, line: u64, cause: impl Display, record: &[u8]) -> Result<()> {
        self.summary.rejected += 1;
        self.say(format_args!("{}: line {line}: rejected: {cause}", self.summary.file));
        match &mut self.rejects {
            Some(rejects) if !record.is_empty() => rejects.add(self.header.as_deref(), record),
            _ => Ok(()),
        }
    }

    pub fn warn(&mut self, line: u64, field: &str, message: &str) {
        self.summary.warnings += 1;
        let count = self.warnings.entry(message.to_owned()).or_default();
        *count += 1;
        if *count <= WARNINGS_SHOWN {
            let colon = if field.is_empty() { "" } else { ": " };
            self.say(format_args!("{}: line {line}: warning: {field}{colon}{message}", self.summary.file));
        }
    }

    pub fn reached(&self, position: u64) {
        self.bar.set_message(format!("{} events", self.summary.imported + self.summary.already_imported));
        self.bar.set_position(position);
    }

    pub fn pausing_the_bar<T>(&self, print: impl FnOnce() -> T) -> T {
        self.bar.suspend(print)
    }

    fn say(&self, text: impl Display) {
        self.pausing_the_bar(|| output::note(text));
    }

    pub fn finish(mut self) -> Summary {
        self.bar.finish_and_clear();
        if let Some((line, count)) = self.repeats {
            let records = if count == 1 { "1 record repeats".into() } else { format!("{count} records repeat") };
            let message = "the source id of an earlier one, from this line on; --skip-repeats leaves repeats out";
            self.warn(line, "", &format!("{records} {message}"));
        }
        for (message, count) in self.warnings.iter().filter(|(_, count)| **count > WARNINGS_SHOWN) {
            output::note(format_args!(
                "{}: {} more times: warning: {message}",
                self.summary.file,
                count - WARNINGS_SHOWN
            ));
        }
        self.summary
    }
}

/// Such a field is checked against the tenants, which says more than the input rules can.
fn names_tenant(record: &Sendable, field: &str) -> bool {
    record.event.tenants.iter().any(|tenant| tenant.column.replace([' ', '-'], "_") == field)
}
