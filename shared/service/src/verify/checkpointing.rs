//! Signing what has been re-hashed: rows, then tiles, then the signature, then the pin.
//!
//! A run that dies before the pin leaves only tiles, which the next run writes again, byte for byte.

use std::time::Duration;

use futures::future::try_join_all;
use indelible_proof::{
    chain::MismatchKind,
    checkpoint::{Checkpoint, Origin, Purpose},
    tiles::{Edge, Tile, WIDTH},
};

use super::{
    mismatch::{Mismatch, Stop},
    pins::{Entry, Pin, record_finding},
    signing::{origin, sign_note},
    tree::{Tree, tile_key},
    walk::{Place, Walk},
};
use crate::{Error, Result, metrics, scope::Scope};

/// An idle log is pinned again this often, so that a verifier that has stopped shows.
pub(super) const PIN_AGAIN_AFTER: Duration = Duration::from_secs(24 * 60 * 60);
const ATTEMPTS: usize = 5;

/// Pins a checkpoint of as much of the log as time allows, or records why not. Gives the newest entry.
pub(super) async fn checkpoint(scope: &Scope) -> Result<Entry> {
    checkpoint_after(scope, Entry::latest(scope).await?).await
}

/// Like [`checkpoint`], for a caller who has just read the newest entry.
pub(super) async fn checkpoint_after(scope: &Scope, mut entry: Entry) -> Result<Entry> {
    for _ in 0..ATTEMPTS {
        if let Some(finding) = entry.finding.clone() {
            return record_finding(scope, entry, finding.mismatch).await;
        }
        let pin = match next_pin(scope, &entry).await {
            Ok(Some(pin)) => Some(pin),
            Ok(None) => return Ok(entry),
            Err(Stop::Mismatch(mismatch)) => return record_finding(scope, entry, mismatch).await,
            Err(Stop::Error(error)) => return Err(error),
        };
        if let Some(pinned) = (Entry { pin, ..entry }).append(scope).await? {
            metrics::emit(scope.app(), "CheckpointsSigned", 1);
            return Ok(pinned);
        }
        entry = Entry::latest(scope).await?;
    }
    Err(Error::Unavailable("other verifiers keep pinning".into()))
}

async fn next_pin(scope: &Scope, entry: &Entry) -> Result<Option<Pin>, Stop> {
    let origin = origin(scope, entry.epoch());
    let mut walk = Walk::open(scope, entry).await?.rows_only();
    let (edge, place) = match grow(scope, &origin, &mut walk).await {
        Err(Stop::Mismatch(found)) => return Err(walk.earliest(found).await.into()),
        grown => grown?,
    };
    // Pin times never fall, whatever this instance's clock says: the removal delay is measured by them.
    let pinned_at = entry.pin.iter().map(|pin| pin.pinned_at).fold(scope.now(), Ord::max);
    if let Some(last) = entry.pin.as_ref().filter(|last| last.checkpoint.size == edge.size()) {
        return Ok((pinned_at >= last.pinned_at + PIN_AGAIN_AFTER).then(|| Pin { pinned_at, ..last.clone() }));
    }
    let old_edge = walk.tree.as_ref().map(|tree| tree.edge().partial_tiles()).unwrap_or_default();
    store(scope, &origin, edge.partial_tiles().into_iter().filter(|tile| !old_edge.contains(tile)).collect()).await?;
    let checkpoint = Checkpoint { origin, size: edge.size(), root: edge.root() };
    let note = sign_note(scope, Purpose::Checkpoint, &checkpoint.origin, &checkpoint.text()).await?;
    Ok(Some(Pin { checkpoint, note, pinned_at, as_of: place.previous.unwrap_or_default().time }))
}

/// Re-hashes the rows since the pin into its tree, storing each tile that fills.
async fn grow(scope: &Scope, origin: &Origin, walk: &mut Walk) -> Result<(Edge, Place), Stop> {
    let mut edge = walk.tree.as_ref().map(Tree::edge).unwrap_or_default();
    // From the last pinned row, which ties the new ones to the pin.
    let mut place = Place::at(edge.size().saturating_sub(1));
    let (end, pinned_size) = (walk.head.tip.size, edge.size());
    while place.next < end && (edge.size() == pinned_size || !scope.out_of_time()) {
        let known = (edge.size() - place.next) as usize;
        let leaves = walk.step(&mut place, end).await?;
        store(scope, origin, leaves.into_iter().skip(known).flat_map(|leaf| edge.push(leaf)).collect()).await?;
    }
    walk.check_end(0).await?;
    Ok((edge, place))
}

/// Create-only. A tile that is there with other hashes means that the rows changed between two runs.
async fn store(scope: &Scope, origin: &Origin, tiles: Vec<Tile>) -> Result<(), Stop> {
    try_join_all(tiles.iter().map(|tile| store_one(scope, origin, tile))).await.map(drop)
}

async fn store_one(scope: &Scope, origin: &Origin, tile: &Tile) -> Result<(), Stop> {
    let (key, bytes) = (tile_key(origin, tile.id), tile.to_bytes());
    if scope.data().create(&key, bytes.clone().into()).await? {
        return Ok(());
    }
    let stored = scope.data().get(&key).await?.unwrap_or_default();
    if stored == bytes {
        return Ok(());
    }
    let same = stored.chunks(32).zip(bytes.chunks(32)).take_while(|(old, new)| old == new).count() as u64;
    let seq = (tile.id.index * WIDTH + same) * WIDTH.pow(tile.id.level);
    Err(Mismatch::new(MismatchKind::Checkpoint, seq, "the record is not the one that an earlier run hashed").into())
}
