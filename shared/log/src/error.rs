use indelible_platform::table::WriteError;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, sorted by what the caller must do.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error("the tenant has no log")]
    NoLog,
    #[error("the tenant has a log already")]
    Exists,
    /// Read the current state, then decide again.
    #[error("somebody else changed this at the same time")]
    Changed,
    /// Use another key.
    #[error("the idempotency key belongs to other events")]
    KeyReused,
    /// Search again when sealing has caught up.
    #[error("{sealed} of the log's {size} events are sealed")]
    SealingBehind { sealed: u64, size: u64 },
    /// Try again shortly.
    #[error("unavailable: {0}")]
    Unavailable(String),
    /// Tell the operator.
    #[error("internal: {0}")]
    Internal(String),
}

impl Error {
    pub(crate) fn internal(cause: impl ToString) -> Self {
        Self::Internal(cause.to_string())
    }
}

impl From<indelible_platform::Error> for Error {
    fn from(error: indelible_platform::Error) -> Self {
        match error {
            indelible_platform::Error::Refused(_) => Self::internal(error),
            _ => Self::Unavailable(error.to_string()),
        }
    }
}

impl From<WriteError> for Error {
    fn from(error: WriteError) -> Self {
        match error {
            WriteError::Rejected { .. } => Self::Changed,
            WriteError::Contended => Self::Unavailable(error.to_string()),
            WriteError::Failed(cause) => cause.into(),
        }
    }
}
