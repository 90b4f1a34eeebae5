//! Whether the action succeeded. Words and booleans are read. Digits never are: 0 is success to a shell and false to SQL.

use serde_json::{Map, Value};

use super::{
    Remark,
    fields::Fields,
    is_filled, one_of,
    words::{has_word, is_among, segments, words},
};

const SUCCESS_WORDS: &[&str] = &[
    "success",
    "succeeded",
    "succeed",
    "successful",
    "ok",
    "allow",
    "allowed",
    "granted",
    "permit",
    "permitted",
    "authorized",
    "accepted",
    "pass",
    "passed",
    "complete",
    "completed",
];
const FAILURE_WORDS: &[&str] = &[
    "failure",
    "failed",
    "fail",
    "error",
    "errored",
    "unsuccessful",
    "denied",
    "deny",
    "forbidden",
    "unauthorized",
    "unauthorised",
    "unauthenticated",
    "rejected",
    "refused",
    "blocked",
    "timeout",
];
/// In an action, `rejected` and `blocked` are left out: `invoice.rejected` is somebody's success in rejecting it.
const FAILED_ACTION_WORDS: &[&str] =
    &["failed", "failure", "fail", "error", "errored", "unsuccessful", "denied", "forbidden", "unauthorized"];
const YES: &[&str] = &["true", "t", "yes", "y"];
const NO: &[&str] = &["false", "f", "no", "n"];
/// What logs write in an error's column when there was none.
const NO_ERROR: &[&str] = &["", "-", "none", "null", "nil", "<nil>", "n/a", "\\N", "noerror", "no_error", "no error"];

/// Words that a field's name may have beside the one that gives its [`Sense`]. Any other, as in `payment_status`, makes
/// it a field about something else.
const NEUTRAL_WORDS: &[&str] = &[
    "is",
    "was",
    "has",
    "event",
    "action",
    "operation",
    "request",
    "response",
    "auth",
    "login",
    "type",
    "code",
    "value",
    "text",
    "message",
    "msg",
    "reason",
    "description",
];
/// A field with one of these in its name may hold the outcome, even if it cannot be read as such.
const TELLING_WORDS: &[&str] = &[
    "outcome",
    "result",
    "status",
    "success",
    "succeeded",
    "successful",
    "ok",
    "failure",
    "failed",
    "error",
    "denied",
    "decision",
    "verdict",
    "granted",
    "passed",
    "exit",
    "rc",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outcome {
    Failure,
    Success,
}

impl Outcome {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Failure => "failure",
            Self::Success => "success",
        }
    }

    fn success_if(succeeded: bool) -> Self {
        if succeeded { Self::Success } else { Self::Failure }
    }

    /// What a value given as the outcome says: `"Denied"`, `false`, `"no"`, or an object such as `{"value": "Failed"}`.
    pub fn of_value(value: &Value) -> Option<Self> {
        match value {
            Value::Object(fields) => {
                let own = fields.iter().filter(|(name, _)| is_among(name, &["value", "code", "state"]));
                let said = own.filter_map(|(_, value)| Self::of_word(value)).min();
                said.or_else(|| Some(strongest(fields)?.outcome))
            }
            scalar => truth(scalar).map(Self::success_if).or_else(|| Self::of_word(scalar)),
        }
    }

    /// A failure may say more, as `PERMISSION_DENIED` does. A success may not: `not ok` and `partial success` are none.
    fn of_word(value: &Value) -> Option<Self> {
        let text = value.as_str()?.trim();
        let is_negated = || has_word(text, &["no", "not", "without"]);
        if is_among(text, SUCCESS_WORDS) {
            Some(Self::Success)
        } else {
            (words(text).nth(3).is_none() && has_word(text, FAILURE_WORDS) && !is_negated()).then_some(Self::Failure)
        }
    }
}

fn truth(value: &Value) -> Option<bool> {
    let word = || value.as_str().map(str::trim).filter(|word| is_among(word, YES) || is_among(word, NO));
    value.as_bool().or_else(|| Some(is_among(word()?, YES)))
}

/// How a field speaks of the outcome, the most trusted first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Sense {
    /// `outcome`
    Proper,
    /// `status: "denied"`, `result: "FAILURE"`, `success: false`
    Direct,
    /// `is_failure: true`
    Inverted,
    /// `error: "wrong password"`
    Error,
}

impl Sense {
    fn of(name: &str) -> Option<Self> {
        let of_word = |word| match word {
            _ if is_among(word, &["outcome"]) => Some(Self::Proper),
            _ if is_among(word, &["status", "result", "decision", "verdict"]) => Some(Self::Direct),
            _ if is_among(word, &["success", "succeeded", "successful", "ok", "allowed", "authorized"]) => {
                Some(Self::Direct)
            }
            _ if is_among(word, &["failed", "denied"]) => Some(Self::Inverted),
            _ if is_among(word, &["failure"]) && !has_word(name, &["code", "message", "reason", "type"]) => {
                Some(Self::Inverted)
            }
            _ if is_among(word, &["error", "errors", "err", "failure", "exception"]) => Some(Self::Error),
            _ => None,
        };
        // An unknown word is `None`, which sorts first.
        words(name).filter(|word| !is_among(word, NEUTRAL_WORDS)).map(of_word).min()?
    }

    /// An absent error says nothing: it is no proof of success.
    fn read(self, value: &Value) -> Option<Outcome> {
        match (self, value) {
            (Self::Proper | Self::Direct, _) => Outcome::of_value(value),
            (Self::Inverted, _) => truth(value).map(|failed| Outcome::success_if(!failed)),
            (Self::Error, _) => is_error(value).then_some(Outcome::Failure),
        }
    }
}

