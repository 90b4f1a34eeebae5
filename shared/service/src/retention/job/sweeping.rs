//! Deleting what a crash or release 0.1 left in the bucket: each is a copy that an erasure would otherwise miss.
//!
//! Whoever can write to the bucket can forge a catalogue. So a file goes only when its rows are found in the log.

use std::{ops::Range, time::Duration};

use indelible_platform::table::Query;

use super::{Run, athena, copies, rewriting::Rewrite};
use crate::{
    Result,
    log::{Catalogue, Row, Segment, release_0_1::ArchiveFile},
    retention::DAY,
    scope::Scope,
};

/// Longer than any invocation: after this, no write of a worker that has died can still land.
pub(super) const STRAGGLERS_END: Duration = Duration::from_secs(20 * 60);

/// Like [`sweep`], and has it done once more when nothing can land late.
pub(super) async fn sweep_after_removal(run: &mut Run<'_>) -> Result<Option<Vec<Range<u64>>>> {
    let (kept, again_at) = (sweep(run).await?, run.scope.now() + STRAGGLERS_END);
    run.progress.swept_until = run.progress.swept_until.min(Some(again_at));
    Ok(kept)
}

/// Gives the positions of the files that stay, because they may be all that is left of some event. `None` if time ran
/// out first.
pub(super) async fn sweep(run: &mut Run<'_>) -> Result<Option<Vec<Range<u64>>>> {
    let (scope, mut kept) = (run.scope, Vec::new());
    run.progress.swept_until = None;
    let folder = Segment::folder(scope);
    let is_live =
        |file: &str, rows: &Range<u64>| run.catalogue.segment_at(rows.start).is_some_and(|live| live.file == file);
    let unlisted = |key: String| {
        let (rows, catalogue) = Segment::named_by(key.strip_prefix(&folder)?)?;
        (!is_live(&key[folder.len()..], &rows)).then_some((key, rows, catalogue))
    };
    let unlisted: Vec<_> = scope.keys_ever_written(&folder).await?.into_iter().filter_map(unlisted).collect();
    // Until its number is taken, the catalogue that was meant to list a file could still land.
    if unlisted.iter().any(|(.., catalogue)| *catalogue > run.catalogue.number) {
        Rewrite::begin(run).await?.publish(run, &[], 0).await?;
    }
    athena::list_segments(run).await?;
    let current = Catalogue::key(scope, run.catalogue.number);
    for older in scope
        .keys_ever_written(&Catalogue::folder(scope))
        .await?
        .into_iter()
        .filter(|key| *key > current)
        .collect::<Vec<_>>()
    {
        scope.data().delete(&older).await?;
    }
    for (key, rows, catalogue) in unlisted {
        if scope.out_of_time() {
            return Ok(None);
        } else if catalogue <= run.catalogue.number && is_in_log(run, &rows).await? {
            scope.data().delete(&key).await?;
        } else {
            kept.push(rows);
        }
    }
    forget_facets_of_0_1(scope).await?;
    if run.head.state.epoch() > 1 {
        copies::sweep_forgotten(scope).await?;
    }
    let rewritten_from = run.catalogue.rows().map_or(run.head.state.archived, |rows| rows.start);
    if rewritten_from > run.head.state.purged || !sweep_archive_of_0_1(run, &mut kept).await? {
        return Ok(None);
    }
    run.progress.swept_until = Some(scope.now() + DAY / 2);
    Ok(Some(kept))
}

async fn is_in_log(run: &Run<'_>, rows: &Range<u64>) -> Result<bool> {
    run.pinned.is_whole(&run.head, rows.start.max(run.head.state.purged)..rows.end).await
}

/// False if time ran out first.
async fn sweep_archive_of_0_1(run: &Run<'_>, kept: &mut Vec<Range<u64>>) -> Result<bool> {
    let scope = run.scope;
    for key in scope.keys_ever_written(&ArchiveFile::folder(scope)).await? {
        let Some(file) = ArchiveFile::named(scope, &key) else { continue };
        if scope.out_of_time() {
            return Ok(false);
        }
        // A file from before a restore can hold other events at the same positions.
        let is_of_this_log = match file.lines(scope).await?.and_then(|mut lines| lines.pop()) {
            Some(text) if file.rows.end > run.head.state.purged => {
                run.pinned.covers(&Row { seq: file.rows.end - 1, text }).await?
            }
            _ => true,
        };
        match is_of_this_log && is_in_log(run, &file.rows).await? {
            true => scope.data().delete(&key).await?,
            false => kept.push(file.rows),
        }
    }
    Ok(true)
}

/// Release 0.1 kept counts apart from the rows, with actors' names in them.
async fn forget_facets_of_0_1(scope: &Scope) -> Result<()> {
    let tallies = scope.keys_ever_written(&format!("facets/{}/", scope.tenant())).await?;
    for collection in ["facet_views", "facets"] {
        let query = Query { partition: scope.partition(collection), ..Query::default() };
        while let items @ [_, ..] = scope.table().query_up_to(query.clone(), 25).await?.as_slice() {
            scope.table().delete_many(items.iter().map(|item| item.key()).collect()).await?;
        }
    }
    for key in tallies {
        scope.data().delete(&key).await?;
    }
    Ok(())
}
