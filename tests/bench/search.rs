//! The same 100,000 events and searches, on `serve` and on PostgreSQL.

use std::time::Instant;

use indelible_tests::Server;

use crate::{
    Report,
    postgres::Postgres,
    workload::{BATCH, COMMON, RARE_FIELDS, TEXT, await_jobs, batches, median_ms, page},
};

const EVENTS: usize = if cfg!(debug_assertions) { 10_000 } else { 100_000 };

pub async fn run(report: &Report) {
    let (postgres, bodies) = (Postgres::start().await, batches(0..EVENTS).collect::<Vec<_>>());
    let started = Instant::now();
    for body in &bodies {
        postgres.insert(body).await;
    }
    let theirs = EVENTS as f64 / started.elapsed().as_secs_f64();
    postgres.analyze().await;

    // The jobs run meanwhile, as they always do, and take their share of the cores.
    let server = Server::start(&[]);
    let (api, started) = (server.root.create_tenant("acme").await, Instant::now());
    for body in bodies {
        assert_eq!(api.send("POST", "/v1/audit/events", body).await.status, 201);
    }
    let ours = EVENTS as f64 / started.elapsed().as_secs_f64();
    report.figure(
        &format!("Load {EVENTS} events, one writer, batches of {BATCH}"),
        format!("{ours:.0} events/s, {:.2} times", ours / theirs),
        format!("{theirs:.0} events/s, PostgreSQL"),
        Some(("1.5 times", ours >= 1.5 * theirs)),
    );
    await_jobs(&api, &server.data).await;

    for search @ (name, query, condition) in COMMON.into_iter().chain(RARE_FIELDS).chain([TEXT]) {
        let runs = if COMMON.contains(&search) { 50 } else { 7 };
        let (count, ours) = page(&api, query, runs).await;
        let theirs = median_ms(runs, async || assert_eq!(postgres.page(condition).await, count, "{name}")).await;
        let target = match search {
            TEXT => Some(("400,000 events/s, and faster", ours < theirs && EVENTS as f64 / ours >= 400.0)),
            _ => COMMON.contains(&search).then_some(("25 ms", ours < 25.0)),
        };
        let measure = format!("A page by {name}, in {EVENTS} events: {count} found");
        report.figure(&measure, format!("{ours:.1} ms"), format!("{theirs:.1} ms, PostgreSQL"), target);
    }
}
