//! The embedded DynamoDB engine, on SQLite.

use std::path::Path;

use anyhow::Context;
use async_trait::async_trait;
use axum::{Router, extract::DefaultBodyLimit, serve::ListenerExt};
use bytes::Bytes;
use dynoxide::{
    Database, DynoxideError,
    actions::update_time_to_live::{TimeToLiveSpecification, UpdateTimeToLiveRequest},
};
use http::{HeaderMap, StatusCode, header::CONTENT_TYPE};
use indelible_platform::table::EXPIRES;
use serde::{Serialize, de::DeserializeOwned};

use crate::wire::{Reply, Wire};

/// As much as DynamoDB takes.
const REQUEST_BYTES: usize = 16 << 20;

#[derive(Clone)]
pub struct Engine {
    database: Database,
    waits_for_disk: bool,
}

impl Engine {
    /// Each commit is synced to disk before it is acknowledged.
    pub fn open(file: &Path) -> anyhow::Result<Self> {
        let database = Database::new(file.to_str().context("the data folder's path is not UTF-8")?);
        Ok(Self {
            database: database.with_context(|| format!("cannot open {}", file.display()))?,
            waits_for_disk: true,
        })
    }

    pub fn in_memory() -> anyhow::Result<Self> {
        Ok(Self { database: Database::memory()?, waits_for_disk: false })
    }

    /// Serves DynamoDB's protocol to other processes. It checks no signature, so the listener must be private.
    pub async fn serve(self, listener: tokio::net::TcpListener) {
        let answer = move |headers: HeaderMap, body: Bytes| async move {
            let target = headers.get("x-amz-target").and_then(|target| target.to_str().ok()).unwrap_or_default();
            let reply = self.call(target.rsplit('.').next().unwrap_or_default(), body).await;
            let (status, body) = reply.unwrap_or((500, String::new()));
            let status = StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
            (status, [(CONTENT_TYPE, "application/x-amz-json-1.0")], body)
        };
        let routes = Router::new().fallback(answer).layer(DefaultBodyLimit::max(REQUEST_BYTES));
        // It outlives every error, and never returns.
        _ = axum::serve(listener.tap_io(|stream| _ = stream.set_nodelay(true)), routes).await;
    }

    /// Deletes the table's expired items, as DynamoDB does by itself.
    pub(crate) async fn expire_items(&self, table: &str) -> anyhow::Result<()> {
        let time_to_live_specification = TimeToLiveSpecification { attribute_name: EXPIRES.into(), enabled: true };
        let request = UpdateTimeToLiveRequest { table_name: table.into(), time_to_live_specification };
        let database = self.database.clone();
        tokio::task::spawn_blocking(move || database.update_time_to_live(request).and(database.sweep_ttl())).await??;
        Ok(())
    }

    fn dispatch(&self, operation: &str, body: &[u8]) -> (u16, String) {
        let database = &self.database;
        let outcome = match operation {
            "BatchGetItem" => run(body, |request| database.batch_get_item(request)),
            "BatchWriteItem" => run(body, |request| database.batch_write_item(request)),
            "CreateTable" => run(body, |request| database.create_table(request)),
            "DeleteItem" => run(body, |request| database.delete_item(request)),
            "DeleteTable" => run(body, |request| database.delete_table(request)),
            "DescribeTable" => run(body, |request| database.describe_table(request)),
            "DescribeTimeToLive" => run(body, |request| database.describe_time_to_live(request)),
            "GetItem" => run(body, |request| database.get_item(request)),
            "ListTables" => run(body, |request| database.list_tables(request)),
            "PutItem" => run(body, |request| database.put_item(request)),
            "Query" => run(body, |request| database.query(request)),
            "Scan" => run(body, |request| database.scan(request)),
            "TransactGetItems" => run(body, |request| database.transact_get_items(request)),
            "TransactWriteItems" => run(body, |request| database.transact_write_items(request)),
            "UpdateItem" => run(body, |request| database.update_item(request)),
            "UpdateTable" => run(body, |request| database.update_table(request)),
            "UpdateTimeToLive" => run(body, |request| database.update_time_to_live(request)),
            other => Err(DynoxideError::ValidationException(format!("{other} is not offered here"))),
        };
        outcome.map_or_else(|error| (error.status_code(), error.to_json()), |reply| (200, reply))
    }
}

fn run<Q: DeserializeOwned, A: Serialize>(
    body: &[u8],
    call: impl FnOnce(Q) -> dynoxide::Result<A>,
) -> dynoxide::Result<String> {
    let malformed = |error: serde_json::Error| DynoxideError::ValidationException(error.to_string());
    serde_json::to_string(&call(serde_json::from_slice(body).map_err(malformed)?)?).map_err(malformed)
}

#[async_trait]
impl Wire for Engine {
    async fn call(&self, operation: &str, body: Bytes) -> Reply {
        if !self.waits_for_disk {
            return Some(self.dispatch(operation, &body));
        }
        let (engine, operation) = (self.clone(), operation.to_owned());
        tokio::task::spawn_blocking(move || engine.dispatch(&operation, &body)).await.ok()
    }
}
