//! `verified` is never said of a log that is not, and always of one that is.

use std::time::Duration;

use indelible_platform::QueueName;
use indelible_proof::record::rehash;
use indelible_tests::{Api, Fault, World};
use serde_json::{Value, json};

use crate::tamper::Admin;

async fn pinned_log(seed: u64, events: usize) -> (World, Api) {
    let world = World::with(seed, |_| {}).await;
    let api = world.tenant("acme").await;
    api.fill(events).await;
    api.post("/v1/audit/checkpoints", json!({})).await.expect(200);
    (world, api)
}

async fn failure(api: &Api) -> (u64, String) {
    let report = api.verify().await;
    assert_eq!((&report["verified"], &report["complete"]), (&json!(false), &json!(true)), "{report}");
    (report["first_mismatch_seq"].as_u64().unwrap(), report["mismatch_kind"].as_str().unwrap().into())
}

async fn finding(api: &Api) -> Value {
    api.get("/v1/audit/status").await.expect(200)["finding"].clone()
}

#[tokio::test]
async fn every_stored_attribute_and_field_is_checked() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    let event = json!({
        "action": "doc.updated", "actor": "u1", "target": "d1", "project": "p", "related": ["d2"], "context": {"ip": "::1"},
        "before": {"a": 1}, "after": {"a": 2}, "metadata": {"m": 1}, "id": "mine", "other": 1,
    });
    api.record(json!([event, event])).await;
    let (block, admin) = (world.block("acme", 1).await.unwrap(), Admin(&world, "acme"));
    let record = admin.record(1).await;
    assert_eq!((block.0.len(), record.as_object().unwrap().len()), (3, 25));

    let (frame, mut without) = (block.bytes("block").unwrap().to_vec(), block.clone());
    without.0.remove("block");
    let bomb = zstd::encode_all(std::io::Read::take(std::io::repeat(b'\n'), 1 << 26), 1).unwrap();
    let frames = [frame[..frame.len() - 1].to_vec(), [&frame[..], b"x"].concat(), Vec::new(), bomb];
    for changed in frames.map(|frame| block.clone().with("block", frame)).into_iter().chain([without]) {
        world.put_item(changed).await;
        assert_eq!(failure(&api).await, (1, "missing".into()));
    }
    // A time-to-live would have DynamoDB itself remove the block later.
    world.put_item(block.clone().with("expires", 1_u64)).await;
    assert_eq!(failure(&api).await, (1, "index".into()));

    for field in record.as_object().unwrap().keys() {
        for remove in [false, true] {
            world.put_item(block.clone()).await;
            admin
                .edit(1, |record| {
                    if remove {
                        drop(record.as_object_mut().unwrap().remove(field))
                    } else {
                        record[field] = "x".into()
                    }
                })
                .await;
            assert_eq!(failure(&api).await, (1, "hash".into()), "{field}");
        }
    }
    world.put_item(block.clone()).await;
    admin.edit(1, |record| record["actor"]["id"] = "u2".into()).await;
    assert_eq!(api.verify().await["first_mismatch_at"], record["id"]);

    let stray = block.clone().with("sk", "000000000000000x");
    world.put_item(block).await;
    world.put_item(stray.clone()).await;
    assert_eq!(failure(&api).await.0, 0, "an item out of place is named by the row before it");
    world.table.delete_many(vec![stray.key()]).await.unwrap();
    api.assert_verified().await;
}

#[tokio::test]
async fn without_a_pin_the_chain_and_head_still_catch_careless_changes() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    api.fill(5).await;
    let (admin, saved) = (Admin(&world, "acme"), world.items().await);
    for case in 0..5 {
        let forge = |record: &mut Value| {
            record["metadata"] = "forged".into();
            rehash(record, None);
        };
        let expected = match case {
            0 => (admin.edit(2, forge).await, 3, "prev_hash_pointer"),
            1 => (admin.edit(5, forge).await, 5, "hash"),
            2 => (admin.set_head(4).await, 4, "truncated"),
            3 => (world.delete_row("acme", 5).await, 5, "missing"),
            _ => (world.put_item(admin.head().await.with("size", "six")).await, 0, "truncated"),
        };
        assert_eq!(failure(&api).await, (expected.1, expected.2.into()), "case {case}");
        world.restore(&saved).await;
    }
    api.assert_verified().await;
}

