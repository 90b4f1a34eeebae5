//! A tenant's chain in the table: its head, its rows, and the one transaction that appends to it.

mod append;
mod change;
mod head;
mod idempotency;
mod read;
mod row;

pub(crate) use append::{AppendError, Outcome, Priority, Unit, append, append_pack, forget_head};
pub(crate) use change::{Change, commit_together};
pub(crate) use head::{Boundaries, Head, Restart, exists, head};
pub(crate) use idempotency::{Progress, RequestKey, claim, is_committed, progress};
pub(crate) use read::{Batch, read, read_active, read_items, read_one};
pub use row::row_key;
pub(crate) use row::{Indexed, PARTITION_ROWS, Row, index_partition, index_sort, seq_of};
