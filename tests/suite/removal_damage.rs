//! Removals in a log whose damage the operator has accepted.

use serde_json::{Value, json};

use crate::removal_rig::{Acme, BUDGET, PERSON, personal_event};

async fn accept_damage(acme: &Acme) {
    assert_eq!(acme.api.verify().await["verified"], false);
    acme.world.drain().await;
    acme.api.post("/v1/audit/epochs", json!({"reason": "it cannot be restored"})).await.expect(201);
    acme.settle().await;
}

async fn seq_of(acme: &Acme, action: &str) -> u64 {
    acme.events(action).await[0]["seq"].as_u64().unwrap()
}

#[track_caller]
fn assert_failed(erasure: &Value, cause: &str) {
    assert!(erasure["state"] == "failed" && erasure["error"].as_str().unwrap().contains(cause), "{erasure}");
}

#[tokio::test]
async fn damage_that_the_operator_accepted_is_archived_and_purged_like_the_rest() {
    let acme = Acme::new().await;
    acme.purge_automatically().await;
    acme.api.fill(6).await;
    acme.world.delete_row("acme", 4).await;
    acme.api.post("/v1/audit/epochs", json!({"reason": "a row was lost"})).await.expect(201);
    acme.settle().await;
    let size = acme.size().await;
    acme.after_days(31).await;
    assert_eq!(acme.boundaries().await, (size, 0));
    acme.assert_fails("missing", 4).await;
    acme.after_days(70).await;
    acme.after_days(7).await;
    assert_eq!(acme.boundaries().await.1, size);
    acme.assert_sound().await;
}

#[tokio::test]
async fn retention_goes_on_after_the_purge_event_is_lost_and_believes_no_further_purge_for_it() {
    let acme = Acme::new().await;
    acme.purge_automatically().await;
    acme.api.fill(3).await;
    acme.after_days(101).await;
    acme.after_days(7).await;
    let purge = seq_of(&acme, "indelible.events.purged").await;
    acme.world.forge_segment("acme", purge, |rows| rows[0].0.clear()).await;
    accept_damage(&acme).await;

    acme.api.record(personal_event()).await;
    let erasure = acme.erase_person().await;
    acme.settle().await;
    acme.after_days(31).await;
    assert_eq!(acme.erasure(&erasure).await["state"], "completed");
    let ((archived, purged), segments) = (acme.boundaries().await, acme.world.data.under("segments/"));
    assert!(purged == 5 && archived > 8, "{archived} {purged}");

    acme.edit_head_state(|state| state["purged"] = 6.into()).await;
    assert!(!acme.turn(BUDGET).await);
    assert_eq!(acme.world.data.under("segments/"), segments);
}

#[tokio::test]
async fn an_unreadable_segment_fails_its_erasure_and_holds_up_nothing_else() {
    let acme = Acme::new().await;
    acme.api.record(personal_event()).await;
    acme.after_days(91).await;
    acme.api.record(json!([personal_event(), {"action": "doc.viewed", "actor": "bob"}])).await;
    let erasures = [acme.erase_person().await, acme.erase(json!({"actor_id": "bob"})).await];
    acme.settle().await;
    let key = acme.world.data.under("segments/acme/").pop_first().unwrap().0;
    acme.world.data.overwrite(&key, Some("rubbish".into()));
    accept_damage(&acme).await;
    acme.after_days(8).await;

    assert_failed(&acme.erasure(&erasures[0]).await, "lie in damage");
    assert_eq!(acme.erasure(&erasures[1]).await["state"], "completed");
    assert_eq!(acme.copies_of(PERSON).await, [key], "only the old version of the segment");
}

#[tokio::test]
async fn an_erasure_whose_announcement_is_lost_is_not_called_completed() {
    let acme = Acme::new().await;
    acme.api.record(personal_event()).await;
    let erasure = acme.erase_person().await;
    acme.settle().await;
    acme.world.delete_row("acme", seq_of(&acme, "indelible.erasure.scheduled").await).await;
    accept_damage(&acme).await;
    acme.after_days(8).await;
    assert_failed(&acme.erasure(&erasure).await, "ask again");
}

#[tokio::test]
async fn an_erasure_that_must_leave_a_damaged_row_is_not_called_completed() {
    let acme = Acme::new().await;
    acme.api.record(json!([personal_event(), personal_event()])).await;
    acme.world.put_row("acme", 1, acme.world.row("acme", 1).await.unwrap().replace("none", "some")).await;
    accept_damage(&acme).await;
    let erasure = acme.erase_person().await;
    acme.settle().await;
    acme.after_days(8).await;
    assert_failed(&acme.erasure(&erasure).await, "lie in damage");
    assert_eq!(acme.copies_of(PERSON).await.iter().filter(|place| place.starts_with("segments/")).count(), 1);
}

#[tokio::test]
async fn accepted_damage_does_not_vouch_for_a_purge_that_would_hide_a_hold() {
    let acme = Acme::new().await;
    acme.api.record(personal_event()).await;
    acme.erase_person().await;
    acme.hold(None).await;
    acme.api.fill(2).await;
    acme.world.delete_row("acme", 5).await;
    accept_damage(&acme).await;
    acme.world.delete_row("acme", 3).await;
    acme.edit_head_state(|state| {
        for (field, value) in [("purged", 4), ("archived", 4), ("purged_by", 5), ("archived_by", 5)] {
            state[field] = value.into();
        }
    })
    .await;
    assert!(!acme.turn(BUDGET).await);
}

#[tokio::test]
async fn a_record_that_cannot_be_read_is_named_by_searches_and_by_an_erasure() {
    let acme = Acme::new().await;
    acme.api.record(json!([personal_event(), personal_event()])).await;
    acme.world.put_row("acme", 1, "{\"actor\":").await;
    for query in ["q=ada", "q=ada&from_seq=0", "action=profile.updated"] {
        let page = acme.api.get(&format!("/v1/audit/events?{query}")).await.expect(200);
        assert_eq!(
            (&page["unreadable"], &page["data"][0]["seq"]),
            (&json!([{"first_seq": 1, "last_seq": 1}]), &json!(2))
        );
    }
    accept_damage(&acme).await;
    let erasure = acme.erase_person().await;
    acme.settle().await;
    acme.after_days(8).await;
    assert_failed(&acme.erasure(&erasure).await, "seq 1)");
}

#[tokio::test]
async fn a_destroyed_tile_of_purged_events_is_a_finding() {
    let acme = Acme::new().await;
    acme.purge_automatically().await;
    acme.api.fill(600).await;
    acme.after_days(101).await;
    acme.after_days(8).await;
    assert!(acme.boundaries().await.1 > 600);
    acme.assert_sound().await;

    let (second, tile) =
        acme.world.data.under("tiles/acme/").into_iter().find(|(key, _)| key.ends_with("/0/001")).unwrap();
    acme.world.data.overwrite(&second, Some(vec![0; tile.len()].into()));
    acme.assert_fails("checkpoint", 256).await;
}
