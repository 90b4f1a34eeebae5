//! Finding the events that an erasure names. It reads the records themselves, and checks each against the pinned tree.

use std::{
    collections::{BTreeSet, HashMap},
    ops::Range,
};

use indelible_proof::{EventId, json, removal::Ranges};
use serde_json::Value;

use super::{
    ChainState, Run,
    pinned::{checked, whole_rows},
};
use crate::{
    Result,
    log::{Batch, PARTITION_ROWS, Row},
    retention::erasure::{self, ErasureRequest, Work},
    scope::Scope,
};

/// KMS signs at most this much.
const NOTE_BYTES: usize = 4_096;
/// A note's header, kind, epoch, authorising event and separators, and one more range of the longest spelling.
const NOTE_OVERHEAD_BYTES: usize = 21 + 6 + 13 + 81 + 1 + 32;

/// Searches on from `work.searched`, until `end`, the deadline, or `work.found` is as much as one note can name.
/// False if it was the deadline.
pub(super) async fn search(
    run: &mut Run<'_>,
    request: &ErasureRequest,
    skim: &Skim,
    work: &mut Work,
    end: u64,
) -> Result<bool> {
    let (scope, selector) = (run.scope, Selector::of(request));
    work.searched = work.searched.max(run.head.state.purged);
    loop {
        let wanted = skim.narrow(&selector, selector.next_to_read(work.searched, end));
        if wanted.is_empty() {
            work.searched = end;
            return Ok(true);
        }
        if scope.out_of_time() {
            return Ok(false);
        }
        let (batch, damaged) = match wanted.start < run.pinned.size() {
            true => run.pinned.rows_and_damage(&run.head, wanted.clone()).await?,
            false => {
                let rows = whole_rows(scope, &run.head, wanted.clone()).await?;
                (Batch { next: wanted.start + rows.len() as u64, rows, misfiled: None }, Vec::new())
            }
        };
        // One that cannot be read may name anybody.
        let may_be_named =
            |row: &Row| selector.may_name(row) || (!selector.needles.is_empty() && json::read(&row.text).is_err());
        if let Some(row) = damaged.iter().find(|row| may_be_named(row)) {
            work.met_damage = true;
            work.first_damaged.get_or_insert(row.seq);
        }
        for row in batch.rows {
            work.searched = row.seq + 1;
            if selector.names(&row)? && work.found.push(row.seq..=row.seq) {
                work.matches += 1;
                if fills_a_note(scope, &work.found) {
                    return Ok(true);
                }
            }
        }
        work.searched = batch.next;
    }
}

/// One pass over the log for all the erasures that wait to be searched, so that each then reads only the partitions
/// in which it may find something.
#[derive(Default)]
pub(super) struct Skim {
    rows: Range<u64>,
    /// For each party, the partitions that mention it.
    mentions: HashMap<String, BTreeSet<u64>>,
    /// These may mention anybody.
    damaged: BTreeSet<u64>,
}

/// An id as a record spells it, up to its first quotation mark. Ids that begin alike only cause needless reads.
fn stem(after_quote: &str) -> &str {
    after_quote.split('"').next().unwrap_or_default()
}

