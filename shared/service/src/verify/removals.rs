//! Whether what is gone from a log was removed with authority.
//!
//! The head and an erased row only say where to look. A removal is believed for its signature, its
//! authorising event, and the places of both in the tree; so a walk can start anywhere, and remembers next to nothing.

use std::{
    collections::HashMap,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
};

use indelible_proof::{
    Hash,
    chain::{MismatchKind, Record},
    checkpoint::Purpose,
    merkle::leaf_hash,
    note::NoteError,
    removal::{Ranges, Removal, RemovalError, RemovalKind},
};
use parking_lot::Mutex;

use super::{
    mismatch::{Mismatch, Stop},
    signing::verifier_keys,
    tree::Tree,
    walk::VOID_LEAF,
};
use crate::log::head_or_empty;
use crate::{
    Error, Result,
    log::{self, ARCHIVED, Boundaries, Head},
    scope::Scope,
};

/// Erasures remembered as believed, at up to 6 kB each.
const REMEMBERED: usize = 512;
/// Each erasure takes several reads to believe. A step that has checked this many may end early.
const MANY_ERASURES: usize = 32;

/// What a walk knows of its log.
#[derive(Clone, Copy)]
pub(super) struct Evidence<'a> {
    pub scope: &'a Scope,
    pub head: &'a Head,
    pub tree: Option<&'a Tree>,
    /// Damage below this was there when the epoch began.
    pub accepted_below: u64,
}

pub(super) struct Removals {
    epoch: u32,
    erasures: Mutex<HashMap<u64, Ranges>>,
    /// The `purged` that was last found to be signed.
    purged: Mutex<u64>,
    erasures_checked: AtomicUsize,
}

fn unauthorized(seq: u64, reason: impl ToString) -> Stop {
    Mismatch::new(MismatchKind::UnauthorizedRemoval, seq, reason).into()
}

fn archived_before(record: &Record<'_>) -> Option<u64> {
    record.field("metadata").filter(|_| record.action == ARCHIVED)?["archived_before"].as_u64()
}

fn purged_before(removal: &Removal) -> Option<u64> {
    removal.ranges.last_seq().filter(|_| removal.kind == RemovalKind::Purge).map(|last| last + 1)
}

impl Removals {
    /// Notes of this epoch and of every older one count.
    pub fn new(epoch: u32) -> Self {
        Self { epoch, erasures: Mutex::default(), purged: Mutex::default(), erasures_checked: AtomicUsize::new(0) }
    }

    /// Whether erasures have used up the time, so that a step should end at the row that it has reached.
    pub fn have_used_the_time(&self, scope: &Scope) -> bool {
        self.erasures_checked.load(Relaxed) >= MANY_ERASURES && scope.out_of_time()
    }

    /// Whether [`Self::check_record`] has anything to say of a record.
    pub fn concern(record: &Record<'_>) -> bool {
        record.erased || record.is_service_event() || record.raw("removal").is_some()
    }

    pub async fn check_record(&self, log: Evidence<'_>, record: &Record<'_>) -> Result<(), Stop> {
        let (seq, state) = (record.seq, &log.head.state);
        if record.erased {
            return self.check_erased(log, seq).await;
        }
        let purged = self.carried_by(log, record).await?.as_ref().and_then(purged_before);
        let archived = archived_before(record);
        if purged > Some(state.purged) || archived > Some(state.archived) {
            let reason = "the head does not show what this event archived or purged";
            return Err(Mismatch::new(MismatchKind::Index, seq, reason).into());
        }
        // Anybody who can append can write such an event, so a new one is tried against the archive at once.
        let is_new = log.tree.is_none_or(|tree| seq >= tree.size());
        match archived.filter(|end| is_new && *end > state.purged.max(log.accepted_below)) {
            Some(end) if log::read_one(log.scope, end - 1).await?.is_none() => {
                Err(unauthorized(seq, "the archive does not hold what this event says it does"))
            }
            _ => Ok(()),
        }
    }

