//! Real `serve` processes: several on one table, and one killed under load.

use std::{
    collections::HashSet,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    time::Duration,
};

use futures::future::join_all;
use indelible_local::engine::Engine;
use indelible_tests::{Api, Server};
use serde_json::{Value, json};

async fn send(api: &Api, n: usize) -> u16 {
    api.post("/v1/audit/events", json!({"action": "doc.viewed", "actor": "u", "metadata": {"n": n}})).await.status
}

/// The chain, once the queue has put all of `wanted` in it. None of the numbers may be there twice.
async fn chain_with(api: &Api, wanted: &HashSet<usize>) -> Vec<Value> {
    for _ in 0..300 {
        let chain = api.chain().await;
        let numbers: Vec<_> =
            chain.iter().filter_map(|record| Some(record["metadata"]["n"].as_u64()? as usize)).collect();
        let distinct: HashSet<_> = numbers.iter().copied().collect();
        assert_eq!(distinct.len(), numbers.len(), "an event is there twice");
        if distinct.is_superset(wanted) {
            api.assert_verified().await;
            return chain;
        }
        tokio::time::sleep(Duration::from_millis(300)).await;
    }
    panic!("an acknowledged event never reached the chain");
}

#[tokio::test(flavor = "multi_thread")]
async fn fifty_writers_in_three_processes_make_one_chain() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(Engine::in_memory().unwrap().serve(listener));
    let data = tempfile::tempdir().unwrap();
    let servers = [(); 3].map(|()| Server::start_in(data.path(), &["--dynamodb-url", &url]));
    let api = servers[0].root.create_tenant("acme").await;
    let write = async |writer: usize| {
        for n in writer * 20..(writer + 1) * 20 {
            let status = send(&api.at(&servers[writer % 3].root), n).await;
            assert!(matches!(status, 201 | 202), "{status}");
        }
    };
    join_all((0..50).map(write)).await;
    let chain = chain_with(&api, &(0..1_000).collect()).await;
    assert!(chain.iter().map(|record| record["seq"].as_u64().unwrap()).eq(0..=1_000));
    assert_eq!(chain.iter().map(|record| record["prev_hash"].as_str()).collect::<HashSet<_>>().len(), 1_001);
}

#[tokio::test(flavor = "multi_thread")]
async fn every_acknowledged_event_survives_kill_9_exactly_once() {
    let data = tempfile::tempdir().unwrap();
    let (next, mut acknowledged, mut statuses) = (AtomicUsize::new(0), HashSet::new(), HashSet::new());
    for round in 1..=3 {
        let mut server = Server::start_in(data.path(), &["--tick", "0.1"]);
        let api = if round == 1 { server.root.create_tenant("acme").await } else { server.root.tenant("acme") };
        let write = async |writer: usize| {
            let (api, mut answered) =
                (if writer < 4 { api.clone() } else { api.header("prefer", "respond-async") }, Vec::new());
            loop {
                let n = next.fetch_add(1, Relaxed);
                match send(&api, n).await {
                    0 => return answered,
                    status => answered.push((n, status)),
                }
            }
        };
        let kill = async {
            while next.load(Relaxed) < round * 150 {
                tokio::time::sleep(Duration::from_millis(3)).await;
            }
            server.kill();
        };
        for (n, status) in tokio::join!(join_all((0..8).map(write)), kill).0.concat() {
            acknowledged.insert(n);
            statuses.insert(status);
        }
    }
    assert_eq!(statuses, HashSet::from([201, 202]));
    let server = Server::start_in(data.path(), &[]);
    chain_with(&server.root.tenant("acme"), &acknowledged).await;
}

/// Each is a request of about 4 MiB, shaped to take the most memory.
#[cfg(target_os = "linux")]
#[tokio::test]
async fn hostile_bodies_are_refused_within_256_mb() {
    let server = Server::start(&[]);
    let api = server.root.create_tenant("acme").await;
    for (name, body) in indelible_tests::hostile_bodies() {
        for route in indelible_tests::RECORDING_ROUTES {
            assert!(api.send("POST", route, body.clone()).await.is_not_recorded(), "{name} at {route}");
        }
    }
    let peak = indelible_tests::peak_resident_mb(server.pid()).unwrap();
    assert!(peak < 256.0, "{peak} MB");
    assert_eq!(api.lines().await.len(), 1);
}
