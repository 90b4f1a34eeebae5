//! A tenant's log as it is stored. This crate knows no HTTP, no roles and no capability.
//!
//! An [`append`] commits records to the table in compressed blocks. The blocks that are still there are the *tail*.
//! Checkpointed blocks are later *sealed* into Parquet [`segment`]s in the bucket, which a [`Catalogue`] lists. Readers
//! see one log: [`read`] goes by position, and [`search`] by columns.

pub mod agenda;
pub mod release_0_1;
pub mod requests;
pub mod search;
pub mod segment;

mod append;
mod block;
mod cache;
mod catalogue;
mod columns;
mod counts;
mod cpu;
mod error;
mod head;
mod instance;
mod layout;
mod read;
mod scope;

pub use append::{AppendError, Appended, Attached, Outcome, Priority, Unit, append, hold};
pub use block::{
    Batch, PARTITION_ROWS, Row, block_keys, blocks_in, decode_block, encode_block, has_block_at, most_blocks,
    read_blocks, row_key,
};
pub use cache::Cache;
pub use catalogue::{Catalogue, Segment};
pub use columns::{Text, canonical_ip};
pub use error::{Error, Result};
pub use head::{Boundaries, Head, LogState, Restart, exists, head, head_or_empty};
pub use instance::{Instance, SEAL_ROWS};
pub use layout::{Layout, Sealed};
pub use read::{erased_by, last_row, read, read_ahead, read_at, read_one};
pub use scope::Scope;
