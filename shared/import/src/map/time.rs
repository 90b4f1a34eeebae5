//! Times that only a person or a spreadsheet would write.

use std::str::FromStr;

use indelible_proof::{Timestamp, input::Remark, time::TimeError};
use serde::Deserialize;
use serde_json::{Map, Value};

use super::{fields::same_name, select::scalar_text};

const NAMES: [&str; 4] = ["occurred_at", "at", "timestamp", "created_at"];
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
/// The start of 1990. A smaller number under a name such as `time` is likelier a duration.
const LEAST_LIKELY_SECONDS: i64 = 631_152_000;
/// March 1973 to 2200. A bare number outside it is a spreadsheet's day count, or a date without its dashes.
const PLAUSIBLE_SECONDS: std::ops::Range<i64> = 100_000_000..7_258_118_400;

/// How to read `03/04/2026`.
#[derive(Clone, Copy, Debug, Deserialize)]
pub enum DateOrder {
    #[serde(rename = "dmy")]
    DayFirst,
    #[serde(rename = "mdy")]
    MonthFirst,
}

impl FromStr for DateOrder {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "dmy" => Ok(Self::DayFirst),
            "mdy" => Ok(Self::MonthFirst),
            _ => Err("expected dmy or mdy"),
        }
    }
}

/// The key that the input rules read an event's time from, before any other.
pub(super) fn key_of(event: &Map<String, Value>) -> Option<String> {
    let is_time = |name: &str, key: &str, value: &Value| same_name(key, name) && !value.is_null() && *value != "";
    let found = NAMES.iter().find_map(|name| event.iter().find(|(key, value)| is_time(name, key, value)));
    found.map(|(key, _)| key.clone())
}

/// Rewrites a time into a form that the input rules take, or says why it cannot be trusted.
pub(super) fn settle(field: &str, time: &mut Value, order: Option<DateOrder>) -> Result<(), Remark> {
    settle_digits(field, time, order).or_else(|refusal| {
        let text = time.as_str().unwrap_or_default().trim();
        let mut rewritten = of_dotnet(text).or_else(|| of_named_month(text)).ok_or_else(|| refusal.clone())?.into();
        settle_digits(field, &mut rewritten, order).map_err(|_| refusal)?;
        *time = rewritten;
        Ok(())
    })
}

/// The time in a field that may as well hold something else. Only a date of unknown order is refused.
pub(super) fn settle_likely(field: &str, value: &Value, order: Option<DateOrder>) -> Result<Option<Value>, Remark> {
    let Some(text) = scalar_text(value) else { return Ok(None) };
    let mut time = value.clone();
    match (settle(field, &mut time, order), Timestamp::parse(&text)) {
        (Ok(()), Ok(parsed)) if text.parse::<f64>().is_ok() => {
            Ok((parsed.instant.unix_seconds() >= LEAST_LIKELY_SECONDS).then_some(time))
        }
        (Ok(()), _) => Ok(Some(time)),
        (Err(refusal), Err(TimeError::Ambiguous)) if year_first(&text, DateOrder::DayFirst).is_some() => Err(refusal),
        (Err(_), _) => Ok(None),
    }
}

pub(super) fn assume_utc(time: &mut Value) {
    if let Some(parsed) = time.as_str().and_then(|text| Timestamp::parse(text).ok()).filter(|time| time.assumed_utc) {
        *time = parsed.instant.to_string().into();
    }
}

/// [`settle`] for a date that is written in digits, which is all that release 0.1 read.
pub(super) fn settle_digits(field: &str, time: &mut Value, order: Option<DateOrder>) -> Result<(), Remark> {
    let Some(text) = scalar_text(time).map(|text| text.trim().to_owned()) else { return Ok(()) };
    let refuse = |why: &str| Remark::new(field, format!("{:?} {why}", text.chars().take(40).collect::<String>()));
    let rewritten = match Timestamp::parse(&text) {
        Ok(parsed) if text.parse::<f64>().is_ok() && !PLAUSIBLE_SECONDS.contains(&parsed.instant.unix_seconds()) => {
            return Err(refuse("is no likely time since the epoch; write it as in 2026-04-03T09:30:00Z"));
        }
        Ok(_) => return Ok(()),
        Err(TimeError::Ambiguous) => in_order(&text, order).map_err(refuse)?,
        Err(_) => text.clone(),
    };
    let rewritten = on_24_hours(&rewritten).unwrap_or(rewritten);
    Timestamp::parse(&rewritten).map_err(|error| refuse(&format!("is refused: {error}")))?;
    *time = rewritten.into();
    Ok(())
}

