//! When the event occurred.

use std::time::Duration;

use serde_json::Value;

use super::{
    Event, Remark, as_text,
    fields::{Fields, snake_case},
    is_filled,
};
use crate::Timestamp;

pub(super) const NAMES: [&str; 4] = ["occurred_at", "at", "timestamp", "created_at"];
/// `time` may as well be a duration, so these are read only if they hold a plausible time.
pub(super) const NEWER_NAMES: [&str; 6] = ["time", "event_time", "event_timestamp", "@timestamp", "ts", "datetime"];
/// The start of 1990. Programs write an unset time as the year 1, 1601, 1900, 1970 or 1980.
const EARLIEST_PLAUSIBLE_SECONDS: i64 = 631_152_000;
/// More than a wrong clock or a wrong time zone explains.
const FURTHEST_PLAUSIBLE_AHEAD: Duration = Duration::from_secs(24 * 60 * 60);

fn is_plausible(time: Timestamp) -> bool {
    time.unix_seconds() >= EARLIEST_PLAUSIBLE_SECONDS
}

fn holds_plausible_time(value: &Value) -> bool {
    as_text(value).and_then(|text| text.parse().ok()).is_some_and(is_plausible)
}

pub(super) fn occurred_at(fields: &mut Fields, warnings: &mut Vec<Remark>) -> Result<Option<Timestamp>, Remark> {
    let given = fields.take_named(&NAMES, is_filled);
    let Some((name, given)) = given.or_else(|| fields.take_newer(&NEWER_NAMES, holds_plausible_time)) else {
        return Ok(None);
    };
    let time = Timestamp::parse(&as_text(&given).unwrap_or_default()).map_err(|error| Remark::new(&name, error))?;
    if time.assumed_utc {
        warnings.push(Remark::new(&name, "the time has no zone, and was taken as UTC"));
    }
    if !is_plausible(time.instant) {
        warnings.push(Remark::new(name, "the time is before 1990, so it may be unset or in another unit; it was kept"));
    }
    Ok(Some(time.instant))
}

/// A warning if the event is dated more than a day after `now`. The input rules have no clock, so they cannot give it.
pub fn future_time(event: &Event, now: Timestamp) -> Option<Remark> {
    let time = Timestamp::from_canonical(event.fields().get("occurred_at")?.as_str()?)?;
    (time > now + FURTHEST_PLAUSIBLE_AHEAD)
        .then(|| Remark::new("occurred_at", "the time is more than a day in the future; it was kept"))
}

/// The key, as written, that [`super::normalize`] reads an input's time from.
pub fn time_field(input: &Value) -> Option<&str> {
    let filled = input.as_object()?.iter().take(1_000).filter(|(_, value)| !value.is_null() && is_filled(value));
    let rank = |key: &str, value| {
        let snake = snake_case(key);
        let place = NAMES.iter().chain(&NEWER_NAMES).position(|name| *name == snake)?;
        (place < NAMES.len() || holds_plausible_time(value)).then_some((place, snake != key))
    };
    filled
        .filter(|(key, _)| key.len() <= 32)
        .filter_map(|(key, value)| Some((rank(key, value)?, key.as_str())))
        .min()
        .map(|(_, key)| key)
}
