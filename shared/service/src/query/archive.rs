//! Whether a read goes on into the archived events.

use std::collections::BTreeSet;

use indelible_proof::{Timestamp, chain::Record};

use crate::{
    Result,
    access::Caller,
    log::{self, Head},
    scope::Scope,
};

const DAY_MILLIS: i64 = 86_400_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    Active,
    Archived,
}

impl Reach {
    /// What the parameter `include_archived` asks for, and where the caller may have that.
    pub fn of(caller: &Caller, include_archived: Option<bool>) -> Result<(Self, Scope)> {
        let reach = if include_archived == Some(true) { Self::Archived } else { Self::Active };
        Ok((reach, caller.reading(reach == Self::Archived)?))
    }

    pub fn first_seq(self, head: &Head) -> u64 {
        if self == Self::Archived { head.state.purged } else { head.state.archived }
    }

    /// The names of a read's filters, with this one's.
    pub fn among(self, mut filters: BTreeSet<String>) -> BTreeSet<String> {
        filters.extend((self == Self::Archived).then(|| "include_archived".into()));
        filters
    }
}

/// The end of the day on which the last archived event was recorded. A day tells nothing of another project's events.
pub(super) async fn ends(scope: &Scope, head: &Head) -> Result<Option<Timestamp>> {
    let Some(last) = (head.state.purged..head.state.archived).last() else { return Ok(None) };
    let row = log::read_at(&scope.for_integrity_check(), head, last).await?;
    let time = row.and_then(|row| Some(Record::check(&row.text).ok()?.recorded_at)).unwrap_or(head.tip.time);
    Ok(Some(Timestamp::from_unix_millis((time.unix_millis().div_euclid(DAY_MILLIS) + 1) * DAY_MILLIS)))
}
