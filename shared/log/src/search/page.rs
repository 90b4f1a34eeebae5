//! A page of the events that pass, in order of (`occurred_at`, `seq`) or of `seq` alone.
//!
//! Either order is total and an event never moves in it, so a cursor is one rank, whatever is written meanwhile.

use std::sync::Arc;

use indelible_proof::Timestamp;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::{
    Search, Selection,
    scan::{PARTS_AT_ONCE, Part, Visitor},
    selection::Hit,
    source::Source,
};
use crate::{Result, Row, cpu, segment::Miss};

/// Records of one segment that are read for their text before the rest: often enough to fill the page.
const FIRST_RECORDS: usize = 256;
/// Records fetched at once for the page. At the largest size they take 32 MB.
const RECORDS_AT_ONCE: usize = 128;
const HOUR_NANOS: i128 = 3_600_000_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    OldestFirst,
    NewestFirst,
    Chain,
}

/// Nanoseconds and `seq`, negated when the newest come first, so that a search always goes towards higher ranks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Rank(i128, i64);

impl Rank {
    const FIRST: Self = Self(i128::MIN, i64::MIN);

    /// In chain order.
    pub fn of_seq(seq: u64) -> Self {
        Self(0, seq.try_into().unwrap_or(i64::MAX))
    }

    /// In chain order.
    pub fn seq(self) -> u64 {
        self.1.try_into().unwrap_or(0)
    }
}

impl Order {
    fn rank(self, Hit { occurred_at, seq }: Hit) -> Rank {
        match self {
            Self::OldestFirst => Rank(occurred_at.unix_nanos(), seq as i64),
            Self::NewestFirst => Rank(-occurred_at.unix_nanos(), -(seq as i64)),
            Self::Chain => Rank::of_seq(seq),
        }
    }

    /// The `occurred_at` at a rank of an order by time.
    pub fn time(self, Rank(nanos, _): Rank) -> Timestamp {
        Timestamp::from_unix_nanos(if self == Self::NewestFirst { nanos.saturating_neg() } else { nanos })
    }

    /// The first and the last rank that a part can hold.
    pub(super) fn bounds(self, part: &Part) -> (Rank, Rank) {
        let times = part.segment.as_ref().and_then(|segment| segment.summary.occurred);
        let (earliest, latest) = times.unwrap_or((Timestamp::MIN, Timestamp::MAX));
        let one = self.rank(Hit { occurred_at: earliest, seq: part.rows.start });
        let other = self.rank(Hit { occurred_at: latest, seq: part.rows.end - 1 });
        (one.min(other), one.max(other))
    }

    /// A rank no later than any in the part, which is fit to be shown. The hour tells a reader of some projects nothing
    /// about the others' events.
    pub(super) fn before(self, part: &Part) -> Rank {
        match self.bounds(part).0 {
            first if self == Self::Chain => first,
            Rank(nanos, _) => Rank(nanos - nanos.rem_euclid(HOUR_NANOS), i64::MIN),
        }
    }
}

pub struct Page {
    pub rows: Vec<Row>,
    /// Where the next page starts, if more may remain.
    pub next: Option<Rank>,
}

