//! The overflow queue's consumer: it puts many requests in each transaction, and so in each block.

use std::collections::BTreeMap;

use futures::{StreamExt, stream};
use indelible_platform::{Message, table::TRANSACTION_ITEMS};
use indelible_proof::{TenantId, record::SEAL_BYTES};

use super::{
    Request, commit,
    overflow::{Envelope, is_deleted},
    request::PART_BYTES,
};
use crate::{
    Error, Result,
    jobs::{Job, TENANTS_AT_ONCE},
    log::{self, AppendError, Attached, Outcome, Priority},
    scope::Scope,
};

struct Queued {
    message_id: String,
    request: Request,
}

/// Gives the ids of the messages that are not in the chain yet. Only a deleted tenant's are ever dropped.
pub(crate) async fn consume(job: Job, messages: Vec<Message>) -> Vec<String> {
    let (mut by_tenant, mut stored, mut failed) = (BTreeMap::<TenantId, Vec<Queued>>::new(), Vec::new(), Vec::new());
    for Message { id, body } in messages {
        let request = match serde_json::from_str(&body) {
            Ok(envelope @ Envelope::Stored(_)) => {
                stored.push((id, envelope));
                continue;
            }
            Ok(envelope) => envelope.open(&job).await,
            Err(error) => Err(error.into()),
        };
        match request {
            Ok(Some(request)) => {
                by_tenant.entry(request.tenant.clone()).or_default().push(Queued { message_id: id, request })
            }
            Ok(None) => {}
            Err(error) => failed.push(given_up(id, &error)),
        }
    }
    let tenants = stream::iter(by_tenant).map(|(tenant, queued)| commit_tenant(&job, tenant, queued));
    failed.extend(tenants.buffer_unordered(TENANTS_AT_ONCE).concat().await);
    // One at a time, since each takes megabytes.
    for (id, envelope) in stored {
        let committed = match job.out_of_time() {
            true => Err(out_of_time()),
            false => commit_envelope(&job, &envelope).await,
        };
        failed.extend(committed.err().map(|error| given_up(id, &error)));
    }
    failed
}

fn given_up(message_id: String, error: &Error) -> String {
    tracing::warn!(message_id, %error, "a queued request goes back to the queue");
    message_id
}

fn out_of_time() -> Error {
    Error::Unavailable("out of time".into())
}

async fn commit_tenant(job: &Job, tenant: TenantId, queued: Vec<Queued>) -> Vec<String> {
    let (scope, batches, mut failed) = (job.scope(&tenant), batches(queued), Vec::new());
    for (index, batch) in batches.iter().enumerate() {
        let units: Vec<_> = batch.iter().flat_map(|one| one.request.units()).collect();
        let priority = if batches.len() > 1 {
            Priority::InSeries { is_last: index + 1 == batches.len() }
        } else {
            Priority::Queued
        };
        let outcome = match batch.len() {
            _ if scope.out_of_time() => Err(AppendError::Contended(out_of_time().to_string())),
            1 => Ok(Vec::new()),
            _ => log::commit(&scope, &units, &Attached::default(), priority).await,
        };
        for (place, Queued { message_id, request }) in batch.iter().enumerate() {
            let committed = match outcome.as_ref().map(|outcomes| outcomes.get(place)) {
                Ok(Some(Outcome::Committed(_) | Outcome::Replayed(_))) => Ok(()),
                Err(AppendError::Contended(cause)) => Err(Error::Unavailable(cause.clone())),
                // Alone, so that one request that cannot be committed holds up no other.
                _ => commit_alone(&scope, request).await,
            };
            failed.extend(committed.err().map(|error| given_up(message_id.clone(), &error)));
        }
    }
    if !failed.is_empty() && is_deleted(job, &tenant).await {
        failed.clear();
    }
    failed
}

/// Groups requests, in order, into what one transaction holds. A request of several parts is a batch by itself.
fn batches(queued: Vec<Queued>) -> Vec<Vec<Queued>> {
    let mut batches: Vec<Vec<Queued>> = Vec::new();
    let (mut events, mut bytes) = (0, 0);
    for one in queued {
        let drafts = one.request.parts.iter().flatten();
        let (own_events, own_bytes) =
            (drafts.clone().count(), drafts.map(|draft| draft.content().len() + SEAL_BYTES).sum::<usize>());
        let may_join = |other: &Queued| other.request.parts.len() == 1 && other.request.key.key != one.request.key.key;
        // The head, the blocks, and a record for each request.
        let items =
            1 + log::most_blocks(events + own_events, bytes + own_bytes) + batches.last().map_or(0, Vec::len) + 1;
        let has_room = items <= TRANSACTION_ITEMS && bytes + own_bytes <= PART_BYTES;
        match batches.last_mut() {
            Some(batch) if has_room && one.request.parts.len() == 1 && batch.iter().all(may_join) => batch.push(one),
            _ => {
                batches.push(vec![one]);
                (events, bytes) = (0, 0);
            }
        }
        (events, bytes) = (events + own_events, bytes + own_bytes);
    }
    batches
}

async fn commit_envelope(job: &Job, envelope: &Envelope) -> Result<()> {
    let Some(request) = envelope.open(job).await? else { return Ok(()) };
    commit_request(job, &request).await
}

pub(super) async fn commit_request(job: &Job, request: &Request) -> Result<()> {
    match commit_alone(&job.scope(&request.tenant), request).await {
        Err(_) if is_deleted(job, &request.tenant).await => Ok(()),
        outcome => outcome,
    }
}

async fn commit_alone(scope: &Scope, request: &Request) -> Result<()> {
    match commit(scope, request, Priority::Queued).await {
        // Its claim is gone, as after a restore, and other events took its key. It was acknowledged all the same.
        Err(AppendError::Failed(log::Error::KeyReused)) => {
            let mut renamed = request.clone();
            renamed.key.is_apart = false;
            renamed.key.key = format!("{} {}", request.key.key, request.key.digest);
            commit(scope, &renamed, Priority::Queued).await.map(drop).map_err(Into::into)
        }
        outcome => outcome.map(drop).map_err(Into::into),
    }
}
