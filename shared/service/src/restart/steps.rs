//! A restart, in the order of its writes.
//!
//! Each step is one transaction, which also moves the progress on, on condition. So a restart can stop anywhere and be
//! asked for again, and of two at once only one makes each step. The log is frozen from the first step until its
//! `indelible.log.restarted` event: requests are queued meanwhile.

use std::cmp::Ordering;

use indelible_platform::table::{Expression, Item, Key, PARTITION, Query, Write, WriteError};
use indelible_proof::{chain::Record, removal::RemovalKind};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    plan::Plan,
    recording::{self, RESTARTED, TRANSACTION_BYTES},
    restoring::restore,
};
use crate::{
    Error, Result,
    documents::Expect,
    error::RESTART_UNFINISHED,
    forward,
    log::{self, Attached, Boundaries, Change, Head, Layout, PARTITION_ROWS, Sealed},
    scope::Scope,
    tenants, tokens,
    verify::{Break, Halted},
};

pub(super) const COLLECTION: &str = "restarts";
/// Each takes two of a transaction's 100 writes.
const BLOCKS_AT_ONCE: usize = 40;
/// Recovered positions that are read before the progress is saved, if none of them needs a write.
const ROWS_AT_ONCE: u64 = 8_192;
const MAX_WARNINGS: usize = 100;

/// It is authenticated, since the break that is pinned comes from it.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Progress {
    step: Step,
    plan: Option<Plan>,
    /// As the recovered events so far leave them.
    boundaries: Boundaries,
    warnings: Vec<String>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
enum Step {
    #[default]
    Freeze,
    Plan,
    /// Making the changes in the recovered events hold again, from this position on.
    Restore(u64),
    /// Taking the blocks that are in their way out of the log, from this position on.
    SetAside(u64),
    /// Recording the events in those blocks again, after the block with this sort key.
    RecordAgain(Option<String>),
    Done,
}

struct Restart<'a> {
    system: &'a Scope,
    scope: &'a Scope,
    halted: &'a Halted,
    progress: Progress,
    version: Option<String>,
}

/// Gives the break, and what the operator must still do.
pub(super) async fn restart(system: &Scope, scope: &Scope, reason: &str) -> Result<(Break, Vec<String>)> {
    let halted = Halted::find(scope).await?;
    let mut restart = Restart::load(system, scope, &halted).await?;
    while !matches!(restart.progress.step, Step::Done) {
        Box::pin(restart.step(reason)).await?;
        restart = Restart::load(system, scope, &halted).await?;
        if scope.out_of_time() && !matches!(restart.progress.step, Step::Done) {
            let detail = "the restart needs more time, and the log takes no events until it ends; ask again";
            return Err(Error::conflict(RESTART_UNFINISHED, detail));
        }
    }
    let (accepted, warnings) = (restart.plan()?.accepted, restart.progress.warnings.clone());
    if !scope.tenant().is_system() {
        let name = format!("restart {} {}", scope.tenant(), accepted.epoch);
        restart.announcement(system, "indelible.tenant.restarted", &accepted).once(&name).commit().await?;
    }
    halted.accept(scope, accepted.clone()).await?;
    Ok((accepted, warnings))
}

/// What a restart would do, or what the one that is under way is doing.
pub(super) async fn foresee(system: &Scope, scope: &Scope, reason: &str) -> Result<Break> {
    let halted = Halted::find(scope).await?;
    if let Some(plan) = Restart::load(system, scope, &halted).await?.progress.plan {
        return Ok(plan.accepted);
    }
    let head = halted.mended(scope, &log::head_or_empty(scope).await?).await?;
    Ok(Plan::make(scope, &halted, &head, reason).await?.accepted)
}

