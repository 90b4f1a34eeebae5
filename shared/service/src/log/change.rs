//! A change and the event that records it: both commit, or neither.

use indelible_platform::table::Write;
use indelible_proof::{
    input::Event,
    record::{Draft, Receipt},
};
use serde_json::json;

use super::{
    AppendError, Attached, Error as LogError, Head, Outcome, Priority, Unit, commit, exists, requests::RequestKey,
};
use crate::{Error, Result, scope::Scope};

#[must_use]
pub(crate) struct Change<'a> {
    scope: &'a Scope,
    event: Event,
    attached: Attached<'a>,
    request: RequestKey,
}

impl<'a> Change<'a> {
    pub fn new(scope: &'a Scope, event: Event) -> Self {
        // No caller will repeat this commit, but the service itself may.
        let request = RequestKey::new(scope.random().hex::<16>(), scope.principal_id().to_owned());
        Self { scope, event, attached: Attached::default(), request }
    }

    pub fn write(mut self, write: impl Into<Write>) -> Self {
        self.attached.writes.push(write.into());
        self
    }

    /// Changes the head's state. `edit` sees the tip just past the event, and runs once for each attempt.
    pub fn edit_head(mut self, edit: impl Fn(&mut Head) + Send + Sync + 'a) -> Self {
        self.attached.edit = Some(Box::new(edit));
        self
    }

    /// Commits at most once under this name, within the time that keys are remembered; a repeat gives the first receipt.
    pub fn once(mut self, name: &str) -> Self {
        // No caller's key holds a space, so none can take this one.
        self.request.key = format!("service {name}");
        self
    }

    /// Makes the event the first of a new log.
    pub fn founding(mut self) -> Self {
        self.attached.founds_log = true;
        self
    }

    /// For the restart that has frozen the log.
    pub fn while_frozen(mut self) -> Self {
        self.attached.while_frozen = true;
        self
    }

    /// A write whose condition fails is a 409.
    pub async fn commit(self) -> Result<Receipt> {
        self.try_commit().await?.map_err(|_| Error::changed_meanwhile())
    }

    /// The inner error is the place of the write whose condition failed.
    pub async fn try_commit(self) -> Result<Result<Receipt, usize>> {
        let Self { scope, event, attached, request } = self;
        let draft = Draft::new(event, scope.tenant(), scope.now(), scope.random().bytes()).map_err(Error::too_large)?;
        let outcome = commit_drafts(scope, &request, &[draft], &attached).await?;
        Ok(match outcome {
            Ok(mut receipts) => Ok(receipts.pop().ok_or(Error::internal("no receipt"))?),
            Err(write) => Err(write),
        })
    }
}

/// Commits callers' events together with other writes. The inner error is as in [`Change::try_commit`].
pub(crate) async fn commit_together(
    scope: &Scope,
    request: &RequestKey,
    drafts: &[Draft],
    writes: Vec<Write>,
) -> Result<Result<Vec<Receipt>, usize>> {
    commit_drafts(scope, request, drafts, &Attached { writes, ..Attached::default() }).await
}

pub(crate) async fn commit_drafts(
    scope: &Scope,
    request: &RequestKey,
    drafts: &[Draft],
    attached: &Attached<'_>,
) -> Result<Result<Vec<Receipt>, usize>> {
    let units = [Unit { request, part: 0, drafts }];
    match commit(scope, &units, attached, Priority::Change).await.map(|mut outcomes| outcomes.pop()) {
        Ok(Some(Outcome::Committed(receipts) | Outcome::Replayed(receipts))) => Ok(Ok(receipts)),
        Ok(_) => Err(LogError::KeyReused.into()),
        Err(AppendError::Rejected(write)) => Ok(Err(write)),
        Err(error) => Err(error.into()),
    }
}

/// Begins the deployment's own log if this is its first use.
pub(crate) async fn found_system_log(system: Scope) -> Result<Scope> {
    if !exists(&system).await? {
        let target = json!({"type": "tenant", "id": system.tenant()});
        let event = system.event("indelible.tenant.created", "org").with("target", target);
        match Change::new(&system, event).founding().commit().await {
            Ok(_) | Err(Error::Conflict { .. }) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(system)
}
