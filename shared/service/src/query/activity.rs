//! How many events pass a filter, over time.

use std::time::Duration;

use indelible_proof::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Filter, Reach, Unreadable};
use crate::{
    Error, Result,
    log::search::{Search, histogram},
    scope::Scope,
};

const DEFAULT_BUCKETS: usize = 48;
const MAX_BUCKETS: usize = 1_000;
/// The time shown when neither the filter nor any event gives one.
const DEFAULT_SPAN: Duration = Duration::from_secs(24 * 60 * 60);

#[derive(Serialize, ToSchema)]
pub(super) struct Activity {
    /// The filter's, or else the second of the oldest event counted.
    #[schema(value_type = String)]
    from: Timestamp,
    /// The filter's, or else the second after the newest event counted.
    #[schema(value_type = String)]
    to: Timestamp,
    bucket_seconds: u64,
    /// Oldest first, empty ones included.
    buckets: Vec<ActivityBucket>,
    /// False if time ran out. The newest events are counted first.
    complete: bool,
    /// When incomplete: every event later than this is counted.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    counted_after: Option<Timestamp>,
    /// Present if the count met damage. Verify the log.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    unreadable: Vec<Unreadable>,
}

#[derive(Serialize, ToSchema)]
struct ActivityBucket {
    #[schema(value_type = String)]
    start: Timestamp,
    count: u64,
}

pub(super) async fn count(
    scope: &Scope,
    (filter, reach): (&Filter, Reach),
    buckets: Option<usize>,
) -> Result<Activity> {
    let wanted = buckets.unwrap_or(DEFAULT_BUCKETS);
    if !(1..=MAX_BUCKETS).contains(&wanted) {
        return Err(Error::invalid("buckets", format!("must be 1 to {MAX_BUCKETS}")));
    }
    let (search, selection) = (Search::begin(scope).await?, filter.selection()?);
    let count = |intervals| Box::pin(histogram(&search, selection.clone(), reach.first_seq(&search.head), intervals));
    let seconds_between = |from: Timestamp, to: Timestamp| {
        let span = to.since(from);
        span.as_secs() + u64::from(span.subsec_nanos() > 0)
    };
    let width = |from, to| seconds_between(from, to).div_ceil(wanted as u64).max(1);

    // Where the events decide the range, they are counted by the second until it is known.
    let mut intervals =
        (filter.from.unwrap_or_default(), filter.from.zip(filter.to).map_or(1, |(from, to)| width(from, to)));
    let mut counted = count(intervals).await?;
    let second = |time: Timestamp, later: i64| Timestamp::from_unix_millis((time.unix_seconds() + later) * 1_000);
    let (oldest, newest) = counted.span.unzip();
    let newest = newest.unwrap_or_else(|| scope.now().max(filter.from.unwrap_or(Timestamp::MIN)));
    let to = filter.to.unwrap_or_else(|| second(newest, 1));
    let from = filter.from.or(oldest.map(|oldest| second(oldest, 0))).unwrap_or(to - DEFAULT_SPAN);
    let bucket_seconds = width(from, to);
    if counted.counts.is_none() {
        intervals = (from, bucket_seconds);
        counted = count(intervals).await?;
    }

    let empty = |index| ActivityBucket { start: from + Duration::from_secs(index * bucket_seconds), count: 0 };
    let mut buckets: Vec<_> = (0..seconds_between(from, to).div_ceil(bucket_seconds)).map(empty).collect();
    let (origin, seconds) = intervals;
    for (number, count) in counted.counts.unwrap_or_default() {
        let start =
            Timestamp::from_unix_nanos(origin.unix_nanos() + i128::from(number) * i128::from(seconds) * 1_000_000_000);
        if let Some(bucket) = buckets.get_mut((start.since(from).as_secs() / bucket_seconds) as usize) {
            bucket.count += count;
        }
    }
    let (counted_after, unreadable) = (counted.counted_after, Unreadable::list(search.unreadable().await?));
    Ok(Activity { from, to, bucket_seconds, buckets, complete: counted_after.is_none(), counted_after, unreadable })
}
