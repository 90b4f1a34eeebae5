//! Somebody who can write to the table or the archive removes events, or tries to make the job do it.

use bytes::Bytes;
use indelible_proof::chain::Record;
use indelible_tests::SealedRow;
use serde_json::{Value, json};

use crate::removal_rig::{Acme, BUDGET, ERASURES, PERSON, personal_event};

/// Positions 0 to 11 are purged, the next 8 or so archived, and the rest active. Gives the position of an erased
/// event, which nine sealed ones follow. The last ten events are in the table.
async fn after_real_removals() -> (Acme, u64) {
    let acme = Acme::new().await;
    acme.purge_automatically().await;
    acme.api.fill(10).await;
    for days in [40, 31] {
        acme.after_days(days).await;
        acme.api.fill(6).await;
    }
    acme.after_days(31).await;
    let recent = acme.size().await;
    acme.api.record(personal_event()).await;
    acme.api.fill(9).await;
    acme.erase_person().await;
    acme.settle().await;
    acme.after_days(7).await;
    acme.api.fill(10).await;
    acme.settle().await;
    assert_eq!((acme.boundaries().await.1, acme.copies_of(PERSON).await.len()), (12, 0));
    acme.assert_sound().await;
    (acme, recent)
}

/// A purge and an erasure that have waited out their delay, of which the job's next turn would sign both.
async fn about_to_remove() -> (Acme, String) {
    let acme = Acme::new().await;
    acme.purge_automatically().await;
    acme.api.fill(3).await;
    acme.after_days(101).await;
    acme.api.record(personal_event()).await;
    let erasure = acme.erase_person().await;
    acme.settle().await;
    acme.world.clock.advance_days(7);
    (acme, erasure)
}

/// How many purges and erasures have been signed.
async fn signed(acme: &Acme) -> (usize, usize) {
    (acme.events("indelible.events.purged").await.len(), acme.events("indelible.events.erased").await.len())
}

fn segments(acme: &Acme) -> Vec<(String, Bytes)> {
    acme.world.data.under("segments/acme/").into_iter().collect()
}

#[tokio::test]
async fn forged_removals_fail_beside_real_ones() {
    let (acme, recent) = after_real_removals().await;
    let (world, head) = (&acme.world, acme.item("head", "-").await);

    // Five more rows by hand: from the table, and from the start of the log by moving the boundary.
    let (tail, saved) = (acme.size().await - 8, world.items().await);
    for seq in tail..tail + 5 {
        world.delete_row("acme", seq).await;
    }
    acme.assert_fails("missing", tail).await;
    world.restore(&saved).await;
    acme.edit_head_state(|state| state["purged"] = 17.into()).await;
    acme.assert_fails("unauthorized_removal", 12).await;
    world.put_item(head.clone()).await;
    acme.edit_head_state(|state| state["archived"] = (recent + 5).into()).await;
    assert_eq!(acme.api.verify().await["verified"], false);
    world.put_item(head.clone()).await;
    acme.api.assert_verified().await;

    // A row stripped to its skeleton: in the table, and in a segment that names a real erasure for it.
    acme.strip_by_hand(tail).await;
    acme.assert_fails("unauthorized_removal", tail).await;
    world.restore(&saved).await;
    let mut whole = SealedRow::default();
    let strip = |rows: &mut [SealedRow]| {
        whole = rows[1].clone();
        rows[1] = (Record::check(&whole.0).unwrap().to_erased(), Some(rows[0].1.unwrap()));
    };
    world.forge_segment("acme", recent, strip).await;
    acme.assert_fails("unauthorized_removal", recent + 1).await;
    world.forge_segment("acme", recent + 1, |rows| rows[0] = whole).await;
    acme.api.assert_verified().await;

    // Removals appended to the chain: unsigned, and with a real note altered.
    let purge = acme.events("indelible.events.purged").await.remove(0);
    let widened = purge["removal"].as_str().unwrap().replace("\n0-11\n", "\n0-16\n");
    for note in [None, Some(widened)] {
        let edit = |record: &mut Value| match note {
            Some(note) => record["removal"] = note.into(),
            None => drop(record.as_object_mut().unwrap().remove("removal")),
        };
        let seq = acme.append_by_hand(&purge, edit).await;
        acme.assert_fails("unauthorized_removal", seq).await;
        acme.edit_head_state(|state| (state["purged"], state["purged_by"]) = (17.into(), seq.into())).await;
        acme.assert_fails("unauthorized_removal", 0).await;
        world.delete_row("acme", seq).await;
        world.put_item(head.clone()).await;
    }
    acme.api.assert_verified().await;
}

