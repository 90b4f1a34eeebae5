//! The retention job killed, repeated, starved of time, and raced.

use std::{sync::Arc, time::Duration};

use indelible_proof::chain::Record;
use indelible_service::functions;
use indelible_tests::{Fault, World};
use parking_lot::Mutex;
use serde_json::json;

use crate::removal_rig::{Acme, BUDGET, PERSON, personal_event};

/// Longer than a dead worker keeps its turn.
const A_WHILE: Duration = Duration::from_secs(600);

/// A log with all of it due at once: events to archive, to erase in the archive and in the table, and to purge. The
/// purge ends inside a segment.
struct Scenario {
    acme: Acme,
    erasure: String,
    /// What must be there in the end, from position 4 on.
    kept: Vec<String>,
}

impl Scenario {
    async fn new() -> Self {
        let acme = Acme::of(World::with(0, |config| config.removal_delay = Duration::ZERO).await).await;
        acme.purge_automatically().await;
        acme.api.record(json!([{"action": "doc.viewed", "actor": "expired"}, personal_event()])).await;
        for _ in 0..2 {
            acme.world.clock.advance_days(60);
            acme.api.record(json!([personal_event(), {"action": "doc.viewed", "actor": "bob"}])).await;
        }
        let as_left = |line: &String| match line.contains(PERSON) {
            true => Record::check(line).unwrap().to_erased(),
            false => line.clone(),
        };
        let kept = acme.api.lines().await[4..].iter().map(as_left).collect();
        let erasure = acme.erase_person().await;
        acme.pin().await;
        leave_other_copies(&acme).await;
        Self { acme, erasure, kept }
    }

    async fn is_done(&self) -> bool {
        self.acme.erasure(&self.erasure).await["state"] == "completed"
            && self.acme.boundaries().await.1 == 4
            && self.acme.world.data.under("segments/acme/000000000000000-").is_empty()
    }

    /// Takes turns, each followed by a checkpoint, until the work is done.
    async fn run(&self, mut turn: impl AsyncFnMut()) {
        for _ in 0..12 {
            turn().await;
            self.acme.pin().await;
            if self.is_done().await {
                return;
            }
        }
        panic!("the job does not finish");
    }

