//! Finding the events that an erasure names. It reads the records themselves, and checks each against the pinned tree.

use std::collections::BTreeSet;

use indelible_proof::{EventId, json, removal::Ranges};
use serde_json::Value;

use super::{
    Run,
    pinned::{checked, whole_rows},
};
use crate::{
    Result,
    log::{Batch, Row},
    retention::erasure::{ErasureRequest, Work},
    scope::Scope,
};

/// KMS signs at most this much.
const NOTE_BYTES: usize = 4_096;
/// A note's header, kind, epoch, authorising event and separators, and one more range of the longest spelling.
const NOTE_OVERHEAD_BYTES: usize = 21 + 6 + 13 + 81 + 1 + 32;

/// Searches on from `work.searched`, until `end`, the deadline, or `work.found` is as much as one note can name.
/// False if it was the deadline.
pub(super) async fn search(run: &mut Run<'_>, request: &ErasureRequest, work: &mut Work, end: u64) -> Result<bool> {
    let (scope, selector) = (run.scope, Selector::of(request));
    work.searched = work.searched.max(run.head.state.purged);
    loop {
        let wanted = selector.next_to_read(work.searched, end);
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

    fn next_to_read(&self, from: u64, end: u64) -> std::ops::Range<u64> {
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
