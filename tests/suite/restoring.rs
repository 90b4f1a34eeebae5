//! Getting everything back after the table has been restored from a backup.

use std::{fs, path::Path, time::Duration};

use indelible_platform::table::Item;
use indelible_tests::{Api, Server, World};
use serde_json::{Value, json};

use crate::removal_rig::{Acme, PERSON, RETENTION, personal_event};

const EPOCHS: &str = "/v1/audit/epochs";

/// Every pinned event is sealed at the next tick, and removals do not wait.
async fn acme() -> Acme {
    Acme::of(
        World::with(0, |config| (config.seal_after, config.removal_delay) = (Some(Duration::ZERO), Duration::ZERO))
            .await,
    )
    .await
}

fn events(action: &str, count: usize) -> Value {
    (0..count).map(|n| json!({"action": action, "actor": "usr_1", "metadata": {"n": n}})).collect()
}

fn positions(from_seq: u64, to_seq: u64) -> Value {
    json!({"from_seq": from_seq, "to_seq": to_seq})
}

impl Acme {
    async fn restore(&mut self, backup: &[Item]) {
        self.world.restore(backup).await;
        self.world.clock.advance(Duration::from_secs(10));
    }

    async fn restart(&self) -> Value {
        self.api.post(EPOCHS, json!({"reason": "restored"})).await.expect(201)
    }

    async fn put_back(&self, lines: &[String]) -> Value {
        self.api.send("POST", &format!("{EPOCHS}/2/events"), lines.join("\n")).await.expect(200)
    }

    async fn new_key(&self) -> (String, Api) {
        let key = self.api.post("/v1/keys", json!({"name": "k", "role": "reader"})).await.expect(201);
        (format!("/v1/keys/{}", key["id"].as_str().unwrap()), self.api.key(key["secret"].as_str().unwrap()))
    }
}

#[tokio::test]
async fn sealed_events_return_to_their_positions_later_ones_move_and_lost_ones_are_named_and_put_back() {
    let mut acme = acme().await;
    acme.api.record(events("kept", 9)).await;
    let backup = acme.world.items().await;
    acme.api.record(events("sealed", 300)).await;
    acme.settle().await;
    acme.api.record(events("pinned", 5)).await;
    acme.pin().await;
    acme.api.record(events("unpinned", 2)).await;
    let copy = acme.api.lines().await;
    acme.restore(&backup).await;
    for _ in 0..50 {
        acme.api.record(events("meanwhile", 7)).await;
    }
    let meanwhile = acme.events("meanwhile").await;

    let foreseen = acme.api.post(EPOCHS, json!({"reason": "restored", "dry_run": true})).await.expect(200);
    assert_eq!((acme.size().await, acme.events("sealed").await.len()), (360, 0), "a dry run changes no event");
    let accepted = acme.restart().await;
    assert_eq!(accepted, foreseen);
    assert_eq!((&accepted["recovered"], &accepted["lost"]), (&positions(10, 309), &positions(310, 314)));
    assert_eq!(accepted["moved"], json!({"from_seq": 10, "to_seq": 359, "new_from_seq": 310}));
    assert_eq!(accepted["later_events_may_be_lost"], true);
    assert_eq!(acme.api.lines().await[..310], copy[..310]);
    let contents = |events: Vec<Value>| events.iter().map(|event| event["content_hash"].clone()).collect::<Vec<_>>();
    assert_eq!(contents(acme.events("meanwhile").await), contents(meanwhile));

    let mut forged: Value = serde_json::from_str(&copy[310]).unwrap();
    forged["actor"]["id"] = "somebody_else".into();
    indelible_proof::record::rehash(&mut forged, None);
    let outcome =
        acme.put_back(&[indelible_proof::json::canonical(&forged), "no record".into(), copy[316].clone()]).await;
    assert_eq!((&outcome["put_back"], &outcome["refused"]), (&json!(0), &json!(3)));
    assert_eq!(acme.put_back(&copy[311..313]).await["still_lost"], json!([positions(310, 310), positions(313, 314)]));
    let outcome = acme.put_back(&copy).await;
    assert_eq!(
        [&outcome["put_back"], &outcome["unpinned"], &outcome["still_lost"]],
        [&json!(5), &json!(2), &json!([])]
    );
    assert_eq!(acme.put_back(&copy).await["put_back"], 0);

    acme.settle().await;
    acme.assert_sound().await;
    for (action, count) in [("kept", 9), ("sealed", 300), ("meanwhile", 350), ("pinned", 5), ("unpinned", 2)] {
        assert_eq!(acme.api.all_pages(&format!("/v1/audit/events?limit=1000&action={action}")).await.len(), count);
    }
    acme.world.export(&acme.api, json!({})).await.verify().unwrap();
}

