//! One run at a time. The lease is part of the state, so a run that has lost it cannot move the cursor either.

use std::time::Duration;

use indelible_proof::input::Event;

use super::state::{COLLECTION, State};
use crate::{
    Error, Result,
    documents::{Document, Expect},
    log::Change,
    scope::Scope,
};

/// How long a lease or slot outlasts the longest request. A crash delays delivery by at most both together.
pub(super) const SPARE: Duration = Duration::from_secs(15);
/// Less than this to spare, and it is renewed before the next request. It also covers clocks that differ.
pub(super) const LEAST_SPARE: Duration = Duration::from_secs(10);

/// Every method fails with [`Error::Conflict`] once another run has taken over, or the forwarder is deleted.
pub(super) struct Lease<'a> {
    scope: &'a Scope,
    holder: String,
    request_time: Duration,
    saved: Document<State>,
}

impl<'a> Lease<'a> {
    pub async fn take(
        scope: &'a Scope,
        stored: Document<State>,
        state: &State,
        request_time: Duration,
    ) -> Result<Self> {
        let mut lease = Self { scope, holder: scope.random().hex::<8>(), request_time, saved: stored };
        lease.save(lease.held(state)).await?;
        Ok(lease)
    }

    /// Makes sure that `state` is stored, and that the lease will outlast one more request.
    pub async fn keep(&mut self, state: &State) -> Result<()> {
        let is_stored = State { lease: self.saved.value.lease.clone(), ..state.clone() } == self.saved.value;
        if is_stored && self.saved.value.is_leased(self.scope.now() + self.request_time + LEAST_SPARE) {
            return Ok(());
        }
        self.save(self.held(state)).await
    }

    /// Stores `state` in one transaction with the event that tells of it.
    pub async fn keep_with(&mut self, state: &State, event: Event) -> Result<()> {
        let Document { id, version, .. } = &self.saved;
        let write = self.scope.put_document(COLLECTION, id, &self.held(state), Expect::Version(version))?;
        Change::new(self.scope, event).write(write).commit().await?;
        let is_ours =
            |found: &Document<State>| found.value.lease.as_ref().is_some_and(|(holder, _)| *holder == self.holder);
        self.saved = self.scope.document(COLLECTION, id).await?.filter(is_ours).ok_or_else(Error::changed_meanwhile)?;
        Ok(())
    }

    pub async fn release(mut self, state: State) -> Result<()> {
        self.save(State { lease: None, has_timer: false, ..state }).await
    }

    fn held(&self, state: &State) -> State {
        State { lease: Some((self.holder.clone(), self.scope.now() + self.request_time + SPARE)), ..state.clone() }
    }

    async fn save(&mut self, state: State) -> Result<()> {
        let write =
            self.scope.put_document(COLLECTION, &self.saved.id, &state, Expect::Version(&self.saved.version))?;
        self.saved.version = write.save(self.scope).await?.ok_or_else(Error::changed_meanwhile)?;
        self.saved.value = state;
        Ok(())
    }
}
