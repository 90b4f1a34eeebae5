//! Segments: immutable Parquet files of consecutive records, with a column for each filter.
//!
//! A file is one row group. After its columns and Bloom filters come its facet counts, the index of its pages and its
//! footer. The catalogue has the footer's digest, and the footer those of the columns, filters and counts. Pages of
//! records have none, since each record carries its own hashes.

mod audit;
mod decode;
mod file;
mod records;
mod schema;
mod write;

pub use audit::audit;
pub(crate) use file::{File, erased_by};
pub use records::read_rows;
pub use write::{Writer, fit_in_one};

use crate::Error;

/// Why part of a segment could not be had.
pub(crate) enum Miss {
    /// The file is gone or damaged. Unless it has been replaced meanwhile, that is for verification to report.
    Unreadable,
    Error(Error),
}

impl<E: Into<Error>> From<E> for Miss {
    fn from(error: E) -> Self {
        Self::Error(error.into())
    }
}

pub(crate) fn unless_unreadable<T>(outcome: Result<T, Miss>) -> Result<Option<T>, Error> {
    match outcome {
        Ok(value) => Ok(Some(value)),
        Err(Miss::Unreadable) => Ok(None),
        Err(Miss::Error(error)) => Err(error),
    }
}