#[tokio::test]
async fn a_restart_that_stops_after_any_step_goes_on_and_queues_what_comes_meanwhile() {
    let mut acme = acme().await;
    let backup = acme.world.items().await;
    acme.api.record(events("sealed", 20)).await;
    acme.new_key().await;
    acme.settle().await;
    acme.restore(&backup).await;
    acme.api.record(events("meanwhile", 30)).await;

    let clock = acme.world.clock.clone();
    acme.world.faults.set(move |call| {
        if call.is_write() && call.mentions("acme#restarts") {
            clock.advance(Duration::from_mins(1));
        }
        None
    });
    let (hurried, mut queued) = (acme.api.at(&acme.world.instance()), 0);
    loop {
        let reply = hurried.post(EPOCHS, json!({"reason": "restored"})).await;
        if reply.status == 201 {
            break;
        }
        assert_eq!(reply.expect(503)["code"], "restart_unfinished");
        acme.api.post("/v1/audit/events", events("queued", 1)).await.expect(202);
        queued += 1;
    }
    acme.settle().await;
    acme.assert_sound().await;
    assert!(queued >= 6, "{queued}");
    for (action, count) in [("sealed", 20), ("meanwhile", 30), ("queued", queued)] {
        assert_eq!(acme.events(action).await.len(), count, "{action}");
    }
}

#[tokio::test]
async fn changes_hold_again_whether_their_events_are_recovered_or_put_back() {
    for is_sealed in [true, false] {
        let mut acme = acme().await;
        let ((revoked_path, revoked), released) = (acme.new_key().await, acme.hold(None).await);
        let forwarder = acme.forward_to(|_| 200).await;
        let backup = acme.world.items().await;
        acme.api.delete(&revoked_path).await.expect(200);
        acme.api.delete(&forwarder).await.expect(200);
        acme.release(&released).await;
        let (placed, (new_path, _)) = (acme.hold(None).await, acme.new_key().await);
        let grant = json!({"principal_type": "user", "principal_id": "ada", "role": "reader"});
        acme.api.post("/v1/projects/payroll/acls", grant).await.expect(201);
        acme.api
            .post("/v1/audit/policies", json!({"display_name": "p", "condition": {"match_all": true}}))
            .await
            .expect(201);
        acme.api.put(RETENTION, json!({"retention_days": 400})).await.expect(200);
        acme.api.put("/v1/audit/viewing", json!({"record_views": false})).await.expect(200);
        acme.api.patch("/v1/tenants/acme", json!({"name": "Acme", "rate_limit": 500})).await.expect(200);
        if is_sealed {
            acme.settle().await
        } else {
            acme.pin().await
        }
        let paths = [
            "/v1/keys",
            "/v1/projects/payroll/acls",
            "/v1/audit/policies",
            "/v1/audit/forwarders",
            "/v1/audit/holds",
            RETENTION,
            "/v1/tenants/acme",
            "/v1/tenants",
        ];
        let (mut wanted, copy) = (Vec::new(), acme.api.lines().await);
        for path in paths {
            wanted.push(acme.api.get(path).await.expect(200));
        }

        acme.restore(&backup).await;
        revoked.get("/v1/whoami").await.expect(200);
        let mut outcome = acme.restart().await;
        if !is_sealed {
            outcome = acme.put_back(&copy).await;
        }
        revoked.get("/v1/whoami").await.expect(401);
        for (path, wanted) in paths.iter().zip(wanted) {
            assert_eq!(acme.api.get(path).await.expect(200), wanted, "{path}, sealed: {is_sealed}");
        }
        assert!(outcome["warnings"][0].as_str().unwrap().contains(&new_path["/v1/keys/".len()..]), "{outcome}");
        acme.api.post(&format!("{new_path}/rotate"), json!({})).await.expect(200);
        acme.release(&placed).await;
        acme.settle().await;
        acme.assert_sound().await;
    }
}