/// Up to `limit` rows and `max_bytes`, among the positions from `first` on, from the rank `start` on. When time runs out
/// the page is short, but always gets some way.
pub async fn page(
    search: &Search<'_>,
    selection: Selection,
    (first, order, start): (u64, Order, Option<Rank>),
    (limit, max_bytes): (usize, usize),
) -> Result<Page> {
    let (selection, start) = (Arc::new(selection.in_scope(search.scope)), start.unwrap_or(Rank::FIRST));
    let (mut parts, stop) = match order {
        Order::Chain => {
            let first = first.max(start.seq());
            let reach = search.reach_from(first);
            (search.parts(first..reach).await?, (reach < search.head.tip.size).then(|| Rank::of_seq(reach)))
        }
        _ => (search.parts_from(first).await?, None),
    };
    // One more than the page tells whether another follows.
    let found = Mutex::new(Found { best: Vec::new(), stop, has_begun: false });
    let ranking = Ranking { search, selection: &selection, order, start, wanted: limit + 1, found };
    parts.sort_by_key(|part| order.bounds(part).0);
    ranking.run(&parts).await?;

    let Found { mut best, stop, .. } = ranking.found.into_inner();
    let after = |Rank(time, seq)| Rank(time, seq + 1);
    let mut page =
        Page { rows: Vec::new(), next: if best.len() > limit { Some(after(best[limit - 1].0)) } else { stop } };
    best.truncate(limit);
    let mut bytes = 0;
    for group in best.chunks(RECORDS_AT_ONCE) {
        for (rank, row) in records(search, &selection, &parts, group).await? {
            bytes += row.text.len();
            if bytes > max_bytes && !page.rows.is_empty() {
                return Ok(Page { next: Some(rank), ..page });
            }
            page.rows.push(row);
        }
    }
    Ok(page)
}

struct Found {
    /// The first matches so far, in order.
    best: Vec<(Rank, u64)>,
    /// Nothing from here on is looked at in this request.
    stop: Option<Rank>,
    has_begun: bool,
}

struct Ranking<'a> {
    search: &'a Search<'a>,
    selection: &'a Arc<Selection>,
    order: Order,
    start: Rank,
    wanted: usize,
    found: Mutex<Found>,
}

impl Ranking<'_> {
    /// `parts` are in the order of their first ranks. The tail and the first segment often fill the page, so they go
    /// before the others are begun.
    async fn run(&self, parts: &[Part]) -> Result<()> {
        let search = self.search;
        let has_any_rank = |part: &Part| part.segment.is_none() && self.order != Order::Chain;
        let (tail, rest): (Vec<_>, Vec<_>) = parts.iter().cloned().partition(has_any_rank);
        let possible = rest.iter().position(|part| self.may_hold(part)).unwrap_or(rest.len());
        futures::join!(search.visit(&tail, PARTS_AT_ONCE, self), search.prefetch(&rest[possible..])).0?;
        let (first, others) = rest.split_at((possible + 1).min(rest.len()));
        search.visit(first, 1, self).await?;
        search.visit(others, if self.selection.text.is_some() { cpu::cores() + 1 } else { PARTS_AT_ONCE }, self).await
    }

    /// No rank from here on can be on the page.
    fn horizon(&self) -> Option<Rank> {
        let found = self.found.lock();
        found.best.get(self.wanted - 1).map(|(rank, _)| *rank).or(found.stop)
    }

    fn is_in_reach(&self) -> impl Fn(Rank) -> bool + use<> {
        let (start, horizon) = (self.start, self.horizon());
        move |rank| start <= rank && horizon.is_none_or(|horizon| rank < horizon)
    }

    fn may_hold(&self, part: &Part) -> bool {
        let (first, last) = self.order.bounds(part);
        self.start <= last
            && self.horizon().is_none_or(|horizon| first < horizon)
            && part.segment.as_ref().is_none_or(|segment| self.selection.may_be_in(&segment.summary))
    }

    fn add(&self, hits: &[Hit], stop: Option<Rank>) {
        let found = &mut *self.found.lock();
        found.best.extend(hits.iter().map(|hit| (self.order.rank(*hit), hit.seq)));
        found.stop = [found.stop, stop].into_iter().flatten().min();
        found.best.retain(|(rank, _)| found.stop.is_none_or(|stop| *rank < stop));
        found.best.sort_unstable();
        found.best.truncate(self.wanted);
        found.has_begun = true;
    }

    /// Reads records in order of rank until enough have the text. Gives them, and where it stopped if time ran out.
    async fn with_text(&self, source: &Source, mut hits: Vec<Hit>) -> Result<(Vec<Hit>, Option<Rank>), Miss> {
        hits.sort_unstable_by_key(|hit| self.order.rank(*hit));
        let (mut rest, mut found, mut count) = (hits.as_slice(), Vec::new(), FIRST_RECORDS);
        loop {
            let is_in_reach = self.is_in_reach();
            rest = &rest[..rest.partition_point(|hit| is_in_reach(self.order.rank(*hit)))];
            let (now, later) = rest.split_at(count.min(rest.len()));
            found.extend(source.with_text(self.search.scope, self.selection, now.to_vec()).await?);
            match later.first().filter(|_| found.len() < self.wanted) {
                None => return Ok((found, None)),
                Some(next) if self.search.scope.out_of_time() => return Ok((found, Some(self.order.rank(*next)))),
                // Twice as many as the rate so far calls for, or all.
                Some(_) => {
                    count =
                        (2 * self.wanted * (hits.len() - later.len())).checked_div(found.len()).unwrap_or(usize::MAX)
                }
            }
            rest = later;
        }
    }
}