/// Even a date that can be read in only one order waits for the flag. Its neighbours in the file may need it, and a log
/// of which only the later days of each month went in would be out of order for good.
fn in_order(text: &str, order: Option<DateOrder>) -> Result<String, &'static str> {
    let read = |order| year_first(text, order).ok_or("needs a day, a month and a year of four digits");
    let is_date = |time: &str| Timestamp::parse(time.split(' ').next().unwrap_or_default()).is_ok();
    let (day_first, month_first) = (read(DateOrder::DayFirst)?, read(DateOrder::MonthFirst)?);
    match (order, is_date(&day_first), is_date(&month_first)) {
        (_, false, false) => Err("is no date, whichever of day and month comes first"),
        (Some(DateOrder::DayFirst), true, _) => Ok(day_first),
        (Some(DateOrder::MonthFirst), _, true) => Ok(month_first),
        (_, true, false) => Err("has the day first; pass --date-order dmy"),
        (_, false, true) => Err("has the month first; pass --date-order mdy"),
        _ if day_first == month_first => Err("does not start with the year; pass --date-order dmy or mdy"),
        _ => Err("is ambiguous; pass --date-order dmy or mdy"),
    }
}

/// `/Date(1775208600000)/`, as Windows PowerShell writes a time in JSON. The count is in UTC, whatever zone follows it.
fn of_dotnet(text: &str) -> Option<String> {
    Some(text.strip_prefix("/Date(")?.strip_suffix(")/")?.split(['+', '-']).next()?.to_owned())
}

/// `3 Apr 2026 09:30`, `April 3, 2026, 9:30 AM`, `03/Apr/2026:09:30:00 +0200`, `Fri Apr 03 2026 09:30:00 GMT+0200 (…)`.
fn of_named_month(text: &str) -> Option<String> {
    let text = text.split(" (").next()?.to_ascii_lowercase().replace("gmt+", "+").replace("gmt-", "-");
    let is_named = |word: &str, name: &str| word.len() >= 3 && name.starts_with(word);
    let (mut year, mut month, mut day, mut clock, mut rest) = (None, None, None, Vec::new(), text.as_str());
    while !rest.is_empty() {
        let is_of_clock = rest.starts_with(['+', '-']) || rest.split_once(':').is_some_and(|(hour, _)| hour.len() <= 2);
        let ends: &[char] = if is_of_clock { &[' '] } else { &[' ', ',', '.', '/', '-', ':'] };
        let word;
        (word, rest) = rest.split_once(ends).unwrap_or((rest, ""));
        let is_number = word.bytes().all(|byte| byte.is_ascii_digit());
        match (word.len(), MONTHS.iter().position(|name| is_named(word, name))) {
            (0, _) => {}
            (_, Some(index)) if month.is_none() => month = Some(index + 1),
            (4, _) if is_number && year.is_none() => year = Some(word),
            (1 | 2, _) if is_number && day.is_none() => day = Some(word),
            _ if word == "at" || WEEKDAYS.iter().any(|name| is_named(word, name)) => {}
            _ => clock.push(word),
        }
    }
    Some(format!("{}-{}-{} {}", year?, month?, day?, clock.join(" ")))
}

fn year_first(text: &str, order: DateOrder) -> Option<String> {
    let (date, clock) = text.split_once([' ', 'T']).unwrap_or((text, ""));
    let [first, second, year] = date.trim_end_matches(',').split(['/', '-', '.']).collect::<Vec<_>>()[..] else {
        return None;
    };
    let (day, month) = match order {
        DateOrder::DayFirst => (first, second),
        DateOrder::MonthFirst => (second, first),
    };
    (year.len() == 4).then(|| format!("{year}-{month}-{day} {}", clock.trim()).trim_end().to_owned())
}

fn on_24_hours(text: &str) -> Option<String> {
    let text = text.to_ascii_uppercase();
    let (shift, (time, zone)) =
        [(0, "AM"), (12, "PM")].iter().find_map(|(shift, mark)| Some((shift, text.split_once(mark)?)))?;
    let (date, clock) = time.trim_end().split_once(' ')?;
    let (hour, minutes) = clock.split_once(':')?;
    let hour = hour.parse::<u8>().ok().filter(|hour| (1..=12).contains(hour))?;
    Some(format!("{date} {}:{minutes}{zone}", hour % 12 + shift))
}
