//! Sending runs of events in order, once each, whatever an earlier import of the file got through.
//!
//! The server's idempotency records are the only state, so a rerun works from any machine.

use std::{collections::HashMap, time::Duration};

use anyhow::{Result, bail};
use futures::future::try_join_all;
use indelible_client::{Client, Error, Recorded, Remark, Retry};
use indelible_import::{RUN_RECORDS, Sendable};
use indelible_proof::limits::REQUEST_BYTES;

use super::report::Report;

/// Leaves room, in a transaction of 4 MB, for what the server adds to each event.
const BATCH_BYTES: usize = REQUEST_BYTES / 2;
/// About 20 s of an outage, once the server has been reached.
const PATIENT: Retry =
    Retry { attempts: 9, first_delay: Duration::from_millis(100), max_delay: Duration::from_secs(120) };
/// Long enough for a queued request to be redelivered after a consumer's crash.
const QUEUE_PATIENCE: Duration = Duration::from_secs(900);
/// Every new file pays one lookup for each of these, so only a few corrected records are expected at its very top.
pub(super) const OPENING_LOOKAHEAD: usize = 4;
/// Paid once by a file that has grown, where its new part begins.
pub(super) const RESUMED_LOOKAHEAD: usize = RUN_RECORDS as usize;
const CONCURRENT_LOOKUPS: usize = 4;
/// Different files that share an event at the same place.
pub(super) const MAX_VARIANTS: u32 = 256;

pub(super) struct Sender {
    client: Client,
    /// For how many more new events to look for the start of an earlier request. It finds one when the events in
    /// between were rejected then and have been corrected since.
    lookahead: usize,
    /// What the lookups since the last request found: the length of each key's request, if it has one.
    lookups: HashMap<String, Option<usize>>,
}

enum Answer {
    Accepted(Recorded),
    /// The key belongs to a request of other events.
    Taken,
    /// The first event that the server refused, and why.
    Refused(usize, Remark),
}

impl Sender {
    pub fn new(client: Client) -> Self {
        Self { client, lookahead: OPENING_LOOKAHEAD, lookups: HashMap::new() }
    }

    pub async fn send(&mut self, mut run: &[Sendable], report: &mut Report<'_>) -> Result<()> {
        while !run.is_empty() {
            run = &run[self.send_first_part(run, report).await?..];
        }
        Ok(())
    }

    /// Gives how many events are settled: at least one.
    async fn send_first_part(&mut self, run: &[Sendable], report: &mut Report<'_>) -> Result<usize> {
        let mut length = self.first_part(run).await?;
        let mut variant = 0;
        while variant < MAX_VARIANTS {
            let key = run[0].idempotency_key(variant);
            let recorded = match self.post(&key, texts(&run[..length])).await? {
                Answer::Accepted(recorded) => recorded,
                Answer::Refused(0, cause) => {
                    report.reject(run[0].line, Remark { index: None, ..cause }, &run[0].text)?;
                    return Ok(1);
                }
                Answer::Refused(index, _) => {
                    length = index;
                    continue;
                }
                Answer::Taken => match self.replay_earlier(&key, run).await? {
                    Some(recorded) => recorded,
                    None => {
                        variant += 1;
                        continue;
                    }
                },
            };
            // Queued events would be overtaken by the next request.
            let settled = &run[..self.chained(&recorded, run).await?];
            if recorded.replayed {
                report.already_imported(settled);
            } else {
                report.imported(settled, &recorded.warnings);
                if variant > 0 {
                    let repeats = "an earlier import had this record here, but not the same ones after it; \
                                   these were imported as new, so some may be repeats";
                    report.warn(run[0].line, "", repeats);
                }
            }
            self.lookahead =
                if recorded.replayed { RESUMED_LOOKAHEAD } else { self.lookahead.saturating_sub(settled.len()) };
            return Ok(settled.len());
        }
        bail!("line {}: too many other files had this record here; import this one with a --label", run[0].line)
    }

