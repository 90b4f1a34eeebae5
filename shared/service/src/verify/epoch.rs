//! Accepting a break. The old epoch's pins stay, the new one's first event quotes them, and every report names the break.

use indelible_platform::table::{Expression, Write};
use indelible_proof::chain::{Record, Tip};
use serde_json::json;

use super::{
    checkpointing::checkpoint,
    job::request_checkpoint,
    pins::{Break, Entry},
    removals::Removals,
    walk::Walk,
};
use crate::log::head_or_empty;
use crate::{
    Error, Result,
    log::{self, Change, Head, Restart},
    scope::Scope,
};

/// A head further than this beyond the pin is not believed when the last row is sought.
const PLAUSIBLE_GROWTH: u64 = 100_000;

pub(super) async fn restart(scope: &Scope, system: &Scope, reason: String) -> Result<Break> {
    // Looks for itself, so that after a restore the operator need not wait for the schedule.
    let mut entry = checkpoint(scope).await?;
    let Some(finding) = entry.finding.take() else {
        return Err(Error::conflict("no_break", "no mismatch is recorded for this log; verify it first"));
    };
    let (size, purged_before) = mend_head(scope, &entry).await?;
    let (epoch, last_checkpoint) = (entry.epoch() + 1, entry.pin.as_ref().map(|pin| pin.note.clone()));
    let mut break_seq = finding.mismatch.seq.min(size);
    if let Ok(walk) = Walk::open(scope, &entry).await {
        break_seq = break_seq.min(walk.first_divergence(entry.pinned_size().min(size)).await.unwrap_or(0));
    }

    let details = json!({"epoch": epoch, "break_seq": break_seq, "reason": reason, "finding": finding, "last_checkpoint": last_checkpoint});
    let event = |log: &Scope, action| {
        log.event(action, "security")
            .with("target", json!({"type": "tenant", "id": scope.tenant()}))
            .with("metadata", details.clone())
    };
    // Cursors rewind themselves by this mark in the head.
    let mark = |head: &mut Head| head.state.restarts.push(Restart { epoch, break_seq });
    let receipt = Change::new(scope, event(scope, "indelible.log.restarted")).edit_head(mark).commit().await?;
    if !scope.tenant().is_system() {
        Change::new(system, event(system, "indelible.tenant.restarted")).commit().await?;
    }
    // COMMIT POINT. Before it the log is still halted, and the command can be given again.
    let accepted =
        Break { epoch, break_seq, restart_seq: receipt.seq, purged_before, at: scope.now(), reason, last_checkpoint };
    entry.restarts.push(accepted.clone());
    Entry { pin: None, ..entry }.append(scope).await?.ok_or_else(Error::changed_meanwhile)?;
    _ = request_checkpoint(scope).await;
    Ok(accepted)
}

/// Points the head at the last row, since a restore can hold part of a transaction. Gives the log's size, and
/// how much of it is purged.
async fn mend_head(scope: &Scope, entry: &Entry) -> Result<(u64, u64)> {
    let (head, pinned_size) = (head_or_empty(scope).await?, entry.pinned_size());
    // A log that release 0.1 archived is not found by looking from 0.
    let near = head.tip.size.min(pinned_size + PLAUSIBLE_GROWTH).max(log::last_boundaries(scope).await?.archived);
    let Some(last) = log::last_row(scope, near).await? else {
        return Err(Error::conflict(
            "no_rows",
            "this log has no rows: restore a backup or create the tenant again, then retry",
        ));
    };
    let tip = match Record::check(&last.text) {
        Ok(record) if record.seq == last.seq => record.tip(),
        _ => Tip { size: last.seq + 1, ..head.tip },
    };
    let boundaries = Removals::new(entry.epoch()).sound_boundaries(scope, &Head::new(tip, head.state.clone())).await?;
    // If an append moved the head meanwhile, it works as it is.
    if (tip != head.tip || boundaries != head.state.boundaries()) && head_or_empty(scope).await?.tip == head.tip {
        let unmoved = (head.tip.size > 0).then(|| Expression::new("#size = :size").with(":size", head.tip.size));
        let mut mended = Head::new(tip, head.state.with_boundaries(boundaries));
        mended.bytes = head.bytes;
        scope.table().write(Write::Put(mended.to_item(scope)?, unmoved)).await?;
    }
    Ok((tip.size, boundaries.purged))
}
