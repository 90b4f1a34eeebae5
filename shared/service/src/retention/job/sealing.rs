//! Moving checkpointed rows from the table into segments, and release 0.1's archive after them.

use std::ops::Range;

use futures::future::try_join_all;
use indelible_proof::chain::Record;

use super::{Run, rewriting::Rewrite};
use crate::{
    Result,
    log::{self, Head, Layout, PARTITION_ROWS, Sealed},
    scope::Scope,
};

/// Partitions whose blocks are deleted side by side.
const PARTITIONS_AT_ONCE: u64 = 16;

/// Whether the tail is long enough to be sealed, or, if the operator has set an age, old enough.
pub(super) async fn is_due(scope: &Scope, head: &Head, sealed: &Sealed) -> Result<bool> {
    let Some(age) = scope.app().config().seal_after.filter(|_| !sealed.is_due(scope, head)) else {
        return Ok(sealed.is_due(scope, head));
    };
    let oldest = log::read_at(scope, head, sealed.tail_start(head)).await?;
    Ok(oldest.is_some_and(|row| Record::check(&row.text).is_ok_and(|record| record.recorded_at + age <= scope.now())))
}

/// Like [`is_due`], for the log as it is now.
pub(super) async fn is_still_due(scope: &Scope) -> Result<bool> {
    let (head, layout) = futures::try_join!(log::head(scope), Layout::fresh(scope))?;
    is_due(scope, &head, &layout.sealed).await
}

/// Seals what is due, and the pinned rows below `asked_for`.
pub(super) async fn advance(run: &mut Run<'_>, asked_for: u64) -> Result<()> {
    let (scope, tail_start, pinned_size) = (run.scope, run.sealed.tail_start(&run.head), run.pinned.size());
    // With less than this under the pin, a new checkpoint is worth waiting for.
    let enough = run.sealed.tail_rows(&run.head).div_ceil(2).min(scope.instance().seal_rows());
    let seals = pinned_size >= tail_start + enough && is_due(scope, &run.head, &run.sealed).await?;
    seal_before(run, if seals { pinned_size } else { asked_for.min(pinned_size).max(tail_start) }).await?;
    rewrite_old_archive(run).await.map(drop)
}

/// Leaves no row at or before a removal's signed event anywhere but in segments. The bucket then holds no skeleton
/// without that event. False if time ran out first.
pub(super) async fn seal_for_removal(run: &mut Run<'_>, signed_seq: u64) -> Result<bool> {
    seal_before(run, signed_seq + 1).await?;
    Ok(run.progress.cleared > signed_seq && rewrite_old_archive(run).await?)
}

/// The positions that are in segments. Before the first is written, they begin and end where release 0.1's archive ends.
fn listed(run: &Run<'_>) -> Range<u64> {
    run.catalogue.rows().unwrap_or(run.head.state.archived..run.head.state.archived)
}

/// Seals up to `end`, which is pinned, and deletes the sealed blocks. It stops early when time runs out.
pub(super) async fn seal_before(run: &mut Run<'_>, end: u64) -> Result<()> {
    clear_table(run).await?;
    while listed(run).end < end && !run.scope.out_of_time() {
        let (start, mut rewrite) = (listed(run).end, Rewrite::begin(run).await?);
        let next = rewrite.write_one(run, start..end, &[]).await?;
        rewrite.publish(run, &[], next).await?;
        run.newly_sealed = if run.newly_sealed.is_empty() { start } else { run.newly_sealed.start }..next;
        clear_table(run).await?;
    }
    Ok(())
}

/// From the newest backwards, so that the segments stay without a gap. True once nothing is left to rewrite.
async fn rewrite_old_archive(run: &mut Run<'_>) -> Result<bool> {
    // Even if every record has the largest size, that is a minute's work. Merging joins the segments later.
    let rows_at_once = run.scope.instance().segment_rows() / 4;
    while listed(run).start > run.head.state.purged && !run.scope.out_of_time() {
        let (Range { start, end }, mut rewrite) = (listed(run), Rewrite::begin(run).await?);
        rewrite.write_all(run, start.saturating_sub(rows_at_once).max(run.head.state.purged)..start, &[]).await?;
        rewrite.publish(run, &[], end).await?;
    }
    Ok(listed(run).start <= run.head.state.purged)
}

/// Deletes the blocks before the tail. A block that reaches into the tail stays until the rest of it is sealed.
async fn clear_table(run: &mut Run<'_>) -> Result<()> {
    let end = run.sealed.tail_start(&run.head).min(listed(run).end);
    run.progress.cleared = run.progress.cleared.min(end);
    let mut is_first_step = true;
    while run.progress.cleared < end && (std::mem::take(&mut is_first_step) || !run.scope.out_of_time()) {
        let start = run.progress.cleared;
        let partitions = (start / PARTITION_ROWS..end.div_ceil(PARTITION_ROWS)).take(PARTITIONS_AT_ONCE as usize);
        let rows = |number: u64| (number * PARTITION_ROWS).max(start)..((number + 1) * PARTITION_ROWS).min(end);
        let deletions: Vec<_> = partitions.map(|number| clear_partition(run, rows(number))).collect();
        let reached = try_join_all(deletions).await?.pop().unwrap_or(start);
        if std::mem::replace(&mut run.progress.cleared, reached) == reached {
            break;
        }
    }
    Ok(())
}

/// Gives the position below which no block is left.
async fn clear_partition(run: &Run<'_>, mut rows: Range<u64>) -> Result<u64> {
    loop {
        let (keys, next) = log::block_keys(run.scope, rows.clone()).await?;
        // What says that they are sealed is only an item, so they are first found where it says that they are.
        let mut unchecked = rows.start.max(run.head.state.purged)..next;
        while !keys.is_empty() && !unchecked.is_empty() && !run.newly_sealed.contains(&unchecked.start) {
            unchecked.start = run.pinned.rows(&run.head, unchecked.clone()).await?.next;
        }
        run.scope.table().delete_many(keys).await?;
        if next == rows.end || next == std::mem::replace(&mut rows.start, next) {
            return Ok(next);
        }
    }
}