#[tokio::test]
async fn a_changed_missing_or_swapped_segment_fails() {
    let (acme, _) = after_real_removals().await;
    let [(first_key, first), (second_key, second), ..] = &segments(&acme)[..] else { panic!("two segments") };
    for body in [None, Some(first.slice(..first.len() - 1)), Some(second.clone())] {
        acme.world.data.overwrite(first_key, body);
        let report = acme.api.at(&acme.world.instance()).verify().await;
        assert_eq!((&report["verified"], &report["first_mismatch_seq"]), (&json!(false), &json!(12)), "{report}");
    }
    acme.world.data.overwrite(first_key, Some(first.clone()));
    type Forgery = fn(&mut [SealedRow]);
    let forgeries: [(Forgery, _, _); 3] = [
        (|rows| rows[3].0 = rows[3].0.replace(r#""n":2"#, r#""n":7"#), "hash", 15),
        (|rows| rows.swap(2, 3), "index", 14),
        (|rows| rows[1].0.clear(), "missing", 13),
    ];
    for (forge, kind, seq) in forgeries {
        acme.world.forge_segment("acme", 12, forge).await;
        acme.assert_fails(kind, seq).await;
        acme.world
            .forge_segment("acme", 12, |rows| rows.clone_from_slice(&indelible_tests::rows_in(first.clone())))
            .await;
    }
    acme.api.assert_verified().await;

    // Unasked, the rolling check finds it too, and an export does not pass over it.
    acme.world.queues.lose_all(indelible_platform::QueueName::Verify);
    acme.world.data.overwrite(second_key, None);
    let export = acme.api.start_export(json!({})).await;
    assert_eq!(acme.world.finish_export(&acme.api, &export).await["state"], "failed");
    for _ in 0..2 {
        acme.after_days(7).await;
    }
    assert_eq!(acme.api.get("/v1/audit/status").await.expect(200)["finding"]["kind"], "missing");
}

#[tokio::test]
async fn a_boundary_moved_by_hand_makes_the_job_delete_nothing() {
    let (acme, _) = after_real_removals().await;
    let (head, archive, size) = (acme.item("head", "-").await, segments(&acme), acme.size().await);
    acme.edit_head_state(|state| state["archived"] = (size - 2).into()).await;
    assert!(!acme.turn(BUDGET).await);
    assert!(acme.world.row("acme", size - 5).await.is_some());

    acme.world.put_item(head).await;
    acme.edit_head_state(|state| state["purged"] = 20.into()).await;
    assert!(!acme.turn(BUDGET).await);
    assert_eq!(segments(&acme), archive);
}

#[tokio::test]
async fn a_forged_archive_event_is_not_pinned() {
    let (acme, _) = after_real_removals().await;
    let (real, unsealed) = (acme.events("indelible.events.archived").await.pop().unwrap(), acme.size().await - 2);
    let seq = acme.append_by_hand(&real, |record| record["metadata"]["archived_before"] = unsealed.into()).await;
    acme.edit_head_state(|state| (state["archived"], state["archived_by"]) = (unsealed.into(), seq.into())).await;
    acme.settle().await;
    assert_eq!(acme.api.get("/v1/audit/status").await.expect(200)["finding"]["kind"], "missing");
}

#[tokio::test]
async fn an_edited_settings_item_purges_nothing() {
    let acme = Acme::new().await;
    acme.api.put("/v1/audit/retention", json!({"active_days": 1})).await.expect(200);
    acme.api.fill(3).await;
    let wish = json!({"active_days": 1, "retention_days": 1, "auto_purge_enabled": true});
    acme.world.put_item(acme.item("retention", "settings").await.with("data", wish.to_string())).await;
    acme.after_days(10).await;
    acme.after_days(10).await;
    assert_eq!(acme.boundaries().await, (5, 0));
}

#[tokio::test]
async fn deleting_a_holds_item_lets_no_removal_through() {
    let (acme, _) = about_to_remove().await;
    let guard = acme.item("retention", "guard").await;
    let hold = acme.hold(None).await;
    acme.delete_item("holds", &hold).await;
    acme.delete_item("retention", "ledger").await;
    acme.world.put_item(guard).await;
    assert!(acme.turn(BUDGET).await, "the hold is not even pinned yet");
    acme.after_days(8).await;
    assert_eq!(signed(&acme).await, (0, 0));
}

#[tokio::test]
async fn undoing_a_cancellation_in_the_table_lets_no_erasure_through() {
    let (acme, erasure) = about_to_remove().await;
    let mut before = acme.world.items().await;
    before.retain(|item| ["retention", "erasures"].iter().any(|name| item.key().partition.ends_with(name)));
    acme.api.delete(&format!("{ERASURES}/{erasure}")).await.expect(200);
    for item in before {
        acme.world.put_item(item).await;
    }
    acme.settle().await;
    acme.after_days(8).await;
    assert_eq!(signed(&acme).await, (1, 0));
}

#[tokio::test]
async fn a_backdated_announcement_still_waits_the_whole_delay() {
    let acme = Acme::new().await;
    acme.api.record(json!([personal_event(), {"action": "doc.viewed", "actor": "bob"}])).await;
    acme.erase_person().await;
    acme.settle().await;
    let real = acme.events("indelible.erasure.scheduled").await.remove(0);
    acme.world.clock.advance_days(7);
    acme.append_by_hand(&real, |record| record["metadata"]["ranges"] = "2-2".into()).await;
    acme.settle().await;
    acme.after_days(6).await;
    assert_eq!(signed(&acme).await, (0, 0));
    acme.after_days(1).await;
    assert_eq!(signed(&acme).await, (0, 2));
}

#[tokio::test]
async fn a_hold_or_cancellation_at_the_last_moment_stops_the_removal() {
    for (cancels, nth_signature, expected) in [(false, 0, (0, 0)), (false, 1, (0, 1)), (true, 0, (1, 0))] {
        let (acme, erasure) = about_to_remove().await;
        let mut signatures = 0..;
        let turn = acme.stalled_turn(move |call| call.operation == "sign" && signatures.next() == Some(nth_signature));
        let turn = turn.await.unwrap();
        match cancels {
            true => drop(acme.api.delete(&format!("{ERASURES}/{erasure}")).await.expect(200)),
            false => drop(acme.hold(None).await),
        }
        assert!(turn.await);
        acme.settle().await;
        assert_eq!(signed(&acme).await, expected);
        acme.assert_sound().await;
    }
}

#[tokio::test]
async fn nothing_is_removed_while_a_mismatch_stands() {
    let (acme, _) = about_to_remove().await;
    let seq = acme.events("indelible.events.archived").await[0]["seq"].as_u64().unwrap();
    let row = acme.world.row("acme", seq).await.unwrap();
    acme.world.delete_row("acme", seq).await;
    acme.assert_fails("missing", seq).await;
    acme.world.consume(&acme.world.app, indelible_platform::QueueName::Verify).await;
    acme.world.put_row("acme", seq, row).await;
    acme.settle().await;
    assert_eq!(signed(&acme).await, (0, 0));
}

#[tokio::test]
async fn a_new_epoch_keeps_old_removals_and_mends_a_forged_or_lost_head() {
    for is_lost in [false, true] {
        let (acme, _) = after_real_removals().await;
        let boundaries = acme.boundaries().await;
        match is_lost {
            true => acme.delete_item("head", "-").await,
            false => acme.edit_head_state(|state| state["purged"] = 17.into()).await,
        }
        let api = acme.api.at(&acme.world.instance());
        api.post("/v1/audit/epochs", json!({"reason": "the head was damaged"})).await.expect(201);
        acme.settle().await;
        assert_eq!(acme.boundaries().await, boundaries);
        acme.assert_sound().await;
        let report = acme.world.export(&api, json!({})).await.verify().unwrap();
        assert_eq!((&*report.origin, report.purged, report.erased), ("test.example/acme/2", 12, 1));
    }
}
