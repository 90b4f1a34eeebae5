//! The head: where a log ends, and the few facts that every append or read needs.

use indelible_platform::table::{Item, Key};
use indelible_proof::{Hash, Timestamp, chain::Tip};
use serde::{Deserialize, Serialize};

use crate::{Error, Result, Scope};

pub(crate) const HELD_UNTIL: &str = "held_until";
pub(crate) const FROZEN: &str = "frozen";
const BUSY_UNTIL: &str = "busy_until";

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Head {
    pub tip: Tip,
    pub state: LogState,
    /// Of all records as they were committed, since release 0.1. It only says when to seal: nothing checks it.
    pub bytes: u64,
    /// The log takes no appends: it is being restarted, or has been deleted.
    pub is_frozen: bool,
    /// Until then, ordinary appends give way to a change that keeps losing to them.
    pub(crate) held_until: Option<Timestamp>,
    /// Until then, the consumer that wrote this head has more to commit. Only advice: no condition reads it.
    pub(crate) busy_until: Option<Timestamp>,
}

/// It changes only together with an event, so a writer whose remembered head is current has the current state for free.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct LogState {
    /// Forwarders that want a wake-up after each commit.
    pub forwarders: u32,
    /// Rows below this are archived: lists and facets leave them out.
    pub archived: u64,
    /// Rows below this are gone for good.
    pub purged: u64,
    /// The events that last moved `archived` and `purged`: where verification looks for the reason.
    pub archived_by: u64,
    pub purged_by: u64,
    pub restarts: Vec<Restart>,
}

/// A break that the operator accepted.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Restart {
    /// The epoch that it began.
    pub epoch: u32,
    /// The first position that may differ from what readers saw before.
    pub break_seq: u64,
}

/// The part of [`LogState`] that says what is archived and purged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Boundaries {
    pub archived: u64,
    pub purged: u64,
    pub archived_by: u64,
    pub purged_by: u64,
}

impl LogState {
    pub fn boundaries(&self) -> Boundaries {
        let Self { archived, purged, archived_by, purged_by, .. } = *self;
        Boundaries { archived, purged, archived_by, purged_by }
    }

    #[must_use]
    pub fn with_boundaries(self, Boundaries { archived, purged, archived_by, purged_by }: Boundaries) -> Self {
        Self { archived, purged, archived_by, purged_by, ..self }
    }

    pub fn epoch(&self) -> u32 {
        self.restarts.last().map_or(1, |restart| restart.epoch)
    }

    /// Where a cursor that was saved in `epoch` goes on: no later than any break since.
    pub fn rewind(&self, epoch: u32, next_seq: u64) -> u64 {
        self.restarts
            .iter()
            .filter(|restart| restart.epoch > epoch)
            .map(|restart| restart.break_seq)
            .fold(next_seq, u64::min)
    }
}

impl Head {
    pub fn new(tip: Tip, state: LogState) -> Self {
        Self { tip, state, ..Self::default() }
    }

    pub fn key(scope: &Scope) -> Key {
        scope.key("head", "-")
    }

    /// `None` if the item is damaged.
    pub fn from_item(item: &Item) -> Option<Self> {
        let tip = Tip {
            size: item.number("size")?.try_into().ok()?,
            hash: Hash::from_hex(item.text("hash")?)?,
            time: Timestamp::from_canonical(item.text("time")?)?,
        };
        let state = serde_json::from_str(item.text("state")?).ok()?;
        let time = |name| item.number(name).map(Timestamp::from_unix_millis);
        let bytes = item.number("bytes").and_then(|bytes| bytes.try_into().ok()).unwrap_or(0);
        let is_frozen = item.0.contains_key(FROZEN);
        Some(Self { tip, state, bytes, is_frozen, held_until: time(HELD_UNTIL), busy_until: time(BUSY_UNTIL) })
    }

    /// Writing it ends any hold.
    pub fn to_item(&self, scope: &Scope) -> Result<Item> {
        let item = Item::new(Self::key(scope))
            .with("size", self.tip.size)
            .with("hash", self.tip.hash.to_string())
            .with("time", self.tip.time.to_string())
            .with("bytes", self.bytes)
            .with("state", serde_json::to_string(&self.state).map_err(Error::internal)?);
        let item = if self.is_frozen { item.with(FROZEN, 1_u64) } else { item };
        Ok(self.busy_until.iter().fold(item, |item, until| item.with(BUSY_UNTIL, until.unix_millis())))
    }

    /// A head that has not moved keeps its mark as it was known, so that a consumer does not wait for its own.
    pub(crate) fn refresh(&mut self, fresh: Self) {
        let busy_until = if fresh.tip == self.tip { self.busy_until } else { fresh.busy_until };
        *self = Self { busy_until, ..fresh };
    }

    pub(crate) fn is_busy(&self, now: Timestamp) -> bool {
        self.busy_until.is_some_and(|until| now < until)
    }

    pub(crate) fn from_found(item: Option<&Item>) -> Result<Self> {
        Self::from_item(item.ok_or(Error::NoLog)?).ok_or_else(|| Error::internal("the log's head is damaged"))
    }
}

/// Strongly consistent: every row below its size is committed.
pub async fn head(scope: &Scope) -> Result<Head> {
    Head::from_found(scope.table().get(Head::key(scope)).await?.as_ref())
}

/// For checks, which must speak of a log whose head is gone or damaged.
pub async fn head_or_empty(scope: &Scope) -> Result<Head> {
    Ok(scope.table().get(Head::key(scope)).await?.as_ref().and_then(Head::from_item).unwrap_or_default())
}

pub async fn exists(scope: &Scope) -> Result<bool> {
    Ok(scope.table().get(Head::key(scope)).await?.is_some())
}
