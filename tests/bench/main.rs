//! Every benchmark, each figure beside its baseline from the same run. `scripts/bench [NAME...]` builds and runs them.

mod cold_search;
mod cold_start;
mod contention;
mod forward;
mod hostile;
mod million;
mod offline;
mod policy;
mod postgres;
mod report;
mod scaling;
mod search;
mod simulation;
mod tenants;
mod units;
mod workload;

use futures::future::LocalBoxFuture;
use report::Report;

type Benchmark = for<'a> fn(&'a Report) -> LocalBoxFuture<'a, ()>;

#[rustfmt::skip]
const BENCHMARKS: &[(&str, Benchmark)] = &[
    ("contention", |report| Box::pin(contention::run(report))),
    ("units", |report| Box::pin(units::run(report))),
    ("cold_start", |report| Box::pin(cold_start::run(report))),
    ("hostile", |report| Box::pin(hostile::run(report))),
    ("offline", |report| Box::pin(offline::run(report))),
    ("forward", |report| Box::pin(forward::run(report))),
    ("million", |report| Box::pin(million::run(report))),
    ("ten_million", |report| Box::pin(million::run_tenfold(report))),
    ("policy", |report| Box::pin(policy::run(report))),
    ("search", |report| Box::pin(search::run(report))),
    ("scaling", |report| Box::pin(scaling::run(report))),
    ("tenants", |report| Box::pin(tenants::run(report))),
    ("simulation", |report| Box::pin(simulation::run(report))),
];

#[tokio::main]
async fn main() {
    let wanted: Vec<_> = std::env::args().skip(1).collect();
    let names: Vec<_> = BENCHMARKS.iter().map(|(name, _)| *name).collect();
    assert!(wanted.iter().all(|name| names.contains(&name.as_str())), "the benchmarks are {names:?}");
    let report = Report::begin();
    for (_, run) in BENCHMARKS.iter().filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|one| one == name)) {
        run(&report).await;
    }
}