    async fn check_erased(&self, log: Evidence<'_>, seq: u64) -> Result<(), Stop> {
        let unnamed = || unauthorized(seq, "the record is stripped, and no signed erasure names it");
        let signed_seq = log::erased_by(log.scope, seq).await?.ok_or_else(unnamed)?;
        if self.erasures.lock().get(&signed_seq).is_some_and(|ranges| ranges.contains(seq)) {
            return Ok(());
        }
        self.erasures_checked.fetch_add(1, Relaxed);
        let erasure = (self.removal_at(log, signed_seq).await?)
            .filter(|removal| removal.kind == RemovalKind::Erase && removal.ranges.contains(seq))
            .ok_or_else(unnamed)?;
        let mut erasures = self.erasures.lock();
        if erasures.len() >= REMEMBERED {
            erasures.clear();
        }
        erasures.insert(signed_seq, erasure.ranges);
        Ok(())
    }

    /// The removal that a record carries, once its signature and its authority are checked.
    async fn carried_by(&self, log: Evidence<'_>, record: &Record<'_>) -> Result<Option<Removal>, Stop> {
        let keys = match record.raw("removal") {
            Some(_) => verifier_keys(log.scope, Purpose::Removal, self.epoch).await?,
            None => Vec::new(),
        };
        let refused = |error| unauthorized(record.seq, error);
        let carried = Removal::carried_by(record, &keys);
        // Its signature was checked when it was pinned, so this is a setting, which can be put right without a new epoch.
        if matches!(carried, Err(RemovalError::Note(NoteError::UnknownKey(_))))
            && log.pinned_leaf(record.seq).await? == Some(leaf_hash(&record.hash.0))
        {
            let cause =
                format!("no configured key signed the removal at seq {}; was a retired key dropped?", record.seq);
            return Err(Error::internal(cause).into());
        }
        let Some(removal) = carried.map_err(refused)? else { return Ok(None) };
        let absent = || unauthorized(record.seq, "the removal's authorising event is not in this log");
        if !log.has_leaf(removal.authorising_seq, removal.authorising_hash).await? {
            return Err(absent());
        }
        // Of an authorising event that has itself been purged, the leaf is all that is left.
        if removal.authorising_seq >= log.head.state.purged {
            let text = log.text_at(removal.authorising_seq).await?;
            removal.check_authority(&Record::check(&text).map_err(|_| absent())?).map_err(refused)?;
        }
        Ok(Some(removal))
    }

    /// `None` unless a sound removal is at that place in the log.
    async fn removal_at(&self, log: Evidence<'_>, seq: u64) -> Result<Option<Removal>, Stop> {
        let text = log.text_at(seq).await?;
        let Some(record) = log.belonging(seq, &text).await? else { return Ok(None) };
        match self.carried_by(log, &record).await {
            Err(Stop::Mismatch(_)) => Ok(None),
            checked => checked,
        }
    }

    /// Checks the head's `purged` against the signed event that it points to.
    pub async fn check_purge(&self, log: Evidence<'_>) -> Result<(), Stop> {
        let Boundaries { purged, purged_by, .. } = log.head.state.boundaries();
        if purged == 0 || purged == *self.purged.lock() {
            return Ok(());
        }
        let signed = self.removal_at(log, purged_by).await?.as_ref().and_then(purged_before);
        if signed != Some(purged) && !(purged <= purged_by && log.is_accepted_damage(purged_by).await?) {
            let first_unsigned = signed.unwrap_or(0).min(purged);
            return Err(unauthorized(first_unsigned, "no signed purge accounts for what the head says is purged"));
        }
        *self.purged.lock() = purged;
        Ok(())
    }

    async fn check_archive(log: Evidence<'_>) -> Result<(), Stop> {
        let Boundaries { archived, archived_by, purged, .. } = log.head.state.boundaries();
        if archived == 0 && purged == 0 {
            return Ok(());
        }
        let text = log.text_at(archived_by).await?;
        let announced = log.belonging(archived_by, &text).await?.as_ref().and_then(archived_before);
        let is_announced = announced == Some(archived) || log.is_accepted_damage(archived_by).await?;
        if is_announced && purged <= archived && archived <= archived_by {
            return Ok(());
        }
        let reason = "no event accounts for what the head says is archived";
        Err(Mismatch::new(MismatchKind::Index, announced.unwrap_or(0).min(archived), reason).into())
    }

