//! The outcome of a mapped record. The words are those of the input rules; a log may also give an HTTP status.

use indelible_proof::input::{Outcome, Remark};
use serde_json::{Map, Value};

use super::{
    fields::embedded,
    names::{Hint, hint_of},
    select::scalar_text,
};

/// How far below the record's own keys a likely outcome is looked for.
const DEPTH: usize = 3;
/// A `status` in these is that of a thing or a person, not of the action.
const NOT_OF_THE_ACTION: [&str; 9] =
    ["actor", "user", "target", "targets", "related", "before", "after", "diff", "changes"];

pub(super) fn of_http_status(value: &Value) -> Option<Outcome> {
    match scalar_text(value)?.trim().parse::<u16>().ok()? {
        100..400 => Some(Outcome::Success),
        400..600 => Some(Outcome::Failure),
        _ => None,
    }
}

pub(super) fn of_mapped(value: &Value) -> Result<Outcome, Remark> {
    Outcome::of_value(value).or_else(|| of_http_status(value)).ok_or_else(|| {
        let word: String = scalar_text(value).unwrap_or_default().trim().chars().take(40).collect();
        let why =
            if word.parse::<i64>().is_ok() { "may mean success or failure" } else { "is neither success nor failure" };
        let flag = |outcome| format!("--translate 'outcome:{word}={outcome}'");
        Remark::new("outcome", format!("{word:?} {why}; pass {} or {}", flag("success"), flag("failure")))
    })
}

/// What the record's own fields say under the input rules, and one field that says it.
pub(super) fn stated(record: &Map<String, Value>) -> Option<(Outcome, &str)> {
    let telling: Vec<_> = record.iter().filter(|(name, _)| hint_of(name) >= Hint::Outcome).collect();
    let said = |fields: &[(&String, &Value)]| {
        Outcome::of_value(&fields.iter().map(|(name, value)| ((*name).clone(), (*value).clone())).collect())
    };
    let outcome = said(&telling)?;
    let (name, _) = telling.iter().find(|field| telling.len() == 1 || said(&[**field]) == Some(outcome))?;
    Some((outcome, name))
}

/// The pointer of a value that may tell of a failure.
pub(super) fn likely<'a>(fields: impl Iterator<Item = (&'a String, &'a Value)>) -> Option<String> {
    likeliest(fields.filter(|(name, _)| !NOT_OF_THE_ACTION.contains(&name.as_str())), Hint::None, DEPTH)
}

fn likeliest<'a>(
    mut fields: impl Iterator<Item = (&'a String, &'a Value)>,
    around: Hint,
    depth: usize,
) -> Option<String> {
    fields.find_map(|(name, value)| {
        // The `code` in a `status` is the status.
        let hint = match hint_of(name) {
            Hint::State if around >= Hint::Outcome => around,
            hint => hint,
        };
        let inside = |value: &Value| likeliest(value.as_object()?.iter(), hint, depth.checked_sub(1)?);
        let rest = match value {
            Value::Object(_) => inside(value),
            Value::String(text) if text.starts_with('{') => inside(&embedded(text)?),
            _ => may_be_failure(hint, value).then(String::new),
        }?;
        Some(format!("/{}{rest}", name.replace('~', "~0").replace('/', "~1")))
    })
}

fn may_be_failure(hint: Hint, value: &Value) -> bool {
    let is_among = |words: &[&str]| {
        scalar_text(value).is_none_or(|text| words.iter().any(|word| word.eq_ignore_ascii_case(text.trim())))
    };
    let read = || Outcome::of_value(value).or_else(|| of_http_status(value));
    match hint {
        Hint::None | Hint::Actor => false,
        Hint::State => !is_among(&["false", "f", "no", "n"]) && read() == Some(Outcome::Failure),
        Hint::Outcome => !is_among(&[""]) && read() != Some(Outcome::Success),
        Hint::Error => !is_among(&["", "0", "false", "f", "no", "n", "-", "none", "null"]),
    }
}