impl Visitor for Ranking<'_> {
    fn wants(&self, part: &Part) -> bool {
        let before = self.order.before(part);
        let can_stop = self.start < before && (part.segment.is_some() || self.order == Order::Chain);
        if self.may_hold(part) && can_stop && self.found.lock().has_begun && self.search.scope.out_of_time() {
            self.add(&[], Some(before));
        }
        self.may_hold(part)
    }

    async fn visit(&self, source: &Source, part: &Part) -> Result<(), Miss> {
        let Search { scope, cores, .. } = self.search;
        let mut hits = source.hits(scope, self.selection, part.rows.clone(), (cores, || self.may_hold(part))).await?;
        let (is_in_reach, mut stop) = (self.is_in_reach(), None);
        hits.retain(|hit| is_in_reach(self.order.rank(*hit)));
        if self.selection.text.is_some() {
            (hits, stop) = self.with_text(source, hits).await?;
        }
        if hits.len() > self.wanted {
            hits.select_nth_unstable_by_key(self.wanted, |hit| self.order.rank(*hit));
            hits.truncate(self.wanted);
        }
        self.add(&hits, stop);
        Ok(())
    }
}

/// The records of some hits, in their order. One that was erased meanwhile is left out, unless it still passes.
async fn records(
    search: &Search<'_>,
    selection: &Arc<Selection>,
    parts: &[Part],
    hits: &[(Rank, u64)],
) -> Result<Vec<(Rank, Row)>> {
    let mut seqs: Vec<_> = hits.iter().map(|(_, seq)| *seq).collect();
    seqs.sort_unstable();
    let fetch = Fetch { search, selection, seqs, rows: Mutex::default() };
    let parts: Vec<_> = parts.iter().filter(|part| fetch.wants(part)).cloned().collect();
    search.visit(&parts, 2 * PARTS_AT_ONCE, &fetch).await?;
    let mut rows = fetch.rows.into_inner();
    Ok(hits.iter().filter_map(|(rank, seq)| Some((*rank, Row { seq: *seq, text: rows.remove(seq)? }))).collect())
}

struct Fetch<'a> {
    search: &'a Search<'a>,
    selection: &'a Arc<Selection>,
    seqs: Vec<u64>,
    rows: Mutex<std::collections::HashMap<u64, String>>,
}

impl Fetch<'_> {
    fn within(&self, part: &Part) -> &[u64] {
        let from = |first: u64| self.seqs.partition_point(|seq| *seq < first);
        &self.seqs[from(part.rows.start)..from(part.rows.end)]
    }
}

impl Visitor for Fetch<'_> {
    fn wants(&self, part: &Part) -> bool {
        !self.within(part).is_empty()
    }

    async fn visit(&self, source: &Source, part: &Part) -> Result<(), Miss> {
        // Asking the record itself also keeps a forged column from showing another project's event.
        let selection = Arc::clone(self.selection);
        let keep = move |seq, record: &str| selection.matches(record).then(|| (seq, record.to_owned()));
        let rows = source.pick(self.search.scope, self.within(part), keep).await?;
        self.rows.lock().extend(rows);
        Ok(())
    }
}