#[tokio::test]
async fn any_change_to_a_pinned_log_is_named_at_its_first_place() {
    for seed in 0..24 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let size = if seed < 6 { rng.u64(257..300) } else { rng.u64(4..40) };
        let (world, api) = pinned_log(seed, size as usize - 1).await;
        let (admin, at) = (Admin(&world, "acme"), rng.u64(1..size - 1));
        let kind = match seed % 6 {
            0 => (admin.edit(at, |record| record["outcome"] = "failure".into()).await, "hash"),
            1 => (world.delete_row("acme", at).await, "missing"),
            2 => {
                let other = rng.u64(at + 1..size);
                let rows =
                    [(world.row("acme", at).await.unwrap(), other), (world.row("acme", other).await.unwrap(), at)];
                for (row, seq) in rows {
                    world.put_row("acme", seq, row).await;
                }
                ((), "index")
            }
            3 => (admin.cut_to(at).await, "truncated"),
            4 => (admin.recompute_from(at).await, "checkpoint"),
            _ => {
                admin.cut_to(at).await;
                (api.fill(size as usize).await, "checkpoint")
            }
        };
        assert_eq!(failure(&api).await, (at, kind.1.into()), "seed {seed}");
        // The schedule alone finds the same place: at once if the tail changed, else within the period.
        world.queues.lose_all(QueueName::Verify);
        world.run_verifier().await;
        let found = finding(&api).await;
        assert_eq!((&found["seq"], &found["kind"]), (&json!(at), &json!(kind.1)), "seed {seed}");
    }
}

#[tokio::test]
async fn a_cut_a_wiped_and_a_rebuilt_log_each_fail_against_the_pin() {
    let (world, api) = pinned_log(0, 20).await;
    let admin = Admin(&world, "acme");
    admin.cut_to(15).await;
    assert_eq!(failure(&api).await, (15, "truncated".into()));
    admin.delete_everything().await;
    assert_eq!(failure(&api.at(&world.instance())).await, (0, "truncated".into()));
    world.tenant("acme").await.fill(30).await;
    assert_eq!(failure(&api).await, (0, "checkpoint".into()));
    world.root.tenant("never-was").get("/v1/audit/verify").await.expect(404);
}

#[tokio::test]
async fn a_vanished_tenant_is_noticed_by_the_schedule() {
    let (world, _) = pinned_log(0, 3).await;
    Admin(&world, "acme").delete_everything().await;
    world.run_verifier().await;
    let last = world.root.tenant("_system").chain().await.pop().unwrap();
    assert_eq!((&last["action"], &last["target"]["id"]), (&json!("indelible.verification.failed"), &json!("acme")));
    assert_eq!(last["metadata"]["kind"], "truncated");
}

#[tokio::test]
async fn a_clean_log_under_concurrent_writes_never_fails() {
    let (world, api) = pinned_log(0, 250).await;
    let mut rng = fastrand::Rng::with_seed(7);
    world.faults.set(move |call| (call.operation == "Query" && rng.u8(..8) == 0).then_some(Fault::PartialPage));
    let write = async |api: Api| {
        for _ in 0..25 {
            assert!(api.post("/v1/audit/events", json!({"action": "a"})).await.status < 300);
            world.consume(&world.app, QueueName::Overflow).await;
        }
    };
    let check = async {
        for _ in 0..5 {
            api.assert_verified().await;
            world.run_verifier().await;
        }
    };
    tokio::join!(write(api.at(&world.instance())), write(api.at(&world.instance())), check);
    assert_eq!(finding(&api).await, Value::Null);
}

#[tokio::test]
async fn a_run_out_of_time_is_never_verified_and_its_cursor_cannot_be_forged() {
    let world = World::with(0, |config| config.request_budget = Duration::ZERO).await;
    let (api, other) = (world.tenant("acme").await, world.tenant("other").await);
    api.fill(2_100).await;
    let first = api.get("/v1/audit/verify").await.expect(200);
    assert_eq!(
        [&first["verified"], &first["complete"], &first["checked_rows"]],
        [&json!(false), &json!(false), &json!(2_048)]
    );
    let path = format!("/v1/audit/verify?cursor={}", first["cursor"].as_str().unwrap());
    let last = api.get(&path).await.expect(200);
    assert_eq!([&last["verified"], &last["checked_rows"]], [&json!(true), &json!(2_101)]);

    other.get(&path).await.expect(400);
    api.get(&path.replacen("=e", "=f", 1)).await.expect(400);
    Admin(&world, "acme").cut_to(2_000).await;
    assert_eq!(api.get(&path).await.expect(200)["mismatch_kind"], "truncated");
    world.clock.advance_days(1);
    api.get(&path).await.expect(400);
}

