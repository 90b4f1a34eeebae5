//! The other places that hold something of an event, or still need it.

use indelible_proof::removal::Ranges;

use crate::{Result, export, forward, ingest, scope::Scope};

/// The first event that an enabled forwarder has yet to deliver.
pub(super) async fn first_undelivered(scope: &Scope) -> Result<Option<u64>> {
    forward::first_undelivered(scope).await
}

/// Removes these events from dead letters, stored exports and the requests that brought them. They must be gone from
/// the table and the segments first, or a new copy could be made. False if time ran out first.
pub(super) async fn remove(scope: &Scope, ranges: &Ranges) -> Result<bool> {
    forward::erase_from_dead_letters(scope, ranges).await?;
    export::discard_containing(scope, ranges).await?;
    ingest::discard_committed(scope).await
}
