//! The one DynamoDB table. The same code runs against AWS and the embedded engine.

mod backoff;
mod item;
mod read;
mod schema;
mod write;

use aws_sdk_dynamodb::Client;
pub use aws_sdk_dynamodb::types::{AttributeValue, TransactWriteItem};
use indelible_proof::TenantId;

pub use item::{Expression, Item, Key, PARTITION, SORT, Value};
pub use read::{Page, Query};
pub use schema::{EXPIRES, INDEX_SORT, Index};
pub use write::{Rejection, TRANSACTION_ITEMS, Write, WriteError};

#[derive(Clone, Debug)]
pub struct Table {
    client: Client,
    name: String,
}

impl Table {
    pub fn new(client: Client, name: impl Into<String>) -> Self {
        Self { client, name: name.into() }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn client(&self) -> &Client {
        &self.client
    }
}

/// Hands out the table, under credentials that may be narrowed to one tenant.
pub trait Tables: Send + Sync {
    fn for_tenant(&self, tenant: &TenantId) -> Table;

    /// Under the function's own role: for finding a key before its tenant is believed.
    fn for_authentication(&self) -> Table;
}

impl Tables for Table {
    fn for_tenant(&self, _: &TenantId) -> Table {
        self.clone()
    }

    fn for_authentication(&self) -> Table {
        self.clone()
    }
}