impl<'a> Restart<'a> {
    async fn load(system: &'a Scope, scope: &'a Scope, halted: &'a Halted) -> Result<Self> {
        let id = halted.next_epoch().to_string();
        let stored = scope.sound_document::<String>(COLLECTION, &id).await?;
        let sealed = stored.as_ref().map_or("", |stored| &stored.value);
        let progress = tokens::open(scope.app(), &[COLLECTION, scope.tenant().as_str(), &id], sealed).await?;
        let version = stored.map(|stored| stored.version);
        Ok(Self { system, scope, halted, progress: progress.unwrap_or_default(), version })
    }

    fn plan(&self) -> Result<Plan> {
        self.progress.plan.clone().ok_or_else(|| Error::internal("a restart has lost its plan"))
    }

    fn warn(&mut self, warning: impl IntoIterator<Item = String>) {
        for warning in warning {
            tracing::warn!(tenant = %self.scope.tenant(), warning, "a restart left something to do");
            match self.progress.warnings.len() {
                ..MAX_WARNINGS => self.progress.warnings.push(warning),
                MAX_WARNINGS => self.progress.warnings.push("there are more warnings in the service's log".into()),
                _ => {}
            }
        }
    }

    /// The write that makes `step` the next one.
    async fn go_on_to(&mut self, step: Step) -> Result<Write> {
        let (scope, id) = (self.scope, self.halted.next_epoch().to_string());
        self.progress.step = step;
        let sealed = tokens::seal(scope.app(), &[COLLECTION, scope.tenant().as_str(), &id], &self.progress).await?;
        let expect = self.version.as_deref().map_or(Expect::Absent, Expect::Version);
        Ok(scope.put_document(COLLECTION, &id, &sealed, expect)?.into())
    }

