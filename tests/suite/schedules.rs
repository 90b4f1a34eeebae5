//! The schedules follow the busy tenants, and miss nothing of the others.

use std::{fs, time::Duration};

use indelible_platform::table::{Item, Key};
use indelible_proof::checkpoint::Purpose;
use indelible_tests::{Api, World};
use serde_json::{Value, json};

use crate::removal_rig::{Acme, BUDGET, personal_event};

async fn rest(world: &World, ticks: usize) {
    for _ in 0..ticks {
        world.clock.advance(Duration::from_mins(5));
        world.tick().await;
    }
}

async fn finding(api: &Api) -> Value {
    api.get("/v1/audit/status").await.expect(200)["finding"]["kind"].clone()
}

#[tokio::test]
async fn a_tick_makes_as_many_calls_among_many_idle_tenants_as_among_few() {
    let (world, mut counts) = (World::new().await, Vec::new());
    let busy = world.tenant("busy").await;
    for idle in [0..2, 2..20] {
        for number in idle {
            world.tenant(&format!("idle-{number}")).await;
        }
        rest(&world, 4).await;
        busy.fill(1).await;
        world.faults.take_calls();
        rest(&world, 1).await;
        counts.push(world.faults.take_calls().len());
    }
    assert_eq!(counts[0], counts[1]);
    assert_eq!(busy.get("/v1/audit/status").await.expect(200)["checkpoint"]["size"], 3);
}

#[tokio::test]
async fn a_rollback_is_found_at_the_next_run_though_every_log_is_idle() {
    for is_pinned_by_the_schedule in [true, false] {
        let world = World::new().await;
        let tenants = [world.tenant("one").await, world.tenant("two").await, world.tenant("untouched").await];
        rest(&world, 4).await;
        let backup = world.items().await;
        for api in &tenants[..2] {
            api.fill(3).await;
            if !is_pinned_by_the_schedule {
                api.post("/v1/audit/checkpoints", json!({})).await.expect(200);
            }
        }
        rest(&world, is_pinned_by_the_schedule.into()).await;
        world.restore(&backup).await;
        rest(&world, 1).await;
        for (api, kind) in tenants.iter().zip([json!("truncated"), json!("truncated"), Value::Null]) {
            assert_eq!(finding(api).await, kind, "{is_pinned_by_the_schedule}");
        }
    }
}

#[tokio::test]
async fn a_damaged_entry_in_the_registry_stops_nobody_and_is_shown() {
    let acme = Acme::new().await;
    let root = &acme.world.root;
    acme.world.tenant("aaa").await;
    acme.api.fill(3).await;
    acme.world
        .put_item(Item::new(Key { partition: "_system#tenants".into(), sort: "aaa".into() }).with("data", "{"))
        .await;
    acme.after_days(100).await;
    assert_eq!(acme.boundaries().await.0, 4);
    assert_eq!(root.all_pages("/v1/tenants?limit=1").await.len(), 2);
    assert!(root.all_pages("/v1/logs?limit=1").await[1].contains("registry is lost or damaged"));

    root.patch("/v1/tenants/aaa", json!({})).await.expect(200);
    assert!(!root.get("/v1/logs").await.text().contains("damaged"));
}

#[tokio::test]
async fn a_full_check_that_has_lapsed_is_trouble_until_it_is_made() {
    let acme = Acme::new().await;
    acme.settle().await;
    acme.world.clock.advance_days(15);
    assert!(acme.world.root.get("/v1/logs").await.text().contains("full check is overdue"));
    acme.settle().await;
    assert!(!acme.world.root.get("/v1/logs").await.text().contains("overdue"));
}

#[tokio::test]
async fn a_retired_removal_key_that_is_left_out_is_an_error_and_no_finding() {
    let acme = Acme::new().await;
    acme.api.record(personal_event()).await;
    acme.erase_person().await;
    acme.settle().await;
    acme.after_days(8).await;
    acme.world.keys.rotate(Purpose::Removal).unwrap();

    let file = acme.world.keys.root_key_file().with_file_name("removal-keys");
    let all = fs::read_to_string(&file).unwrap();
    fs::write(&file, all.lines().next().unwrap()).unwrap();
    acme.api.get("/v1/audit/verify").await.expect(500);
    acme.after_days(8).await;
    fs::write(&file, all).unwrap();
    acme.after_days(1).await;
    acme.assert_sound().await;
}

#[tokio::test]
async fn many_erasures_share_one_pass_over_the_log() {
    let mut queries = Vec::new();
    for people in [1, 12] {
        let acme = Acme::new().await;
        acme.api.fill(3_000).await;
        acme.api.record((0..people).map(|n| json!({"action": "a.b", "actor": format!("person_{n}")})).collect()).await;
        for n in 0..people {
            acme.erase(json!({"actor_id": format!("person_{n}")})).await;
        }
        acme.pin().await;
        acme.world.faults.take_calls();
        assert!(acme.turn(BUDGET).await);
        queries.push(acme.world.faults.take_calls().iter().filter(|call| call.mentions("acme#log#5")).count());
        assert_eq!(acme.events("indelible.erasure.scheduled").await.len(), people);
    }
    assert_eq!(queries[0], queries[1]);
}

#[tokio::test]
async fn a_check_that_meets_many_erasures_ends_its_step_in_time() {
    let mut acme = Acme::of(World::with(0, |config| config.removal_delay = Duration::ZERO).await).await;
    for receipt in acme.api.record(vec![personal_event(); 34].into()).await {
        acme.erase(json!({"ids": [receipt["id"]]})).await;
    }
    acme.settle().await;
    acme.world.config.request_budget = Duration::ZERO;
    let hurried = acme.api.at(&acme.world.instance());
    assert_eq!(hurried.get("/v1/audit/verify").await.expect(200)["checked_rows"], 33);
    hurried.assert_verified().await;
}