#[tokio::test]
async fn beyond_the_checkpoint_a_copy_changes_no_setting_and_the_new_epoch_is_not_taken_for_the_old() {
    let mut acme = acme().await;
    let (hold, backup) = (acme.hold(None).await, acme.world.items().await);
    acme.api.fill(5).await;
    acme.settle().await;
    acme.api.record(events("unpinned", 2)).await;
    acme.release(&hold).await;
    let copy = acme.api.lines().await;
    acme.restore(&backup).await;
    acme.api.record(events("meanwhile", 3)).await;
    assert!(acme.restart().await["lost"].is_null());

    assert_eq!(acme.put_back(&acme.api.lines().await).await["put_back"], 0);
    let outcome = acme.put_back(&copy).await;
    assert!(
        outcome["put_back"] == 3 && outcome["warnings"][0].as_str().unwrap().contains("hold.released"),
        "{outcome}"
    );
    assert_eq!((acme.events("unpinned").await.len(), acme.events("indelible.hold.released").await.len()), (2, 0));
    acme.release(&hold).await;
}

#[tokio::test]
async fn an_erasure_that_names_a_moved_event_by_its_old_id_fails() {
    let mut acme = acme().await;
    let backup = acme.world.items().await;
    acme.api.fill(5).await;
    acme.settle().await;
    acme.restore(&backup).await;
    let erasure = acme.erase(json!({"ids": [acme.api.record(personal_event()).await[0]["id"]]})).await;
    acme.restart().await;
    acme.settle().await;
    assert!(acme.erasure(&erasure).await["error"].as_str().unwrap().contains("moved by a restart"));
}

#[tokio::test]
async fn declared_actions_come_back_with_their_versions_unless_they_were_changed_again() {
    for is_sealed in [true, false] {
        let mut acme = acme().await;
        let path = |name: &str| format!("/v1/audit/actions/{name}");
        let declare = async |api: &Api, name: &str, least: f64| {
            api.put(&path(name), json!({"metadata": {"properties": {"n": {"minimum": least}}}})).await.expect(200)
        };
        declare(&acme.api, "changed", 0.5).await;
        declare(&acme.api, "removed", 1.0).await;
        let backup = acme.world.items().await;
        declare(&acme.api, "changed", 2.0).await;
        let changed = declare(&acme.api, "changed", 3.0).await;
        acme.api.delete(&path("removed")).await.expect(200);
        let (new, _) = (declare(&acme.api, "new", 1.0).await, declare(&acme.api, "contested", 1.0).await);
        acme.api.put("/v1/audit/action-settings", json!({"on_mismatch": "refuse"})).await.expect(200);
        if is_sealed {
            acme.settle().await
        } else {
            acme.pin().await
        }
        let copy = acme.api.lines().await;

        acme.restore(&backup).await;
        let later = declare(&acme.api, "contested", 9.0).await;
        acme.restart().await;
        if !is_sealed {
            acme.put_back(&copy).await;
        }
        for (name, wanted) in [("changed", changed), ("new", new), ("contested", later)] {
            assert_eq!(acme.api.get(&path(name)).await.expect(200), wanted, "sealed: {is_sealed}");
        }
        acme.api.get(&path("removed")).await.expect(404);
        acme.api.post("/v1/audit/events", json!({"action": "changed", "metadata": {"n": 2}})).await.expect(400);
    }
}

