//! Reading records from a copy of the table, an export or a forwarder's files. The server checks them.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader, Read},
    ops::Range,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context as _, Result, ensure};
use indelible_local::{TABLE_NAME, engine::Engine, wire::table_over};
use indelible_log::{PARTITION_ROWS, decode_block, row_key};
use indelible_platform::table::{Query, Table};
use indelible_proof::{TenantId, limits::EVENT_BYTES};
use serde::Deserialize;

use crate::output;

pub enum Source {
    Table(Table),
    /// Records, a line each, gzipped or not.
    File(PathBuf),
}

impl Source {
    /// Those in a file or under a folder, in order of name, which for exports and forwarders is that of position.
    pub fn at(path: &Path) -> Result<Vec<Self>> {
        let mut files = Vec::new();
        collect(path, &mut files).with_context(|| format!("cannot read {}", path.display()))?;
        let is_ours = |file: &PathBuf| {
            file == path || [".ndjson", ".ndjson.gz", ".sqlite"].iter().any(|end| file.to_string_lossy().ends_with(end))
        };
        files.retain(is_ours);
        ensure!(!files.is_empty(), "{} holds no .ndjson, .ndjson.gz or .sqlite file", path.display());
        files.sort();
        let open = |file: PathBuf| match file.extension().is_some_and(|extension| extension == "sqlite") {
            true => Ok(Self::Table(table_over(Arc::new(Engine::open(&file)?), TABLE_NAME))),
            false => Ok(Self::File(file)),
        };
        files.into_iter().map(open).collect()
    }

    /// Hands over the tenant's records from the start of `lost` on, those beyond its end too.
    pub async fn read(
        &self,
        tenant: &TenantId,
        lost: &Range<u64>,
        take: &mut impl AsyncFnMut(&str) -> Result<()>,
    ) -> Result<()> {
        match self {
            Self::Table(table) => read_table(table, tenant, lost, take).await,
            Self::File(path) => {
                read_file(path, tenant, lost.start, take).await.with_context(|| path.display().to_string())
            }
        }
    }
}

fn collect(path: &Path, files: &mut Vec<PathBuf>) -> std::io::Result<()> {
    if !fs::metadata(path)?.is_dir() {
        files.push(path.to_owned());
        return Ok(());
    }
    fs::read_dir(path)?.try_for_each(|entry| collect(&entry?.path(), files))
}

async fn read_table(
    table: &Table,
    tenant: &TenantId,
    lost: &Range<u64>,
    take: &mut impl AsyncFnMut(&str) -> Result<()>,
) -> Result<()> {
    for first in (lost.start / PARTITION_ROWS..).map(|partition| partition * PARTITION_ROWS) {
        let query = Query { partition: row_key(tenant, first).partition, ..Query::default() };
        let blocks = table.query_up_to(query, usize::MAX).await.context("cannot read the copy of the table")?;
        if blocks.is_empty() && first >= lost.end {
            break;
        }
        for row in blocks.iter().filter_map(decode_block).flatten().filter(|row| row.seq >= lost.start) {
            take(&row.text).await?;
        }
    }
    Ok(())
}

async fn read_file(
    path: &Path,
    tenant: &TenantId,
    from: u64,
    take: &mut impl AsyncFnMut(&str) -> Result<()>,
) -> Result<()> {
    #[derive(Deserialize)]
    struct Place {
        tenant: String,
        seq: u64,
    }
    let mut file = BufReader::new(File::open(path)?);
    let mut lines: Box<dyn BufRead> = match file.fill_buf()?.starts_with(&[0x1f, 0x8b]) {
        true => Box::new(BufReader::new(flate2::bufread::MultiGzDecoder::new(file))),
        false => Box::new(file),
    };
    let (mut line, mut unreadable) = (Vec::new(), 0);
    while lines.by_ref().take(EVENT_BYTES as u64 + 8).read_until(b'\n', &mut line)? > 0 {
        let text = str::from_utf8(&line).unwrap_or("?").trim_start_matches('\u{feff}').trim();
        match serde_json::from_str::<Place>(text) {
            Ok(place) if place.tenant == tenant.as_str() && place.seq >= from => take(text).await?,
            Err(_) if !text.is_empty() => unreadable += 1,
            _ => {}
        }
        line.clear();
    }
    if unreadable > 0 {
        output::note(format!("warning: {}: {unreadable} lines are not records, and were left out", path.display()));
    }
    Ok(())
}
