//! Visiting a range of the log part by part, while rows are being sealed and segments replaced.

use std::{ops::Range, sync::Arc};

use futures::{StreamExt, TryStreamExt, future::join_all, stream};
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::source::{Source, Stretch};
use crate::{
    Error, Head, Layout, Result, Scope, Sealed, Segment,
    block::partition_end,
    cpu,
    read::{MAX_MOVES, keeps_moving},
    segment::{File, Miss, unless_unreadable},
};

/// Partitions of the tail, or segments, that are read side by side.
pub(super) const PARTS_AT_ONCE: usize = 16;

/// Positions that lie together: in one segment, or in one partition of the tail.
#[derive(Clone, PartialEq)]
pub(super) struct Part {
    pub rows: Range<u64>,
    pub segment: Option<Arc<Segment>>,
}

pub(super) trait Visitor: Sync {
    /// Asked just before a part is read.
    fn wants(&self, part: &Part) -> bool;

    /// After a miss the same rows are visited again where they now lie, so it must keep nothing of a visit that fails.
    fn visit(&self, source: &Source, part: &Part) -> impl Future<Output = Result<(), Miss>> + Send;
}

/// One request's view of a log.
pub struct Search<'a> {
    pub(super) scope: &'a Scope,
    pub head: Head,
    pub(super) layout: Arc<Layout>,
    pub(super) cores: Semaphore,
    unreadable: Mutex<Vec<Range<u64>>>,
}

impl<'a> Search<'a> {
    pub async fn begin(scope: &'a Scope) -> Result<Self> {
        let (head, layout) = futures::try_join!(crate::head(scope), Layout::fresh(scope))?;
        Ok(Self { scope, head, layout, cores: Semaphore::new(cpu::cores()), unreadable: Mutex::default() })
    }

    /// The positions that were met and could not be read, ascending. The results so far say nothing about them.
    pub async fn unreadable(&self) -> Result<Vec<Range<u64>>> {
        let (mut met, mut joined) = (self.unreadable.lock().clone(), Vec::<Range<u64>>::new());
        // They may have been purged since the head was read.
        let purged = if met.is_empty() { 0 } else { crate::head(self.scope).await?.state.purged };
        met.sort_by_key(|range| range.start);
        for range in met.into_iter().map(|range| range.start.max(purged)..range.end).filter(|range| !range.is_empty()) {
            match joined.last_mut() {
                Some(last) if range.start <= last.end => last.end = last.end.max(range.end),
                _ => joined.push(range),
            }
        }
        Ok(joined)
    }

    pub(super) fn has_met_damage(&self) -> bool {
        !self.unreadable.lock().is_empty()
    }

    fn note_unreadable(&self, ranges: &[Range<u64>], within: &Range<u64>) {
        let clipped = ranges.iter().map(|range| range.start.max(within.start)..range.end.min(within.end));
        self.unreadable.lock().extend(clipped.filter(|range| !range.is_empty()));
    }

    pub(super) fn tail_start(&self) -> u64 {
        self.layout.sealed.tail_start(&self.head)
    }

    fn behind(&self, sealed: u64) -> Error {
        Error::SealingBehind { sealed, size: self.head.tip.size }
    }

    /// The parts of all the log from `first` on. Events can be backdated, so a search by time needs every one of them.
    pub(super) async fn parts_from(&self, first: u64) -> Result<Vec<Part>> {
        if !self.layout.sealed.is_searchable(self.scope, &self.head) {
            return Err(self.behind(self.tail_start()));
        }
        self.parts(first..self.head.tip.size).await
    }

    /// Where a search in chain order from `first` stops for this request.
    pub(super) fn reach_from(&self, first: u64) -> u64 {
        self.head.tip.size.min(first.max(self.tail_start()).saturating_add(Sealed::searchable_rows(self.scope)))
    }

    pub(super) async fn parts(&self, rows: Range<u64>) -> Result<Vec<Part>> {
        self.plan(&self.layout, rows).await
    }

    async fn plan(&self, layout: &Layout, rows: Range<u64>) -> Result<Vec<Part>> {
        let (tail_start, mut parts) = (layout.sealed.tail_start(&self.head), Vec::new());
        let sealed = rows.start..rows.end.min(tail_start);
        if !sealed.is_empty() {
            let catalogue = layout.catalogue(self.scope).await?;
            let listed = catalogue.rows().unwrap_or(sealed.end..sealed.end);
            if sealed.start < listed.start.min(self.head.state.archived) && !self.is_purged(listed.start).await? {
                // Release 0.1's archive has no columns until it is rewritten.
                return Err(self.behind(tail_start - listed.start.min(tail_start)));
            }
            self.note_unreadable(&[0..listed.start, listed.end..u64::MAX], &sealed);
            parts.extend(catalogue.overlapping(&sealed).iter().map(|segment| Part {
                rows: segment.rows.start.max(sealed.start)..segment.rows.end.min(sealed.end),
                segment: Some(Arc::clone(segment)),
            }));
        }
        let mut next = rows.start.max(tail_start);
        while next < rows.end {
            let end = rows.end.min(partition_end(next));
            parts.push(Part { rows: std::mem::replace(&mut next, end)..end, segment: None });
        }
        Ok(parts)
    }

