//! Bringing the catalogue into line with the table and the pinned tree, after a restore or other accepted damage.

use std::sync::Arc;

use super::{
    Run, copies,
    pinned::damaged,
    rewriting::{self, Rewrite},
};
use crate::{
    Result,
    log::{self, Catalogue, Layout, Row, Segment, segment::Writer},
};

/// Fills in the run's `sealed` and `catalogue`. False if the run must wait for a checkpoint, or time ran out.
pub(super) async fn open_catalogue(run: &mut Run<'_>) -> Result<bool> {
    let (scope, layout) = (run.scope, Layout::fresh(run.scope).await?);
    run.sealed = layout.sealed;
    run.catalogue = match run.sealed.catalogue {
        0 => Layout::newest_catalogue(scope).await?,
        _ => Catalogue::clone(layout.catalogue(scope).await?),
    };
    let listed_end = run.catalogue.rows().map_or(0, |rows| rows.end);
    if run.pinned.size() < listed_end.max(run.sealed.tail_start(&run.head)).min(run.head.tip.size) {
        run.await_checkpoint();
        return Ok(false);
    }
    while let Some(last) = run.catalogue.segments.last().filter(|last| last.rows.end > run.sealed.end).cloned() {
        if scope.out_of_time() {
            return Ok(false);
        }
        Box::pin(adopt_or_set_aside(run, last)).await?;
    }
    if run.catalogue.number != run.sealed.catalogue {
        Rewrite::begin(run).await?.publish(run, &[], 0).await?;
    }
    if !Box::pin(check_after_restart(run)).await? {
        return Ok(false);
    }
    if run.head.state.epoch() > run.progress.epoch.max(1) {
        copies::reconcile(scope, run.head.state.rewind(run.progress.epoch, u64::MAX)).await?;
    }
    run.progress.epoch = run.head.state.epoch();
    Ok(true)
}

/// The last segment goes beyond where the table says that the tail begins, as it does after a restore.
async fn adopt_or_set_aside(run: &mut Run<'_>, segment: Arc<Segment>) -> Result<()> {
    let (scope, last) = (run.scope, segment.rows.end - 1..segment.rows.end);
    let stored = log::segment::read_rows(scope, &segment, last.clone()).await?.and_then(|mut batch| batch.rows.pop());
    let mut rewrite = Rewrite::begin(run).await?;
    if let Some(row) = stored.filter(|row| row.seq < run.head.tip.size)
        && run.pinned.covers(&row).await?
    {
        // The table's own row there, if it has one, must be the same.
        run.pinned.rows(&run.head, last).await?;
        return rewrite.publish(run, &[], segment.rows.end).await;
    }
    if segment.epoch >= run.head.state.epoch() {
        return Err(damaged(last.start));
    }
    Box::pin(save_lost_rows(run, &segment)).await?;
    rewrite.write_all(run, segment.rows.start.max(run.head.state.purged)..run.sealed.end, &[]).await?;
    rewrite.publish(run, &[segment], 0).await
}

/// Events that were acknowledged before the restore, and are no longer the log's, go to a folder that nothing deletes from.
async fn save_lost_rows(run: &Run<'_>, segment: &Arc<Segment>) -> Result<()> {
    let (scope, mut next, mut writer) = (run.scope, segment.rows.start.max(run.sealed.end), None::<Writer>);
    while next < segment.rows.end
        && let Some(batch) = log::segment::read_rows(scope, segment, next..segment.rows.end).await?
    {
        let mut rows = batch.rows.into_iter().peekable();
        for seq in std::mem::replace(&mut next, batch.next)..next {
            let row = rows.next_if(|row| row.seq == seq).unwrap_or(Row { seq, text: String::new() });
            if writer.is_some() || !run.pinned.covers(&row).await? {
                writer.get_or_insert_with(|| Writer::new(scope, seq)).push(row.text, None)?;
            }
        }
    }
    let Some(writer) = writer else { return Ok(()) };
    let lost = writer.store(scope, &format!("lost/{}/", scope.tenant()), 0, segment.epoch).await?;
    tracing::warn!(tenant = %scope.tenant(), file = lost.file, "events that a restore lost were set aside under lost/");
    Ok(())
}

/// Audits the segments of earlier epochs, and writes anew those that fail. False if time ran out first.
async fn check_after_restart(run: &mut Run<'_>) -> Result<bool> {
    let (scope, epoch, mut sound) = (run.scope, run.head.state.epoch(), Vec::new());
    let unchecked: Vec<_> = run.catalogue.segments.iter().filter(|segment| segment.epoch < epoch).cloned().collect();
    let mut is_done = true;
    for segment in unchecked {
        match log::segment::audit(scope, &segment).await? {
            None => sound.push(Arc::new(Segment { epoch, ..Segment::clone(&segment) })),
            Some(_) => rewriting::replace(run, &[segment], &[]).await?,
        }
        is_done = !scope.out_of_time();
        if !is_done {
            break;
        }
    }
    if !sound.is_empty() {
        let mut rewrite = Rewrite::begin(run).await?;
        rewrite.segments.clone_from(&sound);
        rewrite.publish(run, &sound, 0).await?;
    }
    Ok(is_done)
}
