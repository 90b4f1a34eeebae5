//! The verifier's part in accepting a break. The old epoch's pins stay, and every report names the break.

use indelible_proof::{
    chain::{Record, Tip},
    checkpoint::{Checkpoint, Purpose},
    merkle::leaf_hash,
};

use super::{
    checkpointing::checkpoint,
    job::request_checkpoint,
    mismatch::{Finding, Stop, unless_damaged},
    pins::{Break, Entry},
    removals::Removals,
    signing::verifier_keys,
    tree::Tree,
    walk::Walk,
};
use crate::{
    Error, Result,
    log::{self, Head},
    scope::Scope,
};

/// A head further than this beyond the pin is not believed when the last row is sought.
const PLAUSIBLE_GROWTH: u64 = 100_000;

/// A log against which a finding stands.
pub(crate) struct Halted {
    entry: Entry,
    pub finding: Finding,
    /// The last tree that was pinned, in this epoch or else the one before. `None` if its tiles are lost.
    pub tree: Option<Tree>,
}

impl Halted {
    /// Looks for itself, so that after a restore the operator need not wait for the schedule.
    pub async fn find(scope: &Scope) -> Result<Self> {
        let mut entry = Box::pin(checkpoint(scope)).await?;
        let Some(finding) = entry.finding.take() else {
            return Err(Error::conflict("no_break", "no mismatch is recorded for this log; verify it first"));
        };
        let quoted = entry.restarts.last().and_then(|restart| restart.last_checkpoint.as_deref());
        let note = entry.pin.as_ref().map(|pin| pin.note.as_str()).or(quoted);
        let tree = Tree::of_note(scope, note, entry.epoch()).await?;
        Ok(Self { entry, finding, tree })
    }

    pub fn next_epoch(&self) -> u32 {
        self.entry.epoch() + 1
    }

    pub fn pinned_size(&self) -> u64 {
        self.entry.pinned_size()
    }

    pub fn last_checkpoint(&self) -> Option<String> {
        self.entry.pin.as_ref().map(|pin| pin.note.clone())
    }

    pub fn earlier_breaks(&self) -> &[Break] {
        &self.entry.restarts
    }

    /// `head`, pointed at the last row: a restore can hold part of a transaction, and a head can be forged or lost.
    pub async fn mended(&self, scope: &Scope, head: &Head) -> Result<Head> {
        let plausible = head.tip.size.min(self.pinned_size() + PLAUSIBLE_GROWTH);
        // A log that release 0.1 archived is not found by looking from 0.
        let near = plausible.max(log::last_boundaries(scope).await?.archived);
        let tip = log::last_row(scope, near).await?.map(|last| match Record::check(&last.text) {
            Ok(record) if record.seq == last.seq => record.tip(),
            _ => Tip { size: last.seq + 1, ..head.tip },
        });
        let mut mended = Head::new(tip.unwrap_or_default(), head.state.clone());
        let boundaries = Removals::new(self.entry.epoch()).sound_boundaries(scope, &mended).await?;
        (mended.state, mended.bytes) = (mended.state.with_boundaries(boundaries), head.bytes);
        Ok(mended)
    }

    /// The first position at which a log of this size no longer has the pinned records, if it was cut or recomputed.
    pub async fn first_divergence(&self, scope: &Scope, head: &Head) -> Result<u64> {
        let search = async {
            let mut walk = Walk::open(scope, &self.entry).await?;
            walk.head = head.clone();
            walk.first_divergence(self.pinned_size().min(head.tip.size)).await
        };
        match search.await {
            Err(Stop::Error(error)) => Err(error),
            Err(Stop::Mismatch(found)) => Ok(found.seq.min(head.tip.size)),
            Ok(seq) => Ok(seq),
        }
    }

    /// COMMIT POINT. Before it the log is still halted, and the command can be given again.
    pub async fn accept(mut self, scope: &Scope, accepted: Break) -> Result<()> {
        self.entry.restarts.push(accepted);
        Entry { pin: None, ..self.entry }.append(scope).await?.ok_or_else(Error::changed_meanwhile)?;
        _ = request_checkpoint(scope).await;
        Ok(())
    }
}

impl Tree {
    /// The tree of a signed checkpoint of this epoch or an earlier one, unless its tiles are lost.
    pub async fn of_note(scope: &Scope, note: Option<&str>, epoch: u32) -> Result<Option<Self>> {
        let keys = verifier_keys(scope, Purpose::Checkpoint, epoch).await?;
        let Some(checkpoint) = note.and_then(|note| Checkpoint::open(note, &keys).ok()) else { return Ok(None) };
        unless_damaged(Self::open(scope, &checkpoint).await)
    }

    /// Whether `text` is the record that the tree has at this position. A lost tile vouches for nothing.
    pub async fn holds(&self, seq: u64, text: &str) -> Result<bool> {
        let Some(record) = Record::check(text).ok().filter(|record| record.seq == seq && seq < self.size()) else {
            return Ok(false);
        };
        Ok(unless_damaged(self.leaf(seq).await)? == Some(leaf_hash(&record.hash.0)))
    }
}
