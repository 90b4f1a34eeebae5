//! Queued requests that would not commit. The dead-letter queue forgets after 14 days, so they move to S3 and are tried
//! again on every schedule, for as long as it takes.

use std::{collections::HashMap, time::Duration};

use indelible_platform::Message;
use indelible_proof::{Hash, TenantId};

use super::{
    consumer::commit_request,
    overflow::{self, Envelope},
};
use crate::{Error, Result, jobs::Job, metrics};

const PREFIX: &str = "parked/";
/// More than one run gets through.
const LISTED_AT_ONCE: usize = 5_000;
/// What one tenant can take from a run without getting anywhere: this many requests, for this long each.
const FAILURES_FOR_A_TENANT: usize = 3;
const TIME_FOR_A_REQUEST: Duration = Duration::from_secs(2);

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
    // Names are hashes, so a run that starts at a random one does not always meet the same requests first.
    let start = format!("{PREFIX}{}", scope.random().hex::<4>());
    let mut keys = scope.data().list(PREFIX, Some(&start), LISTED_AT_ONCE).await?;
    let earlier = scope.data().list(PREFIX, None, LISTED_AT_ONCE - keys.len()).await?;
    keys.extend(earlier.into_iter().filter(|key| *key <= start));
    let (mut failures, mut still_parked) = (HashMap::new(), keys.len() as u64);
    for key in keys.iter().take_while(|_| !job.out_of_time()) {
        match retry(&job.within(TIME_FOR_A_REQUEST), key, &mut failures).await {
            Ok(()) => still_parked -= 1,
            Err(error) => tracing::error!(key, %error, "a parked request stays parked"),
        }
    }
    metrics::emit(job.app(), "ParkedRequests", still_parked);
    Ok(())
}

async fn retry(job: &Job, key: &str, failures: &mut HashMap<TenantId, usize>) -> Result<()> {
    let scope = job.scope(&TenantId::system());
    let Some(body) = scope.data().get(key).await? else { return Ok(()) };
    if let Some(request) = serde_json::from_slice::<Envelope>(&body)?.open(job).await? {
        let failed = failures.entry(request.tenant.clone()).or_default();
        if *failed == FAILURES_FOR_A_TENANT {
            return Err(Error::Unavailable(format!("other requests of {} have just failed", request.tenant)));
        }
        commit_request(job, &request).await.inspect_err(|_| *failed += 1)?;
    }
    Ok(scope.data().delete(key).await?)
}
