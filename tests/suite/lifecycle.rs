//! Retention, holds and erasure as a tenant's admin sees them.

use std::time::Duration;

use indelible_offline::Completeness;
use indelible_platform::QueueName;
use indelible_service::functions;
use indelible_tests::World;
use serde_json::{Value, json};

use crate::{
    removal_rig::{Acme, ERASURES, HOLDS, PERSON, RETENTION, personal_event},
    shell::Shell,
};

/// Verifies online, and offline from a fresh export, which must account for this many erased and purged events.
async fn prove(acme: &Acme, erased: u64, purged: u64) -> Vec<String> {
    acme.assert_sound().await;
    let exported = acme.world.export(&acme.api, json!({})).await;
    let report = exported.verify().unwrap();
    assert_eq!((report.completeness, report.erased, report.purged), (Completeness::WholeLog, erased, purged));
    exported.lines()
}

#[tokio::test]
async fn a_tenant_goes_through_every_stage_and_verifies_online_and_offline_after_each() {
    let acme = Acme::new().await;
    let Acme { world, api } = &acme;
    acme.purge_automatically().await;
    api.fill(300).await;
    let first = api.record(personal_event()).await.remove(0);
    acme.after_days(20).await;
    let (second_period, held_from) = (acme.size().await, world.app.now());
    api.record(json!([personal_event(), {"action": "doc.viewed", "occurred_at": "2001-01-01T00:00:00Z"}])).await;
    api.fill(20).await;
    let original = prove(&acme, 0, 0).await;

    // Archived: out of lists and facets, and still exported byte for byte, verified and proved.
    acme.after_days(11).await;
    assert_eq!(acme.boundaries().await, (second_period, 0));
    assert!(world.row("acme", 5).await.is_none());
    let page = api.get("/v1/audit/events?from_seq=0&limit=1").await.expect(200);
    assert_eq!((&page["archived_before"], &page["data"][0]["seq"]), (&json!(second_period), &json!(second_period)));
    assert_eq!(api.all_pages("/v1/audit/events?actor_id=usr_1").await.len(), 20);
    let facets = api.get("/v1/audit/facets").await.expect(200);
    assert_eq!((&facets["actors"][0]["value"], &facets["actors"][0]["count"]), (&json!("usr_1"), &json!(20)));
    let archived = format!("/v1/audit/events/{}", first["id"].as_str().unwrap());
    assert!(api.get(&archived).await.expect(404)["detail"].as_str().unwrap().contains("archived"));
    assert_eq!(api.get(&format!("{archived}/proof")).await.expect(200)["index"], first["seq"]);
    assert_eq!(prove(&acme, 0, 0).await[..original.len()], original);

    // An erasure is announced, and a hold keeps it waiting.
    let erasure = acme.erase_person().await;
    acme.settle().await;
    let announced = acme.events("indelible.erasure.scheduled").await.remove(0);
    assert_eq!(announced["metadata"]["ranges"], format!("{}-{second_period}", first["seq"]));
    let hold = acme.hold(None).await;
    acme.after_days(8).await;
    let waiting = acme.erasure(&erasure).await;
    assert_eq!((&waiting["state"], &waiting["blocked_by"]), (&json!("scheduled"), &json!([hold])));
    prove(&acme, 0, 0).await;

    // Erased, in the archive and in the table.
    acme.release(&hold).await;
    acme.settle().await;
    let done = acme.erasure(&erasure).await;
    assert_eq!((&done["state"], &done["events"]), (&json!("completed"), &json!(2)));
    prove(&acme, 2, 0).await;

    // Purged as far as a hold allows. The backdated event goes by when it was recorded.
    let hold = acme.hold(Some(held_from)).await;
    acme.after_days(100).await;
    let status = api.get(&format!("{RETENTION}/status")).await.expect(200);
    assert_eq!(
        (&status["purged_before"], &status["scheduled_purge"]["before_seq"]),
        (&json!(0), &json!(second_period))
    );
    prove(&acme, 2, 0).await;
    acme.after_days(7).await;
    assert_eq!(acme.boundaries().await.1, second_period);
    assert_eq!(api.verify().await["purged_before"], second_period);
    assert!(prove(&acme, 1, second_period).await[1].contains("2001-01-01"));
    assert_eq!(acme.copies_of(r#""n":299"#).await, [""; 0]);
    assert!(api.get(&format!("{archived}/proof")).await.expect(404)["detail"].as_str().unwrap().contains("purged"));

    // Later purges take the erasure's events, and the first purge's, with them.
    acme.release(&hold).await;
    api.fill(1).await;
    let size = acme.size().await;
    acme.after_days(101).await;
    acme.after_days(7).await;
    acme.after_days(7).await;
    let purged = acme.boundaries().await.1;
    assert!(purged >= size, "{purged} of {size}");
    prove(&acme, 0, purged).await;
}

#[tokio::test]
async fn an_erasure_leaves_no_copy() {
    let acme = Acme::new().await;
    acme.api.record(json!([personal_event(), {"action": "doc.viewed", "actor": "bob"}])).await;
    acme.after_days(91).await;
    acme.api.record(personal_event()).await;
    acme.settle().await;
    let old_export = acme.world.export(&acme.api, json!({})).await;
    let erasure = acme.erase_person().await;
    acme.settle().await;
    let copies = acme.copies_of(PERSON).await;
    for place in ["acme#log", "acme#erasures", "segments/", "exports/"] {
        assert!(copies.iter().any(|copy| copy.starts_with(place)), "{place} is not among {copies:?}");
    }

    acme.after_days(7).await;
    assert_eq!(acme.erasure(&erasure).await["state"], "completed");
    let lines = prove(&acme, 2, 0).await;
    assert!(lines.iter().any(|line| line.contains("bob")));
    for text in [PERSON, "Ada Quill"] {
        assert_eq!(acme.copies_of(text).await, [""; 0]);
        assert!(!acme.api.get("/v1/audit/facets").await.text().contains(text));
    }
    assert_eq!(acme.api.all_pages(&format!("/v1/audit/events?actor_id={PERSON}")).await, [""; 0]);
    assert_eq!(acme.api.export_status(&old_export.id).await["state"], "expired");
}

#[tokio::test]
async fn an_erasure_discards_a_fresh_export_and_needs_no_delay_if_the_operator_sets_none() {
    let acme = Acme::of(World::with(0, |config| config.removal_delay = Duration::ZERO).await).await;
    acme.api.record(personal_event()).await;
    acme.world.export(&acme.api, json!({})).await;
    acme.erase_person().await;
    acme.settle().await;
    assert_eq!(acme.copies_of(PERSON).await, [""; 0]);
}

#[tokio::test]
async fn selectors_name_targets_related_targets_and_single_events_but_never_the_services_own() {
    let acme = Acme::new().await;
    let events = json!([
        {"action": "a.one", "target": {"id": "acme"}},
        {"action": "a.two", "related": [{"type": "team", "id": "acme"}]},
        {"action": "a.three", "actor": "acme", "metadata": {"id": "acme"}},
        {"action": "a.four"},
    ]);
    let receipts = acme.api.record(events).await;
    acme.erase(json!({"target_id": "acme", "ids": [receipts[3]["id"]]})).await;
    let nobody = acme.erase(json!({"actor_id": "nobody"})).await;
    acme.api.record(json!({"action": "a.later", "target": {"id": "acme"}})).await;
    acme.settle().await;
    let nobody = acme.erasure(&nobody).await;
    assert_eq!((&nobody["state"], &nobody["events"]), (&json!("completed"), &json!(0)));
    acme.after_days(7).await;

    let chain = acme.api.chain().await;
    let erased: Vec<_> = chain.iter().filter(|event| event["salt"].is_null()).map(|event| &event["action"]).collect();
    assert_eq!(erased, ["a.one", "a.two", "a.four"]);
    acme.assert_sound().await;
}

#[tokio::test]
async fn a_scattered_erasure_takes_several_notes_that_each_fit_a_signature() {
    let acme = Acme::new().await;
    let event = |n: usize| json!({"action": "doc.viewed", "actor": if n.is_multiple_of(2) { PERSON } else { "bob" }});
    for _ in 0..2 {
        acme.api.record((0..600).map(event).collect()).await;
    }
    let erasure = acme.erase_person().await;
    acme.settle().await;
    acme.after_days(7).await;

    assert_eq!(acme.erasure(&erasure).await["events"], 600);
    let signed = acme.events("indelible.events.erased").await;
    assert_eq!(signed.len(), 2);
    assert!(signed.iter().all(|event| event["removal"].as_str().unwrap().find("\n\n").unwrap() < 4_096));
    prove(&acme, 600, 0).await;
}

#[tokio::test]
async fn an_erasure_waits_out_the_delay_and_can_be_cancelled_until_then() {
    let acme = Acme::new().await;
    acme.api.record(json!([personal_event(), {"action": "doc.viewed", "actor": "bob"}])).await;
    let (kept, erased) = (acme.erase_person().await, acme.erase(json!({"actor_id": "bob"})).await);
    acme.settle().await;
    acme.after_days(6).await;
    assert_eq!(acme.events("indelible.events.erased").await.len(), 0);
    for _ in 0..2 {
        let cancelled = acme.api.delete(&format!("{ERASURES}/{kept}")).await.expect(200);
        assert_eq!((&cancelled["state"], &cancelled["request"]), (&json!("cancelled"), &Value::Null));
    }
    acme.after_days(1).await;

    assert_eq!(acme.events("profile.updated").await[0]["actor"]["id"], PERSON);
    assert_eq!(acme.api.delete(&format!("{ERASURES}/{erased}")).await.expect(409)["code"], "too_late");
    assert_eq!(acme.api.get(ERASURES).await.expect(200)["data"].as_array().unwrap().len(), 2);
    prove(&acme, 1, 0).await;
}

#[tokio::test]
async fn a_hold_refuses_an_erasure_that_it_covers_and_lets_an_earlier_one_pass() {
    let acme = Acme::new().await;
    acme.api.record(personal_event()).await;
    acme.after_days(1).await;
    let from = acme.world.app.now();
    let later = acme.api.record(json!({"action": "doc.viewed", "actor": "bob"})).await.remove(0);

    let everything = acme.hold(None).await;
    let refusal = acme.api.post(ERASURES, json!({"actor_id": PERSON, "reason": "r"})).await.expect(409);
    assert!(refusal["code"] == "legal_hold" && refusal["detail"].as_str().unwrap().contains(&everything));
    acme.release(&everything).await;

    let hold = acme.hold(Some(from)).await;
    assert_eq!(acme.api.get(HOLDS).await.expect(200)["data"][0]["id"], hold);
    acme.api.post(ERASURES, json!({"ids": [later["id"]], "reason": "r"})).await.expect(409);
    let (earlier, covered) = (acme.erase_person().await, acme.erase(json!({"actor_id": "bob"})).await);
    acme.settle().await;
    acme.after_days(7).await;
    assert_eq!(acme.erasure(&earlier).await["state"], "completed");
    assert_eq!(acme.erasure(&covered).await["blocked_by"], json!([hold]));
}

#[tokio::test]
async fn nothing_is_purged_unless_that_is_turned_on_and_stays_on() {
    let acme = Acme::new().await;
    acme.api.fill(5).await;
    acme.after_days(4_000).await;
    acme.after_days(7).await;
    assert_eq!(acme.boundaries().await, (6, 0));

    acme.purge_automatically().await;
    acme.settle().await;
    acme.world.clock.advance_days(6);
    acme.api.put(RETENTION, json!({"auto_purge_enabled": false})).await.expect(200);
    acme.purge_automatically().await;
    acme.after_days(2).await;
    assert_eq!(acme.boundaries().await.1, 0, "turning it on again starts the delay again");
    assert_eq!(acme.events("indelible.purge.cancelled").await.len(), 1);
    acme.after_days(7).await;
    assert_eq!(acme.boundaries().await.1, 6);
    acme.assert_sound().await;
}

#[tokio::test]
async fn an_idle_log_is_left_alone() {
    let acme = Acme::new().await;
    acme.api.fill(5).await;
    acme.settle().await;
    let assert_no_work = async || {
        acme.world.faults.take_calls();
        acme.world.run_schedule(&functions::RETENTION).await.unwrap();
        assert!(acme.world.faults.take_calls().iter().all(|call| !call.is_write() || call.mentions("_system#")));
    };
    assert_no_work().await;

    acme.purge_automatically().await;
    acme.settle().await;
    acme.after_days(101).await;
    acme.after_days(7).await;
    let size = acme.size().await;
    acme.after_days(500).await;
    acme.after_days(7).await;
    assert_eq!(acme.size().await, size, "the job's own events give it no more to do");
    acme.world.queues.lose_all(QueueName::Retention);
    assert_no_work().await;
}

#[tokio::test]
async fn lists_neither_touch_the_archive_nor_serve_a_row_put_back_below_it() {
    let acme = Acme::new().await;
    let receipt = acme.api.record(personal_event()).await.remove(0);
    let row = acme.world.block("acme", 1).await.unwrap();
    acme.after_days(91).await;
    acme.world.put_item(row).await;

    acme.world.faults.take_calls();
    for path in ["events?from_seq=0", "events", &format!("events?actor_id={PERSON}"), "facets"] {
        let reply = acme.api.get(&format!("/v1/audit/{path}")).await;
        assert!(reply.status == 200 && !reply.text().contains(PERSON), "{path}");
    }
    acme.api.get(&format!("/v1/audit/events/{}", receipt["id"].as_str().unwrap())).await.expect(404);
    assert!(!acme.world.faults.take_calls().iter().any(|call| call.mentions("segments/")));
}

#[tokio::test]
#[ignore = "large; CI runs it"]
async fn large_events_are_sealed_early_into_segments_of_bounded_size() {
    let (acme, mut rng) = (Acme::new().await, fastrand::Rng::with_seed(0));
    for _ in 0..13 {
        let mut noise = || (0..240_000).map(|_| rng.alphanumeric()).collect::<String>();
        acme.api.record((0..12).map(|_| json!({"action": "big", "metadata": noise()})).collect()).await;
    }
    acme.settle().await;
    let segments = acme.world.data.under("segments/acme/");
    assert!(segments.len() >= 2 && segments.values().all(|segment| segment.len() < 48 << 20), "{:?}", segments.keys());
    acme.assert_sound().await;
}

#[tokio::test]
async fn defaults_follow_the_plan_and_bad_requests_name_their_fault() {
    let Acme { world, api } = Acme::new().await;
    let defaults = json!({"active_days": 90, "retention_days": 2_555, "auto_purge_enabled": false});
    assert_eq!(api.get(RETENTION).await.expect(200), defaults);
    world.root.post("/v1/tenants", json!({"id": "small", "plan": "starter"})).await.expect(201);
    assert_eq!(world.root.tenant("small").get(RETENTION).await.expect(200)["retention_days"], 365);

    let own_event = api.chain().await[0]["id"].clone();
    let refused = [
        ("PUT", RETENTION, json!({"retention_days": 3_651}), "retention_days"),
        ("PUT", RETENTION, json!({"retention_days": 0}), "retention_days"),
        ("PUT", RETENTION, json!({"active_days": 31, "retention_days": 30}), "active_days"),
        ("PUT", RETENTION, json!({"active_days": -1}), "active_days"),
        ("PUT", RETENTION, json!({"auto_purge": true}), "auto_purge"),
        ("POST", HOLDS, json!({"reason": " "}), "reason"),
        ("POST", HOLDS, json!({"reason": "r", "from": "03/04/2026"}), "from"),
        ("POST", ERASURES, json!({"reason": "r"}), "actor_id"),
        ("POST", ERASURES, json!({"actor_id": "u"}), "reason"),
        ("POST", ERASURES, json!({"reason": "r", "ids": ["7"]}), "ids"),
        ("POST", ERASURES, json!({"reason": "r", "ids": ["01ARZ3NDEKTSV4RRFFQ69G5FAV"]}), "no event"),
        ("POST", ERASURES, json!({"reason": "r", "ids": [own_event]}), "cannot be erased"),
    ];
    for (method, path, body, fault) in refused {
        let problem = api.send(method, path, body.to_string()).await.expect(400);
        assert!(problem["detail"].as_str().unwrap().contains(fault), "{body}: {problem}");
    }
    assert_eq!(api.chain().await.len(), 1);

    let writer = api.create_key(json!({"name": "app", "role": "writer"})).await;
    writer.put(RETENTION, json!({})).await.expect(403);
    writer.post(HOLDS, json!({"reason": "r"})).await.expect(403);
    writer.post(ERASURES, json!({"actor_id": "u", "reason": "r"})).await.expect(403);
    let id = api.post(ERASURES, json!({"actor_id": "u", "reason": "r"})).await.expect(202)["id"].clone();
    world.root.tenant("small").delete(&format!("{ERASURES}/{}", id.as_str().unwrap())).await.expect(404);
}

#[tokio::test]
async fn the_commands_set_retention_hold_and_erase() {
    let shell = Shell::start().await;
    let run = async |line: &str| shell.run(&line.split(' ').chain(["--json"]).collect::<Vec<_>>()).await;
    run("retention set --retention-days 400 --auto-purge true").await;
    let settings = json!({"active_days": 90, "retention_days": 400, "auto_purge_enabled": true});
    assert_eq!(run("retention get").await.json(), settings);
    assert_eq!(run("retention status").await.json()["purged_before"], 0);

    run(&format!("record --action doc.viewed --actor {PERSON}")).await;
    let hold = run("hold create --reason audit").await.json();
    assert_eq!(run("hold list").await.json(), hold);
    let erase = format!("erase create --actor-id {PERSON} --reason request");
    let refused = run(&erase).await;
    assert!(refused.code == 2 && refused.err.contains("legal hold"), "{refused:?}");
    run(&format!("hold release {}", hold["id"].as_str().unwrap())).await;

    let id = run(&erase).await.json()["id"].as_str().unwrap().to_owned();
    assert_eq!(run(&format!("erase cancel {id}")).await.json()["state"], "cancelled");
    assert_eq!(run(&format!("erase get {id}")).await.json(), run("erase list").await.json());
}
