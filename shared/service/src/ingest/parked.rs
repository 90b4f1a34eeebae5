//! Queued requests that would not commit. The dead-letter queue forgets after 14 days, so they move to S3 and are tried
//! again on every schedule, for as long as it takes.

use indelible_platform::Message;
use indelible_proof::{Hash, TenantId};

use super::{
    consumer::commit_envelope,
    overflow::{self, Envelope},
};
use crate::{Result, jobs::Job, metrics};

const PREFIX: &str = "parked/";
const LISTED_AT_ONCE: usize = 1_000;

pub(crate) async fn park(job: Job, messages: Vec<Message>) -> Vec<String> {
    let mut failed = Vec::new();
    for Message { id, body } in messages {
        if let Err(error) = park_one(&job, body).await {
            tracing::error!(message_id = id, %error, "a dead request could not be parked");
            failed.push(id);
        }
    }
    failed
}

async fn park_one(job: &Job, body: String) -> Result<()> {
    let scope = job.scope(&TenantId::system());
    let key = format!("{PREFIX}{}.json", Hash::of(&[body.as_bytes()]));
    let stored = match serde_json::from_str(&body) {
        Ok(Envelope::Stored(key)) => match scope.data().get(&key).await? {
            // In doubt, it is parked.
            None if overflow::is_committed(job, &key).await.unwrap_or(false) => return Ok(()),
            found => found,
        },
        _ => None,
    };
    // Objects that wait for the queue expire, so the parked copy holds the request itself.
    let whole = stored.map(|request| serde_json::to_string(&Envelope::inline(&request))).transpose()?;
    scope.data().create(&key, whole.unwrap_or(body).into()).await?;
    metrics::emit(job.app(), "ParkedRequests", 1);
    Ok(())
}

pub(crate) async fn retry_parked(job: Job) -> Result<()> {
    let scope = job.scope(&TenantId::system());
    let (mut after, mut still_parked) = (None, 0);
    loop {
        let keys = scope.data().list(PREFIX, after.as_deref(), LISTED_AT_ONCE).await?;
        for key in keys.iter().take_while(|_| !job.out_of_time()) {
            if let Err(error) = retry(&job, key).await {
                tracing::error!(key, %error, "a parked request stays parked");
                still_parked += 1;
            }
        }
        if keys.len() < LISTED_AT_ONCE || job.out_of_time() {
            metrics::emit(job.app(), "ParkedRequests", still_parked);
            return Ok(());
        }
        after = keys.last().cloned();
    }
}

async fn retry(job: &Job, key: &str) -> Result<()> {
    let scope = job.scope(&TenantId::system());
    if let Some(body) = scope.data().get(key).await? {
        commit_envelope(job, &serde_json::from_slice(&body)?).await?;
        scope.data().delete(key).await?;
    }
    Ok(())
}