    async fn is_purged(&self, end: u64) -> Result<bool> {
        Ok(end <= crate::head(self.scope).await?.state.purged)
    }

    /// Opens the first few segments, so that their footers are at hand when they are visited.
    pub(super) async fn prefetch(&self, parts: &[Part]) {
        let segments = parts.iter().filter_map(|part| part.segment.as_ref()).take(2 * PARTS_AT_ONCE);
        join_all(segments.map(|segment| File::open(self.scope, segment)).collect::<Vec<_>>()).await;
    }

    /// Begins the parts in order, `at_once` of them side by side.
    pub(super) async fn visit(&self, parts: &[Part], at_once: usize, visitor: &impl Visitor) -> Result<()> {
        let visits = stream::iter(0..parts.len()).map(|index| Box::pin(self.follow(parts[index].clone(), visitor)));
        visits.buffer_unordered(at_once).try_collect().await
    }

    async fn follow(&self, part: Part, visitor: &impl Visitor) -> Result<()> {
        let mut waiting = vec![(part, 0)];
        while let Some((part, moves)) = waiting.pop() {
            if let Some(segment) = &part.segment {
                self.note_unreadable(&segment.summary.unreadable, &part.rows);
            }
            if !visitor.wants(&part) {
                continue;
            }
            let moved = match &part.segment {
                Some(segment) => self.visit_segment(&part, segment, visitor).await?,
                None => self.visit_tail(&part, visitor, &mut waiting).await?,
            };
            if moved.is_some() && moves == MAX_MOVES {
                return Err(keeps_moving());
            }
            waiting.extend(moved.into_iter().flatten().rev().map(|part| (part, moves + 1)));
        }
        Ok(())
    }

    /// Where a part's rows lie now, unless it is where they were.
    async fn moved(&self, part: &Part) -> Result<Option<Vec<Part>>> {
        let now = self.plan(&*Layout::fresh(self.scope).await?, part.rows.clone()).await?;
        Ok((now.as_slice() != std::slice::from_ref(part)).then_some(now))
    }

    async fn visit_segment(
        &self,
        part: &Part,
        segment: &Arc<Segment>,
        visitor: &impl Visitor,
    ) -> Result<Option<Vec<Part>>> {
        let visit = async { visitor.visit(&Source::Segment(File::open(self.scope, segment).await?), part).await };
        if unless_unreadable(visit.await)?.is_some() {
            return Ok(None);
        }
        let moved = self.moved(part).await?;
        if moved.is_none() {
            self.note_unreadable(std::slice::from_ref(&part.rows), &part.rows);
        }
        Ok(moved)
    }

    /// Visits as much as one read gives, and leaves the rest waiting.
    async fn visit_tail(
        &self,
        part: &Part,
        visitor: &impl Visitor,
        waiting: &mut Vec<(Part, usize)>,
    ) -> Result<Option<Vec<Part>>> {
        let mut stretch = Stretch::read(self.scope, &self.head, part.rows.clone()).await?;
        if let Some(absent) = stretch.first_absent {
            // In this order, as in `read`.
            let is_sealed = Layout::newest_catalogue(self.scope).await?.segment_at(absent).is_some();
            if let moved @ Some(_) = self.moved(part).await? {
                return Ok(moved);
            } else if is_sealed {
                // The table has forgotten how far the log is sealed. Verification has not checked these segments'
                // columns, so only their records count until the retention job has put that right.
                let batch = crate::read(&self.scope.for_integrity_check(), &self.head, part.rows.clone()).await?;
                stretch = Arc::new(Stretch::of(batch, part.rows.start, self.scope.now()));
            }
        }
        let read = Part { rows: part.rows.start..part.rows.end.min(stretch.columns.rows.end), segment: None };
        if read.rows.end < part.rows.end {
            waiting.push((Part { rows: read.rows.end..part.rows.end, segment: None }, 0));
        }
        self.note_unreadable(&stretch.columns.unreadable(), &read.rows);
        unless_unreadable(visitor.visit(&Source::Tail(stretch), &read).await).map(|_| None)
    }
}
