//! Getting one tenant's rows into its chain, each exactly once and in order.
//!
//! 1. Rows are *claimed*: a random idempotency key is written on them, and committed before anything is sent. Whoever
//!    sends them after that, at whatever moment, uses that key. Ids and times play no part in it.
//! 2. A row may leave its batch, by being set aside, but none ever joins, and the key stays. The service records at most
//!    one request under a key, and any request that was sent holds all the rows that are still in the batch.
//! 3. Once the service has receipts for the key, those rows are removed. Only then is the tenant's next batch sent.

use std::time::Duration;

use indelible_client::{Client, Error as ServiceError, Remark};
use tokio::sync::mpsc::Sender;

use crate::{
    Error, Outbox, Result,
    batch::Batch,
    table::{Claim, Refusal},
};

/// Then other tenants get their turn.
const BATCHES_IN_A_TURN: usize = 16;
/// How long a batch that the service has queued is watched, before it is left for a later turn.
const QUEUE_PATIENCE: Duration = Duration::from_secs(10);
/// Until a batch is this old, a key that is taken but has no receipts may be another relay's request under way.
const CONFLICT_PATIENCE: Duration = Duration::from_secs(15 * 60);
/// How long the service remembers an idempotency key.
const KEY_LIFETIME: Duration = Duration::from_secs(30 * 24 * 60 * 60);

/// What a turn tells the relay as it goes.
pub(crate) enum Progress {
    Removed(u64),
    Warning(String),
    /// The service's warning about the event in a row.
    Remark(i64, Remark),
}

pub(crate) struct Turn<'a> {
    pub outbox: &'a Outbox,
    pub tenant: &'a str,
    /// Names the tenant, and makes no retries of its own.
    pub client: Client,
    pub progress: Sender<Progress>,
}

impl Turn<'_> {
    /// Gives whether more rows are likely to wait.
    pub async fn run(&self) -> Result<bool> {
        let (mut next, mut batches) = (self.next_batch(None).await?, 0);
        while let Some(batch) = next {
            batches += 1;
            if !batch.is_full || batches == BATCHES_IN_A_TURN {
                let is_full = batch.is_full;
                return self.deliver(batch).await.map(|()| is_full);
            }
            // The database prepares the next batch while the service records this one.
            let in_hand = batch.claim.clone();
            let (delivered, following) = tokio::join!(self.deliver(batch), self.next_batch(Some(&in_hand)));
            next = delivered.and(following)?;
        }
        Ok(false)
    }

    async fn next_batch(&self, in_hand: Option<&Claim>) -> Result<Option<Batch>> {
        let Some(claim) = self.outbox.claim(self.tenant, in_hand).await? else { return Ok(None) };
        let rows = self.outbox.rows(&claim).await?;
        Ok(Some(Batch::new(claim, &rows)))
    }

    async fn deliver(&self, mut batch: Batch) -> Result<()> {
        loop {
            // Before the rest is sent, or the refused rows could be removed with it.
            self.set_aside(&mut batch).await?;
            if batch.events() == 0 {
                return Ok(());
            }
            if self.send(&mut batch).await.map_err(Error::Service)? {
                let removed = self.outbox.remove(&batch.claim).await?;
                self.tell(Progress::Removed(removed)).await;
                return Ok(());
            }
        }
    }

    /// True if the batch is in the chain. False if some of its rows are refused, and the others are yet to be sent.
    async fn send(&self, batch: &mut Batch) -> Result<bool, ServiceError> {
        let recorded = match self.client.record_json(&batch.claim.key, batch.body()).await {
            Ok(recorded) => recorded,
            Err(error) => return self.judge(batch, error).await,
        };
        for remark in &recorded.warnings {
            if let Some(id) = remark.index.and_then(|index| batch.id_at(index)) {
                self.tell(Progress::Remark(id, Remark { index: None, ..remark.clone() })).await;
            }
        }
        if batch.claim.age >= KEY_LIFETIME && !recorded.replayed {
            let (count, tenant) = (batch.events(), self.tenant);
            let doubt = "were first tried over 30 days ago; if they were recorded then, they are now there twice";
            self.tell(Progress::Warning(format!("{count} rows of the tenant {tenant} {doubt}"))).await;
        }
        // Queued requests can overtake each other.
        self.client.wait_for_receipts(&recorded, QUEUE_PATIENCE).await.map(|_| true)
    }

    /// Like [`Self::send`], after an error. No row is blamed for a fault of the key, the tenant or the service.
    async fn judge(&self, batch: &mut Batch, error: ServiceError) -> Result<bool, ServiceError> {
        let blames_a_row = |remark: &Remark| remark.index.is_some_and(|index| index < batch.events());
        let remarks = match &error {
            ServiceError::Invalid(problem) if problem.errors.iter().any(blames_a_row) => Some(&problem.errors),
            ServiceError::Conflict(problem) if problem.code == "idempotency_key_reused" => None,
            _ => return Err(error),
        };
        // An earlier try may have been recorded all the same: the service's rules or its secret can change between two.
        match self.client.receipts(&batch.claim.key).await {
            // Fewer receipts than rows mean that some of these rows had been set aside by then.
            Ok(Some(receipts)) if receipts.len() >= batch.events() => return Ok(true),
            Ok(Some(_)) | Err(ServiceError::NotFound(_)) => {}
            Ok(None) => return Err(ServiceError::StillQueued(batch.claim.key.clone())),
            Err(error) => return Err(error),
        }
        match remarks {
            Some(remarks) => batch.refuse(|index| {
                let remark = remarks.iter().find(|remark| remark.index == Some(index))?;
                Some(Remark { index: None, ..remark.clone() }.to_string())
            }),
            None if batch.claim.age < CONFLICT_PATIENCE => return Err(error),
            None => batch.refuse(|_| Some(format!("may be in the log already, so look before you retry: {error}"))),
        }
        Ok(false)
    }

    async fn set_aside(&self, batch: &mut Batch) -> Result<()> {
        let refusals = std::mem::take(&mut batch.refusals);
        let Some(Refusal { id, cause }) = refusals.first() else { return Ok(()) };
        self.outbox.set_aside(&batch.claim, &refusals).await?;
        let others = if refusals.len() > 1 { format!(", with {} more", refusals.len() - 1) } else { String::new() };
        let warning = format!("row {id} of the tenant {} was set aside{others}: {cause}", self.tenant);
        self.tell(Progress::Warning(warning)).await;
        Ok(())
    }

    async fn tell(&self, progress: Progress) {
        // Fails only once the relay has stopped.
        _ = self.progress.send(progress).await;
    }
}
