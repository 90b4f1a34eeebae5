//! A tenant's limit on events a second, shared by all instances.
//!
//! One item holds the time at which the tenant will have used up nothing. Each event moves that time on by its share of
//! a second, and a request is refused while the time is in the future.

use std::time::Duration;

use indelible_platform::table::{Expression, WriteError};
use indelible_proof::{TenantId, Timestamp};

use crate::{Error, Result, access::Standing, log::Cache, scope::Scope};

/// A tenant that has been quiet may send this much time's worth of events at once.
const BURST: Duration = Duration::from_secs(10);
/// A flood is refused from memory, but a raised limit must be noticed.
const REMEMBERED_FOR: Duration = Duration::from_secs(4);

#[derive(Clone)]
struct RefusedUntil(Timestamp);

fn micros(time: Timestamp) -> i64 {
    (time.unix_nanos() / 1_000) as i64
}

pub(super) async fn admit(scope: &Scope, events: usize) -> Result<()> {
    let Some(limit) = Standing::of(scope).await?.and_then(|standing| standing.rate_limit) else { return Ok(()) };
    let (refusals, now) = (scope.app().memory::<Cache<(TenantId, u32), RefusedUntil>>(), scope.now());
    let place = (scope.tenant().clone(), limit);
    let until = match refusals.get(&place, now) {
        Some(RefusedUntil(until)) => until,
        None => {
            // An event is not turned away because its count could not be kept.
            let spent = spend(scope, limit, events, now).await;
            let Ok(Some(until)) = spent.inspect_err(|error| tracing::warn!(%error, "a request was not counted")) else {
                return Ok(());
            };
            refusals.put(place, RefusedUntil(until), until.min(now + REMEMBERED_FOR));
            until
        }
    };
    Err(Error::too_many(&format!("this tenant may record {limit} events a second"), until.since(now)))
}

/// Gives the time at which to try again, if the limit is used up.
async fn spend(scope: &Scope, limit: u32, events: usize, now: Timestamp) -> Result<Option<Timestamp>> {
    let (key, cost) = (scope.key("rate", &limit.to_string()), events as i64 * 1_000_000 / i64::from(limit.max(1)));
    let (rested, now) = (micros(now - BURST), micros(now));
    let in_use = Expression::new("#used_until BETWEEN :rested AND :now").with(":rested", rested).with(":now", now);
    let spending = (Expression::new("ADD #used_until :cost").with(":cost", cost), in_use);
    let is_rested = Expression::new("attribute_not_exists(#pk) OR #used_until < :rested").with(":rested", rested);
    let starting = (Expression::new("SET #used_until = :until").with(":until", rested + cost), is_rested);
    for (update, condition) in [spending.clone(), starting, spending] {
        match scope.table().update(key.clone(), update, Some(condition)).await {
            Ok(_) => break,
            Err(WriteError::Rejected { mut rejections, .. }) => {
                let found = rejections.pop().and_then(|rejection| rejection.old?.number("used_until"));
                if let Some(until) = found.filter(|until| *until > now) {
                    return Ok(Some(Timestamp::from_unix_nanos(i128::from(until) * 1_000)));
                }
            }
            Err(error) => return Err(error.into()),
        }
    }
    Ok(None)
}
