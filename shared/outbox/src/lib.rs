//! An outbox for PostgreSQL. An application inserts events in its own transaction, and a [`Relay`] records them.
//!
//! Why each arrives exactly once is told in `delivery.rs`.

mod address;
mod batch;
mod database;
mod delivery;
mod error;
mod relay;
mod table;

pub use error::{Error, Result};
pub use relay::{Notice, Relay, Report};
pub use table::{Backlog, Outbox, RefusedRow};

/// The SQL that creates the table.
pub const SCHEMA: &str = include_str!("schema.sql");