#[tokio::test]
async fn the_rolling_check_reaches_any_old_row_within_the_period() {
    for (seq, changed_after_hours) in [(0, 0), (150, 72), (299, 0), (299, 148), (3, 20)] {
        let world = World::new().await;
        let api = world.tenant("acme").await;
        api.fill(300).await;
        let mut hours = 0;
        while hours == 0 || finding(&api).await.is_null() {
            world.run_verifier().await;
            if hours == changed_after_hours {
                Admin(&world, "acme").edit(seq, |record| record["category"] = "api".into()).await;
            }
            world.clock.advance(Duration::from_hours(4));
            hours += 4;
            assert!(hours <= changed_after_hours + 7 * 24, "seq {seq} was not checked within a week");
        }
        assert_eq!(finding(&api).await["seq"], seq);
    }
}

#[tokio::test]
async fn after_a_mismatch_nothing_is_signed_but_recording_goes_on() {
    let (world, api) = pinned_log(0, 10).await;
    let (note, row) = (api.get("/v1/audit/checkpoint").await.text(), world.row("acme", 4).await.unwrap());
    Admin(&world, "acme").edit(4, |record| record["outcome"] = "failure".into()).await;
    failure(&api).await;
    world.drain().await;
    // Putting the row back does not unsay what was seen.
    world.put_row("acme", 4, row).await;
    api.fill(5).await;
    for _ in 0..3 {
        world.clock.advance_days(1);
        world.run_verifier().await;
    }
    assert_eq!(api.post("/v1/audit/checkpoints", json!({})).await.expect(409)["code"], "verification_failed");
    assert_eq!(api.get("/v1/audit/checkpoint").await.text(), note);
    assert_eq!(failure(&api).await, (4, "hash".into()));
    for log in [api.clone(), world.root.tenant("_system")] {
        assert_eq!(
            log.chain().await.iter().filter(|event| event["action"] == "indelible.verification.failed").count(),
            1
        );
    }
}

#[tokio::test]
async fn a_new_epoch_after_a_restore_resumes_signing_and_hides_no_break() {
    // A restore can hold part of a transaction: the head may be level with the rows, ahead of them or behind.
    for head_size in [15, 17, 13] {
        let (world, api) = pinned_log(0, 20).await;
        let (admin, restart) = (Admin(&world, "acme"), json!({"reason": "restored from backup"}));
        assert_eq!(api.post("/v1/audit/epochs", restart.clone()).await.expect(409)["code"], "no_break");
        let old = api.get("/v1/audit/checkpoint").await.text();
        admin.set_head(head_size).await;
        for seq in 15..21 {
            world.delete_row("acme", seq).await;
        }
        let accepted = api.post("/v1/audit/epochs", restart).await.expect(201);
        assert_eq!((&accepted["epoch"], &accepted["break_seq"]), (&json!(2), &json!(head_size.min(15))));
        api.fill(3).await;
        world.run_verifier().await;

        let report = api.verify().await;
        assert_eq!(
            (&report["verified"], &report["restarts"][0]["last_checkpoint"]),
            (&json!(true), &json!(old)),
            "{report}"
        );
        assert_eq!(api.chain().await[15]["metadata"]["last_checkpoint"], old);
        let pins = api.get("/v1/audit/checkpoints").await.expect(200);
        let origins: Vec<_> =
            pins["data"].as_array().unwrap().iter().map(|pin| pin["origin"].as_str().unwrap()).collect();
        assert_eq!(origins, ["test.example/acme/2", "test.example/acme/1"]);
    }
}

#[tokio::test]
async fn accepted_damage_is_never_verified_but_new_events_are_protected_again() {
    let (world, api) = pinned_log(0, 10).await;
    world.delete_row("acme", 4).await;
    world.run_verifier().await;
    api.post("/v1/audit/epochs", json!({"reason": "no backup has the row"})).await.expect(201);
    let id = api.record(json!({"action": "later"})).await[0]["id"].as_str().unwrap().to_owned();
    for _ in 0..2 {
        world.run_verifier().await;
        world.clock.advance_days(7);
        assert_eq!(failure(&api).await, (4, "missing".into()));
        assert_eq!(finding(&api).await, Value::Null);
    }
    api.get(&format!("/v1/audit/events/{id}/proof")).await.expect(200);
    world.delete_row("acme", 7).await;
    assert_eq!(failure(&api).await, (7, "missing".into()), "the acceptance covers no later damage");
}