    pub async fn check_boundaries(&self, log: Evidence<'_>) -> Result<(), Stop> {
        let mut head = log.head.clone();
        loop {
            let outcome = self.check_both(Evidence { head: &head, ..log }).await;
            let Err(Stop::Mismatch(_)) = outcome else { return outcome };
            // The events that an old head points to may have been purged since, with authority.
            let fresh = head_or_empty(log.scope).await?;
            if fresh.state.purged <= head.state.purged || fresh.tip.size <= head.tip.size {
                return outcome;
            }
            head = fresh;
        }
    }

    async fn check_both(&self, log: Evidence<'_>) -> Result<(), Stop> {
        self.check_purge(log).await?;
        Self::check_archive(log).await
    }

    /// For a new epoch: the job's copy of the boundaries if the head's are behind it or unaccounted for, as in a head that
    /// was forged or lost.
    pub async fn sound_boundaries(&self, scope: &Scope, head: &Head) -> Result<Boundaries> {
        let (own, copy) = (head.state.boundaries(), log::last_boundaries(scope).await?);
        for boundaries in [own.max(copy), own.min(copy)] {
            // An event that the job pointed to may be the very damage that is being accepted.
            let accepted_below = if boundaries == copy { head.tip.size } else { 0 };
            let head = Head::new(head.tip, head.state.clone().with_boundaries(boundaries));
            match self.check_both(Evidence { scope, head: &head, tree: None, accepted_below }).await {
                Ok(()) => return Ok(boundaries),
                Err(Stop::Mismatch(_)) => {}
                Err(Stop::Error(error)) => return Err(error),
            }
        }
        Ok(copy)
    }
}

impl Evidence<'_> {
    /// Empty if there is no row. An event newer than the walk's head is read too, if the log has grown that far.
    async fn text_at(self, seq: u64) -> Result<String> {
        let fresh;
        let mut head = self.head;
        if seq >= head.tip.size {
            fresh = head_or_empty(self.scope).await?;
            head = &fresh;
        }
        Ok(log::read_at(self.scope, head, seq).await?.map(|row| row.text).unwrap_or_default())
    }

    async fn pinned_leaf(self, seq: u64) -> Result<Option<Hash>, Stop> {
        match self.tree.filter(|tree| seq < tree.size()) {
            Some(tree) => tree.leaf(seq).await.map(Some).map_err(Stop::at(seq)),
            None => Ok(None),
        }
    }

    /// Beyond the pin the chain vouches instead, and every run follows it from the pin to the head.
    async fn has_leaf(self, seq: u64, hash: Hash) -> Result<bool, Stop> {
        Ok(self.pinned_leaf(seq).await?.is_none_or(|leaf| leaf == leaf_hash(&hash.0) || leaf == VOID_LEAF))
    }

    /// The record, if it is the one that belongs at `seq`.
    async fn belonging<'t>(self, seq: u64, text: &'t str) -> Result<Option<Record<'t>>, Stop> {
        let is_here = |record: &Record<'_>| record.seq == seq && record.tenant == self.scope.tenant().as_str();
        let Some(record) = Record::check(text).ok().filter(is_here) else { return Ok(None) };
        Ok(self.has_leaf(seq, record.hash).await?.then_some(record))
    }

    /// While such a position is in the log, no report says `verified`, so it cannot be used to pass anything off.
    async fn is_accepted_damage(self, seq: u64) -> Result<bool, Stop> {
        if seq >= self.accepted_below {
            return Ok(false);
        }
        Ok(match self.pinned_leaf(seq).await? {
            Some(leaf) => leaf == VOID_LEAF,
            None => Record::check(&self.text_at(seq).await?).is_err(),
        })
    }
}
