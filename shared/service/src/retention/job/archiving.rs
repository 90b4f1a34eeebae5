//! Moving the boundary of the active log. Events are sealed before it passes them, and then stay where they are.

use serde_json::json;

use super::{Run, cutoff, sealing};
use crate::{
    Result,
    log::{self, Change},
};

pub(super) async fn advance(run: &mut Run<'_>, active_days: u32) -> Result<()> {
    let (scope, pinned_size) = (run.scope, run.pinned.size());
    let active = run.head.state.archived..pinned_size;
    let end = run.pinned.first_since(&run.head, active, cutoff(scope.now(), active_days)).await?;
    if active_days == 0 || (end >= pinned_size && end < run.head.tip.size) {
        // More is due, or may be, as soon as a checkpoint covers it.
        run.run_again_at(scope.now());
    }
    let start = run.head.state.archived;
    if scope.out_of_time() || !run.pinned.is_worth_moving(&run.head, start..end).await? {
        return Ok(());
    }
    sealing::seal_before(run, end).await?;
    let end = end.min(run.sealed.end);
    if end > start {
        let metadata = json!({"archived_before": end, "events": end - start});
        let change = Change::new(scope, scope.event(log::ARCHIVED, "data").with("metadata", metadata));
        // COMMIT POINT. After it, lists and facets leave these events out.
        run.commit(
            change.edit_head(move |head| (head.state.archived, head.state.archived_by) = (end, head.tip.size - 1)),
        )
        .await?;
    }
    Ok(())
}
