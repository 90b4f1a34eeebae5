//! Taking each erasure from its request to its end.
//!
//! One note names a few hundred ranges, so an erasure has parts. All are announced before any is signed. The last is
//! signed first: it waits longest, and a hold that covers any part covers it, so a hold stops the whole.

use indelible_proof::{Timestamp, removal::RemovalKind::Erase};
use serde_json::json;

use super::{Ledger, Turn, authority::Announcement, ledger::OpenErasure, searching, stripping};
use crate::{
    Error, Result,
    access::Scope,
    documents::{Document, Expect},
    log::Change,
    retention::{
        actions,
        erasure::{self, ErasureState, OPEN_ERASURES, StoredErasure},
    },
};

/// Announcements that may wait at once. The ledger holds each in up to 20 bytes of its one item, and each names a
/// couple of hundred runs of events.
const MAX_PARTS: usize = 10_000;
const ANNOUNCEMENT_LOST: &str = "its announcement was lost in damage to the log; ask again";
const MET_DAMAGE: &str = "the events that could be read were erased; others that it may name lie in damage that was \
    accepted at a restart, and stay until they are purged";

/// A step's outcome.
#[derive(PartialEq)]
enum Next {
    Continue,
    Rest,
}

pub(super) async fn run(turn: &mut Turn<'_>, ledger: &mut Ledger) -> Result<()> {
    if !ledger.catch_up(turn).await? {
        return Ok(());
    }
    for id in ledger.erasures.keys().cloned().collect::<Vec<_>>() {
        while let Some(open) = ledger.erasures.get(&id).cloned() {
            if turn.scope.out_of_time() {
                return Ok(());
            }
            let size = turn.head.tip.size;
            let next = step(turn, ledger, &id, &open).await?;
            if turn.head.tip.size != size && !ledger.catch_up(turn).await? {
                return Ok(());
            }
            if next == Next::Rest {
                break;
            }
        }
    }
    Ok(())
}

async fn step(turn: &mut Turn<'_>, ledger: &Ledger, id: &str, open: &OpenErasure) -> Result<Next> {
    let is_open = |stored: &Document<StoredErasure>| stored.value.shown.state == ErasureState::Scheduled;
    let Some(mut stored) = erasure::find(turn.scope, id).await?.filter(is_open) else {
        return abandon(turn, ledger, id).await;
    };
    if stored.value.shown.events.is_none() {
        return announce_part(turn, ledger, stored, open).await;
    }
    if let Some(part) = open.parts.last()
        && sign_part(turn, ledger, &mut stored, *part).await? == Next::Continue
    {
        return Ok(Next::Continue);
    }
    let (stripping, stripped_below) = stored.value.work.stripping;
    match open.signed.iter().find(|signed| **signed >= stripping) {
        Some(signed) if *signed >= turn.pinned.size() => {
            turn.await_checkpoint();
            Ok(Next::Rest)
        }
        Some(&signed) => {
            let from = if signed == stripping { stripped_below } else { 0 };
            let left = stripping::carry_out(turn, signed, from, &mut stored.value.work).await?;
            stored.value.work.stripping = left.map_or((signed + 1, 0), |next| (signed, next));
            save(turn.scope, &mut stored).await?;
            if left.is_some() {
                turn.look_again_at(turn.scope.now());
            }
            Ok(if left.is_some() { Next::Rest } else { Next::Continue })
        }
        None if !open.parts.is_empty() => Ok(Next::Rest),
        None if open.signed.len() < stored.value.work.parts => {
            end(turn, &stored, ErasureState::Failed, Some(ANNOUNCEMENT_LOST)).await
        }
        None if stored.value.work.met_damage => {
            let place = stored.value.work.first_damaged.map(|seq| format!(" (the first is at seq {seq})"));
            end(turn, &stored, ErasureState::Failed, Some(&format!("{MET_DAMAGE}{}", place.unwrap_or_default()))).await
        }
        None => end(turn, &stored, ErasureState::Completed, None).await,
    }
}

