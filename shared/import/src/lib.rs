//! Reads other systems' audit logs as events, in flat memory. It sends nothing.
//!
//! Bytes become text (`read::decode`), text becomes records (`read::json`, `read::csv`), and records become events
//! (`map`). A bad record is an [`Entry`] like any other; only what makes the rest of the file unreadable is an [`Error`].

mod earlier;
mod map;
mod read;
mod reader;
mod repeats;
mod runs;

pub use earlier::EarlierReading;
pub use map::{DateOrder, Mapping, NamedTenant, Origins, PRESETS, Preset};
pub use read::Encoding;
pub use reader::{Entry, Options, Preview, Reader, Ready};
pub use repeats::{Repeats, SourceId};
pub use runs::{Identity, Piece, RUN_RECORDS, Run, Runs, Sendable};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// The file is not one that can be read, or not without a further option.
    #[error("{0}")]
    Format(String),
    /// A preset or `--map` is wrong.
    #[error("{0}")]
    Mapping(String),
}
