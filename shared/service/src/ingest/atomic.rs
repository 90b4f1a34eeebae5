//! For trusted applications: their own DynamoDB writes and the events that record them, in one transaction.

use indelible_platform::{
    Secret,
    table::{TRANSACTION_ITEMS, TransactWriteItem, Write},
};
use indelible_proof::record::Receipt;
use serde_json::Value;

use super::{Delivery, RequestBuilder};
use crate::{
    App, Error, FieldError,
    access::{Caller, Permission},
    log,
    scope::Scope,
};

#[derive(Debug, thiserror::Error)]
pub enum AtomicError {
    #[error("the condition of write {0} did not hold, and nothing was written")]
    ConditionFailed(usize),
    /// After [`Error::Unavailable`] the outcome is unknown: repeat the call under the same idempotency key.
    #[error(transparent)]
    Service(#[from] Error),
}

/// Records events without the HTTP API. It needs write access to the audit table, so it suits only trusted code.
pub struct Recorder {
    app: App,
    key: Secret,
}

impl Recorder {
    /// `key` is an API key that may write events; records name it in `submitted_by`.
    pub fn new(app: App, key: impl Into<String>) -> Self {
        Self { app, key: Secret::new(key) }
    }

    /// Commits all of `events`, in order, and all of `writes`, or nothing. Together they are at most 98.
    /// Gives the receipts and the input rules' warnings.
    pub async fn commit(
        &self,
        tenant: &str,
        idempotency_key: &str,
        events: Vec<Value>,
        writes: Vec<TransactWriteItem>,
    ) -> Result<(Vec<Receipt>, Vec<FieldError>), AtomicError> {
        let caller = Caller::authenticate(&self.app, self.key.expose(), Some(tenant)).await?;
        let scope = caller.within_grants(Permission::EventsWrite)?;
        if events.len() + writes.len() + 2 > TRANSACTION_ITEMS {
            return Err(too_large().into());
        }
        // Through text, so that the rules on numbers apply as they do over HTTP.
        let (body, delivery) =
            (Value::Array(events).to_string(), Delivery::keyed_by(idempotency_key, self.key.clone())?);
        delivery
            .once(&scope, |delivery| commit(&scope, delivery, &body, &writes))
            .await?
            .map_err(AtomicError::ConditionFailed)
    }
}

fn too_large() -> Error {
    Error::too_large("one transaction holds at most 98 events and writes, and 3 MB of events")
}

/// The inner error is the place of the write whose condition failed.
async fn commit(
    scope: &Scope,
    delivery: Delivery,
    body: &str,
    writes: &[TransactWriteItem],
) -> crate::Result<Result<(Vec<Receipt>, Vec<FieldError>), usize>> {
    let mut request = RequestBuilder::new(scope, &delivery).await;
    super::body::read_events(body.as_bytes(), &mut request)?;
    let (request, warnings) = request.finish().await?;
    let [drafts] = request.parts.as_slice() else { return Err(too_large()) };
    let writes = writes.iter().map(|write| Write::Foreign(Box::new(write.clone()))).collect();
    Ok(log::commit_together(scope, &request.key, drafts, writes).await?.map(|receipts| (receipts, warnings)))
}