fn is_number(value: &Value) -> bool {
    value.is_number() || value.as_str().is_some_and(|text| text.trim().parse::<i64>().is_ok())
}

fn is_error(value: &Value) -> bool {
    match value {
        Value::Array(errors) => errors.iter().any(is_error),
        Value::Object(parts) => parts.values().any(|part| !part.is_boolean() && is_error(part)),
        Value::String(text) if truth(value).is_none() => {
            !is_number(value) && !is_among(text.trim(), NO_ERROR) && !is_among(text.trim(), SUCCESS_WORDS)
        }
        _ => truth(value) == Some(true),
    }
}

fn is_zero(value: &Value) -> bool {
    *value == 0 || *value == "0"
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Statement<'a> {
    sense: Sense,
    outcome: Outcome,
    field: &'a str,
}

/// What the most trusted field says. Among equals, a failure wins.
fn strongest(fields: &Map<String, Value>) -> Option<Statement<'_>> {
    // Some logs fill in a reason even beside an error code of 0.
    let has_no_error = || fields.iter().any(|(name, value)| is_zero(value) && Sense::of(name) == Some(Sense::Error));
    let said = fields.iter().filter_map(|(field, value)| {
        let sense = Sense::of(field)?;
        Some(Statement { sense, outcome: sense.read(value)?, field })
    });
    said.min().filter(|statement| statement.sense != Sense::Error || !has_no_error())
}

/// Whether a field that gave no outcome might still be telling of a failure.
fn may_tell_of_failure(name: &str, value: &Value) -> bool {
    match Sense::of(name) {
        _ if value.is_null() || !is_filled(value) => false,
        Some(Sense::Error) => is_number(value) && !is_zero(value),
        Some(_) => true,
        None => match Outcome::of_word(value) {
            Some(said) => said == Outcome::Failure,
            None => {
                has_word(name, TELLING_WORDS)
                    || words(name).all(|word| is_among(word, &["code", "http", "response", "return"]))
            }
        },
    }
}

/// `webhook.failed`, `LoginFailed`, `login.failure.mfa` and `user.failed_login`; not `failed_jobs.cleared`.
fn names_a_failure(action: &str) -> bool {
    let (before_last, last) = words(action).fold(("", ""), |(_, previous), word| (previous, word));
    let verb = segments(action).next_back().unwrap_or_default();
    let is_past_tense = last.ends_with("ed") || last.ends_with("ED");
    (is_among(last, FAILED_ACTION_WORDS) && !is_among(before_last, &["as", "on", "last", "no"]))
        || (!is_past_tense
            && segments(action).skip(1).any(|segment| is_among(segment, &["failed", "failure", "denied"])))
        || (!is_past_tense && words(verb).next().is_some_and(|word| is_among(word, &["failed", "unsuccessful"])))
}

/// Takes an `outcome` or `status` that is exactly `success` or `failure`, the only one that leaves nothing to keep.
pub(super) fn take_plain(fields: &mut Fields) -> Result<Option<Outcome>, Remark> {
    let Some((name, given)) = fields.take_named(&["outcome", "status"], is_filled) else { return Ok(None) };
    if let Some(word) = one_of(&given, &["success", "failure"]) {
        return Ok(Some(Outcome::success_if(word == "success")));
    }
    let refusal = match name.as_str() {
        "outcome" => Remark::new(&name, "must be success or failure"),
        _ => Remark::new(&name, "is read as the outcome, so must be success or failure; send outcome to keep both"),
    };
    fields.put_back(name, given);
    Err(refusal)
}

/// The outcome, given what [`take_plain`] found and the fields that nothing else took, and what to say of it.
pub(super) fn decide(
    plain: Result<Option<Outcome>, Remark>,
    action: &str,
    rest: &Map<String, Value>,
) -> Result<(Outcome, Option<Remark>), Remark> {
    match (plain, strongest(rest)) {
        (Ok(Some(given)), Some(other)) if other.outcome != given => {
            let message =
                format!("disagrees with the outcome {} that was given, and was kept under extra", given.as_str());
            Ok((given, Some(Remark::new(other.field, message))))
        }
        (Ok(Some(given)), _) => Ok((given, None)),
        // To record `status: 403` as the default success would be a silent lie.
        (Err(refusal), None) => Err(refusal),
        (_, Some(Statement { outcome, field, .. })) => {
            let message = format!("was read as the outcome {}, and is also kept under extra", outcome.as_str());
            Ok((outcome, Some(Remark::new(field, message))))
        }
        (Ok(None), None) if names_a_failure(action) => {
            let message = "none was given, and the action names a failure, so failure was recorded";
            Ok((Outcome::Failure, Some(Remark::new("outcome", message))))
        }
        (Ok(None), None) => Ok((Outcome::Success, doubt(action, rest))),
    }
}

fn doubt(action: &str, rest: &Map<String, Value>) -> Option<Remark> {
    let likely = rest.iter().filter(|(name, value)| may_tell_of_failure(name, value));
    match likely.min_by_key(|(name, _)| Sense::of(name).is_none()) {
        Some((name, _)) => {
            let message = "may hold the outcome, but was kept under extra and success was assumed; send outcome";
            Some(Remark::new(name, message))
        }
        None => has_word(action, &["failed", "denied"])
            .then(|| Remark::new("outcome", "the action may name a failure, but success was assumed; send outcome")),
    }
}
