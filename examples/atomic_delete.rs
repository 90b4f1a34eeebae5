//! An application deletes a folder and its documents from its own DynamoDB table, with one audit event for each row,
//! in one transaction: `cargo run --example atomic_delete`.
//!
//! This uses the embedded engine. `docs/recording.md` says what it takes on AWS.

use anyhow::{Result, ensure};
use aws_sdk_dynamodb::types::{AttributeValue, Delete, TransactWriteItem};
use indelible_client::Client;
use indelible_local::{Options, Stack};
use indelible_platform::{
    Keys,
    table::{Item, Key, Query, Table, Write},
};
use indelible_service::ingest::{AtomicError, Recorder};
use serde_json::{Value, json};

/// Children first, then the parent, so that the log reads in the order in which things could have gone.
const ROWS: [(&str, &str); 3] = [("doc", "doc_1"), ("doc", "doc_2"), ("folder", "folder_1")];

async fn delete_folder(
    recorder: &Recorder,
    table: &Table,
    request_id: &str,
    version: u64,
) -> Result<Result<(), AtomicError>> {
    let (mut events, mut writes) = (Vec::new(), Vec::new());
    for (kind, id) in ROWS {
        events.push(json!({"action": format!("{kind}.deleted"), "actor": "usr_1", "target": {"type": kind, "id": id}}));
        let mut delete = Delete::builder().table_name(table.name()).set_key(Some(row(id).0));
        if kind == "folder" {
            let expected = AttributeValue::N(version.to_string());
            delete = delete.condition_expression("version = :v").expression_attribute_values(":v", expected);
        }
        writes.push(TransactWriteItem::builder().delete(delete.build()?).build());
    }
    Ok(recorder.commit("acme", request_id, events, writes).await.map(drop))
}

fn row(id: &str) -> Item {
    Item::new(Key { partition: "folder_1".into(), sort: id.into() })
}

/// The application's rows, and the deletions in the audit log.
async fn state(table: &Table, audit: &Client) -> Result<(usize, Vec<String>)> {
    let rows = table.query_up_to(Query { partition: "folder_1".into(), ..Query::default() }, 10).await?;
    let events = audit.events_from(1).values().await?;
    Ok((rows.len(), events.iter().filter_map(|event| event["target"]["id"].as_str()).map(Into::into).collect()))
}

#[tokio::main]
async fn main() -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let stack = Stack::open(Options::new(scratch.path())).await?;
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let key = stack.keys.root_key().await?;
    let root = Client::new(format!("http://{}", listener.local_addr()?), key.expose())?;
    tokio::spawn(stack.serve(listener));
    root.post("/v1/tenants").json(&json!({"id": "acme"})).send::<Value>().await?;
    let (audit, recorder) = (root.with_tenant("acme"), Recorder::new(stack.app.clone(), key.expose()));

    let table = Table::new(stack.table.client().clone(), "application");
    table.create_if_absent().await?;
    table.transact(ROWS.map(|(_, id)| Write::Put(row(id).with("version", 2_u64), None)).into()).await?;

    let stale = delete_folder(&recorder, &table, "request-1", 1).await?;
    let (rows, logged) = state(&table, &audit).await?;
    println!("With a stale version: {stale:?}; {rows} rows are left, and the log has {logged:?}");
    ensure!(matches!(stale, Err(AtomicError::ConditionFailed(2))) && rows == 3 && logged.is_empty());

    // The second call is a retry after a lost reply, and changes nothing.
    for _ in 0..2 {
        delete_folder(&recorder, &table, "request-2", 2).await??;
    }
    let (rows, logged) = state(&table, &audit).await?;
    println!("With the current one: {rows} rows are left, and the log has {logged:?}");
    ensure!(rows == 0 && logged == ["doc_1", "doc_2", "folder_1"]);
    Ok(())
}
