//! Walks the indexes for the events that may pass a filter, within one request's budget.
//!
//! Every index sorts alike. So each round reads ahead in all that apply, and follows the one whose keys reach furthest:
//! the most selective, just there. The others strike out its hits before any row is read, unless they are so much denser
//! that their keys would cost more than the rows.

use std::{
    collections::{HashMap, VecDeque},
    ops::RangeInclusive,
};

use futures::future::try_join_all;
use indelible_platform::table::Index;

use super::{
    Filter,
    order::{Order, Rank},
    postings::{Hit, Postings, Source},
};
use crate::{
    Result,
    access::Scope,
    log::{self, Indexed, Row, row_key},
};

/// One batch read.
pub(super) const ROWS_AT_ONCE: usize = 100;
/// What one request may read. Keys cost about 20 read units a thousand, and a row at least one, so that is about 3,500.
const MAX_KEYS: usize = 50_000;
const MAX_ROWS: usize = 2_500;
const MAX_ROW_BYTES: usize = 10_000_000;
/// Keys worth reading to save one row: about half a read unit.
const KEYS_PER_ROW: usize = 25;

pub(super) struct Candidate {
    pub hit: Hit,
    /// Every index that applies has it.
    pub is_confirmed: bool,
}

pub(super) struct Scan<'a> {
    source: Source<'a>,
    filter: &'a Filter,
    indexes: Vec<Postings>,
    /// The ranks that no round has reached.
    unread: RangeInclusive<Rank>,
    waiting: VecDeque<Candidate>,
    has_moved: bool,
    keys_read: usize,
    rows_read: usize,
    row_bytes: usize,
}

impl<'a> Scan<'a> {
    /// `expected` is how many candidates the caller is likely to take.
    pub async fn begin(
        scope: &'a Scope,
        filter: &'a Filter,
        order: Order,
        start: Option<Rank>,
        expected: usize,
    ) -> Result<Self> {
        let source = Source { scope, head: log::head(scope).await?, order };
        let indexes =
            plan(scope, filter).into_iter().map(|(index, values)| Postings::new(&source, index, values, expected));
        let (first, last) = order.span(filter).into_inner();
        Ok(Self {
            indexes: indexes.collect(),
            source,
            filter,
            unread: start.unwrap_or(first)..=last,
            waiting: VecDeque::new(),
            has_moved: false,
            keys_read: 0,
            rows_read: 0,
            row_bytes: 0,
        })
    }

    /// Up to `count` more candidates, in order. None means that the scan is at its end, or out of budget.
    pub async fn take(&mut self, count: usize) -> Result<Vec<Candidate>> {
        if self.rows_read >= MAX_ROWS || self.row_bytes >= MAX_ROW_BYTES || self.is_late() {
            return Ok(Vec::new());
        }
        while self.waiting.len() < count && !self.unread.is_empty() && self.keys_read < MAX_KEYS && !self.is_late() {
            self.read_round().await?;
        }
        Ok(self.waiting.drain(..count.min(self.waiting.len())).collect())
    }

    fn is_late(&self) -> bool {
        self.has_moved && self.source.scope.out_of_time()
    }

    async fn read_round(&mut self) -> Result<()> {
        let (source, unread) = (&self.source, &self.unread);
        let reads: Vec<_> = self.indexes.iter_mut().map(|postings| postings.advance(source, unread)).collect();
        self.keys_read += try_join_all(reads).await?.into_iter().sum::<usize>();
        let mut known: Vec<_> = (self.indexes.iter())
            .map(|postings| (postings.horizon(unread), postings))
            .map(|(horizon, postings)| (horizon, postings.hits_to(horizon)))
            .collect();
        known.sort_by_key(|(horizon, _)| *horizon);
        let (furthest, leading) = known.pop().unwrap_or((*unread.end(), Vec::new()));
        let is_worth_waiting_for = |(horizon, hits): &&(Rank, Vec<&Hit>)| {
            let covered = leading.partition_point(|hit| hit.rank <= *horizon);
            covered < leading.len() && hits.len() <= KEYS_PER_ROW * (covered + 1)
        };
        let reach = known.iter().find(is_worth_waiting_for).map_or(furthest, |(horizon, _)| *horizon);
        for hit in leading.into_iter().take_while(|hit| hit.rank <= reach) {
            let lacks = |hits: &[&Hit]| hits.binary_search_by_key(&hit.rank, |other| other.rank).is_err();
            if !known.iter().any(|(horizon, hits)| hit.rank <= *horizon && lacks(hits)) {
                let is_confirmed = known.iter().all(|(horizon, _)| hit.rank <= *horizon);
                self.waiting.push_back(Candidate { hit: hit.clone(), is_confirmed });
            }
        }
        self.unread = reach.next()..=*unread.end();
        self.has_moved = true;
        Ok(())
    }

