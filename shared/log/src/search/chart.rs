//! How many events pass, over time.

use std::{collections::BTreeMap, sync::Arc};

use indelible_proof::Timestamp;
use parking_lot::Mutex;

use super::{
    Order, Search, Selection,
    scan::{PARTS_AT_ONCE, Part, Visitor},
    source::Source,
};
use crate::{Result, cpu, segment::Miss};

/// Intervals with events in them that one pass keeps: a few megabytes.
const MAX_INTERVALS: usize = 100_000;

#[derive(Default)]
pub struct Histogram {
    /// The events in each interval that has any, by its number from the origin. `None` if there were too many
    /// intervals: ask again with longer ones.
    pub counts: Option<BTreeMap<i64, u64>>,
    /// When the first and the last of the events occurred.
    pub span: Option<(Timestamp, Timestamp)>,
    /// If time ran out: every event later than this is counted.
    pub counted_after: Option<Timestamp>,
}

/// Counts the events from position `first` on, the newest first, in intervals of `seconds` from `origin`.
pub async fn histogram(
    search: &Search<'_>,
    selection: Selection,
    first: u64,
    (origin, seconds): (Timestamp, u64),
) -> Result<Histogram> {
    let at_once = if selection.text.is_some() { cpu::cores() + 1 } else { PARTS_AT_ONCE };
    let (mut parts, selection) = (search.parts_from(first).await?, Arc::new(selection.in_scope(search.scope)));
    parts.sort_by_key(|part| Order::NewestFirst.bounds(part).0);
    let (tail, segments): (Vec<_>, Vec<_>) = parts.into_iter().partition(|part| part.segment.is_none());
    let histogram = Mutex::new(Histogram { counts: Some(BTreeMap::new()), ..Histogram::default() });
    let counting = Counting { search, selection, origin, width: i128::from(seconds) * 1_000_000_000, histogram };
    futures::try_join!(search.visit(&tail, PARTS_AT_ONCE, &counting), search.visit(&segments, at_once, &counting))?;
    Ok(counting.histogram.into_inner())
}

struct Counting<'a> {
    search: &'a Search<'a>,
    selection: Arc<Selection>,
    origin: Timestamp,
    /// In nanoseconds.
    width: i128,
    histogram: Mutex<Histogram>,
}

impl Visitor for Counting<'_> {
    fn wants(&self, part: &Part) -> bool {
        let Some(segment) = &part.segment else { return true };
        let (may_hold, is_late) = (self.selection.may_be_in(&segment.summary), self.search.scope.out_of_time());
        if may_hold && is_late {
            let (order, counted_after) = (Order::NewestFirst, &mut self.histogram.lock().counted_after);
            *counted_after = Some(order.time(order.before(part))).max(*counted_after);
        }
        may_hold && !is_late
    }

    async fn visit(&self, source: &Source, part: &Part) -> Result<(), Miss> {
        let Search { scope, cores, .. } = self.search;
        let hits = source.hits(scope, &self.selection, part.rows.clone(), (cores, || true)).await?;
        let hits = source.with_text(scope, &self.selection, hits).await?;
        let Histogram { counts, span, .. } = &mut *self.histogram.lock();
        let times = || hits.iter().map(|hit| hit.occurred_at);
        let known = span.iter().flat_map(|(earliest, latest)| [*earliest, *latest]);
        *span = times().chain(known.clone()).min().zip(times().chain(known).max());

        // Neighbours mostly share an interval, which saves a division and a lookup for each.
        let mut offsets = times().map(|time| time.unix_nanos() - self.origin.unix_nanos()).peekable();
        while let (Some(offset), Some(all)) = (offsets.next(), counts.as_mut()) {
            let (number, mut count) = (offset.div_euclid(self.width), 1);
            let interval = number * self.width..(number + 1) * self.width;
            while offsets.next_if(|offset| interval.contains(offset)).is_some() {
                count += 1;
            }
            *all.entry(number as i64).or_default() += count;
            counts.take_if(|all| all.len() > MAX_INTERVALS);
        }
        Ok(())
    }
}
