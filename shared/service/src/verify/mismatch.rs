use indelible_proof::{Timestamp, chain::MismatchKind};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Error;

const EVIDENCE_DAMAGED: &str = "evidence_damaged";

/// A place at which a log is not what it should be.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct Mismatch {
    /// `hash`, `prev_hash_pointer`, `missing`, `truncated`, `checkpoint`, `index` or `unauthorized_removal`.
    #[schema(value_type = String)]
    pub kind: MismatchKind,
    pub seq: u64,
    /// As the row at that place gives it, if there is one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub event_id: Option<String>,
    pub reason: String,
}

impl Mismatch {
    pub fn new(kind: MismatchKind, seq: u64, reason: impl ToString) -> Self {
        Self { kind, seq, event_id: None, reason: reason.to_string() }
    }
}

/// A mismatch that the verifier has recorded. It stands until the operator starts a new epoch.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct Finding {
    #[serde(flatten)]
    pub mismatch: Mismatch,
    #[schema(value_type = String)]
    pub found_at: Timestamp,
}

/// Why a check ended early. Only a mismatch says anything about the log.
#[derive(Debug)]
pub(super) enum Stop {
    Mismatch(Mismatch),
    Error(Error),
}

/// Evidence outside the table, such as a tile, is missing or altered. A [`Stop`] takes it for a mismatch.
pub(crate) fn evidence_damaged(detail: impl Into<String>) -> Error {
    Error::conflict(EVIDENCE_DAMAGED, detail)
}

/// `None` if the evidence that was read is missing or altered.
pub(super) fn unless_damaged<T>(read: Result<T, Error>) -> Result<Option<T>, Error> {
    match read {
        Err(Error::Conflict { code: EVIDENCE_DAMAGED, .. }) => Ok(None),
        read => read.map(Some),
    }
}

impl Stop {
    /// `seq` is where damaged evidence stopped the check.
    pub fn at(seq: u64) -> impl Fn(Error) -> Self {
        move |error| match error {
            Error::Conflict { code: EVIDENCE_DAMAGED, detail } => {
                Mismatch::new(MismatchKind::Checkpoint, seq, detail).into()
            }
            error => Self::Error(error),
        }
    }
}

impl From<Mismatch> for Stop {
    fn from(mismatch: Mismatch) -> Self {
        Self::Mismatch(mismatch)
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

impl From<indelible_platform::Error> for Stop {
    fn from(error: indelible_platform::Error) -> Self {
        Self::Error(error.into())
    }
}

impl From<indelible_log::Error> for Stop {
    fn from(error: indelible_log::Error) -> Self {
        Self::Error(error.into())
    }
}
