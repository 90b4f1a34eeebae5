//! A first search at a new instance, far from its storage, when the tail is as long as it gets.

use std::{
    fs,
    path::Path,
    sync::Arc,
    time::{Duration, Instant},
};

use indelible_local::{TABLE_NAME, engine::Engine, wire::table_over};
use indelible_log::{SEAL_ROWS, Sealed};
use indelible_platform::SystemClock;
use indelible_tests::{Fault, FaultyWire, World};

use crate::{
    Report,
    report::percentile_ms,
    workload::{by_fields, event},
};

const DELAY: Duration = Duration::from_millis(25);

/// `data` is the folder of a `serve` that has stopped.
pub async fn run(report: &Report, data: &Path, events: usize) {
    let mut world = World::on_clock(Some(Arc::new(SystemClock)), 0, |_| {}).await;
    let inner = Arc::new(Engine::open(&data.join("table.sqlite")).unwrap());
    world.platform.tables =
        Arc::new(table_over(Arc::new(FaultyWire { inner, faults: world.faults.clone() }), TABLE_NAME));
    for folder in ["segments/acme", "catalogue/acme"] {
        for file in fs::read_dir(data.join("objects").join(folder)).unwrap().map(Result::unwrap) {
            let key = format!("{folder}/{}", file.file_name().display());
            world.data.overwrite(&key, Some(fs::read(file.path()).unwrap().into()));
        }
    }
    let (scope, writer) = (world.log_of("acme"), world.instance().tenant("acme"));
    let tail = Sealed::read(&scope).await.unwrap().tail_rows(&indelible_log::head(&scope).await.unwrap());
    for n in tail..SEAL_ROWS {
        writer.record(event(events + n as usize)).await;
    }

    world.faults.set(|_| Some(Fault::Delay(DELAY)));
    let mut slowest = (0.0, "", 0);
    for (name, query) in by_fields() {
        let mut samples = Vec::new();
        for _ in 0..3 {
            world.faults.take_calls();
            let (api, started) = (world.instance().tenant("acme"), Instant::now());
            assert_eq!(api.get(&format!("/v1/audit/events?limit=100&{query}")).await.status, 200);
            samples.push(started.elapsed());
        }
        let median = percentile_ms(&mut samples, 0.5);
        if median > slowest.0 {
            slowest = (median, name, world.faults.take_calls().len());
        }
    }
    let (time, name, calls) = slowest;
    report.figure(
        &format!("The slowest of those pages at a new instance: 25 ms a call, a tail of {SEAL_ROWS}, {tail} of them in batches"),
        format!("{time:.0} ms, by {name}"),
        format!("{calls} calls"),
        Some(("500 ms", time <= 500.0)),
    );
}
