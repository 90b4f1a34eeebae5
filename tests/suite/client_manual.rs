//! The Rust of `docs/client.md`, compiled and run.

use std::time::Duration;

use indelible_tests::{ROOT_KEY, Server};

#[test]
fn every_block_of_the_page_is_run_here() {
    let bare = |text: &str| text.split_whitespace().collect::<String>();
    let (page, source) = (include_str!("../../docs/client.md"), bare(include_str!("client_manual.rs")));
    let blocks: Vec<_> = page.split("```rust").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    assert!(!blocks.is_empty());
    blocks.iter().for_each(|block| assert!(source.contains(&bare(block)), "{block}"));
}

async fn approve_document(client: &indelible_client::Client, id: &str) -> indelible_client::Result<()> {
    use indelible_client::{Actor, Event, Target};
    client.record(&Event::new("doc.approved", Actor::user("u1")).target(Target::new("doc", id))).await.map(drop)
}

#[tokio::test]
#[rustfmt::skip]
async fn the_blocks_work() -> anyhow::Result<()> {
    let server = Server::start(&[]);
    server.root.create_tenant("acme").await;
    let (url, key, id, request_id) = (&server.url, ROOT_KEY, "acme", "r-81");

    use indelible_client::{Actor, Client, Event, Target};
    use serde_json::json;

    let client = Client::new(url, key)?.with_tenant("acme");
    let event = Event::new("doc.approved", Actor::user("u1").email("u1@example.com"))
        .target(Target::new("doc", "d7"))
        .project("legal")
        .change(json!({"state": "draft"}), json!({"state": "approved"}))
        .request_id("r-81");
    client.record(&event).await?;

    let same_event = event.clone();
    let recorded = client.record_once(&format!("approve-{request_id}"), &[event]).await?;
    let receipts = client.wait_for_receipts(&recorded, Duration::from_secs(30)).await?;
    assert_eq!(receipts[0].seq, 2);

    let event = same_event;
    use indelible_client::{BestEffort, BufferLimits};

    let audit = BestEffort::start(&client, BufferLimits::default())?;
    audit.record(event);

    let is_flushed = audit.flush(Duration::from_secs(5)).await;
    let stats = audit.stats();
    assert!(is_flushed && stats.sent == 1);

    use indelible_client::segment;

    let tenant = client.get(format!("/v1/tenants/{}", segment(id))).value().await?;

    let mut pages = client.get("/v1/audit/events").query("action", "doc.approved").pages();
    while let Some(records) = pages.next_texts().await? {
        records.iter().for_each(|record| println!("{record}"));
    }
    assert_eq!(tenant["id"], "acme");

    use indelible_client::testing::Watch;

    let watch = Watch::start(&client).await?;
    approve_document(&client, "d7").await?;
    assert_eq!(watch.count("doc.approved").await?, 1);
    assert_eq!(watch.latest("doc.approved").await?.unwrap()["target"]["id"], "d7");
    Ok(())
}

#[test]
fn best_effort_recording_needs_no_runtime() {
    use indelible_client::{Actor, BestEffort, BufferLimits, Client, Event};
    let mut server = Server::start(&[]);
    let runtime = tokio::runtime::Runtime::new().unwrap();
    runtime.block_on(server.root.create_tenant("acme"));
    drop(runtime);
    let client = Client::new(&server.url, ROOT_KEY).unwrap().with_tenant("acme");
    let audit = BestEffort::start(&client, BufferLimits::default()).unwrap();
    audit.record(Event::new("doc.viewed", Actor::user("u1")));
    assert!(audit.flush_blocking(Duration::MAX) && audit.stats().sent == 1);

    server.kill();
    audit.record(Event::new("doc.viewed", Actor::user("u1")));
    assert!(!audit.flush_blocking(Duration::from_millis(50)) && audit.stats().buffered == 1);
}
