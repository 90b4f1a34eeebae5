//! Counted costs at two sizes of one log, which must not grow with it. Tests use small sizes, and a benchmark large ones.

use serde_json::json;

use crate::{Api, World};

const EVENTS: &str = "/v1/audit/events";

/// A key that reaches only these projects.
pub async fn reader_of(admin: &Api, projects: &[&str]) -> Api {
    let user = projects.concat();
    for project in projects {
        let grant = json!({"principal_type": "user", "principal_id": user, "role": "reader"});
        admin.post(&format!("/v1/projects/{}/acls", indelible_client::segment(project)), grant).await.expect(201);
    }
    admin.create_key(json!({"name": "limited", "user_id": user})).await
}

/// Requests and read units of a full page of each kind, and of the facets, at a warm instance and each size of the log.
/// The first six are single filters, and the last is the facets.
pub async fn search_costs(sizes: [usize; 2], limit: usize, seal_rows: u64) -> Vec<Vec<(usize, f64)>> {
    let world = World::with(0, |config| config.seal_rows = seal_rows).await;
    let acme = world.tenant("acme").await;
    let reader = reader_of(&acme, &["p1", "p2"]).await;
    // Some of the events sought are among the oldest, and every other event has an actor of its own.
    let event = |n: usize| {
        let age = if n < sizes[0] { "old" } else { "new" };
        let actor = if n.is_multiple_of(2) { n % 4 } else { 1_000_000 + n };
        json!({
            "action": format!("{}.{}", if n < 2 { "new" } else { age }, n % 2), "actor": format!("u{actor}"),
            "target": {"id": format!("{age}{}", n % 5)}, "project": format!("p{}", n % 7), "occurred_at": 1_700_000_000 + n,
        })
    };
    let page = |api, filter| (api, format!("{EVENTS}?limit={limit}&{filter}"));
    let mut asked = ["", "to=1700000900", "actor_id=u2", "action=old.1", "target_id=old3", "project=p4"]
        .map(|filter| page(&acme, filter))
        .to_vec();
    asked.extend([page(&reader, ""), page(&reader, "target_id=old3&order=asc")]);
    asked.extend([(&acme, "/v1/audit/facets".to_owned())]);
    let (mut costs, mut recorded) = (Vec::new(), 0);
    for size in sizes {
        for batch in (recorded..size).collect::<Vec<_>>().chunks(980) {
            acme.record(batch.iter().copied().map(event).collect()).await;
            world.drain().await;
        }
        recorded = size;
        world.faults.measure_capacity();
        let mut at_this_size = Vec::new();
        for (api, path) in &asked {
            api.get(path).await.expect(200);
            world.faults.take_calls();
            let reply = api.get(path).await.expect(200);
            assert!(reply["caught_up"] == true || reply["data"].as_array().unwrap().len() == limit, "{path}");
            let calls = world.faults.take_calls();
            at_this_size.push((calls.len(), calls.iter().map(|call| call.capacity_units).sum::<f64>()));
        }
        costs.push(at_this_size);
    }
    for ((_, path), (small, large)) in asked.iter().zip(costs[0].iter().zip(&costs[1])) {
        assert!(small.1 > 0.0 && large.0 <= 2 * limit && large.1 <= small.1, "{path}: {small:?}, then {large:?}");
    }
    costs
}

/// At each size: the calls of a scheduled run after 100 new events, the items that they read, and the calls of one proof.
pub async fn proof_costs(sizes: [usize; 2]) -> Vec<(usize, u64, usize)> {
    let world = World::new().await;
    let (api, mut costs) = (world.tenant("acme").await, Vec::new());
    for growth in [sizes[0], sizes[1] - sizes[0]] {
        api.fill(growth).await;
        world.run_verifier().await;
        world.drain().await;
        api.fill(100).await;
        let old = api.get(&format!("{EVENTS}?from_seq=300&limit=1")).await.json();
        world.faults.measure_capacity();
        world.faults.take_calls();
        world.run_verifier().await;
        let run = world.faults.take_calls();
        api.get(&format!("{EVENTS}/{}/proof", old["data"][0]["id"].as_str().unwrap())).await.expect(200);
        costs.push((run.len(), run.iter().map(|call| call.items_read).sum(), world.faults.take_calls().len()));
    }
    let (small, large) = (costs[0], costs[1]);
    assert!((1..=20).contains(&small.1) && large.1 <= 20, "one or two new blocks and a few items of state: {costs:?}");
    // A larger tree may have one more level of tiles, and the 100 rows may span one more partition.
    assert!(large.0 <= small.0 + 6 && large.2 <= small.2 + 2, "{costs:?}");
    costs
}
