//! A checkpoint's Merkle tree, read from its tiles. No hash is given out before it has been tied to the signed root.

use std::{collections::HashMap, ops::Range, sync::Arc};

use futures::future::try_join_all;
use indelible_proof::{
    Hash,
    checkpoint::{Checkpoint, Origin},
    merkle::{self, Node},
    tiles::{Edge, Tile, TileId, WIDTH},
};
use parking_lot::Mutex;

use super::mismatch::evidence_damaged;
use crate::{
    Error, Result,
    log::{self, Batch, Head},
    scope::Scope,
};

/// Full tiles kept, at 8 KiB each. A walk needs the one it is on, and that one's ancestors.
const CACHED_TILES: usize = 64;

pub(super) fn tile_key(origin: &Origin, tile: TileId) -> String {
    format!("tiles/{}/{}/{}", origin.tenant, origin.epoch, tile.path())
}

pub(crate) struct Tree {
    scope: Scope,
    checkpoint: Checkpoint,
    edge: Vec<Tile>,
    full_tiles: Mutex<HashMap<TileId, Arc<Tile>>>,
}

impl Tree {
    pub async fn open(scope: &Scope, checkpoint: &Checkpoint) -> Result<Self> {
        let mut tree = Self {
            scope: scope.clone(),
            checkpoint: checkpoint.clone(),
            edge: Vec::new(),
            full_tiles: Mutex::default(),
        };
        tree.edge = try_join_all(TileId::edge(checkpoint.size).into_iter().map(|id| tree.fetch(id))).await?;
        if tree.edge().root() != checkpoint.root {
            return Err(evidence_damaged("the hash tiles do not give the checkpoint's root"));
        }
        Ok(tree)
    }

    pub fn size(&self) -> u64 {
        self.checkpoint.size
    }

    /// From which the tree grows further.
    pub(super) fn edge(&self) -> Edge {
        Edge::resume(self.size(), self.edge.iter().cloned())
    }

    /// The Merkle leaf hashes of the positions from `tile_index * 256`; fewer than 256, or none, at the tree's end.
    pub async fn leaves(&self, tile_index: u64) -> Result<Vec<Hash>> {
        match TileId::at(0, tile_index, self.size()) {
            TileId { width: 0, .. } => Ok(Vec::new()),
            id => Ok(self.tile(id).await?.hashes.clone()),
        }
    }

    /// Rows from the start of a range, a few thousand at most, and the leaf of each position that the batch covers.
    pub async fn with_rows(&self, scope: &Scope, head: &Head, range: Range<u64>) -> Result<(Batch, Vec<Hash>)> {
        let batch = log::read_ahead(scope, head, range.start..range.end.min(self.size())).await?;
        let tiles: Vec<_> = (range.start / WIDTH..batch.next.div_ceil(WIDTH)).map(|index| self.leaves(index)).collect();
        let leaves = try_join_all(tiles).await?.into_iter().flatten().skip((range.start % WIDTH) as usize);
        let leaves = leaves.take((batch.next - range.start) as usize).collect();
        Ok((batch, leaves))
    }

    /// The Merkle leaf hash of one position, which is below the size.
    pub async fn leaf(&self, index: u64) -> Result<Hash> {
        self.node(Node { height: 0, index }).await
    }

    /// From the leaf upward.
    pub async fn inclusion(&self, index: u64) -> Result<Vec<Hash>> {
        self.roots(&merkle::inclusion_ranges(index, self.size())).await
    }

    /// The root of each range. A range lies under one node of this tree, or of a smaller one.
    pub async fn roots(&self, ranges: &[Range<u64>]) -> Result<Vec<Hash>> {
        let mut roots = Vec::with_capacity(ranges.len());
        for range in ranges {
            let mut subtrees = Vec::new();
            for node in merkle::nodes_of(range.clone()) {
                subtrees.push(self.node(node).await?);
            }
            roots.push(merkle::join(&subtrees));
        }
        Ok(roots)
    }

    async fn node(&self, node: Node) -> Result<Hash> {
        let (id, under) = TileId::holding(node, self.size());
        if under.end as u64 > id.width {
            return Err(Error::internal("a node beyond the tree was asked for"));
        }
        Ok(merkle::root(&self.tile(id).await?.hashes[under]))
    }

    async fn tile(&self, id: TileId) -> Result<Arc<Tile>> {
        if let Some(tile) = self.edge.iter().find(|tile| tile.id == id) {
            return Ok(Arc::new(tile.clone()));
        }
        if let Some(tile) = self.full_tiles.lock().get(&id) {
            return Ok(Arc::clone(tile));
        }
        let (tile, expected) = futures::try_join!(self.fetch(id), Box::pin(self.node(id.root_node())))?;
        if id.width != WIDTH || merkle::root(&tile.hashes) != expected {
            return Err(evidence_damaged(format!("the hash tile {} is not the checkpoint's", id.path())));
        }
        let mut cache = self.full_tiles.lock();
        if cache.len() >= CACHED_TILES {
            cache.clear();
        }
        Ok(Arc::clone(cache.entry(id).or_insert(Arc::new(tile))))
    }

    async fn fetch(&self, id: TileId) -> Result<Tile> {
        let bytes = self.scope.data().get(&tile_key(&self.checkpoint.origin, id)).await?.unwrap_or_default();
        Tile::from_bytes(id, &bytes)
            .ok_or_else(|| evidence_damaged(format!("the hash tile {} is missing or cut", id.path())))
    }
}