impl Skim {
    /// It takes at most half of the time that is left, so that the searches can save their progress.
    pub async fn for_waiting(run: &Run<'_>, chain: &ChainState) -> Result<Self> {
        let (scope, mut skim, mut wanted) = (run.scope, Self::default(), Vec::new());
        for (id, open) in chain.erasures.iter().filter(|(_, open)| chain.erasures.len() > 1 && open.signed.is_empty()) {
            let Some(stored) = erasure::find(scope, id).await?.map(|stored| stored.value) else { continue };
            let request = stored.shown.request.as_ref().filter(|_| stored.shown.events.is_none());
            for needle in request.map(Selector::of).into_iter().flat_map(|selector| selector.needles) {
                skim.mentions.insert(stem(&needle[1..]).to_owned(), BTreeSet::new());
                wanted.push(stored.work.searched.max(run.head.state.purged)..open.seq.min(run.pinned.size()));
            }
        }
        let start = wanted.iter().map(|rows| rows.start).min().unwrap_or(0);
        let end = wanted.iter().map(|rows| rows.end).max().filter(|_| wanted.len() > 2).unwrap_or(0);
        let until = scope.now() + scope.deadline().since(scope.now()) / 2;
        skim.rows = start..start;
        while skim.rows.end < end && scope.now() < until {
            let (batch, damaged) = run.pinned.rows_and_damage(&run.head, skim.rows.end..end).await?;
            skim.damaged.extend(damaged.iter().map(|row| row.seq / PARTITION_ROWS));
            for row in &batch.rows {
                for after_quote in row.text.split(r#""id":""#).skip(1) {
                    skim.mentions.get_mut(stem(after_quote)).map(|found| found.insert(row.seq / PARTITION_ROWS));
                }
            }
            skim.rows.end = batch.next;
        }
        Ok(skim)
    }

    /// The first part of `wanted` that the selector must read.
    fn narrow(&self, selector: &Selector<'_>, wanted: Range<u64>) -> Range<u64> {
        let known: Option<Vec<_>> =
            selector.needles.iter().map(|needle| self.mentions.get(stem(&needle[1..]))).collect();
        let Some(known) = known.filter(|known| !known.is_empty() && self.rows.contains(&wanted.start)) else {
            return wanted;
        };
        let mentioned = known.into_iter().chain([&self.damaged]);
        let mentioned = mentioned.filter_map(|partitions| partitions.range(wanted.start / PARTITION_ROWS..).next());
        let named = selector.positions.range(wanted.start..).next().copied();
        let start = mentioned.map(|partition| partition * PARTITION_ROWS).chain(named).fold(self.rows.end, u64::min);
        let start = start.max(wanted.start);
        start..wanted.end.min((start / PARTITION_ROWS + 1) * PARTITION_ROWS)
    }
}

fn fills_a_note(scope: &Scope, ranges: &Ranges) -> bool {
    let origin_bytes = scope.app().config().deployment.len() + scope.tenant().as_str().len();
    NOTE_OVERHEAD_BYTES + origin_bytes + ranges.to_string().len() >= NOTE_BYTES
}

struct Selector<'a> {
    request: &'a ErasureRequest,
    positions: BTreeSet<u64>,
    ids: BTreeSet<EventId>,
    /// The parties' ids as a canonical record spells them. A row without any need not be parsed.
    needles: Vec<String>,
}

impl<'a> Selector<'a> {
    fn of(request: &'a ErasureRequest) -> Self {
        let parties = request.actor_id.iter().chain(&request.target_id);
        Self {
            request,
            positions: request.ids.iter().map(|id| id.seq()).collect(),
            ids: request.ids.iter().copied().collect(),
            needles: parties.map(|id| json::canonical(&id.as_str().into())).collect(),
        }
    }

    fn next_to_read(&self, from: u64, end: u64) -> Range<u64> {
        if !self.needles.is_empty() {
            return from..end;
        }
        self.positions.range(from..).next().map_or(end..end, |seq| *seq..end.min(seq + 1))
    }

    fn may_name(&self, row: &Row) -> bool {
        self.positions.contains(&row.seq) || self.needles.iter().any(|needle| row.text.contains(needle))
    }

    fn names(&self, row: &Row) -> Result<bool> {
        if !self.may_name(row) {
            return Ok(false);
        }
        let record = checked(row)?;
        let field = |name: &str| record.field(name).unwrap_or_default();
        let is = |party: &Value, id: &Option<String>| id.is_some() && party["id"].as_str() == id.as_deref();
        let ErasureRequest { actor_id, target_id, .. } = self.request;
        let is_named = self.ids.contains(&record.id)
            || is(&field("actor"), actor_id)
            || is(&field("target"), target_id)
            || field("related").as_array().is_some_and(|all| all.iter().any(|party| is(party, target_id)));
        Ok(is_named && !record.erased && !record.is_service_event())
    }
}
