//! A quick set of seeds. `scripts/bench simulation` runs a thousand.

use indelible_tests::{RestoreTally, Tally, simulate, simulate_restores};

#[tokio::test]
async fn promises_hold_while_any_call_may_fail() {
    let tally = simulate(1).await;
    assert!(tally.faults > 25 && tally.acknowledged > 50 && tally.queued > 0 && tally.segments > 0, "{tally:?}");
}

#[tokio::test]
#[ignore = "large; CI runs it"]
async fn promises_hold_over_more_seeds() {
    let mut tally = Tally::default();
    for seed in 2..10 {
        tally = tally + simulate(seed).await;
    }
    assert!(tally.erasures > 0 && tally.archivings > 0 && tally.purges > 0 && tally.merges > 0, "{tally:?}");
    // Stored requests, and exports that outlast the erasure, are too rare to count on in eight seeds.
    assert!(tally.parked > 0, "{tally:?}");
}

#[tokio::test]
async fn promises_hold_when_the_table_is_restored_at_a_random_point() {
    let tally = simulate_restores(1).await;
    assert!(tally.recovered + tally.lost > 0, "{tally:?}");
}

#[tokio::test]
#[ignore = "large; CI runs it"]
async fn promises_hold_over_more_restores() {
    let mut tally = RestoreTally::default();
    for seed in 2..10 {
        tally = tally + simulate_restores(seed).await;
    }
    assert!(tally.recovered > 0 && tally.moved > 0 && tally.lost > 0 && tally.erased > 0, "{tally:?}");
}
