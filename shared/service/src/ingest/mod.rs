//! Recording events: straight into the chain when its head can be had, through the overflow queue when not.

mod atomic;
mod body;
mod consumer;
mod idempotency;
mod named_tenants;
mod overflow;
mod parked;
mod rate_limit;
mod request;
mod routes;

use std::time::Duration;

use indelible_proof::{TenantId, record::Receipt};

pub use atomic::{AtomicError, Recorder};
pub(crate) use consumer::consume;
pub(crate) use idempotency::Delivery;
pub(crate) use named_tenants::NamedTenants;
pub(crate) use overflow::{discard_committed, enqueue};
pub(crate) use parked::{park, retry_parked};
pub(crate) use request::{Request, RequestBuilder};
pub(crate) use routes::{Recorded, routes};

use crate::{
    Result,
    log::{self, AppendError, Attached, Cache, Outcome, Priority, requests},
    scope::Scope,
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
pub(crate) async fn submit(scope: &Scope, request: &Request, delivery: &Delivery) -> Result<Accepted> {
    rate_limit::admit(scope, request.parts.iter().map(Vec::len).sum()).await?;
    let losses = scope.app().memory::<Cache<TenantId, JustLost>>();
    if !delivery.prefers_queue && losses.get(scope.tenant(), scope.now()).is_none() {
        match commit(scope, request, Priority::Direct).await {
            Ok(accepted) => return Ok(accepted),
            Err(AppendError::Failed(error @ (log::Error::NoLog | log::Error::KeyReused))) => return Err(error.into()),
            Err(AppendError::Failed(error)) => tracing::error!(%error, "an append failed, so the request is queued"),
            Err(_) => {}
        }
        let until = scope.now() + scope.random().between(KEEP_QUEUEING.0, KEEP_QUEUEING.1);
        losses.put(scope.tenant().clone(), JustLost, until);
    }
    let noted = if delivery.has_key() {
        if let Some(receipts) = requests::claim(scope, &request.key).await? {
            return Ok(Accepted::InChain { receipts, replayed: true });
        }
        overflow::enqueue(scope, request).await?;
        requests::note_queued(scope, &request.key).await
    } else {
        // Nobody can reuse this key, or ask after it, unless they get it with the 202.
        let (queued, noted) =
            futures::join!(overflow::enqueue(scope, request), requests::note_queued(scope, &request.key));
        queued.map(|()| noted)?
    };
    if let Err(error) = noted {
        tracing::warn!(%error, "a queued request is unknown to the receipts route until it is in the chain");
    }
    Ok(Accepted::Queued)
}

/// Commits a request's parts in order. Parts that are in the chain already are passed over.
async fn commit(scope: &Scope, request: &Request, priority: Priority) -> Result<Accepted, AppendError> {
    let (mut receipts, mut replayed) = (Vec::new(), true);
    for unit in request.units() {
        match log::commit(scope, &[unit], &Attached::default(), priority).await?.pop() {
            Some(Outcome::Committed(part)) => {
                replayed = false;
                receipts.extend(part);
            }
            Some(Outcome::Replayed(part)) => receipts.extend(part),
            _ => return Err(log::Error::KeyReused.into()),
        }
    }
    Ok(Accepted::InChain { receipts, replayed })
}
