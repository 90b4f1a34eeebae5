//! The leaves of purged events, for a tree that lacks them. A new epoch's tree takes them from an older epoch's tiles.

use std::ops::Range;

use indelible_proof::{
    Hash,
    chain::MismatchKind,
    checkpoint::{Checkpoint, Purpose},
    tiles::WIDTH,
};
use tokio::sync::OnceCell;

use super::{
    mismatch::{Mismatch, Stop, unless_damaged},
    pins::Entry,
    signing::verifier_keys,
    tree::Tree,
    walk::VOID_LEAF,
};
use crate::scope::Scope;

#[derive(Default)]
pub(super) struct PurgedLeaves(OnceCell<Sources>);

struct Sources {
    /// The last tree of each epoch whose tiles can be read, newest first.
    trees: Vec<Tree>,
    /// Tiles that are lost too are then part of the damage that the operator accepted.
    is_restarted: bool,
}

impl PurgedLeaves {
    /// The start of a range that is not empty, within one tile.
    pub async fn read(&self, scope: &Scope, range: Range<u64>) -> Result<Vec<Hash>, Stop> {
        let Sources { trees, is_restarted } = self.0.get_or_try_init(|| Sources::open(scope)).await?;
        let (tile, offset) = (range.start / WIDTH, (range.start % WIDTH) as usize);
        let end = range.end.min((tile + 1) * WIDTH);
        let count = (end - range.start) as usize;
        for tree in trees.iter().filter(|tree| tree.size() >= end) {
            if let Some(leaves) = unless_damaged(tree.leaves(tile).await)? {
                return Ok(leaves.into_iter().skip(offset).take(count).collect());
            }
        }
        let unpinned =
            Mismatch::new(MismatchKind::Checkpoint, range.start, "no pinned checkpoint covers a purged event");
        if *is_restarted { Ok(vec![VOID_LEAF; count]) } else { Err(unpinned.into()) }
    }
}

impl Sources {
    async fn open(scope: &Scope) -> Result<Self, Stop> {
        let entry = Entry::latest(scope).await?;
        let keys = verifier_keys(scope, Purpose::Checkpoint, entry.epoch()).await?;
        let mut checkpoints: Vec<_> = entry.pin.iter().map(|pin| pin.checkpoint.clone()).collect();
        let quoted = entry.restarts.iter().rev().filter_map(|restart| restart.last_checkpoint.as_deref());
        checkpoints.extend(quoted.filter_map(|note| Checkpoint::open(note, &keys).ok()));
        let mut trees = Vec::new();
        for checkpoint in checkpoints {
            trees.extend(unless_damaged(Tree::open(scope, &checkpoint).await)?);
        }
        Ok(Self { trees, is_restarted: !entry.restarts.is_empty() })
    }
}
