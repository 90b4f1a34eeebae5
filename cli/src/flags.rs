//! Parsers for flag values, for clap's `value_parser`.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use indelible_proof::Timestamp;
use serde_json::Value;

/// `KEY=VALUE`, split at the first equals sign.
pub fn key_value(text: &str) -> Result<(String, String), String> {
    match text.split_once('=') {
        Some((key, value)) if !key.is_empty() => Ok((key.to_owned(), value.to_owned())),
        _ => Err("expected KEY=VALUE".into()),
    }
}

/// A whole number and a unit, as in `90s`, `15m`, `12h`, `30d` or `2w`. A bare number is seconds.
pub fn duration(text: &str) -> Result<Duration, String> {
    const EXPECTED: &str = "expected a duration such as 90s, 15m, 12h, 30d or 2w";
    let (count, unit) = text.split_at(text.find(|character: char| !character.is_ascii_digit()).unwrap_or(text.len()));
    let unit_seconds = match unit {
        "" | "s" => 1,
        "m" => 60,
        "h" => 3_600,
        "d" => 86_400,
        "w" => 604_800,
        _ => return Err(EXPECTED.into()),
    };
    let count: u32 = count.parse().map_err(|_| EXPECTED)?;
    Ok(Duration::from_secs(u64::from(count) * unit_seconds))
}

/// A date, a time, `now`, or a duration ago such as `24h`.
pub fn past_time(text: &str) -> Result<Timestamp, String> {
    time(text, |now, duration| now - duration)
}

/// A date, a time, `now`, or a duration from now such as `30d`.
pub fn future_time(text: &str) -> Result<Timestamp, String> {
    time(text, |now, duration| now + duration)
}

pub fn now() -> Timestamp {
    Timestamp::default() + SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}

fn time(text: &str, shift: impl Fn(Timestamp, Duration) -> Timestamp) -> Result<Timestamp, String> {
    let now = now();
    let is_digits = text.bytes().all(|byte| byte.is_ascii_digit());
    match duration(text) {
        _ if text == "now" => Ok(now),
        // `2026`, `30` or `20260403` is far likelier a year, a duration or a date than an instant in the early 1970s.
        _ if is_digits && text.len() < 9 => Err("expected a date such as 2026-04-03, or a duration such as 30d".into()),
        Ok(duration) if !is_digits => Ok(shift(now, duration)),
        _ => text.parse().map_err(|error| format!("{error}; a duration such as 24h also works")),
    }
}

/// `KEY=VALUE` flags as a JSON object, or null if there are none.
pub fn object(pairs: Vec<(String, String)>) -> Value {
    if pairs.is_empty() { Value::Null } else { pairs.into_iter().collect() }
}

/// A request body without the fields whose flags were not given: nulls and empty lists.
pub fn given(mut body: Value) -> Value {
    if let Value::Object(fields) = &mut body {
        fields.retain(|_, value| !value.is_null() && value.as_array().is_none_or(|items| !items.is_empty()));
    }
    body
}