    async fn assert_finished_exactly_once(&self) {
        let acme = &self.acme;
        acme.assert_sound().await;
        let exported = acme.world.export(&acme.api, json!({})).await;
        assert_eq!(exported.verify().unwrap().purged, 4);
        let lines = exported.lines();
        assert_eq!(lines[..self.kept.len()], self.kept);
        for action in ["events.archived", "purge.scheduled", "events.purged", "erasure.scheduled", "events.erased"] {
            let needle = format!(r#""action":"indelible.{action}""#);
            assert_eq!(lines.iter().filter(|line| line.contains(&needle)).count(), 1, "{action}");
        }
        assert_eq!(acme.copies_of(PERSON).await, [""; 0]);
        assert_eq!(acme.copies_of(r#""id":"expired""#).await, [""; 0]);
        assert!(acme.world.row("acme", 5).await.is_none());
    }
}

/// A stored export and a dead letter's envelope, made without a turn of the retention job.
async fn leave_other_copies(acme: &Acme) {
    acme.api.start_export(json!({})).await;
    acme.pin().await;
    while acme.world.step_export().await {}
    let envelope = "dead-letters/acme/fwd_1/000000000000004-000000000000004-refused.json";
    acme.world.data.overwrite(envelope, Some(PERSON.into()));
    assert!(acme.copies_of(PERSON).await.iter().any(|copy| copy.starts_with("exports/")));
}

/// Kills the worker just after its `nth` write has landed, before it hears of that. False if there were fewer.
async fn kill_after_write(nth: usize) -> bool {
    let scenario = Scenario::new().await;
    let (acme, writes) = (&scenario.acme, Arc::new(Mutex::new(0)));
    let turn = async || {
        let (writes, mut is_dead) = (Arc::clone(&writes), false);
        acme.world.faults.set(move |call| {
            if is_dead {
                return Some(Fault::Refuse);
            }
            *writes.lock() += usize::from(call.is_write());
            is_dead = call.is_write() && *writes.lock() == nth;
            is_dead.then_some(Fault::LoseReply)
        });
        let has_survived = acme.turn(BUDGET).await;
        acme.world.faults.clear();
        if !has_survived {
            acme.api.assert_verified().await;
            acme.world.clock.advance(A_WHILE);
        }
    };
    scenario.run(turn).await;
    scenario.assert_finished_exactly_once().await;
    *writes.lock() >= nth
}

async fn kill_at_intervals_of(writes: usize) {
    let mut nth = writes;
    while kill_after_write(nth).await {
        nth += writes;
    }
    assert!(nth > 30, "the scenario has only {nth} writes");
}

#[tokio::test]
async fn a_crash_after_every_seventh_write_loses_nothing_and_raises_no_alarm() {
    kill_at_intervals_of(7).await;
}

#[tokio::test]
#[ignore = "large; CI runs it"]
async fn a_crash_after_any_write_loses_nothing_and_raises_no_alarm() {
    kill_at_intervals_of(1).await;
}

#[tokio::test]
async fn workers_and_verifiers_side_by_side_do_everything_once() {
    let scenario = Scenario::new().await;
    let acme = &scenario.acme;
    let together = async || {
        let watch = async {
            for _ in 0..6 {
                acme.api.assert_verified().await;
                acme.pin().await;
            }
        };
        let facets = acme.world.run_schedule(&functions::RETENTION);
        let (one, other, facets, ()) = tokio::join!(acme.turn(BUDGET), acme.turn(BUDGET), facets, watch);
        assert!(one && other && facets.is_ok());
    };
    scenario.run(together).await;
    assert!(acme.turn(BUDGET).await);
    scenario.assert_finished_exactly_once().await;
}

#[tokio::test]
async fn a_verifier_that_stalls_while_everything_is_removed_raises_no_alarm() {
    for nth_call in 1.. {
        let scenario = Scenario::new().await;
        let (acme, calls) = (&scenario.acme, Arc::new(Mutex::new(0)));
        let counted = Arc::clone(&calls);
        acme.world.faults.set(move |_| {
            *counted.lock() += 1;
            None
        });
        let mut check = Box::pin(acme.api.verify());
        while *calls.lock() < nth_call {
            if futures::poll!(&mut check).is_ready() {
                return assert!(nth_call > 4);
            }
            tokio::task::yield_now().await;
        }
        scenario.run(async || assert!(acme.turn(BUDGET).await)).await;
        let report = check.await;
        assert_eq!(report["verified"], true, "stalled at call {nth_call}: {report}");
    }
}

/// The archiver has read the rows, and stalls for so long that another worker erases them.
#[tokio::test]
async fn an_erasure_that_overtakes_archiving_leaves_no_copy() {
    for nth_write in 1..=6 {
        let scenario = Scenario::new().await;
        let (acme, mut writes) = (&scenario.acme, 0..);
        let stalled = acme.stalled_turn(move |call| call.is_write() && writes.next() == Some(nth_write)).await.unwrap();
        acme.world.clock.advance(A_WHILE);
        scenario.run(async || assert!(acme.turn(BUDGET).await)).await;
        stalled.await;
        // On AWS no worker lives this long. What it has left goes in the sweep that follows every removal.
        acme.world.clock.advance(2 * A_WHILE);
        assert!(acme.turn(BUDGET).await);
        scenario.assert_finished_exactly_once().await;
    }
}

#[tokio::test]
async fn a_job_with_little_time_goes_on_where_it_stopped() {
    let acme = Acme::of(World::with(0, |config| config.removal_delay = Duration::ZERO).await).await;
    for _ in 0..4 {
        acme.api.fill(250).await;
        acme.api.record(personal_event()).await;
    }
    acme.world.clock.advance_days(91);
    let erasure = acme.erase_person().await;
    let mut turns = 0;
    while acme.erasure(&erasure).await["state"] != "completed" {
        acme.pin().await;
        let clock = Arc::clone(&acme.world.clock);
        acme.world.faults.set(move |_| {
            clock.advance(Duration::from_secs(1));
            None
        });
        assert!(acme.turn(Duration::from_secs(40)).await);
        acme.world.faults.clear();
        turns += 1;
        assert!(turns < 40, "the job makes no progress");
    }
    assert!(turns > 4, "{turns}");
    assert_eq!((acme.boundaries().await.0, acme.copies_of(PERSON).await.len()), (1_005, 0));
    acme.assert_sound().await;
}

#[tokio::test]
async fn an_erasure_that_is_requested_during_a_turn_raises_no_error() {
    let acme = Acme::new().await;
    acme.purge_automatically().await;
    acme.pin().await;
    let turn = acme.stalled_turn(|call| call.mentions("ledger")).await.unwrap();
    acme.api.record(personal_event()).await;
    let erasure = acme.erase_person().await;
    assert!(turn.await);
    assert_eq!(acme.erasure(&erasure).await["events"], 1);
}

#[tokio::test]
async fn rows_stay_until_their_segment_has_been_read_back() {
    let scenario = Scenario::new().await;
    let acme = &scenario.acme;
    let turn = acme.stalled_turn(|call| call.operation.starts_with("get") && call.mentions("segments/")).await.unwrap();
    let key = acme.world.data.under("segments/").pop_first().unwrap().0;
    acme.world.data.overwrite(&key, Some("PAR1".into()));
    assert!(!turn.await);
    assert_eq!(acme.boundaries().await, (0, 0));
    assert!(acme.world.row("acme", 0).await.is_some());

    scenario.run(async || assert!(acme.turn(BUDGET).await)).await;
    scenario.assert_finished_exactly_once().await;
}
