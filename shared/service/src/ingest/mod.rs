//! Recording events: straight into the chain when its head can be had, through the overflow queue when not.

mod atomic;
mod body;
mod consumer;
mod named_tenants;
mod overflow;
mod parked;
mod request;
mod routes;

use std::time::Duration;

use indelible_proof::{TenantId, record::Receipt};

pub use atomic::{AtomicError, Recorder};
pub(crate) use consumer::consume;
pub(crate) use named_tenants::NamedTenants;
pub(crate) use overflow::{discard_committed, enqueue};
pub(crate) use parked::{park, retry_parked};
pub(crate) use request::{Request, RequestBuilder};
pub(crate) use routes::{Delivery, Recorded, routes};

use crate::{
    Error, Result,
    access::Scope,
    cache::Cache,
    log::{self, AppendError, Outcome, Priority, RequestKey},
};

/// After losing the head, an instance queues for about this long, so that direct writers do not starve the consumer.
const KEEP_QUEUEING: (Duration, Duration) = (Duration::from_secs(4), Duration::from_secs(8));

#[derive(Clone)]
struct JustLost;

/// Both mean durable.
pub(crate) enum Accepted {
    InChain { receipts: Vec<Receipt>, replayed: bool },
    Queued,
}

/// Makes a validated request durable.
pub(crate) async fn submit(scope: &Scope, request: &Request, prefers_queue: bool) -> Result<Accepted> {
    let losses = scope.app().memory::<Cache<TenantId, JustLost>>();
    if !prefers_queue && losses.get(scope.tenant(), scope.now()).is_none() {
        match commit(scope, request, Priority::Direct).await {
            Ok(accepted) => return Ok(accepted),
            Err(AppendError::Failed(error @ (Error::NotFound(_) | Error::Conflict { .. }))) => return Err(error),
            Err(AppendError::Failed(error)) => tracing::error!(%error, "an append failed, so the request is queued"),
            Err(_) => {}
        }
        let until = scope.now() + scope.app().random().between(KEEP_QUEUEING.0, KEEP_QUEUEING.1);
        losses.put(scope.tenant().clone(), JustLost, until);
    }
    if let Some(receipts) = log::claim(scope, &request.key).await? {
        return Ok(Accepted::InChain { receipts, replayed: true });
    }
    overflow::enqueue(scope, request).await?;
    Ok(Accepted::Queued)
}

/// Commits a request's parts in order. Parts that are in the chain already are passed over.
async fn commit(scope: &Scope, request: &Request, priority: Priority) -> Result<Accepted, AppendError> {
    let (mut receipts, mut replayed) = (Vec::new(), true);
    for unit in request.units() {
        match Box::pin(log::append(scope, &[unit], priority)).await?.pop() {
            Some(Outcome::Committed(part)) => {
                replayed = false;
                receipts.extend(part);
            }
            Some(Outcome::Replayed(part)) => receipts.extend(part),
            _ => return Err(RequestKey::reused().into()),
        }
    }
    Ok(Accepted::InChain { receipts, replayed })
}
