//! Recording lost events again from a copy. The old epoch's tree says which of the pinned ones are genuine.

use indelible_proof::{
    Hash,
    chain::{Record, Tip},
    merkle::leaf_hash,
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::{
    recording::{self, TRANSACTION_BYTES},
    restoring,
    steps::COLLECTION,
};
use crate::{
    Error, Result,
    documents::{Document, Expect, Save},
    error::RESTART_UNFINISHED,
    forward,
    log::{self, Attached, Head, Row},
    restored::{Restored, parsed},
    scope::Scope,
    verify::{Break, Positions, Tree},
};

/// It comes before the events that it names.
pub(super) const PUT_BACK: &str = "indelible.events.put_back";
const EVENTS_AT_ONCE: usize = 1_000;
/// The ledger is one item, at up to 60 bytes for each run of positions.
const MAX_RUNS: usize = 5_000;
const MAX_LISTED: usize = 100;

#[derive(Default, Serialize, ToSchema)]
#[schema(as = PutBack)]
pub(super) struct Outcome {
    /// Events that this request recorded again.
    put_back: u64,
    /// Those of them that came after the last checkpoint, for which only their chain of hashes vouches.
    unpinned: u64,
    /// Events that were never lost, or had been put back before.
    passed_over: u64,
    /// Lines that are not events of the old epoch, or that do not follow on from the last one known.
    refused: u64,
    /// The first 100 runs of pinned positions that are still lost.
    still_lost: Vec<Positions>,
    /// What the operator must still do.
    warnings: Vec<String>,
}

/// What has been put back of one break, by old position.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Ledger {
    /// Ascending, and not touching.
    runs: Vec<Positions>,
    /// The last event beyond the checkpoint.
    unpinned: Option<Tip>,
}

impl Ledger {
    async fn read(scope: &Scope, epoch: u64) -> Result<Option<Document<Self>>> {
        scope.document(COLLECTION, &format!("put-back-{epoch}")).await
    }

    fn write(&self, scope: &Scope, epoch: u64, read: Option<&Document<Self>>) -> Result<Save> {
        scope.put_document(COLLECTION, &format!("put-back-{epoch}"), self, Expect::as_read(read))
    }

    fn contains(&self, seq: u64) -> bool {
        self.runs.get(self.runs.partition_point(|run| run.to_seq < seq)).is_some_and(|run| run.from_seq <= seq)
    }

    fn add(&mut self, new: Positions) {
        let first = self.runs.partition_point(|run| run.range().end < new.from_seq);
        let end = self.runs.partition_point(|run| run.from_seq <= new.range().end);
        let joined = self.runs[first..end].iter().fold(new, |all, run| Positions {
            from_seq: all.from_seq.min(run.from_seq),
            to_seq: all.to_seq.max(run.to_seq),
        });
        self.runs.splice(first..end, [joined]);
    }

    fn gaps_in(&self, lost: Positions) -> Vec<Positions> {
        let (mut gaps, mut next) = (Vec::new(), lost.from_seq);
        for run in &self.runs {
            gaps.extend(Positions::of(next..run.from_seq.min(lost.range().end)));
            next = next.max(run.range().end);
        }
        gaps.into_iter().chain(Positions::of(next..lost.range().end)).take(MAX_LISTED).collect()
    }
}

pub(super) async fn put_back(system: &Scope, scope: &Scope, accepted: &Break, lines: &str) -> Result<Outcome> {
    if !accepted.later_events_may_be_lost {
        return Err(Error::conflict("nothing_lost", "no events were lost at this break"));
    }
    let tree = Tree::of_note(scope, accepted.last_checkpoint.as_deref(), accepted.epoch).await?;
    let tree = tree.ok_or_else(|| Error::conflict("no_pin", "no checkpoint and tiles of the epoch before are left"))?;
    let (mut outcome, mut rows) = (Outcome::default(), Vec::new());
    for text in lines.lines().filter(|line| !line.is_empty()) {
        match Record::check(text) {
            Ok(record) if record.tenant == scope.tenant().as_str() => {
                rows.push(Row { seq: record.seq, text: text.into() })
            }
            _ => outcome.refused += 1,
        }
    }
    rows.sort_by_key(|row| row.seq);
    let mut left = &rows[..];
    while !left.is_empty() {
        left = &left[Box::pin(put_back_some(system, scope, accepted, &tree, left, &mut outcome)).await?..];
        if !left.is_empty() && scope.out_of_time() {
            return Err(Error::conflict(RESTART_UNFINISHED, "some of these events are put back; send them all again"));
        }
    }
    let ledger = Ledger::read(scope, accepted.epoch.into()).await?.map(|stored| stored.value).unwrap_or_default();
    outcome.still_lost = accepted.lost.map(|lost| ledger.gaps_in(lost)).unwrap_or_default();
    Ok(outcome)
}