    /// The rows that bear out their index entries, are in scope and pass the filter, in order.
    pub async fn matching_rows(&mut self, candidates: &[Candidate]) -> Result<Vec<(Rank, Row)>> {
        let Source { scope, order, .. } = self.source;
        let keys = candidates.iter().map(|candidate| row_key(scope.tenant(), candidate.hit.seq)).collect();
        let found = scope.table().get_many(keys).await?.into_iter().filter_map(Row::from_item);
        let found: HashMap<_, _> = found.map(|row| (row.seq, row)).collect();
        self.rows_read += candidates.len();
        self.row_bytes += found.values().map(|row| row.text.len()).sum::<usize>();
        let matching = |Candidate { hit, .. }: &Candidate| {
            let Some(row) = found.get(&hit.seq) else { return Ok(None) };
            let fields = Indexed::of(&row.text).ok_or_else(|| Row::unreadable(row.seq))?;
            let is_match = order.rank(fields.occurred_at, row.seq) == hit.rank
                && fields.value(hit.index) == Some(&hit.value)
                && scope.allows(fields.project.as_deref())
                && self.filter.matches(row)?;
            Ok(is_match.then(|| (hit.rank, row.clone())))
        };
        candidates.iter().map(matching).filter_map(Result::transpose).collect()
    }

    /// The first rank not yet taken, unless nothing remains.
    pub fn position(&self) -> Option<Rank> {
        let unread = (!self.unread.is_empty()).then_some(*self.unread.start());
        self.waiting.front().map(|candidate| candidate.hit.rank).or(unread)
    }

    /// Whether it reads index entries of projects that the caller may not see.
    pub fn crosses_projects(&self) -> bool {
        self.source.scope.projects().is_some() && self.indexes.iter().any(|postings| postings.index != Index::Project)
    }

    /// Like [`Self::position`], but fit to be shown: it moves on to an event of the caller's own projects.
    pub async fn position_in_scope(&self) -> Result<Option<Rank>> {
        let Some(start) = self.position() else { return Ok(None) };
        if !self.crosses_projects() {
            return Ok(Some(start));
        }
        let projects = projects(self.source.scope, self.filter).unwrap_or_default();
        let mut postings = Postings::new(&self.source, Index::Project, projects, 1);
        let span = start..=*self.unread.end();
        postings.advance(&self.source, &span).await?;
        let horizon = postings.horizon(&span);
        let start = postings.hits_to(horizon).first().map_or(horizon.next(), |hit| hit.rank);
        Ok(span.contains(&start).then_some(start))
    }
}

/// The indexes that apply, and the values to read in each.
fn plan<'a>(scope: &'a Scope, filter: &'a Filter) -> Vec<(Index, Vec<&'a str>)> {
    let actions: Vec<_> = filter.action.iter().map(String::as_str).collect();
    let possible = [
        (Index::Project, projects(scope, filter)),
        (Index::Action, (!actions.is_empty()).then_some(actions)),
        (Index::Actor, filter.actor_id.as_deref().map(|id| vec![id])),
        (Index::Target, filter.target_id.as_deref().map(|id| vec![id])),
    ];
    let chosen: Vec<_> = possible.into_iter().filter_map(|(index, values)| Some((index, values?))).collect();
    if chosen.is_empty() { vec![(Index::Time, vec![""])] } else { chosen }
}

/// The projects to search, unless it is the whole tenant.
fn projects<'a>(scope: &'a Scope, filter: &'a Filter) -> Option<Vec<&'a str>> {
    match filter.project.as_deref() {
        Some(project) => Some(scope.allows(Some(project)).then_some(project).into_iter().collect()),
        None => Some(scope.projects()?.iter().map(String::as_str).collect()),
    }
}
