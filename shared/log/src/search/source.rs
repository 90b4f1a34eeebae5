//! What a search reads from: a segment, or a stretch of the tail. Both have columns and records.

use std::{ops::Range, sync::Arc, time::Duration};

use futures::future::try_join_all;
use indelible_proof::Timestamp;
use tokio::sync::Semaphore;

use super::{Selection, Test, selection::Hit};
use crate::{
    Batch, Head, Result, Scope,
    block::read_blocks,
    columns::{Columns, Number},
    counts::Counts,
    cpu,
    segment::{File, Miss},
};

/// Blocks never change, unless somebody tampers with them. What was read then is not believed for longer than this.
const STRETCH_LIFETIME: Duration = Duration::from_secs(60);

/// What one read of the table gave.
pub(super) struct Stretch {
    pub columns: Columns,
    records: Vec<String>,
    pub first_absent: Option<u64>,
    read_at: Timestamp,
}

impl Stretch {
    /// The start of a range that is not empty, within one partition. It may go on beyond the range.
    pub async fn read(scope: &Scope, head: &Head, range: Range<u64>) -> Result<Arc<Self>> {
        let name = format!("{} tail {} {}", scope.tenant(), head.state.epoch(), range.start);
        let is_current = |known: &Arc<Self>| {
            scope.now().since(known.read_at) < STRETCH_LIFETIME && known.columns.rows.end <= head.tip.size
        };
        if let Some(known) = scope.recent().get(&name).filter(is_current) {
            return Ok(known);
        }
        let stretch = Self::of(read_blocks(scope, range.clone()).await?, range.start, scope.now());
        let bytes = stretch.records.iter().fold(stretch.columns.text_bytes(), |sum, record| sum + record.len() + 100);
        Ok(if stretch.first_absent.is_none() { scope.recent().put(&name, stretch, bytes) } else { Arc::new(stretch) })
    }

    pub fn of(batch: Batch, start: u64, read_at: Timestamp) -> Self {
        let (first_absent, mut records) =
            (batch.first_absent(start), vec![String::new(); (batch.next - start) as usize]);
        batch.rows.into_iter().for_each(|row| records[(row.seq - start) as usize] = row.text);
        let mut columns = Columns::new(start..start);
        records.iter().for_each(|record| columns.push(record, None));
        Self { columns, records, first_absent, read_at }
    }
}

pub(super) enum Source {
    Segment(Arc<File>),
    Tail(Arc<Stretch>),
}

impl Source {
    /// The rows among `rows` whose columns pass, in order. A segment waits for one of `cores`, and gives none if by then
    /// it is no longer wanted.
    pub async fn hits(
        &self,
        scope: &Scope,
        selection: &Arc<Selection>,
        rows: Range<u64>,
        (cores, is_wanted): (&Semaphore, impl FnOnce() -> bool),
    ) -> Result<Vec<Hit>, Miss> {
        let file = match self {
            Self::Tail(tail) => return Ok(selection.hits_in(&tail.columns, &rows)),
            Self::Segment(file) => file,
        };
        let checks: Vec<_> = selection.tests.iter().map(|test| may_pass(scope, file, test)).collect();
        if try_join_all(checks).await?.contains(&false) {
            return Ok(Vec::new());
        }
        let fetched = file.fetch(scope, &selection.text_columns(), &selection.number_columns()).await?;
        let (_core, selection) = (cores.acquire().await, Arc::clone(selection));
        if !is_wanted() {
            return Ok(Vec::new());
        }
        let mut columns = Columns::new(file.rows());
        let select = move || {
            let passing = selection
                .passing((&columns.rows, &rows), |column, names| fetched.rows_naming(column, columns.len(), names))?;
            if passing.contains(&true) {
                fetched.decode_numbers(&mut columns)?;
            }
            Some(selection.hits(&columns, &passing))
        };
        cpu::run(select).await?.ok_or(Miss::Unreadable)
    }

    /// What `keep` makes of the records at these positions, which ascend.
    pub async fn pick<T: Send + 'static>(
        &self,
        scope: &Scope,
        seqs: &[u64],
        keep: impl Fn(u64, &str) -> Option<T> + Clone + Send + Sync + 'static,
    ) -> Result<Vec<T>, Miss> {
        match self {
            Self::Segment(file) => file.pick(scope, seqs, keep).await,
            Self::Tail(tail) => {
                let record = |seq: u64| &tail.records[(seq - tail.columns.rows.start) as usize];
                Ok(seqs.iter().filter_map(|seq| keep(*seq, record(*seq))).collect())
            }
        }
    }

    /// Those of `hits` whose records have the selection's text, in order of position.
    pub async fn with_text(&self, scope: &Scope, selection: &Selection, mut hits: Vec<Hit>) -> Result<Vec<Hit>, Miss> {
        let Some(text) = selection.text.clone() else { return Ok(hits) };
        hits.sort_unstable_by_key(|hit| hit.seq);
        let seqs: Vec<_> = hits.iter().map(|hit| hit.seq).collect();
        let found = self.pick(scope, &seqs, move |seq, record| text.matches(record).then_some(seq)).await?;
        hits.retain(|hit| found.binary_search(&hit.seq).is_ok());
        Ok(hits)
    }

    pub async fn counts(&self, scope: &Scope, rows: Range<u64>) -> Result<Counts, Miss> {
        match self {
            Self::Tail(tail) => Ok(Counts::of(&tail.columns, &rows)),
            Self::Segment(file) if rows == file.rows() => file.counts(scope).await,
            Self::Segment(file) => {
                let columns = file.columns(scope, &Counts::COLUMNS, &Number::OCCURRED).await?;
                cpu::run(move || Some(Counts::of(&columns, &rows))).await?.ok_or(Miss::Unreadable)
            }
        }
    }
}

/// False only if the segment's statistics or Bloom filters show that no row of it passes.
async fn may_pass(scope: &Scope, file: &File, test: &Test) -> Result<bool, Miss> {
    Ok(match test {
        Test::Any(columns, values) => {
            let checks: Vec<_> = columns.iter().map(|column| file.may_hold(scope, *column, values)).collect();
            try_join_all(checks).await?.contains(&true)
        }
        Test::Prefix(column, prefix) => file.bounds(*column).is_some_and(|(min, max)| {
            prefix.as_bytes() <= max && &min[..min.len().min(prefix.len())] <= prefix.as_bytes()
        }),
        Test::Folded(column, _) => file.bounds(*column).is_some(),
        Test::Within(_) => file.bounds(crate::Text::Ip).is_some(),
        Test::None(..) | Test::Outside(_) => true,
    })
}
