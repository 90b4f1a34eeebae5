//! Removing the oldest events for good. Only archived events are purged, and always a prefix of the log.

use indelible_proof::{
    Timestamp,
    removal::{Ranges, RemovalKind::Purge},
};
use serde_json::json;

use super::{Ledger, Turn, authority::Announcement, copies, cutoff, ledger::AnnouncedPurge, pinned::damaged};
use crate::{
    Error, Result,
    access::Scope,
    archive::Segment,
    log::{self, Change},
    retention::{
        actions, erased_index,
        settings::{Obstacle, ScheduledPurge},
    },
    verify,
};

pub(super) async fn run(turn: &mut Turn<'_>, ledger: &mut Ledger) -> Result<()> {
    if !ledger.catch_up(turn).await? {
        return Ok(());
    }
    let (due, allowed) = ends(turn, ledger).await?;
    let is_held = || !ledger.holds.is_empty();
    turn.progress.obstacle = (allowed < due).then(|| if is_held() { Obstacle::LegalHold } else { Obstacle::Erasure });
    match ledger.purge {
        Some(announced) => pursue(turn, ledger, announced, allowed).await,
        None => announce(turn, ledger, allowed).await,
    }
}

/// The first event that is too young, and the first that must stay: it is too young, or held, or the ledger could not
/// be rebuilt without it.
async fn ends(turn: &mut Turn<'_>, ledger: &Ledger) -> Result<(u64, u64)> {
    let purged = turn.head.state.purged;
    let Some(days) = ledger.purge_after_days else { return Ok((purged, purged)) };
    let young_from = cutoff(turn.scope.now(), days);
    let due = turn.pinned.first_since(&turn.head, purged..turn.progress.cleared, young_from).await?;
    let needed = ledger.holds.values().map(|hold| hold.seq).chain(ledger.erasures.values().map(|open| open.seq));
    let end = needed.fold(due, u64::min).max(purged);
    match ledger.holds.values().map(|hold| hold.from.unwrap_or(Timestamp::MIN)).min() {
        Some(held_from) => Ok((due, turn.pinned.first_since(&turn.head, purged..end, held_from).await?)),
        None => Ok((due, end)),
    }
}

async fn announce(turn: &mut Turn<'_>, ledger: &Ledger, allowed: u64) -> Result<()> {
    let (scope, purged) = (turn.scope, turn.head.state.purged);
    turn.progress.purge = None;
    if allowed <= purged {
        return Ok(());
    }
    let end = copies::first_undelivered(scope).await?.map_or(allowed, |first| first.min(allowed));
    if end < allowed {
        turn.progress.obstacle = Some(Obstacle::Forwarder);
    }
    if !turn.pinned.is_worth_moving(&turn.head, purged..end).await? {
        return Ok(());
    }
    let not_before = scope.now() + scope.app().config().removal_delay;
    let metadata = json!({
        "ranges": format!("0-{}", end - 1),
        "events": end - purged,
        "retention_days": ledger.purge_after_days,
        "not_before": not_before,
    });
    // Saved first, so that the job keeps watching this purge even if the settings item then says that purging is off.
    turn.progress.purge = Some(ScheduledPurge { before_seq: end, not_before });
    turn.save().await?;
    let event = scope.event(Purge.authorising_action(), "security").with("metadata", metadata);
    turn.commit(Change::new(scope, event).write(ledger.still_current(scope))).await?;
    turn.await_checkpoint();
    Ok(())
}

async fn pursue(turn: &mut Turn<'_>, ledger: &Ledger, announced: AnnouncedPurge, allowed: u64) -> Result<()> {
    let scope = turn.scope;
    let Some(announcement) = Announcement::at(turn, announced.seq, Purge).await? else { return Ok(()) };
    let end = announcement.last_seq + 1;
    turn.progress.purge = Some(ScheduledPurge { before_seq: end, not_before: announcement.not_before });
    let objection = if announced.withdrawn {
        Some("the retention settings were changed")
    } else if end > allowed || end <= turn.head.state.purged {
        Some("a legal hold or the retention settings keep some of these events")
    } else if !announcement.has_waited(turn).await? {
        return Ok(());
    } else if copies::first_undelivered(scope).await?.is_some_and(|first| first < end) {
        Some("a forwarder has not delivered some of these events")
    } else {
        None
    };
    if let Some(reason) = objection {
        let metadata = json!({"ranges": announcement.ranges(), "scheduled_seq": announced.seq, "reason": reason});
        let event = scope.event(actions::PURGE_CANCELLED, "security").with("metadata", metadata);
        turn.commit(Change::new(scope, event)).await?;
        // A shorter purge may be in order. It is announced afresh, and waits the whole delay.
        turn.look_again_at(scope.now());
    } else {
        let change = Change::new(scope, announcement.signed(scope).await?).write(ledger.still_current(scope));
        // COMMIT POINT. After it, no reader is served these events, and `finish` deletes them.
        turn.commit(change.edit_head(move |head| (head.state.purged, head.state.purged_by) = (end, head.tip.size - 1)))
            .await?;
        turn.await_checkpoint();
    }
    turn.progress.purge = None;
    Ok(())
}

/// Checks the head's `purged` against its signed event, and deletes what lies below. False if that must wait.
pub(super) async fn finish(turn: &mut Turn<'_>) -> Result<bool> {
    let (scope, purged, purged_by) = (turn.scope, turn.head.state.purged, turn.head.state.purged_by);
    if purged == 0 {
        return Ok(true);
    }
    if purged_by >= turn.pinned.size() {
        turn.await_checkpoint();
        return Ok(false);
    }
    if turn.pinned.is_void(purged_by).await? && was_accepted_and_done(scope, purged).await? {
        return Ok(true);
    }
    let ranges = turn.pinned.removal(&turn.head, purged_by, Purge).await?.ranges;
    if ranges.last_seq() != Some(purged - 1) {
        return Err(Error::internal("the head says more is purged than its signed event does; verify the log"));
    }
    if turn.progress.destroyed == purged {
        return Ok(true);
    }
    for segment in Segment::overlapping(scope, 0..purged).await? {
        if scope.out_of_time() {
            return Ok(false);
        } else if segment.rows.end <= purged {
            segment.delete(scope).await?;
        } else if let Some(lines) = segment.lines(scope).await? {
            segment.replace(scope, &lines[(purged - segment.rows.start) as usize..]).await?;
        } else if !turn.pinned.is_void(purged).await? {
            return Err(damaged(purged));
        }
    }
    let mut newly_purged = Ranges::default();
    let from = if turn.progress.destroyed < purged { turn.progress.destroyed } else { 0 };
    if newly_purged.push(from..=purged - 1) && !copies::remove(scope, &newly_purged).await? {
        return Ok(false);
    }
    erased_index::forget(scope, from..purged).await?;
    turn.progress.destroyed = purged;
    Ok(true)
}

/// A boundary whose signed event is lost is no warrant to delete. It is believed only if the restart pinned it, and
/// nothing is left below it.
async fn was_accepted_and_done(scope: &Scope, purged: u64) -> Result<bool> {
    Ok(verify::purged_at_restart(scope).await? == purged
        && Segment::overlapping(scope, 0..purged).await?.is_empty()
        && scope.table().get(log::row_key(scope.tenant(), purged - 1)).await?.is_none())
}
