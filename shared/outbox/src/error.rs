//! Failures. None of them loses a row, and none quotes the database's URL.

use std::{error::Error as _, io, time::Duration};

use tokio_postgres::error::SqlState;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Correct the URL, the certificate, the privileges or the table.
    #[error("{0}")]
    Setup(String),
    /// Try again later.
    #[error("{0}")]
    DatabaseUnavailable(String),
    /// The service did not take a request, and blamed no event in it.
    #[error("{}", with_causes(.0))]
    Service(indelible_client::Error),
}

impl Error {
    pub(crate) fn retry_after(&self) -> Option<Duration> {
        let Self::Service(error) = self else { return None };
        error.problem()?.retry_after
    }
}

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        let Some(answer) = error.as_db_error() else {
            // Of the I/O errors, only those of TLS are invalid data.
            let cause = error.source().and_then(|cause| cause.downcast_ref::<io::Error>());
            let may_pass = error.is_closed() || cause.is_some_and(|cause| cause.kind() != io::ErrorKind::InvalidData);
            let mut message = format!("PostgreSQL: {}", with_causes(&error));
            if message.contains("TLS") {
                message += "; the URL may need sslrootcert=FILE, or sslmode=disable on a network that you trust";
            }
            return if may_pass { Self::DatabaseUnavailable(message) } else { Self::Setup(message) };
        };
        // Without the answer's detail, which can quote a row.
        let message = format!("PostgreSQL: {}", answer.message());
        match answer.code().code().get(..2) {
            _ if *answer.code() == SqlState::UNDEFINED_TABLE => {
                Self::Setup(format!("{message}; `indelible outbox schema` prints the SQL that creates it"))
            }
            // The classes for signing in, for an unknown database, and for privileges and unknown columns.
            Some("28" | "3D" | "42") => Self::Setup(message),
            _ => Self::DatabaseUnavailable(message),
        }
    }
}

pub(crate) fn with_causes(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), |cause| format!("{error}: {}", with_causes(cause)))
}
