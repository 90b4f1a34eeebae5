//! Importing one file: each record is passed over, rejected, or sent to its tenant.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{self, IsTerminal, Read},
    path::Path,
};

use anyhow::{Context as _, Result};
use indelible_client::Client;
use indelible_import::{Options, Piece, Reader, Repeats, Run, Runs};

use super::{
    earlier::EarlierImport,
    overview::Overview,
    pieces::Pieces,
    report::{Rejects, Report, Summary},
    send::Sender,
    tenants::{Route, Tenants},
};
use crate::{flags, output};

/// How far back a repeat is noticed: in about 9 MB, and in up to 290 MB where it is to be skipped. Each just fits a table.
const NOTICED_IDS: usize = 229_000;
const SKIPPED_IDS: usize = 7_300_000;

pub(super) struct Import<'a> {
    /// `None` for a dry run.
    client: Option<&'a Client>,
    pub options: Options,
    pub label: String,
    pub rejects: Option<Rejects>,
    pub overview: Overview,
    tenants: Tenants,
    repeats: Repeats,
    skips_repeats: bool,
}

/// Parts of a run, each with the tenant that it goes to; `None` is the key's own, or that of `--tenant`.
type Routed = Vec<(Option<String>, Run)>;

impl<'a> Import<'a> {
    pub fn new(client: Option<&'a Client>, tenants: Tenants, skips_repeats: bool) -> Self {
        Self {
            client,
            options: Options::default(),
            label: String::new(),
            rejects: None,
            overview: Overview::default(),
            tenants,
            repeats: Repeats::new(if skips_repeats { SKIPPED_IDS } else { NOTICED_IDS }),
            skips_repeats,
        }
    }

    pub async fn file(&mut self, path: &Path) -> Result<Summary> {
        let name = if path == "-" { "stdin".to_owned() } else { path.display().to_string() };
        let unreadable = || format!("cannot read {name}");
        let (input, length) = open(path).with_context(unreadable)?;
        let reader = Reader::new(input, &self.options).with_context(unreadable)?;
        let reader = if self.client.is_none() { reader.previewing(flags::now()) } else { reader };
        let mut rejects = self.rejects.take();
        let mut report = Report::new(&name, length, reader.header(), rejects.as_mut(), self.client.is_none());
        let result = self.records(reader, &name, &mut report).await;
        let summary = report.finish();
        self.rejects = rejects;
        if result.is_err() && self.client.is_some() && summary.imported > 0 {
            output::note(format_args!("{summary}, and then it stopped. Run it again to go on without duplicates."));
        }
        result.map(|()| summary)
    }

    async fn records(&mut self, reader: Reader, name: &str, report: &mut Report<'_>) -> Result<()> {
        let mut earlier = EarlierImport::new(reader.earlier_reading(&self.label));
        let mut pieces = Pieces::read(Runs::new(reader, &self.label));
        let mut senders = BTreeMap::new();
        while let Some((piece, position)) = pieces.next().await.with_context(|| format!("cannot read {name}"))? {
            // Release 0.1 sent a file to one tenant.
            if let Some(client) = self.client.filter(|_| !self.tenants.is_routing) {
                let sender = senders.entry(None).or_insert_with(|| Sender::new(client.clone()));
                earlier.search(&piece, &mut pieces, sender).await?;
            }
            let routed = match piece {
                Piece::Run(run) => self.route(run, &earlier, report).await?,
                Piece::Rejected(entry) => {
                    match entry.event {
                        Err(cause) if !earlier.has_sent(entry.place_in_0_1) => {
                            report.reject(entry.line, cause, &entry.text)?
                        }
                        _ => report.already_imported_otherwise(),
                    }
                    Routed::new()
                }
            };
            match self.client {
                None => self.preview(routed, report)?,
                Some(client) => {
                    for (tenant, run) in routed {
                        let new = |tenant: &Option<String>| {
                            Sender::new(tenant.iter().fold(client.clone(), Client::with_tenant))
                        };
                        senders.entry(tenant).or_insert_with_key(new).send(&run, report).await?;
                    }
                }
            }
            report.reached(position);
        }
        self.overview.add_origins(pieces.origins.unwrap_or_default());
        Ok(())
    }

    /// A record that is left out ends a request, as a rejected one does, so that it can go in alone on a later run.
    /// Records of several tenants are gathered by tenant instead.
    async fn route(&mut self, run: Run, earlier: &EarlierImport, report: &mut Report<'_>) -> Result<Routed> {
        let (mut routed, mut last_kept) = (Routed::new(), 0);
        for (index, record) in run.into_iter().enumerate() {
            let is_repeat = record.event.source_id.is_some_and(|id| self.repeats.is_repeat(id));
            if is_repeat && self.skips_repeats {
                report.repeated(record.line, true);
                continue;
            }
            if earlier.has_sent(record.place_in_0_1) {
                report.already_imported(std::slice::from_ref(&record));
                continue;
            }
            let tenant = match self.tenants.route(&record, report).await? {
                Route::Own => None,
                Route::To(tenant) => Some(tenant),
                Route::Refused(cause) => {
                    report.warn_of(&record);
                    report.reject(record.line, cause, &record.text)?;
                    continue;
                }
            };
            if is_repeat {
                report.repeated(record.line, false);
            }
            let goes_on = std::mem::replace(&mut last_kept, index) + 1 == index || tenant.is_some();
            match routed.iter_mut().rfind(|(to, _)| goes_on && *to == tenant) {
                Some((_, part)) => part.push(record),
                None => routed.push((tenant, vec![record])),
            }
        }
        Ok(routed)
    }

    fn preview(&mut self, routed: Routed, report: &mut Report<'_>) -> Result<()> {
        let mut lines = String::new();
        for (tenant, run) in routed {
            for event in run.iter().filter_map(|record| record.event.preview.as_ref()) {
                self.overview.count(event, tenant.as_deref());
                match &tenant {
                    // A tenant's name needs no escapes.
                    Some(tenant) => lines.extend(["{\"tenant\":\"", tenant, "\",", &event.canonical[1..], "\n"]),
                    None => lines.extend([&event.canonical, "\n"]),
                }
            }
            report.imported(&run, &[]);
        }
        report.pausing_the_bar(|| output::stream(&lines))
    }
}

/// With its length, if it has one.
fn open(path: &Path) -> Result<(Box<dyn Read + Send>, Option<u64>)> {
    if path == "-" {
        if io::stdin().is_terminal() {
            output::note("Reading records from the terminal; end them with Ctrl-D.");
        }
        return Ok((Box::new(io::stdin()), None));
    }
    let file = File::open(path)?;
    let length = file.metadata().ok().filter(fs::Metadata::is_file).map(|metadata| metadata.len());
    Ok((Box::new(file), length))
}
