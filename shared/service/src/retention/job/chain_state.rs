//! What the chain says of holds, settings and announced removals: the only authority that the job accepts.
//!
//! It is a fold over every event. The fold as of the last checkpoint is stored under a MAC, so a database admin can
//! delete it or put back an older one, which costs a longer read, and can do nothing else to it.

use std::collections::BTreeMap;

use indelible_platform::table::Write;
use indelible_proof::{
    Timestamp,
    chain::{Record, Tip},
    removal::RemovalKind,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    pinned::{checked, damaged, whole_rows},
    run::{self, Run},
};
use crate::{
    Result,
    documents::Expect,
    log,
    retention::{COLLECTION, GUARD, actions, holds, settings::RetentionSettings},
    scope::Scope,
    tenants, tokens,
};

const STORED_AS: &str = "ledger";

#[derive(Default, Serialize, Deserialize)]
pub(super) struct ChainState {
    /// Everything below it is folded in.
    tip: Tip,
    /// `retention_days`, while automatic purging is on.
    pub purge_after_days: Option<u32>,
    pub purge: Option<AnnouncedPurge>,
    pub holds: BTreeMap<String, PlacedHold>,
    pub erasures: BTreeMap<String, OpenErasure>,
    /// The event that announced the tenant's deletion, and whether the log's last event has followed.
    #[serde(default)]
    pub deletion: Option<u64>,
    #[serde(default)]
    pub has_ended: bool,
    /// As it was before the chain was last read to its end.
    #[serde(skip)]
    guard: Option<String>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct AnnouncedPurge {
    pub seq: u64,
    /// Purging was turned off, or retention lengthened, after the announcement. Undoing that does not revive it.
    pub withdrawn: bool,
}

#[derive(Serialize, Deserialize)]
pub(super) struct PlacedHold {
    pub seq: u64,
    pub from: Option<Timestamp>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct OpenErasure {
    /// The request. Only earlier events are erased.
    pub seq: u64,
    /// Its announcements that are not signed yet, ascending.
    pub parts: Vec<u64>,
    /// Its signed events, ascending.
    pub signed: Vec<u64>,
}

impl ChainState {
    /// The head's `purged` must have been checked: a new fold starts there. No purge passes the event of a standing
    /// hold or an open erasure, and each purge's announcement repeats the settings, so nothing is missed.
    pub async fn load(run: &Run<'_>) -> Result<Self> {
        let (scope, purged) = (run.scope, run.head.state.purged);
        let sealed =
            scope.document::<String>(COLLECTION, STORED_AS).await?.map(|stored| stored.value).unwrap_or_default();
        let origin = run.pinned.checkpoint.origin.to_string();
        let stored = tokens::open::<Self>(scope.app(), &[STORED_AS, &origin], &sealed).await?;
        let fresh = || Self { tip: Tip { size: purged, ..Tip::default() }, ..Self::default() };
        Ok(stored.filter(|stored| stored.tip.size >= purged).unwrap_or_else(fresh))
    }

    /// Reads the chain to its end. False if time ran out first.
    pub async fn catch_up(&mut self, run: &mut Run<'_>) -> Result<bool> {
        let (scope, pinned_size, began_at) = (run.scope, run.pinned.size(), self.tip.size);
        self.guard = run::guard(scope).await?;
        let head = log::head(scope).await?;
        run.head.tip = head.tip;
        while self.tip.size < pinned_size && !scope.out_of_time() {
            let batch = run.pinned.rows(&run.head, self.tip.size..pinned_size).await?;
            for row in &batch.rows {
                self.fold(&checked(row)?);
            }
            self.tip.size = batch.next;
        }
        if self.tip.size > began_at {
            let origin = run.pinned.checkpoint.origin.to_string();
            let sealed = tokens::seal(scope.app(), &[STORED_AS, &origin], self).await?;
            scope.put_document(COLLECTION, STORED_AS, &sealed, Expect::Anything)?.save(scope).await?;
        }
        while self.tip.size < head.tip.size && !scope.out_of_time() {
            for row in whole_rows(scope, &head, self.tip.size..head.tip.size).await? {
                let record = checked(&row)?;
                record.follows(&self.tip).map_err(|_| damaged(row.seq))?;
                self.fold(&record);
            }
        }
        // An item can add a hold, never lift one. Its event may be among damage that the operator accepted.
        for hold in holds::standing(scope).await? {
            self.holds.entry(hold.id).or_insert(PlacedHold { seq: u64::MAX, from: hold.from });
        }
        Ok(!scope.out_of_time())
    }

    /// Holds a transaction to this: no hold, cancellation or change of settings since [`Self::catch_up`].
    pub fn still_current(&self, scope: &Scope) -> Write {
        run::unchanged(scope, GUARD, self.guard.as_deref())
    }

    /// The ids of the holds that cover an event.
    pub fn holds_covering(&self, recorded_at: Timestamp) -> Vec<String> {
        self.holds.iter().filter(|(_, hold)| hold.from <= Some(recorded_at)).map(|(id, _)| id.clone()).collect()
    }

    fn fold(&mut self, record: &Record<'_>) {
        (self.tip, self.has_ended) = (record.tip(), record.action == tenants::DELETED);
        if !record.is_service_event() {
            return;
        }
        let (seq, field) = (record.seq, |name: &str| record.field(name).unwrap_or_default());
        let id = field("target")["id"].as_str().unwrap_or_default().to_owned();
        match record.action {
            actions::SETTINGS_UPDATED => self.adopt(field("after")),
            actions::HOLD_PLACED => {
                let from = field("after")["from"].as_str().and_then(Timestamp::from_canonical);
                self.holds.insert(id, PlacedHold { seq, from });
            }
            tenants::DELETION_SCHEDULED => _ = self.deletion.get_or_insert(seq),
            tenants::DELETION_CANCELLED => self.deletion = None,
            actions::HOLD_RELEASED => _ = self.holds.remove(&id),
            actions::ERASURE_REQUESTED => {
                _ = self.erasures.insert(id, OpenErasure { seq, parts: Vec::new(), signed: Vec::new() })
            }
            actions::ERASURE_CANCELLED | actions::ERASURE_COMPLETED | actions::ERASURE_FAILED => {
                self.erasures.remove(&id);
            }
            action if action == RemovalKind::Erase.authorising_action() => {
                self.erasures.entry(id).and_modify(|erasure| erasure.parts.push(seq));
            }
            action if action == RemovalKind::Erase.action() => {
                let scheduled = field("metadata")["scheduled_seq"].as_u64();
                self.erasures.entry(id).and_modify(|erasure| {
                    erasure.parts.retain(|part| Some(*part) != scheduled);
                    erasure.signed.push(seq);
                });
            }
            action if action == RemovalKind::Purge.authorising_action() => {
                self.purge_after_days = serde_json::from_value(field("metadata")["retention_days"].take()).ok();
                self.purge = Some(AnnouncedPurge { seq, withdrawn: false });
            }
            action if action == RemovalKind::Purge.action() || action == actions::PURGE_CANCELLED => self.purge = None,
            _ => {}
        }
    }

    fn adopt(&mut self, settings: Value) {
        let settings = serde_json::from_value::<RetentionSettings>(settings).ok();
        let days = settings.filter(|settings| settings.auto_purge_enabled).map(|settings| settings.retention_days);
        if let Some(purge) = &mut self.purge {
            purge.withdrawn |= days.is_none() || days > self.purge_after_days;
        }
        self.purge_after_days = days;
    }
}