    /// A refusal is no error: the progress is read again, and says what is next.
    async fn commit(&mut self, mut writes: Vec<Write>, next: Step) -> Result<()> {
        writes.push(self.go_on_to(next).await?);
        match self.scope.table().transact(writes).await {
            Ok(()) | Err(WriteError::Rejected { .. } | WriteError::Contended) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    async fn step(&mut self, reason: &str) -> Result<()> {
        self.scope.forget_reads();
        match self.progress.step.clone() {
            Step::Freeze => self.freeze().await,
            Step::Plan => {
                let head = log::head(self.scope).await?;
                let plan = Plan::make(self.scope, self.halted, &head, reason).await?;
                let next = plan.accepted.recovered.map_or(Step::RecordAgain(None), |rows| Step::Restore(rows.from_seq));
                (self.progress.plan, self.progress.boundaries) = (Some(plan), head.state.boundaries());
                self.commit(Vec::new(), next).await
            }
            Step::Restore(next) => self.restore_changes(next).await,
            Step::SetAside(next) => self.set_aside(next).await,
            Step::RecordAgain(after) => self.record_again(after).await,
            Step::Done => Ok(()),
        }
    }

    async fn freeze(&mut self) -> Result<()> {
        // Or a busy log would move on before each attempt.
        _ = log::hold(self.scope).await;
        let head = log::head_or_empty(self.scope).await?;
        let mut frozen = self.halted.mended(self.scope, &head).await?;
        frozen.is_frozen = true;
        let unmoved = (head.tip.size > 0).then(|| Expression::new("#size = :size").with(":size", head.tip.size));
        self.commit(vec![Write::Put(frozen.to_item(self.scope)?, unmoved)], Step::Plan).await
    }

    async fn restore_changes(&mut self, start: u64) -> Result<()> {
        let (scope, catalogue) = (self.scope, Layout::newest_catalogue(self.scope).await?);
        let (Some(tree), Some(recovered)) = (&self.halted.tree, self.plan()?.accepted.recovered) else {
            return Err(Error::internal("the hash tiles were lost during the restart; put them back"));
        };
        let (mut next, end) = (start.max(catalogue.rows().map_or(0, |rows| rows.start)), recovered.range().end);
        if next > start {
            self.warn([format!("the events from seq {start} to {} were purged; repeat any changes in them", next - 1)]);
        }
        let pause_at = end.min(next + ROWS_AT_ONCE);
        while next < pause_at {
            let segment = catalogue.segment_at(next).ok_or_else(Error::changed_meanwhile)?;
            let rows = next..end.min(segment.rows.end);
            let Some(batch) = log::segment::read_rows(scope, segment, rows.clone()).await? else {
                self.warn([format!("the segment {} cannot be read; repeat any changes in it", segment.file)]);
                next = rows.end;
                continue;
            };
            for row in batch.rows.iter().filter(|row| row.text.contains(r#""action":"indelible."#)) {
                let Ok(record) = Record::check(&row.text) else { continue };
                if !tree.holds(row.seq, &row.text).await? {
                    continue;
                }
                move_boundaries(&mut self.progress.boundaries, &record);
                let restored = restore(self.system, scope, &record, &row.text).await?;
                self.warn(restored.warning);
                if !restored.writes.is_empty() {
                    return self.commit(restored.writes, Step::Restore(row.seq + 1)).await;
                }
            }
            next = batch.next.max(next + 1);
        }
        // A block that was damaged may begin before the first position that differs.
        let first_block = recovered.from_seq - recovered.from_seq % PARTITION_ROWS;
        self.commit(Vec::new(), if next < end { Step::Restore(next) } else { Step::SetAside(first_block) }).await
    }

    fn waiting_room(&self) -> String {
        self.scope.partition(&format!("moving#{}", self.halted.next_epoch()))
    }

    async fn set_aside(&mut self, start: u64) -> Result<()> {
        let (scope, plan) = (self.scope, self.plan()?);
        let end = plan.accepted.moved.map_or(0, |moved| moved.to_seq + 1);
        if start >= end {
            return self.take_up_sealed(&plan).await;
        }
        let partition_end = (start / PARTITION_ROWS + 1) * PARTITION_ROWS;
        let (mut blocks, mut next) = log::blocks_in(scope, start..partition_end).await?;
        if let Some(left) = blocks.drain(BLOCKS_AT_ONCE.min(blocks.len())..).next() {
            next = left.key().sort.parse().unwrap_or(start);
        }
        let mut writes = Vec::new();
        for block in blocks {
            writes.push(Write::Put(Item::tombstone(block.key(), scope.now()), None));
            writes.push(Write::Put(block.with(PARTITION, self.waiting_room()), None));
        }
        self.commit(writes, Step::SetAside(next)).await
    }

    /// After this the recovered events are the log's again.
    async fn take_up_sealed(&mut self, plan: &Plan) -> Result<()> {
        let (scope, mut head) = (self.scope, log::head(self.scope).await?);
        head.tip = plan.recovered_tip.ok_or_else(|| Error::internal("a restart has lost its plan"))?;
        match Layout::newest_catalogue(scope).await?.rows().map_or(0, |rows| rows.end).cmp(&head.tip.size) {
            Ordering::Equal => {}
            // A run of the retention job from before the restore has sealed more.
            Ordering::Greater => return self.commit(Vec::new(), Step::Plan).await,
            Ordering::Less => {
                let cause =
                    "the newest catalogue was damaged during the restart; put its earlier version back, and ask again";
                return Err(Error::conflict("catalogue_damaged", cause));
            }
        }
        head.state = head.state.with_boundaries(self.progress.boundaries);
        let writes = vec![Sealed::taking_up_newest(scope, &head).await?, Write::Put(head.to_item(scope)?, None)];
        self.commit(writes, Step::RecordAgain(None)).await
    }

    /// It looks even if nothing was recovered: an earlier attempt whose progress is gone may have set blocks aside.
    async fn record_again(&mut self, after: Option<String>) -> Result<()> {
        let (scope, partition) = (self.scope, self.waiting_room());
        let resume = after.map(|sort| Item::new(Key { partition: partition.clone(), sort }));
        let query = Query { partition, resume, limit: Some(BLOCKS_AT_ONCE), ..Query::default() };
        let (page, sealed_end) = (scope.table().query(&query).await?, Sealed::read(scope).await?.end);
        if page.items.is_empty() {
            return match page.next {
                Some(last) => self.commit(Vec::new(), Step::RecordAgain(Some(last.key().sort))).await,
                None => self.thaw().await,
            };
        }
        let (mut drafts, mut writes, mut bytes, mut last) = (Vec::new(), Vec::new(), 0, None);
        for block in page.items {
            let rows = log::decode_block(&block);
            self.warn(
                rows.is_none().then(|| format!("the block at seq {} was damaged, and is lost", block.key().sort)),
            );
            for row in rows.into_iter().flatten() {
                let is_in_place = match &self.halted.tree {
                    Some(tree) if row.seq < sealed_end => tree.holds(row.seq, &row.text).await?,
                    _ => false,
                };
                if !is_in_place {
                    bytes += row.text.len();
                    drafts.push(recording::draft_of(scope, &row, false)?);
                }
            }
            writes.push(Write::Put(Item::tombstone(block.key(), scope.now()), None));
            last = Some(block.key().sort);
            if bytes >= TRANSACTION_BYTES {
                break;
            }
        }
        if drafts.is_empty() {
            return self.commit(writes, Step::RecordAgain(last)).await;
        }
        writes.push(self.go_on_to(Step::RecordAgain(last)).await?);
        recording::commit(scope, &drafts, &Attached { writes, while_frozen: true, ..Attached::default() })
            .await
            .map(drop)
    }

    async fn thaw(&mut self) -> Result<()> {
        let (scope, mut plan) = (self.scope, self.plan()?);
        let (head, forwarders) = (log::head(scope).await?, forward::count_enabled(scope).await?);
        (plan.accepted.restart_seq, plan.accepted.purged_before) = (head.tip.size, head.state.purged);
        // Cursors rewind themselves by these marks. The head's own may be from a backup, or lost.
        let breaks = self.halted.earlier_breaks().iter().chain([&plan.accepted]);
        let marks: Vec<_> = breaks.map(|one| log::Restart { epoch: one.epoch, break_seq: one.break_seq }).collect();
        let change =
            self.announcement(scope, RESTARTED, &plan.accepted).while_frozen().edit_head(move |head: &mut Head| {
                (head.state.restarts, head.state.forwarders, head.is_frozen) = (marks.clone(), forwarders, false);
            });
        self.progress.plan = Some(plan);
        let change = change.write(self.go_on_to(Step::Done).await?);
        tenants::stand_in(self.system, scope)
            .await?
            .into_iter()
            .fold(change, Change::write)
            .try_commit()
            .await
            .map(drop)
    }

    fn announcement<'s>(&self, log: &'s Scope, action: &str, accepted: &Break) -> Change<'s> {
        let mut details = json!(accepted);
        (details["finding"], details["warnings"]) = (json!(self.halted.finding), json!(self.progress.warnings));
        let event = log.event(action, "security").with("target", json!({"type": "tenant", "id": self.scope.tenant()}));
        Change::new(log, event.with("metadata", details))
    }
}

/// The new epoch's first check holds each boundary to its event, and a purge to its signature.
fn move_boundaries(boundaries: &mut Boundaries, record: &Record<'_>) {
    let metadata = || record.field("metadata").unwrap_or(Value::Null);
    if record.action == log::ARCHIVED
        && let Some(end) = metadata()["archived_before"].as_u64()
    {
        (boundaries.archived, boundaries.archived_by) = (end, record.seq);
    } else if record.action == RemovalKind::Purge.action()
        && let Some(last) =
            metadata()["ranges"].as_str().and_then(|ranges| ranges.strip_prefix("0-")?.parse::<u64>().ok())
    {
        (boundaries.purged, boundaries.purged_by) = (last.saturating_add(1), record.seq);
    }
}
