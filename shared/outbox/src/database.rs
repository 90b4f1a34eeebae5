//! One connection to PostgreSQL, made again after any failure.
//!
//! Each transaction is a single message of plain SQL. So nothing outlives it in the session, which PgBouncer needs, and
//! a relay that freezes cannot leave one open.

use std::{str::FromStr, sync::Arc, time::Duration};

use tokio::{sync::Mutex, task::AbortHandle, time::timeout};
use tokio_postgres::{Client, SimpleQueryMessage, SimpleQueryRow};

use crate::{Error, Result, address::Address};

/// Longer than the statement timeout, so it ends only the wait for a server that has gone silent.
const PATIENCE: Duration = Duration::from_secs(40);

/// Each statement must see what was committed before it, whatever the database's default. The table is empty one moment
/// and huge the next, so its statistics mislead, and the planner is left only the plans that walk an index.
const SETTINGS: &str = "
    set transaction isolation level read committed;
    set local statement_timeout = '30s'; set local lock_timeout = '2s';
    set local enable_seqscan = off; set local enable_bitmapscan = off; set local enable_sort = off; set local jit = off;";

pub(crate) struct Database {
    address: Address,
    connection: Mutex<Option<Arc<Connection>>>,
}

struct Connection {
    client: Client,
    driver: AbortHandle,
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.driver.abort();
    }
}

impl Database {
    pub fn new(address: Address) -> Self {
        Self { address, connection: Mutex::default() }
    }

    /// Runs the statements as one transaction, and gives the rows of them all once it has committed.
    pub async fn transact(&self, statements: &str) -> Result<Vec<Columns>> {
        let attempt =
            async { Ok(self.connect().await?.client.simple_query(&format!("{SETTINGS}{statements}")).await?) };
        let silent = |_| Err(Error::DatabaseUnavailable(format!("PostgreSQL: no answer in {} s", PATIENCE.as_secs())));
        let outcome: Result<_> = timeout(PATIENCE, attempt).await.unwrap_or_else(silent);
        // A connection that still answers may lead to a server that has become a standby. If the lock is taken, a new
        // connection is being made already.
        if let (Err(_), Ok(mut connection)) = (&outcome, self.connection.try_lock()) {
            *connection = None;
        }
        let row = |message| if let SimpleQueryMessage::Row(row) = message { Some(Columns(row)) } else { None };
        Ok(outcome?.into_iter().filter_map(row).collect())
    }

    async fn connect(&self) -> Result<Arc<Connection>> {
        let mut current = self.connection.lock().await;
        if let Some(connection) = current.as_ref().filter(|connection| !connection.client.is_closed()) {
            return Ok(connection.clone());
        }
        let (client, driver) = self.address.config.connect(self.address.tls.clone()).await?;
        Ok(current.insert(Arc::new(Connection { client, driver: tokio::spawn(driver).abort_handle() })).clone())
    }
}

/// One row of an answer.
pub(crate) struct Columns(SimpleQueryRow);

impl Columns {
    pub fn optional<T: FromStr>(&self, name: &str) -> Result<Option<T>> {
        self.0.try_get(name)?.map(|text| text.parse().map_err(|_| unexpected(name))).transpose()
    }

    pub fn get<T: FromStr>(&self, name: &str) -> Result<T> {
        self.optional(name)?.ok_or_else(|| unexpected(name))
    }
}

fn unexpected(column: &str) -> Error {
    Error::Setup(format!("unexpected {column} in indelible_outbox; compare the table with `indelible outbox schema`"))
}
