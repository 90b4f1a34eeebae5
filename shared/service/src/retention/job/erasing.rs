//! Taking each erasure from its request to its end.
//!
//! One note names a few hundred ranges, so an erasure has parts. All are announced before any is signed. The last is
//! signed first: it waits longest, and a hold that covers any part covers it, so a hold stops the whole.

use indelible_proof::{Timestamp, removal::RemovalKind::Erase};
use serde_json::json;

use super::{
    ChainState, Run,
    authority::Announcement,
    chain_state::OpenErasure,
    searching::{self, Skim},
    stripping,
};
use crate::{
    Error, Result,
    documents::{Document, Expect},
    log::Change,
    retention::{
        actions,
        erasure::{self, ErasureState, OPEN_ERASURES, StoredErasure},
    },
    scope::Scope,
};

/// Announcements that may wait at once. The chain state holds each in up to 20 bytes of its one item, and each names a
/// couple of hundred runs of events.
const MAX_PARTS: usize = 10_000;
/// Parts that are carried out together, so that a segment is not rewritten for each.
const PARTS_AT_ONCE: usize = 128;
const ANNOUNCEMENT_LOST: &str = "its announcement was lost in damage to the log; ask again";
const REQUEST_LOST: &str = "its request was lost when the table was restored; ask again";
const MET_DAMAGE: &str = "the events that could be read were erased; others that it may name lie in damage that was \
    accepted at a restart, and stay until they are purged";

/// A step's outcome.
#[derive(PartialEq)]
enum Next {
    Continue,
    Rest,
}

pub(super) async fn advance(run: &mut Run<'_>, chain: &mut ChainState) -> Result<()> {
    if !chain.catch_up(run).await? {
        return Ok(());
    }
    let skim = Box::pin(Skim::for_waiting(run, chain)).await?;
    for id in chain.erasures.keys().cloned().collect::<Vec<_>>() {
        while let Some(open) = chain.erasures.get(&id).cloned() {
            if run.scope.out_of_time() {
                return Ok(());
            }
            let size = run.head.tip.size;
            let next = step(run, chain, &skim, &id, &open).await?;
            if run.head.tip.size != size && !chain.catch_up(run).await? {
                return Ok(());
            }
            if next == Next::Rest {
                break;
            }
        }
    }
    Ok(())
}

async fn step(run: &mut Run<'_>, chain: &ChainState, skim: &Skim, id: &str, open: &OpenErasure) -> Result<Next> {
    let is_open = |stored: &Document<StoredErasure>| stored.value.shown.state == ErasureState::Scheduled;
    let Some(mut stored) = erasure::find(run.scope, id).await?.filter(is_open) else {
        return abandon(run, chain, id).await;
    };
    if stored.value.shown.events.is_none() {
        return announce_part(run, chain, skim, stored, open).await;
    }
    if let Some(part) = open.parts.last()
        && sign_part(run, chain, &mut stored, *part).await? == Next::Continue
    {
        return Ok(Next::Continue);
    }
    let waiting = &open.signed[open.signed.partition_point(|signed| *signed < stored.value.work.stripping.0)..];
    let signed = &waiting[..waiting.len().min(PARTS_AT_ONCE)];
    match signed.last() {
        Some(last) if *last >= run.pinned.size() => {
            run.await_checkpoint();
            Ok(Next::Rest)
        }
        Some(_) => {
            let is_done = Box::pin(stripping::carry_out(run, signed, &mut stored.value.work)).await?;
            save(run.scope, &mut stored).await?;
            Ok(if is_done { Next::Continue } else { Next::Rest })
        }
        None if !open.parts.is_empty() => Ok(Next::Rest),
        None if open.signed.len() < stored.value.work.parts => {
            end(run, &stored, ErasureState::Failed, Some(ANNOUNCEMENT_LOST)).await
        }
        None if stored.value.work.met_damage => {
            let place = stored.value.work.first_damaged.map(|seq| format!(" (the first is at seq {seq})"));
            end(run, &stored, ErasureState::Failed, Some(&format!("{MET_DAMAGE}{}", place.unwrap_or_default()))).await
        }
        None => end(run, &stored, ErasureState::Completed, None).await,
    }
}

async fn announce_part(
    run: &mut Run<'_>,
    chain: &ChainState,
    skim: &Skim,
    mut stored: Document<StoredErasure>,
    open: &OpenErasure,
) -> Result<Next> {
    let scope = run.scope;
    if chain.erasures.values().map(|open| open.parts.len() + open.signed.len()).sum::<usize>() >= MAX_PARTS {
        let error = "too many events are waiting to be erased; ask again when other erasures have ended";
        return end(run, &stored, ErasureState::Failed, Some(error)).await;
    }
    let Some(request) = stored.value.shown.request.clone() else {
        return end(run, &stored, ErasureState::Failed, Some(REQUEST_LOST)).await;
    };
    let StoredErasure { shown, work } = &mut stored.value;
    if !searching::search(run, &request, skim, work, open.seq).await? {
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
    run.commit(Change::new(scope, event).write(stored.value.put(scope, Expect::Version(&stored.version))?)).await?;
    Ok(Next::Continue)
}

async fn sign_part(
    run: &mut Run<'_>,
    chain: &ChainState,
    stored: &mut Document<StoredErasure>,
    part: u64,
) -> Result<Next> {
    let scope = run.scope;
    let Some(announcement) = Announcement::at(run, part, Erase).await? else { return Ok(Next::Rest) };
    let blocked_by = chain.holds_covering(match announcement.last_seq {
        last if last < run.head.state.purged => Timestamp::MIN,
        last => run.pinned.recorded_at(&run.head, last).await?,
    });
    if blocked_by != stored.value.shown.blocked_by {
        stored.value.shown.blocked_by = blocked_by;
        save(scope, stored).await?;
    }
    if !stored.value.shown.blocked_by.is_empty() || !announcement.has_waited(run).await? {
        return Ok(Next::Rest);
    }
    stored.value.work.begun = true;
    let event = announcement.signed(scope).await?.with("target", erasure::target(&stored.id));
    let begun = stored.value.put(scope, Expect::Version(&stored.version))?;
    // COMMIT POINT. After it, neither a hold nor a cancellation saves these events.
    run.commit(Change::new(scope, event).write(begun).write(chain.still_current(scope))).await?;
    Ok(Next::Continue)
}

async fn end(
    run: &mut Run<'_>,
    stored: &Document<StoredErasure>,
    state: ErasureState,
    error: Option<&str>,
) -> Result<Next> {
    run.commit(erasure::ending(run.scope, stored, state, error)?.0).await.map(|_| Next::Rest)
}

/// The chain says that it is open, and its item is gone or says otherwise. If that is because it was cancelled a moment
/// ago, the guard refuses this.
async fn abandon(run: &mut Run<'_>, chain: &ChainState, id: &str) -> Result<Next> {
    let scope = run.scope;
    let event = erasure::event(scope, actions::ERASURE_FAILED, id).with("outcome", "failure");
    let change = Change::new(scope, event.with("metadata", json!({"reason": "its item was deleted or altered"})))
        .write(scope.delete_document(OPEN_ERASURES, id, Expect::Anything))
        .write(chain.still_current(scope));
    run.commit(change).await.map(|_| Next::Rest)
}

async fn save(scope: &Scope, stored: &mut Document<StoredErasure>) -> Result<()> {
    let saved = stored.value.put(scope, Expect::Version(&stored.version))?.save(scope).await?;
    stored.version = saved.ok_or_else(Error::changed_meanwhile)?;
    Ok(())
}
