//! Times that only a person or a spreadsheet would write.

use std::str::FromStr;

use indelible_proof::{Timestamp, input::Remark, time::TimeError};
use serde_json::Value;

use super::select::scalar_text;

/// March 1973 to 2200. A bare number outside it is a spreadsheet's day count, or a date without its dashes.
const PLAUSIBLE_SECONDS: std::ops::Range<i64> = 100_000_000..7_258_118_400;

/// How to read `03/04/2026`.
#[derive(Clone, Copy, Debug)]
pub enum DateOrder {
    DayFirst,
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

/// Rewrites a time into a form that the input rules take, or says why it cannot be trusted.
pub(super) fn settle(field: &str, time: &mut Value, order: Option<DateOrder>) -> Result<(), Remark> {
    let Some(text) = scalar_text(time).map(|text| text.trim().to_owned()) else { return Ok(()) };
    let refuse = |why: &str| Remark::new(field, format!("{:?} {why}", text.chars().take(40).collect::<String>()));
    let rewritten = match Timestamp::parse(&text) {
        Ok(parsed) if text.parse::<f64>().is_ok() && !PLAUSIBLE_SECONDS.contains(&parsed.instant.unix_seconds()) => {
            return Err(refuse("is no likely time since the epoch; write it as in 2026-04-03T09:30:00Z"));
        }
        Ok(_) => return Ok(()),
        Err(TimeError::Ambiguous) => {
            let rewritten = year_first(&text, order.unwrap_or(DateOrder::DayFirst));
            let rewritten =
                rewritten.ok_or_else(|| refuse("is ambiguous: it needs a day, a month and a year of four digits"))?;
            order.map(|_| rewritten).ok_or_else(|| refuse("is ambiguous; pass --date-order dmy or mdy"))?
        }
        Err(_) => text.clone(),
    };
    let rewritten = on_24_hours(&rewritten).unwrap_or(rewritten);
    Timestamp::parse(&rewritten).map_err(|error| refuse(&format!("is refused: {error}")))?;
    *time = rewritten.into();
    Ok(())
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