async fn announce_part(
    turn: &mut Turn<'_>,
    ledger: &Ledger,
    mut stored: Document<StoredErasure>,
    open: &OpenErasure,
) -> Result<Next> {
    let scope = turn.scope;
    if ledger.erasures.values().map(|open| open.parts.len() + open.signed.len()).sum::<usize>() >= MAX_PARTS {
        let error = "too many events are waiting to be erased; ask again when other erasures have ended";
        return end(turn, &stored, ErasureState::Failed, Some(error)).await;
    }
    let StoredErasure { shown, work } = &mut stored.value;
    let request = shown.request.as_ref().ok_or_else(|| Error::internal("a stored erasure has lost its request"))?;
    if !searching::search(turn, request, work, open.seq).await? {
        return save(scope, &mut stored).await.map(|()| Next::Rest);
    }
    let ranges = std::mem::take(&mut work.found);
    shown.events = (work.searched >= open.seq).then_some(work.matches);
    if ranges.last_seq().is_none() {
        return save(scope, &mut stored).await.map(|()| Next::Continue);
    }
    work.parts += 1;
    shown.not_before = scope.now() + scope.app().config().removal_delay;
    let metadata = json!({"ranges": ranges, "not_before": shown.not_before, "requested_by": shown.requested_by});
    let event = erasure::event(scope, Erase.authorising_action(), &stored.id).with("metadata", metadata);
    turn.commit(Change::new(scope, event).write(stored.value.put(scope, Expect::Version(&stored.version))?)).await?;
    Ok(Next::Continue)
}

async fn sign_part(
    turn: &mut Turn<'_>,
    ledger: &Ledger,
    stored: &mut Document<StoredErasure>,
    part: u64,
) -> Result<Next> {
    let scope = turn.scope;
    let Some(announcement) = Announcement::at(turn, part, Erase).await? else { return Ok(Next::Rest) };
    let blocked_by = ledger.holds_covering(match announcement.last_seq {
        last if last < turn.head.state.purged => Timestamp::MIN,
        last => turn.pinned.recorded_at(&turn.head, last).await?,
    });
    if blocked_by != stored.value.shown.blocked_by {
        stored.value.shown.blocked_by = blocked_by;
        save(scope, stored).await?;
    }
    if !stored.value.shown.blocked_by.is_empty() || !announcement.has_waited(turn).await? {
        return Ok(Next::Rest);
    }
    stored.value.work.begun = true;
    let event = announcement.signed(scope).await?.with("target", erasure::target(&stored.id));
    let begun = stored.value.put(scope, Expect::Version(&stored.version))?;
    // COMMIT POINT. After it, neither a hold nor a cancellation saves these events.
    turn.commit(Change::new(scope, event).write(begun).write(ledger.still_current(scope))).await?;
    Ok(Next::Continue)
}

async fn end(
    turn: &mut Turn<'_>,
    stored: &Document<StoredErasure>,
    state: ErasureState,
    error: Option<&str>,
) -> Result<Next> {
    turn.commit(erasure::ending(turn.scope, stored, state, error)?.0).await.map(|_| Next::Rest)
}

/// The chain says that it is open, and its item is gone or says otherwise. If that is because it was cancelled a moment
/// ago, the guard refuses this.
async fn abandon(turn: &mut Turn<'_>, ledger: &Ledger, id: &str) -> Result<Next> {
    let scope = turn.scope;
    let event = erasure::event(scope, actions::ERASURE_FAILED, id).with("outcome", "failure");
    let change = Change::new(scope, event.with("metadata", json!({"reason": "its item was deleted or altered"})))
        .write(scope.delete_document(OPEN_ERASURES, id, Expect::Anything))
        .write(ledger.still_current(scope));
    turn.commit(change).await.map(|_| Next::Rest)
}

async fn save(scope: &Scope, stored: &mut Document<StoredErasure>) -> Result<()> {
    let saved = stored.value.put(scope, Expect::Version(&stored.version))?.save(scope).await?;
    stored.version = saved.ok_or_else(Error::changed_meanwhile)?;
    Ok(())
}
