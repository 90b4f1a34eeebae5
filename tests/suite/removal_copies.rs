//! What a removal must wait for, and the copies that it must reach outside the table and the archive.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use indelible_platform::QueueName;
use indelible_tests::World;
use serde_json::json;

use crate::removal_rig::{Acme, BUDGET, PERSON, RETENTION, personal_event};

#[tokio::test]
async fn an_erasure_reaches_dead_letters() {
    let acme = Acme::new().await;
    acme.api.record(personal_event()).await;
    acme.forward_to(|body| if body.contains(PERSON) { 400 } else { 200 }).await;
    acme.erase_person().await;
    for _ in 0..3 {
        acme.after_days(1).await;
    }
    let copies = acme.copies_of(PERSON).await;
    assert!(copies.iter().any(|copy| copy.starts_with("dead-letters/")), "{copies:?}");
    acme.after_days(7).await;
    assert_eq!(acme.copies_of(PERSON).await, [""; 0]);
}

#[tokio::test]
async fn a_purge_waits_for_an_enabled_forwarder() {
    let acme = Acme::new().await;
    acme.purge_automatically().await;
    acme.api.fill(3).await;
    let forwarder = acme.forward_to(|_| 403).await;
    acme.after_days(101).await;
    acme.after_days(7).await;
    assert_eq!((acme.boundaries().await.1, acme.purge_blocked_by().await), (0, json!("forwarder")));

    acme.api.patch(&forwarder, json!({"enabled": false})).await.expect(200);
    acme.after_days(1).await;
    acme.after_days(7).await;
    assert!(acme.boundaries().await.1 >= 5);
}

#[tokio::test]
async fn a_purge_stops_at_a_refused_event_until_it_is_delivered_and_then_takes_every_copy() {
    let acme = Acme::new().await;
    acme.purge_automatically().await;
    acme.api.fill(3).await;
    acme.api.record(json!([personal_event(), {"action": "doc.viewed"}])).await;
    let (refuses, asked) = (Arc::new(AtomicBool::new(true)), json!({"to_seq": 6}));
    let switch = refuses.clone();
    let forwarder =
        acme.forward_to(move |body| if switch.load(Relaxed) && body.contains(PERSON) { 400 } else { 200 }).await;
    for days in [1, 1, 1, 101, 7] {
        acme.after_days(days).await;
    }
    assert_eq!((acme.boundaries().await.1, acme.purge_blocked_by().await), (5, json!("forwarder")));

    refuses.store(false, Relaxed);
    let letters = acme.api.get(&format!("{forwarder}/dead-letters")).await.expect(200);
    let replay = format!("{forwarder}/dead-letters/{}/replay", letters["data"][0]["id"].as_str().unwrap());
    acme.api.post(&replay, json!({})).await.expect(202);
    acme.after_days(1).await;
    acme.after_days(1).await;
    acme.world.export(&acme.api, asked).await;
    let copies = acme.copies_of(PERSON).await;
    for place in ["dead-letters/", "exports/"] {
        assert!(copies.iter().any(|copy| copy.starts_with(place)), "{place} is not among {copies:?}");
    }
    // Before the export would expire by itself.
    acme.after_days(6).await;
    assert_eq!((acme.copies_of(PERSON).await, acme.purge_blocked_by().await), (Vec::new(), json!(null)));
    acme.assert_sound().await;
}

#[tokio::test]
async fn a_longer_retention_cancels_a_waiting_purge_and_a_hold_is_named() {
    let acme = Acme::new().await;
    acme.purge_automatically().await;
    acme.api.fill(3).await;
    acme.after_days(103).await;
    acme.api.put(RETENTION, json!({"retention_days": 101})).await.expect(200);
    acme.after_days(7).await;
    assert_eq!((acme.boundaries().await.1, acme.events("indelible.purge.cancelled").await.len()), (0, 1));
    acme.hold(None).await;
    acme.after_days(8).await;
    assert_eq!((acme.boundaries().await.1, acme.purge_blocked_by().await), (0, json!("legal_hold")));
}

