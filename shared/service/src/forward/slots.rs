//! At most three of a tenant's requests are in flight to one endpoint. A sender holds one of three items for a time.

use std::time::Duration;

use indelible_platform::table::{EXPIRES, Expression, Key, WriteError};
use indelible_proof::{Hash, Timestamp};
use url::Url;

use super::{
    lease::{LEAST_SPARE, SPARE},
    settings::Settings,
};
use crate::{Result, scope::Scope};

const SLOTS: usize = 3;
/// About two seconds in all, with the pauses between them.
const TRIES: u64 = 10;
/// When DynamoDB may remove the item of an endpoint that is no longer used.
const KEPT: Duration = Duration::from_secs(24 * 60 * 60);

pub(super) struct Slot<'a> {
    scope: &'a Scope,
    endpoint: String,
    holder: String,
    request_time: Duration,
    held: Option<(usize, Timestamp)>,
}

impl<'a> Slot<'a> {
    pub fn new(scope: &'a Scope, settings: &Settings) -> Self {
        let origin = settings.url.as_ref().and_then(|url| Some(Url::parse(url).ok()?.origin().ascii_serialization()));
        let store = settings.destination.as_ref().map(|store| format!("{}{}", store["bucket"], store["container_url"]));
        let endpoint = Hash::of(&[origin.or(store).unwrap_or_default().as_bytes()]).to_string();
        Self { scope, endpoint, holder: scope.random().hex::<8>(), request_time: settings.timeout(), held: None }
    }

    /// Whether a slot is ours for one more request. Waits a little for one.
    pub async fn hold(&mut self) -> Result<bool> {
        if self.held.is_some_and(|(_, until)| self.scope.now() + self.request_time + LEAST_SPARE < until) {
            return Ok(true);
        }
        let first = self.held.take().map_or(0, |(index, _)| index);
        for attempt in 0..TRIES {
            if attempt > 0 {
                self.scope.instance().pause(20 * attempt, 60 * attempt).await;
            }
            for index in (first..first + SLOTS).map(|index| index % SLOTS) {
                let until = self.scope.now() + self.request_time + SPARE;
                if self.claim(index, until).await? {
                    self.held = Some((index, until));
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// A slot that cannot be given back runs out by itself.
    pub async fn release(&mut self) {
        if let Some((index, _)) = self.held.take()
            && let Err(error) = self.claim(index, Timestamp::default()).await
        {
            tracing::warn!(tenant = %self.scope.tenant(), %error, "an endpoint's slot was not given back");
        }
    }

    async fn claim(&self, index: usize, until: Timestamp) -> Result<bool> {
        let now = self.scope.now();
        let update = Expression::new(format!("SET #holder = :holder, #until = :until, #{EXPIRES} = :expires"))
            .with(":holder", self.holder.as_str())
            .with(":until", until.unix_millis())
            .with(":expires", (now + KEPT).unix_seconds());
        let is_free = Expression::new("attribute_not_exists(#pk) OR #until < :now OR #holder = :holder")
            .with(":now", now.unix_millis());
        match self.scope.table().update(self.key(index), update, Some(is_free)).await {
            Ok(_) => Ok(true),
            Err(WriteError::Rejected { .. }) => Ok(false),
            Err(error) => Err(error.into()),
        }
    }

    fn key(&self, index: usize) -> Key {
        self.scope.document_key("forwarder-slots", &format!("{}-{index}", self.endpoint))
    }
}
