//! Joining small segments, so that a search opens few files.

use std::sync::Arc;

use super::{Run, rewriting, sealing};
use crate::{
    Result,
    log::{Segment, segment::fit_in_one},
    scope::Scope,
};

const FEWEST_JOINED: usize = 4;
const ENOUGH_JOINED: usize = 16;
const ENOUGH_BYTES: u64 = 12 << 20;
const MOST_JOINED: usize = 64;
/// A merge takes in at least this many times its largest segment, so a record is rewritten only a few times.
const GROWTH: u64 = 3;

pub(super) async fn advance(run: &mut Run<'_>) -> Result<()> {
    let scope = run.scope;
    while let Some(small) = next_merge(scope, &run.catalogue.segments).map(<[_]>::to_vec) {
        // Searches need the tail sealed more than they need segments merged.
        if scope.out_of_time() || sealing::is_still_due(scope).await? && !is_crowded(scope, &run.catalogue.segments) {
            run.run_again_at(scope.now());
            break;
        }
        rewriting::replace(run, &small, &[]).await?;
    }
    Ok(())
}

/// The oldest run of neighbours that is worth joining, as long as it can be.
fn next_merge<'a>(scope: &Scope, segments: &'a [Arc<Segment>]) -> Option<&'a [Arc<Segment>]> {
    // Segments of the usual size wait until they nearly fill one, so that a busy log's records are rewritten once.
    let is_worth_it = |joined: &&[Arc<Segment>]| {
        let sizes = || joined.iter().map(|segment| segment.rows.end - segment.rows.start);
        let (rows, bytes) = (sizes().sum::<u64>(), joined.iter().map(|segment| segment.bytes).sum::<u64>());
        let is_enough =
            4 * rows >= 3 * scope.instance().segment_rows() || bytes >= ENOUGH_BYTES || joined.len() >= ENOUGH_JOINED;
        sizes().max().is_some_and(|largest| GROWTH * largest <= rows)
            && (is_enough || rows <= scope.instance().seal_rows())
    };
    (0..segments.len()).find_map(|first| {
        let runs = (FEWEST_JOINED..=MOST_JOINED).map_while(|count| segments.get(first..first + count));
        runs.take_while(|joined| fit_in_one(scope, joined)).filter(is_worth_it).last()
    })
}

/// Whether there are several times as many segments as the rows need.
fn is_crowded(scope: &Scope, segments: &[Arc<Segment>]) -> bool {
    let is_small =
        |segment: &&Arc<Segment>| segment.rows.end - segment.rows.start < scope.instance().segment_rows() / 4;
    segments.iter().rev().take(2 * MOST_JOINED).filter(is_small).count() > MOST_JOINED
}