/// One transaction, which ends with the first event that changes a setting. Gives how many of `rows` are dealt with.
async fn put_back_some(
    system: &Scope,
    scope: &Scope,
    accepted: &Break,
    tree: &Tree,
    rows: &[Row],
    outcome: &mut Outcome,
) -> Result<usize> {
    let (epoch, first_lost) = (u64::from(accepted.epoch), accepted.lost.map_or(tree.size(), |lost| lost.from_seq));
    let stored = Ledger::read(scope, epoch).await?;
    let (mut ledger, mut new) =
        (stored.as_ref().map(|stored| stored.value.clone()).unwrap_or_default(), Ledger::default());
    let (mut drafts, mut writes, mut bytes, mut taken) = (Vec::new(), Vec::new(), 0, 0);
    for row in rows {
        if !writes.is_empty() || drafts.len() == EVENTS_AT_ONCE || bytes >= TRANSACTION_BYTES {
            break;
        }
        taken += 1;
        let record = Record::check(&row.text).map_err(Error::internal)?;
        if row.seq < first_lost
            || ledger.contains(row.seq)
            || is_of_a_later_epoch(scope, accepted, tree, &record).await?
        {
            outcome.passed_over += 1;
            continue;
        } else if record.erased || !is_genuine(tree, &ledger, &record, &row.text).await? {
            outcome.refused += 1;
            continue;
        } else if row.seq >= tree.size() {
            (ledger.unpinned, outcome.unpinned) = (Some(record.tip()), outcome.unpinned + 1);
        }
        let mut restored = match recording::is_tied_to_positions(&record) {
            true => Restored::default(),
            false => restoring::restore(system, scope, &record, &row.text).await?,
        };
        // Continuing a chain takes no key, so whoever could write to the copy could have made this up.
        if row.seq >= tree.size() && record.is_service_event() {
            let warning = format!(
                "{} at seq {} was not pinned, so it is only quoted; repeat it if it is genuine",
                record.action, row.seq
            );
            restored = Restored {
                warning: (!restored.is_empty()).then_some(warning),
                is_superseded: true,
                writes: Vec::new(),
            };
        }
        outcome.warnings.extend(restored.warning.filter(|_| outcome.warnings.len() < MAX_LISTED));
        drafts.push(recording::draft_of(scope, row, restored.is_superseded)?);
        (writes, bytes) = (restored.writes, bytes + row.text.len());
        for ledger in [&mut ledger, &mut new] {
            ledger.add(Positions { from_seq: row.seq, to_seq: row.seq });
        }
    }
    if drafts.is_empty() {
        return Ok(taken);
    } else if ledger.runs.len() > MAX_RUNS {
        return Err(Error::conflict("too_many_gaps", "this copy has too many gaps; put back from a whole one first"));
    }
    outcome.put_back += drafts.len() as u64;
    let details = json!({"epoch": epoch, "runs": new.runs, "unpinned": ledger.unpinned, "pinned_size": tree.size()});
    drafts.insert(0, recording::draft(scope, scope.event(PUT_BACK, "security").with("metadata", details))?);
    // One too many costs only wake-ups, and the event may be enabling one.
    let forwarders = if writes.is_empty() { 0 } else { forward::count_all(scope).await? };
    let recount = move |head: &mut Head| head.state.forwarders = head.state.forwarders.max(forwarders);
    writes.push(ledger.write(scope, epoch, stored.as_ref())?.into());
    // COMMIT POINT. The ledger commits with the events, so that none is put back twice.
    let attached = Attached { writes, edit: Some(Box::new(recount)), ..Attached::default() };
    recording::commit(scope, &drafts, &attached).await?.then_some(taken).ok_or_else(Error::changed_meanwhile)
}

/// Where the recovered events end at the checkpoint, the new epoch follows on from it just as the lost events do.
async fn is_of_a_later_epoch(scope: &Scope, accepted: &Break, tree: &Tree, record: &Record<'_>) -> Result<bool> {
    let live = if record.seq == tree.size() { log::read_one(scope, record.seq).await? } else { None };
    let is_live = live.is_some_and(|row| Record::check(&row.text).is_ok_and(|live| live.hash == record.hash));
    Ok(is_live || (record.seq >= tree.size() && record.recorded_at > accepted.at))
}

/// A pinned event must be in the tree. A later one must follow on from the last that is known.
async fn is_genuine(tree: &Tree, ledger: &Ledger, record: &Record<'_>, text: &str) -> Result<bool> {
    let follows = |leaf: Hash| leaf == leaf_hash(&record.prev_hash.0);
    match ledger.unpinned {
        _ if record.seq < tree.size() => tree.holds(record.seq, text).await,
        Some(tip) => Ok(record.follows(&tip).is_ok()),
        None => Ok(record.seq == tree.size() && record.seq > 0 && follows(tree.leaf(record.seq - 1).await?)),
    }
}

/// After another restore, what was put back and then sealed must not be put back again.
pub(super) async fn restore(scope: &Scope, event: &Value) -> Result<Restored> {
    let (details, is_ours) = (&event["metadata"], event["action"] == PUT_BACK);
    let (Some(epoch), Some(new)) = (details["epoch"].as_u64().filter(|_| is_ours), parsed::<Ledger>(details)) else {
        return Ok(Restored::default());
    };
    let stored = Ledger::read(scope, epoch).await?;
    let mut ledger = stored.as_ref().map(|stored| stored.value.clone()).unwrap_or_default();
    new.runs.into_iter().filter(|run| run.from_seq <= run.to_seq).for_each(|run| ledger.add(run));
    ledger.unpinned = new.unpinned.into_iter().chain(ledger.unpinned).max_by_key(|tip| tip.size);
    Ok(Restored::by([ledger.write(scope, epoch, stored.as_ref())?]))
}
