//! The signed removals that account for what a part lacks.

use indelible_proof::{
    Hash,
    chain::Record,
    checkpoint::{Checkpoint, Purpose},
    export::Evidence,
    merkle::leaf_hash,
    removal::{Removal, RemovalKind},
};

use super::Stop;
use crate::{log, scope::Scope, verify};

pub(super) struct SignedRemovals<'a> {
    scope: &'a Scope,
    checkpoint: &'a Checkpoint,
    found: Vec<SignedRemoval>,
    bytes: usize,
}

struct SignedRemoval {
    removal: Removal,
    leaf: (u64, Hash),
    event: String,
    authorising_event: String,
    /// Whether the part relies on it, beyond passing over an erased event that it does not hold.
    is_needed: bool,
}

impl<'a> SignedRemovals<'a> {
    pub fn new(scope: &'a Scope, checkpoint: &'a Checkpoint) -> Self {
        Self { scope, checkpoint, found: Vec::new(), bytes: 0 }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Requires the event at `purged_by` to be a signed purge that reaches `seq`.
    pub async fn purge_of(&mut self, seq: u64, purged_by: u64) -> Result<(), Stop> {
        self.load(purged_by).await?;
        self.rely_on(RemovalKind::Purge, seq, true).then_some(()).ok_or_else(|| unsigned(seq))
    }

    /// Requires a signed erasure that names `seq`.
    pub async fn erasure_of(&mut self, seq: u64, is_exported: bool) -> Result<(), Stop> {
        if self.rely_on(RemovalKind::Erase, seq, is_exported) {
            return Ok(());
        }
        if let Some(erased_by) = log::erased_by(self.scope, seq).await? {
            self.load(erased_by).await?;
        }
        self.rely_on(RemovalKind::Erase, seq, is_exported).then_some(()).ok_or_else(|| unsigned(seq))
    }

    fn rely_on(&mut self, kind: RemovalKind, seq: u64, is_needed: bool) -> bool {
        let found = self.found.iter_mut().find(|one| one.removal.kind == kind && one.removal.ranges.contains(seq));
        found.map(|signed| signed.is_needed |= is_needed).is_some()
    }

    /// A row only says where to look. An event there that is no proper removal is passed over.
    async fn load(&mut self, seq: u64) -> Result<(), Stop> {
        let Some(event) = log::read_one(self.scope, seq).await? else { return Ok(()) };
        let keys = verify::verifier_keys(self.scope, Purpose::Removal, self.checkpoint.origin.epoch).await?;
        let Ok(record) = Record::check(&event.text) else { return Ok(()) };
        let Ok(Some(removal)) = Removal::carried_by(&record, &keys) else { return Ok(()) };
        if seq >= self.checkpoint.size {
            return Err(Stop::Overtaken);
        }
        let leaf = (seq, leaf_hash(&record.hash.0));
        let Some(authorising) = log::read_one(self.scope, removal.authorising_seq).await? else { return Ok(()) };
        if Record::check(&authorising.text).is_ok_and(|record| removal.check_authority(&record).is_ok()) {
            self.bytes += event.text.len() + authorising.text.len();
            let (event, authorising_event) = (event.text, authorising.text);
            self.found.push(SignedRemoval { removal, leaf, event, authorising_event, is_needed: false });
        }
        Ok(())
    }

    /// What goes into the proof file. The leaves that its proof must also cover are added to `leaves`.
    /// An authorising event says who asked and why, which only a reader of the whole tenant may know.
    pub fn into_evidence(self, is_tenant_wide: bool, leaves: &mut Vec<(u64, Hash)>) -> Vec<Evidence> {
        let evidence = |SignedRemoval { removal, leaf, event, authorising_event, .. }| {
            leaves.extend([leaf, (removal.authorising_seq, leaf_hash(&removal.authorising_hash.0))]);
            Evidence { event, authorising_event: is_tenant_wide.then_some(authorising_event) }
        };
        self.found.into_iter().filter(|signed| signed.is_needed).map(evidence).collect()
    }
}

fn unsigned(seq: u64) -> Stop {
    Stop::Failed(format!("the event at seq {seq} was removed, and no signed removal names it; run verify"))
}
