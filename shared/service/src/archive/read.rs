//! Reading archived rows by position.

use std::{collections::VecDeque, ops::Range, sync::Arc};

use tokio::sync::Mutex;

use super::Segment;
use crate::{
    Result,
    access::Scope,
    log::{Batch, PARTITION_ROWS, Row},
};

/// As much as one query of the table gives.
const BATCH_BYTES: usize = 1 << 20;
/// A reader that fetches ahead works in two segments at a time.
const REMEMBERED: usize = 2;
/// A segment can be replaced between its listing and its read, but hardly three times running.
const ATTEMPTS: usize = 3;

/// The segments that a scope read last. They go with the request or job, so that no later one is served what has since
/// been erased, or misses what has since been tampered with.
#[derive(Clone, Default)]
pub(crate) struct RecentSegments(Arc<Mutex<VecDeque<Opened>>>);

impl RecentSegments {
    /// For a reader who is about to store what it reads, and must not bring back what was erased during its own run.
    pub async fn forget(&self) {
        self.0.lock().await.clear();
    }
}

struct Opened {
    rows: Range<u64>,
    lines: Vec<String>,
}

/// The start of a range that is not empty, within one tile. Rows of a missing or unreadable segment are absent.
pub(crate) async fn read(scope: &Scope, range: Range<u64>) -> Result<Batch<Row>> {
    let end = range.end.min((range.start / PARTITION_ROWS + 1) * PARTITION_ROWS);
    let mut recent = scope.recent_segments().0.lock().await;
    if let Some(opened) = recent.iter().find(|opened| opened.rows.contains(&range.start)) {
        return Ok(opened.batch(range.start..end));
    }
    let mut next = end;
    for _ in 0..ATTEMPTS {
        let segments = Segment::serving(scope, range.start..end).await?;
        let (holding, later): (Vec<_>, Vec<_>) = segments.into_iter().partition(|one| one.rows.contains(&range.start));
        next = later.iter().map(|segment| segment.rows.start).fold(end, u64::min);
        if let Some(segment) = holding.into_iter().max_by_key(Segment::freshness)
            && let Some(lines) = segment.lines(scope).await?
        {
            let opened = Opened { rows: segment.rows, lines };
            let batch = opened.batch(range.start..end);
            recent.push_front(opened);
            recent.truncate(REMEMBERED);
            return Ok(batch);
        }
    }
    Ok(Batch { rows: Vec::new(), next })
}

impl Opened {
    fn batch(&self, range: Range<u64>) -> Batch<Row> {
        let (mut rows, mut bytes) = (Vec::new(), 0);
        for (seq, text) in range.clone().zip(&self.lines[(range.start - self.rows.start) as usize..]) {
            rows.push(Row { seq, text: text.clone() });
            bytes += text.len();
            if bytes >= BATCH_BYTES {
                break;
            }
        }
        let next = range.start + rows.len() as u64;
        // An empty line stands for a row that was already lost.
        rows.retain(|row| !row.text.is_empty());
        Batch { rows, next }
    }
}
