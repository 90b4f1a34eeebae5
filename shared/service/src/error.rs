use std::time::Duration;

use indelible_platform::table::WriteError;
use indelible_proof::input::Remark;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The codes of an [`Error::Conflict`] that has a status of its own; see `web::problem`.
pub(crate) const SEALING_BEHIND: &str = "sealing_behind";
pub(crate) const RESTART_UNFINISHED: &str = "restart_unfinished";
pub(crate) const TOO_MANY_REQUESTS: &str = "too_many_requests";
pub(crate) const TENANT_SUSPENDED: &str = "tenant_suspended";
pub(crate) const TENANT_DELETED: &str = "tenant_deleted";

pub(crate) const KEY_REUSED: &str = "idempotency_key_reused";

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, sorted by what the caller must do. `web::problem` turns it into a reply.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// Correct the input.
    #[error("{}", summary(.0))]
    Invalid(Vec<FieldError>),
    /// Send less.
    #[error("{}", summary(.0))]
    TooLarge(Vec<FieldError>),
    /// Present a valid key.
    #[error("{0}")]
    Unauthenticated(String),
    /// Present a key that may do this.
    #[error("{0}")]
    Forbidden(String),
    /// Leave these events out, or present a key that may write them.
    #[error("{}", summary(.0))]
    ForbiddenEvents(Vec<FieldError>),
    #[error("{0}")]
    NotFound(String),
    /// Look at the current state, then decide.
    #[error("{detail}")]
    Conflict { code: &'static str, detail: String },
    /// Try again shortly. The cause is logged, not shown.
    #[error("unavailable: {0}")]
    Unavailable(String),
    /// Tell the operator. The cause is logged, not shown.
    #[error("internal: {0}")]
    Internal(String),
}

/// An error or a warning about one field.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct FieldError {
    /// The event's place in the request, from 0.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub index: Option<usize>,
    /// Empty when no one field is at fault.
    pub field: String,
    pub message: String,
}

impl FieldError {
    pub fn new(field: impl Into<String>, message: impl ToString) -> Self {
        Self { index: None, field: field.into(), message: message.to_string() }
    }

    pub fn of_event(index: usize, remark: Remark) -> Self {
        Self { index: Some(index), field: remark.field, message: remark.message }
    }
}

fn summary(errors: &[FieldError]) -> String {
    let Some(FieldError { index, field, message }) = errors.first() else { return "the request is invalid".into() };
    let event = index.map(|index| format!("event {index}: ")).unwrap_or_default();
    let separator = if field.is_empty() { "" } else { ": " };
    let more = if errors.len() > 1 { format!(" (and {} more)", errors.len() - 1) } else { String::new() };
    format!("{event}{field}{separator}{message}{more}")
}

impl Error {
    pub fn invalid(field: impl Into<String>, message: impl ToString) -> Self {
        Self::Invalid(vec![FieldError::new(field, message)])
    }

    pub fn too_large(message: impl ToString) -> Self {
        Self::TooLarge(vec![FieldError::new("", message)])
    }

    /// "no such `thing`"
    pub fn no_such(thing: &str) -> Self {
        Self::NotFound(format!("no such {thing}"))
    }

    pub fn conflict(code: &'static str, detail: impl Into<String>) -> Self {
        Self::Conflict { code, detail: detail.into() }
    }

    /// A quota or a rate limit is used up.
    pub(crate) fn too_many(cause: &str, wait: Duration) -> Self {
        let seconds = wait.as_millis().div_ceil(1_000).max(1);
        Self::conflict(TOO_MANY_REQUESTS, format!("{cause}; try again in {seconds} s"))
    }

    /// In seconds, for an error that ends by itself.
    pub(crate) fn retry_after(&self) -> Option<u64> {
        match self {
            Self::Unavailable(_) | Self::Conflict { code: RESTART_UNFINISHED, .. } => Some(1),
            Self::Conflict { code: SEALING_BEHIND, .. } => Some(5),
            // Read from the text, since programs match on these variants and no field can be added.
            Self::Conflict { code: TOO_MANY_REQUESTS, detail } => detail.rsplit(' ').nth(1)?.parse().ok(),
            _ => None,
        }
    }

    pub fn changed_meanwhile() -> Self {
        Self::conflict("changed_meanwhile", "somebody else changed this at the same time; nothing was done")
    }

    /// A reader that cannot parse a row names it, and never passes over it.
    pub(crate) fn unreadable(seq: u64) -> Self {
        Self::conflict("damaged_record", format!("the record at seq {seq} cannot be read; verify the log"))
    }

    pub fn internal(cause: impl ToString) -> Self {
        Self::Internal(cause.to_string())
    }
}

impl From<indelible_log::Error> for Error {
    fn from(error: indelible_log::Error) -> Self {
        use indelible_log::Error as Log;
        match error {
            Log::NoLog => Self::no_such("tenant"),
            Log::Exists => Self::conflict("tenant_exists", "a tenant with this id exists"),
            Log::Changed => Self::changed_meanwhile(),
            Log::KeyReused => Self::conflict(KEY_REUSED, "this Idempotency-Key was used with other events"),
            Log::SealingBehind { .. } => Self::conflict(
                SEALING_BEHIND,
                format!("searches wait for sealing to catch up: {error}; recording and reads with from_seq go on"),
            ),
            Log::Unavailable(cause) => Self::Unavailable(cause),
            Log::Internal(cause) => Self::Internal(cause),
        }
    }
}

impl From<indelible_log::AppendError> for Error {
    fn from(error: indelible_log::AppendError) -> Self {
        indelible_log::Error::from(error).into()
    }
}

impl From<indelible_platform::Error> for Error {
    fn from(error: indelible_platform::Error) -> Self {
        indelible_log::Error::from(error).into()
    }
}

impl From<WriteError> for Error {
    fn from(error: WriteError) -> Self {
        indelible_log::Error::from(error).into()
    }
}

/// For the service's own stored JSON. Serde's message can quote the data, so only its place is kept.
impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::internal(format!("stored JSON is damaged: {:?} error at column {}", error.classify(), error.column()))
    }
}