#[tokio::test]
async fn a_setting_that_was_changed_again_after_the_restore_stands() {
    let mut acme = acme().await;
    let backup = acme.world.items().await;
    acme.api
        .put(RETENTION, json!({"active_days": 0, "retention_days": 1, "auto_purge_enabled": true}))
        .await
        .expect(200);
    acme.pin().await;
    let copy = acme.api.lines().await;
    acme.restore(&backup).await;
    acme.restart().await;
    acme.api.put(RETENTION, json!({"retention_days": 900})).await.expect(200);

    assert_eq!(acme.put_back(&copy).await["put_back"], 1);
    assert_eq!(acme.api.get(RETENTION).await.expect(200)["retention_days"], 900);
    assert_eq!(acme.events("indelible.event.quoted").await[0]["metadata"]["record"]["after"]["retention_days"], 1);
}

#[tokio::test]
async fn an_erasure_since_the_backup_holds_wherever_the_events_were() {
    let mut acme = acme().await;
    acme.api.record(personal_event()).await;
    acme.world.export(&acme.api, json!({"actor_id": PERSON})).await;
    acme.settle().await;
    acme.api.record(personal_event()).await;
    let (erasure, backup) = (acme.erase_person().await, acme.world.items().await);
    acme.settle().await;
    assert_eq!(acme.erasure(&erasure).await["state"], "completed");

    acme.restore(&backup).await;
    assert!(!acme.copies_of(PERSON).await.is_empty());
    acme.restart().await;
    acme.settle().await;
    acme.assert_sound().await;
    assert_eq!(acme.erasure(&erasure).await["state"], "completed");
    assert_eq!(acme.copies_of(PERSON).await, [""; 0]);
}

#[tokio::test]
async fn an_erasure_after_a_restore_reaches_what_the_table_has_forgotten() {
    let mut acme = acme().await;
    let backup = acme.world.items().await;
    acme.api.record(personal_event()).await;
    acme.world.export(&acme.api, json!({})).await;
    acme.settle().await;
    acme.restore(&backup).await;
    acme.api.record(personal_event()).await;
    acme.restart().await;

    acme.erase_person().await;
    acme.settle().await;
    acme.assert_sound().await;
    assert_eq!(acme.copies_of(PERSON).await, [""; 0]);
}

#[tokio::test]
async fn archiving_and_purging_since_the_backup_raise_no_false_alarm() {
    let mut acme = acme().await;
    acme.api
        .put(RETENTION, json!({"active_days": 0, "retention_days": 1, "auto_purge_enabled": true}))
        .await
        .expect(200);
    acme.api.fill(70).await;
    acme.settle().await;
    let backup = acme.world.items().await;
    for _ in 0..3 {
        acme.api.fill(70).await;
        acme.after_days(1).await;
    }
    let boundaries = acme.boundaries().await;
    assert!(boundaries.1 > 80, "{boundaries:?}");

    acme.restore(&backup).await;
    acme.restart().await;
    assert_eq!(acme.boundaries().await, boundaries);
    acme.api.fill(600).await;
    acme.settle().await;
    acme.assert_sound().await;
    acme.world.export(&acme.api, json!({})).await.verify().unwrap();
}

#[tokio::test]
async fn a_tenant_that_is_newer_than_the_backup_comes_back_from_the_bucket() {
    let mut acme = acme().await;
    let sign_up =
        acme.world.root.create_key(json!({"name": "k", "service": true, "permissions": ["tenant:create"]})).await;
    let backup = acme.world.items().await;
    acme.world.root.post("/v1/tenants", json!({"id": "new", "name": "Newcomer"})).await.expect(201);
    let new = acme.api.tenant("new");
    new.fill(12).await;
    acme.settle().await;
    let lines = new.lines().await;

    acme.restore(&backup).await;
    assert_eq!(sign_up.post("/v1/tenants", json!({"id": "new"})).await.expect(409)["code"], "id_was_used");
    let logs = acme.world.root.get("/v1/logs").await.expect(200);
    assert_eq!(
        (&logs["data"][2]["id"], logs["data"][2]["trouble"].as_array().unwrap().len()),
        (&json!("new"), 2),
        "{logs}"
    );
    new.post(EPOCHS, json!({"reason": "restored"})).await.expect(201);
    acme.settle().await;
    new.assert_verified().await;
    assert!(new.lines().await.starts_with(&lines));
    assert_eq!(acme.world.root.get("/v1/tenants").await.expect(200)["data"][1]["name"], "Newcomer");
}

