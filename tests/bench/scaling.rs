//! Requests and read units, counted in a log and in one ten times as long.

use indelible_tests::{proof_costs, search_costs};

use crate::Report;

pub async fn run(report: &Report) {
    let (search, proof) = tokio::join!(tokio::task::spawn_blocking(count_searches), proof_costs([10_000, 100_000]));
    let [small, large] = [0, 1].map(|size| search.as_ref().unwrap()[size].clone());
    let most =
        |costs: &[(usize, f64)]| costs.iter().fold((0, 0.0_f64), |most, one| (most.0.max(one.0), most.1.max(one.1)));
    for (what, which) in [("A page of 100 by time, actor, action, target or project", 0..6), ("Facets", 8..9)] {
        let [small, large] = [&small, &large].map(|costs| most(&costs[which.clone()]));
        let [measured, baseline] =
            [large, small].map(|(requests, units)| format!("{requests} requests, {units} read units"));
        let target = Some(("no more read units", large.1 <= small.1));
        report.figure(&format!("{what}, at 200,000 events"), measured, format!("{baseline} at 20,000"), target);
    }
    let run = |size: usize| format!("{} requests, {} items", proof[size].0, proof[size].1);
    report.figure("A verifier's run over 100 new events, at 100,000", run(1), format!("{} at 10,000", run(0)), None);
    report.figure(
        "One proof, at 100,000 events",
        format!("{} requests", proof[1].2),
        format!("{} at 10,000", proof[0].2),
        None,
    );
}

/// On a thread of its own, since filling the two logs is most of the time.
fn count_searches() -> Vec<Vec<(usize, f64)>> {
    tokio::runtime::Handle::current().block_on(search_costs([20_000, 200_000], 100, indelible_log::SEAL_ROWS))
}
