//! Each way into the log, and finding an event again.

use std::{io::Write, time::Duration};

use anyhow::{Context as _, Result, ensure};
use flate2::{Compression, write::GzEncoder};
use indelible_client::{Receipt, Recorded};
use serde_json::{Value, json};

use super::{Check, Trial};

pub(super) const EVENTS: &str = "/v1/audit/events";
/// With its JSON escapes an event's filler takes 200 kB, and as text for Lambda it would take twice that.
const QUOTES: usize = 100_000;
/// Just under the 4 MiB of a request, and over what one transaction holds.
const LARGE_BODY_EVENTS: usize = 20;
/// More than a queue message holds.
const LARGE_MESSAGE_EVENTS: usize = 2;

pub(super) const CHECKS: &[Check] = &[
    Check {
        name: "record",
        run: |trial| Box::pin(record(trial)),
        remedy: "Read the log of the ingest function, which must be able to read the table and put items in a \
                 transaction.",
    },
    Check {
        name: "queue",
        run: |trial| Box::pin(queue(trial)),
        remedy: "See that the ingest function may send to the overflow queue and use overflow/ in the data bucket, \
                 that the queue's trigger is enabled, and that the account has concurrency to spare.",
    },
    Check {
        name: "gzipped body",
        run: |trial| Box::pin(gzipped_body(trial)),
        remedy: "Every gateway or proxy before the service must pass application/octet-stream on unchanged.",
    },
    Check {
        name: "large body",
        run: |trial| Box::pin(large_body(trial)),
        remedy: "Every gateway or proxy before the service must pass 4 MiB of application/octet-stream. After a \
                 5xx, read the log of the ingest function.",
    },
    Check {
        name: "search",
        run: |trial| Box::pin(search(trial)),
        remedy: "Read the log of the query function. It must be able to assume ReaderRole, which reads the table.",
    },
];

impl Trial<'_> {
    /// An actor that only this run's check of that name has.
    pub(super) fn actor(&self, check: &str) -> String {
        format!("{check}-{}", self.id)
    }

    fn events(&self, check: &str, count: usize, filler: &str) -> Vec<u8> {
        let event = json!({"action": "doctor.tried", "actor": self.actor(check), "metadata": {"filler": filler}});
        Value::from(vec![event; count]).to_string().into_bytes()
    }

    /// Gives the receipts, also of a request that was queued.
    async fn send(&self, check: &str, body: Vec<u8>) -> Result<Vec<Receipt>> {
        let recorded = self.tenant.record_json(&self.actor(check), body).await?;
        Ok(self.tenant.wait_for_receipts(&recorded, Duration::MAX).await?)
    }

    pub(super) async fn record_one(&self, check: &str) -> Result<Receipt> {
        self.send(check, self.events(check, 1, "")).await?.pop().context("the reply has no receipt")
    }

    /// Fails unless a search finds the one event that this check recorded.
    pub(super) async fn find(&self, check: &str, receipt: &Receipt) -> Result<()> {
        let found = self.tenant.get(EVENTS).query("actor_id", self.actor(check)).pages().values().await?;
        let is_it = found.len() == 1 && found[0]["hash"] == json!(receipt.hash);
        ensure!(is_it, "a search found {} events, and not the one at seq {}", found.len(), receipt.seq);
        Ok(())
    }
}

async fn record(trial: &Trial<'_>) -> Result<&'static str> {
    let (first, repeat) = (trial.record_one("record").await?, trial.record_one("record").await?);
    ensure!(first.hash == repeat.hash, "a repeated request was recorded twice; is Idempotency-Key passed on?");
    Ok("an event was committed, and its repeat was not")
}

async fn queue(trial: &Trial<'_>) -> Result<&'static str> {
    let filler = "\"".repeat(QUOTES);
    let through_queue = async |name: &str, count: usize, filler: &str| {
        let (idempotency_key, body) = (trial.actor(name), trial.events(name, count, filler));
        let call = trial.tenant.post(EVENTS).header("idempotency-key", &idempotency_key).body(body);
        let reply = call.header("prefer", "respond-async").value().await?;
        ensure!(reply["receipts"].is_null(), "the request was not queued; is the header Prefer passed on?");
        let queued = Recorded { idempotency_key, receipts: None, warnings: Vec::new(), replayed: false };
        Ok(trial.tenant.wait_for_receipts(&queued, Duration::MAX).await?)
    };
    tokio::try_join!(through_queue("queue", 1, ""), through_queue("bucket", LARGE_MESSAGE_EVENTS, &filler))?;
    Ok("queued requests reached the chain, one of them by way of the bucket")
}

async fn gzipped_body(trial: &Trial<'_>) -> Result<&'static str> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(&trial.events("gzip", 1, ""))?;
    trial.send("gzip", encoder.finish()?).await?;
    Ok("it was recorded")
}

async fn large_body(trial: &Trial<'_>) -> Result<&'static str> {
    let receipts = trial.send("large", trial.events("large", LARGE_BODY_EVENTS, &"\"".repeat(QUOTES))).await?;
    ensure!(receipts.len() == LARGE_BODY_EVENTS, "{} of {LARGE_BODY_EVENTS} events have receipts", receipts.len());
    Ok("4 MB were recorded in one request")
}

async fn search(trial: &Trial<'_>) -> Result<&'static str> {
    trial.find("search", &trial.record_one("search").await?).await?;
    Ok("a new event was found in the table")
}