#[tokio::test]
async fn a_forged_segment_is_not_made_good_by_a_restart() {
    let mut acme = acme().await;
    let backup = acme.world.items().await;
    acme.api.fill(10).await;
    acme.settle().await;
    let forge = |rows: &mut [indelible_tests::SealedRow]| {
        let mut record: Value = serde_json::from_str(&rows[0].0).unwrap();
        record["actor"]["id"] = "somebody_else".into();
        indelible_proof::record::rehash(&mut record, None);
        rows[0].0 = indelible_proof::json::canonical(&record);
    };
    acme.world.forge_segment("acme", 4, forge).await;

    acme.restore(&backup).await;
    acme.restart().await;
    acme.settle().await;
    assert_eq!(acme.api.verify().await["verified"], false);
}

#[tokio::test]
async fn delivery_goes_on_after_a_lost_head_is_mended() {
    let acme = Acme::new().await;
    let forwarder = acme.forward_to(|_| 200).await;
    acme.settle().await;
    acme.delete_item("head", "-").await;
    acme.restart().await;
    acme.api.fill(3).await;
    acme.world.drain().await;
    assert_eq!(acme.api.get(&forwarder).await.expect(200)["next_seq"], acme.size().await);
}

fn copy_table(from: &Path, to: &Path) {
    for name in ["table.sqlite", "table.sqlite-wal", "table.sqlite-shm"] {
        _ = fs::remove_file(to.join(name));
        if from.join(name).exists() {
            fs::copy(from.join(name), to.join(name)).unwrap();
        }
    }
}

#[tokio::test]
async fn the_runbooks_commands_bring_every_event_back() {
    let folder = tempfile::tempdir().unwrap();
    let [data, backup, replaced] = ["data", "backup", "replaced"].map(|name| folder.path().join(name));
    [&backup, &replaced].into_iter().for_each(|path| fs::create_dir(path).unwrap());
    let start = || Server::start_in(&data, &["--tick", "0.2"]);
    start().root.create_tenant("acme").await.fill(3).await;
    copy_table(&data, &backup);
    let mut server = start();
    for tenant in [server.root.tenant("acme"), server.root.create_tenant("newer").await] {
        tenant.fill(20).await;
        let size = tenant.lines().await.len();
        tenant.post("/v1/audit/checkpoints", json!({})).await.expect(200);
        while tenant.post("/v1/audit/seal", json!({"before_seq": size})).await.expect(200)["is_sealed"] != true {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        tenant.fill(5).await;
        tenant.post("/v1/audit/checkpoints", json!({})).await.expect(200);
        tenant.fill(1).await;
    }
    server.kill();
    copy_table(&data, &replaced);
    copy_table(&backup, &data);

    let server = start();
    server.root.tenant("acme").fill(2).await;
    let runbook = include_str!("../../docs/runbook.md").split("## After restoring the table").nth(1).unwrap();
    let commands = runbook.split("```shell\n").nth(1).unwrap().split("```").next().unwrap();
    let copy = replaced.join("table.sqlite").display().to_string();
    for command in commands.lines() {
        let command = command.replace("--table REPLACED_TABLE", &copy);
        let words = command.split('"').enumerate().flat_map(|(index, part)| match index % 2 {
            0 => part.split_whitespace().collect(),
            _ => vec![part],
        });
        server.succeed("acme", &words.skip(1).collect::<Vec<_>>());
    }
    for (tenant, count) in [("acme", 31), ("newer", 26)] {
        let api = server.root.tenant(tenant);
        assert_eq!(api.all_pages("/v1/audit/events?action=doc.viewed").await.len(), count, "{tenant}");
        api.assert_verified().await;
    }
}