#[tokio::test]
async fn an_erasure_deletes_the_stored_request_of_a_recorded_event_and_of_no_other() {
    let acme = Acme::new().await;
    let queue = async |actor: &str| {
        let event = json!({"action": "doc.uploaded", "actor": actor, "metadata": {"text": "x".repeat(220_000)}});
        acme.api.header("prefer", "respond-async").post("/v1/audit/events", event).await.expect(202);
        acme.world
            .queues
            .waiting
            .lock()
            .iter()
            .rfind(|message| message.queue == QueueName::Overflow)
            .unwrap()
            .repeated()
    };
    let recorded = queue(PERSON).await;
    acme.settle().await;
    let waiting = queue("bob").await;
    acme.world.queues.lose_all(QueueName::Overflow);
    assert_eq!(acme.world.data.under("overflow/").len(), 2);

    acme.erase_person().await;
    acme.settle().await;
    acme.after_days(7).await;
    assert_eq!((acme.copies_of(PERSON).await, acme.world.data.under("overflow/").len()), (Vec::new(), 1));

    let mut dead = recorded.repeated();
    dead.queue = QueueName::OverflowDead;
    acme.world.queues.waiting.lock().extend([recorded, dead, waiting]);
    acme.world.drain().await;
    assert!(acme.world.data.under("parked/").is_empty());
    acme.settle().await;
    assert_eq!(acme.world.queues.count(QueueName::Overflow), 0, "a repeat of the deleted one is let go");
    assert_eq!(acme.events("doc.uploaded").await.len(), 2);
}

#[tokio::test]
async fn a_dead_letter_does_not_bring_back_archived_events_that_were_erased_during_the_send() {
    let acme = Acme::of(World::with(0, |config| config.removal_delay = Duration::ZERO).await).await;
    acme.api.record(personal_event()).await;
    acme.after_days(91).await;
    let is_sent = Arc::new(AtomicBool::new(false));
    let seen = is_sent.clone();
    let answer = move |body: &str| {
        let is_alone = body.contains(PERSON) && body.matches(r#""seq":"#).count() == 1;
        seen.fetch_or(is_alone, Relaxed);
        if body.contains(PERSON) { 400 } else { 200 }
    };
    acme.forward_to(answer).await;
    let mut run = Box::pin(acme.world.drain());
    while !is_sent.load(Relaxed) {
        assert!(futures::poll!(&mut run).is_pending(), "the event was never sent alone");
        tokio::task::yield_now().await;
    }
    let erasure = acme.erase_person().await;
    for _ in 0..6 {
        acme.pin().await;
        assert!(acme.turn(BUDGET).await);
    }
    assert_eq!(acme.erasure(&erasure).await["state"], "completed");
    run.await;
    assert_eq!(acme.copies_of(PERSON).await, [""; 0]);
}

/// A worker died after writing a segment, and shorter ones were sealed in its place.
#[tokio::test]
async fn an_erasure_finds_a_segment_that_was_never_committed() {
    let acme = Acme::new().await;
    acme.api.record(personal_event()).await;
    for _ in 0..10 {
        acme.world.clock.advance_days(1);
        acme.api.fill(1).await;
    }
    acme.api.put(RETENTION, json!({"active_days": 0})).await.expect(200);
    acme.pin().await;
    drop(acme.stalled_turn(|call| call.is_write() && call.mentions("catalogue/")).await.unwrap());
    assert_eq!(acme.copies_of(PERSON).await.len(), 2);
    acme.api.put(RETENTION, json!({"active_days": 10})).await.expect(200);
    for _ in 0..6 {
        acme.world.clock.advance_days(1);
        assert!(acme.turn(BUDGET).await);
    }
    acme.api.put(RETENTION, json!({"active_days": 400})).await.expect(200);
    acme.erase_person().await;
    acme.settle().await;
    acme.after_days(7).await;
    assert_eq!(acme.copies_of(PERSON).await, [""; 0]);
}