    /// As much as fits a request, but no further than where an earlier request started.
    async fn first_part(&mut self, run: &[Sendable]) -> Result<usize> {
        let mut bytes = 0;
        let fits = |record: &&Sendable| {
            bytes += record.event.json.len();
            bytes <= BATCH_BYTES
        };
        let length = run.iter().take_while(fits).count();
        if self.lookahead == 0 || length == 1 {
            return Ok(length);
        }
        let keys = run[..length.min(self.lookahead + 1)].iter().map(|record| record.idempotency_key(0));
        Ok(self.first_known(keys).await?.filter(|index| *index > 0).unwrap_or(length))
    }

    /// The index of the first key that a request was sent under. The very first is the likeliest, and is asked alone.
    pub async fn first_known(&mut self, mut keys: impl Iterator<Item = String>) -> Result<Option<usize>> {
        let mut asked = 0;
        loop {
            let group: Vec<_> = keys.by_ref().take(if asked == 0 { 1 } else { CONCURRENT_LOOKUPS }).collect();
            let lengths = try_join_all(group.iter().map(|key| self.length_of(key))).await?;
            let found = lengths.iter().position(Option::is_some);
            if group.is_empty() {
                return Ok(None);
            }
            self.lookups.extend(group.into_iter().zip(lengths.iter().copied()));
            if let Some(index) = found {
                return Ok(Some(asked + index));
            }
            asked += lengths.len();
        }
    }

    /// The number of events in the request that was sent under the key, once they are in the chain.
    pub async fn length_of(&self, key: &str) -> Result<Option<usize>, Error> {
        if let Some(length) = self.lookups.get(key) {
            return Ok(*length);
        }
        let receipts = match self.client.receipts(key).await {
            Err(Error::NotFound(_)) => return Ok(None),
            answer => answer?,
        };
        Ok(Some(self.client.wait_for_receipts(&Recorded { receipts, ..replayed(key) }, QUEUE_PATIENCE).await?.len()))
    }

    /// Whether these are the events that were sent under a key that is taken.
    pub async fn replays(&mut self, key: &str, events: impl Iterator<Item = &str>) -> Result<bool> {
        let replays = matches!(self.post(key, events).await?, Answer::Accepted(_));
        if replays {
            self.lookahead = RESUMED_LOOKAHEAD;
        }
        Ok(replays)
    }

    /// The key's request had another length if the file has grown since. Its receipts tell the length, and sending
    /// that many again lets the server confirm that they are the same events.
    async fn replay_earlier(&mut self, key: &str, run: &[Sendable]) -> Result<Option<Recorded>> {
        let part = self.length_of(key).await?.and_then(|length| run.get(..length));
        let Some(part) = part.filter(|part| !part.is_empty()) else { return Ok(None) };
        Ok(self.replays(key, texts(part)).await?.then(|| replayed(key)))
    }

    /// Waits until the request is in the chain, and gives its number of events.
    async fn chained(&self, recorded: &Recorded, run: &[Sendable]) -> Result<usize> {
        match self.client.wait_for_receipts(recorded, QUEUE_PATIENCE).await?.len() {
            count if (1..=run.len()).contains(&count) => Ok(count),
            count => bail!("the server gave {count} receipts for at most {} events", run.len()),
        }
    }

    async fn post(&mut self, key: &str, events: impl Iterator<Item = &str>) -> Result<Answer> {
        let events: Vec<_> = events.collect();
        self.lookups.clear();
        let answer = match self.client.record_json(key, events.join("\n")).await {
            Ok(recorded) => Answer::Accepted(recorded),
            Err(Error::Conflict(_)) => Answer::Taken,
            Err(error) => {
                // A key limited to some projects is refused event by event, like bad input.
                let refusals =
                    error.problem().filter(|_| !error.is_transient()).map_or(&[][..], |problem| &problem.errors);
                let placed =
                    refusals.iter().filter_map(|cause| Some((cause.index.filter(|at| *at < events.len())?, cause)));
                match placed.min_by_key(|(index, _)| *index) {
                    Some((index, cause)) => Answer::Refused(index, cause.clone()),
                    None => return Err(error.into()),
                }
            }
        };
        self.client = self.client.clone().with_retry(PATIENT);
        Ok(answer)
    }
}

pub(super) fn texts(records: &[Sendable]) -> impl Iterator<Item = &str> {
    records.iter().map(|record| record.event.json.as_str())
}

fn replayed(key: &str) -> Recorded {
    Recorded { idempotency_key: key.to_owned(), receipts: None, warnings: Vec::new(), replayed: true }
}
