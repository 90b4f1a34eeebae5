//! Lists of the tenants that need a look, by the minute, so that a schedule need not ask every tenant.
//!
//! An entry is only advice, and is never deleted: a reader asks for the minutes since it last read.

use std::{collections::BTreeSet, ops::RangeInclusive, time::Duration};

use indelible_platform::table::{EXPIRES, Item, Key, Query, Write};
use indelible_proof::{TenantId, Timestamp};

use crate::{Result, Scope};

/// The list of logs that grew.
pub const BUSY: &str = "busy";
/// A schedule that has been away for longer looks at every tenant.
pub const KEPT_FOR: Duration = Duration::from_hours(48);

pub(crate) fn minute(time: Timestamp) -> i64 {
    time.unix_seconds().max(0) / 60
}

fn partition(list: &str) -> String {
    format!("{}#agenda#{list}", TenantId::system())
}

/// Puts the scope's tenant on a list, under the minute of `time`.
pub async fn add(scope: &Scope, list: &str, time: Timestamp) -> Result<()> {
    let key = Key { partition: partition(list), sort: format!("{:012}#{}", minute(time), scope.tenant()) };
    let item = Item::new(key).with(EXPIRES, (time + KEPT_FOR).unix_seconds());
    Ok(scope.table().write(Write::Put(item, None)).await?)
}

/// The tenants on a list under the minutes of these times, and those between.
pub async fn tenants(system: &Scope, list: &str, times: RangeInclusive<Timestamp>) -> Result<BTreeSet<TenantId>> {
    let [from, to] = [minute(*times.start()), minute(*times.end()) + 1].map(|minute| Some(format!("{minute:012}")));
    let query = Query { partition: partition(list), from, to, ..Query::default() };
    let items = system.table().query_up_to(query, usize::MAX).await?;
    Ok(items.iter().filter_map(|item| item.key().sort.split_once('#')?.1.parse().ok()).collect())
}
