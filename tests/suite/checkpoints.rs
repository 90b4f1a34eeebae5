//! Signing, pinning and proving.

use std::{collections::BTreeMap, time::Duration};

use indelible_proof::{
    Hash,
    checkpoint::{Checkpoint, Purpose},
    inclusion::{EventProof, decode_hashes},
    merkle,
    note::VerifierKey,
};
use indelible_tests::{Api, Fault, MockBucket, Service, World};
use serde_json::{Value, json};

use crate::tamper::Admin;

async fn keys(api: &Api) -> Vec<VerifierKey> {
    let list = api.get("/v1/audit/public-keys").await.expect(200);
    list["data"].as_array().unwrap().iter().map(|key| key["verifier_key"].as_str().unwrap().parse().unwrap()).collect()
}

async fn sign(api: &Api) -> Checkpoint {
    let reply = api.post("/v1/audit/checkpoints", json!({})).await;
    assert!(reply.header("content-type").starts_with("text/plain"), "{}", reply.text());
    Checkpoint::open(&reply.text(), &keys(api).await).unwrap()
}

async fn leaves(api: &Api) -> Vec<Hash> {
    api.chain()
        .await
        .iter()
        .map(|record| merkle::leaf_hash(&Hash::from_hex(record["hash"].as_str().unwrap()).unwrap().0))
        .collect()
}

/// Every version of every pin, in the order of their numbers.
fn pinned(world: &World) -> Vec<Checkpoint> {
    let pins = world.pins.versions.lock();
    let entries =
        pins.iter().rev().filter(|(key, _)| key.starts_with("pins/acme/")).flat_map(|(_, all)| all.iter().flatten());
    let note = |entry: &bytes::Bytes| {
        serde_json::from_slice::<Value>(entry).unwrap()["checkpoint"].as_str().map(str::to_owned)
    };
    entries.filter_map(note).map(|note| Checkpoint::unverified(&note).unwrap()).collect()
}

async fn assert_one_history(world: &World, api: &Api) {
    let (leaves, pins) = (leaves(api).await, pinned(world));
    assert!(pins.is_sorted_by_key(|pin| pin.size));
    assert!(pins.iter().all(|pin| pin.root == merkle::root(&leaves[..pin.size as usize])));
    assert_eq!(pins.last().unwrap().size, leaves.len() as u64);
    api.assert_verified().await;
}

#[tokio::test]
async fn proofs_hold_at_every_size_across_tile_boundaries() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    let (keys, mut checkpoints) = (keys(&api).await, Vec::new());
    for growth in [0, 1, 253, 1, 1, 255, 100] {
        api.fill(growth).await;
        checkpoints.push(sign(&api).await);
    }
    assert_one_history(&world, &api).await;
    let chain = api.chain().await;
    for seq in [0, 1, 255, 256, 511, 512, 611] {
        let reply = api.get(&format!("/v1/audit/events/{}/proof", chain[seq]["id"].as_str().unwrap())).await;
        let proof: EventProof = serde_json::from_value(reply.expect(200)).unwrap();
        assert_eq!(proof.verify(&keys).unwrap().0.seq, seq as u64);
    }
    for (place, new) in checkpoints.iter().enumerate() {
        for old in &checkpoints[..=place] {
            let reply = api
                .get(&format!("/v1/audit/consistency?old_size={}&new_size={}", old.size, new.size))
                .await
                .expect(200);
            let hashes =
                decode_hashes(&serde_json::from_value::<Vec<String>>(reply["hashes"].clone()).unwrap()).unwrap();
            assert!(merkle::verify_consistency((old.size, old.root), (new.size, new.root), &hashes));
        }
    }
    let newer = api.record(json!({"action": "a"})).await[0]["id"].as_str().unwrap().to_owned();
    assert_eq!(api.get(&format!("/v1/audit/events/{newer}/proof")).await.expect(409)["code"], "not_checkpointed");
    api.get("/v1/audit/consistency?old_size=0&new_size=5").await.expect(400);
    api.get("/v1/audit/consistency?old_size=1&new_size=613").await.expect(409);
    assert_eq!(api.all_pages("/v1/audit/checkpoints?limit=3").await.len(), 7);
}

#[tokio::test]
async fn a_verifier_that_dies_after_any_write_leaves_one_history() {
    for writes in 0..8 {
        let world = World::new().await;
        let api = world.tenant("acme").await;
        api.fill(260).await;
        world.faults.die_after_writes(writes);
        api.post("/v1/audit/checkpoints", json!({})).await;
        world.faults.clear();
        api.fill(5).await;
        world.run_verifier().await;
        assert_one_history(&world, &api).await;
    }
}

#[tokio::test]
async fn racing_verifiers_with_lost_replies_leave_one_history() {
    for seed in 0..10 {
        let world = World::with(seed, |_| {}).await;
        let api = world.tenant("acme").await;
        let mut rng = fastrand::Rng::with_seed(seed);
        world.faults.set(move |call| match rng.u8(..12) {
            _ if call.service == Service::Table => None,
            0 => Some(Fault::LoseReply),
            1 => Some(Fault::LandLate(rng.usize(1..40))),
            2..6 => Some(Fault::Delay(Duration::from_millis(rng.u64(..3)))),
            _ => None,
        });
        let race = async |api: Api| {
            for _ in 0..5 {
                api.post("/v1/audit/events", json!({"action": "a"})).await;
                assert_ne!(api.post("/v1/audit/checkpoints", json!({})).await.status, 409);
            }
        };
        futures::future::join_all([(); 3].map(|()| race(api.at(&world.instance())))).await;
        world.faults.clear();
        world.faults.land_late(true).await;
        world.drain().await;
        sign(&api).await;
        assert_one_history(&world, &api).await;
    }
}

#[tokio::test]
async fn two_verifiers_shown_different_chains_pin_only_one() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    api.fill(5).await;
    sign(&api).await;
    api.fill(5).await;
    // The first has hashed the true rows, and stalls at signing. The second is shown a longer, recomputed chain.
    let stalled = std::sync::Arc::new(tokio::sync::Notify::new());
    let (signal, mut is_first) = (stalled.clone(), true);
    world.faults.set(move |call| {
        (call.operation == "sign" && std::mem::take(&mut is_first)).then(|| {
            signal.notify_one();
            Fault::Delay(Duration::from_millis(500))
        })
    });
    let second = async {
        stalled.notified().await;
        Admin(&world, "acme").recompute_from(8).await;
        api.fill(2).await;
        api.post("/v1/audit/checkpoints", json!({})).await
    };
    let (first, second) = tokio::join!(api.post("/v1/audit/checkpoints", json!({})), second);
    let sizes: std::collections::BTreeSet<_> = pinned(&world).iter().map(|pin| pin.size).collect();
    assert!(sizes == [6, 13].into() || sizes == [6, 11].into(), "{sizes:?}");
    assert!(first.status != 200 || second.status != 200 || first.text() == second.text());
}

#[tokio::test]
async fn neither_a_delete_marker_nor_a_newer_version_hides_a_pin() {
    for hide_with_old_pin in [false, true] {
        let world = World::new().await;
        let api = world.tenant("acme").await;
        for _ in 0..2 {
            api.fill(5).await;
            sign(&api).await;
        }
        let pins: Vec<_> = world.pins.under("pins/acme/").into_iter().collect();
        world.pins.overwrite(&pins[0].0, hide_with_old_pin.then(|| pins[1].1.clone()));
        Admin(&world, "acme").cut_to(6).await;
        assert_eq!(api.verify().await["mismatch_kind"], "truncated");
    }
}

#[tokio::test]
async fn a_changed_tile_or_a_forged_pin_fails_verification() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    api.fill(300).await;
    sign(&api).await;
    let tiles = world.data.under("tiles/acme/1/tile/");
    assert_eq!(tiles.keys().map(|key| &key[18..]).collect::<Vec<_>>(), ["0/000", "0/001.p/45", "1/000.p/1"]);
    for (key, bytes) in tiles {
        for changed in [None, Some(vec![1; bytes.len()].into())] {
            world.data.overwrite(&key, changed);
            assert_eq!(api.verify().await["mismatch_kind"], "checkpoint", "{key}");
        }
        world.data.overwrite(&key, Some(bytes));
    }
    api.assert_verified().await;
    let genuine = world.pins.under("pins/acme/").into_values().next().unwrap();
    let forged = String::from_utf8_lossy(&genuine).replace("\\n301\\n", "\\n300\\n");
    world.pins.overwrite("pins/acme/999999999997.json", Some(forged.into()));
    assert_eq!(api.verify().await["mismatch_kind"], "checkpoint");
    api.post("/v1/audit/epochs", json!({"reason": "the pin bucket's policy was loosened"})).await.expect(201);
    api.assert_verified().await;
}

#[tokio::test]
async fn old_checkpoints_verify_after_the_key_is_rotated() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    sign(&api).await;
    let (old_note, old_keys) = (api.get("/v1/audit/checkpoint").await.text(), keys(&api).await);
    world.keys.rotate(Purpose::Checkpoint).unwrap();
    api.fill(1).await;
    sign(&api).await;
    let (new_note, all_keys) = (api.get("/v1/audit/checkpoint").await.text(), keys(&api).await);
    assert!(Checkpoint::open(&new_note, &old_keys).is_err());
    assert!(Checkpoint::open(&new_note, &all_keys[..1]).is_ok() && Checkpoint::open(&old_note, &all_keys).is_ok());
    api.assert_verified().await;
}

#[tokio::test]
async fn an_idle_log_costs_nothing_at_a_tick_and_is_pinned_again_daily() {
    let world = World::new().await;
    world.tenant("acme").await;
    for _ in 0..3 {
        world.run_verifier().await;
        world.clock.advance(Duration::from_mins(5));
    }
    world.faults.take_calls();
    world.run_verifier().await;
    let own: Vec<_> =
        world.faults.take_calls().into_iter().filter(|call| call.mentions("acme")).map(|call| call.operation).collect();
    assert_eq!(own, [""; 0]);
    for _ in 0..72 {
        world.clock.advance(Duration::from_hours(1));
        world.run_verifier().await;
    }
    assert_eq!(pinned(&world).len(), 4);
}

#[tokio::test]
async fn checkpoints_are_copied_to_the_tenants_own_store_on_its_cadence() {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    let (bucket, destination) = MockBucket::in_world(&world, "audit");
    let notes =
        || -> BTreeMap<_, _> { bucket.objects().into_iter().filter(|(key, _)| key.ends_with(".checkpoint")).collect() };
    api.put("/v1/audit/pinning", json!({"cadence": "weekly"})).await.expect(400);
    let set = api.put("/v1/audit/pinning", json!({"destination": destination, "cadence": "weekly"})).await;
    world.drain().await;
    let (key, note) = notes().pop_first().unwrap();
    assert!(key.contains("audit/test.example/acme/1/20260601T000000Z-2-"), "{key}");
    let own_keys = String::from_utf8(bucket.objects()[&key.replace(".checkpoint", ".keys")].to_vec()).unwrap();
    let own_keys: Vec<VerifierKey> = own_keys.lines().map(|line| line.parse().unwrap()).collect();
    assert_eq!(Checkpoint::open(std::str::from_utf8(&note).unwrap(), &own_keys).unwrap().size, 2);
    assert!(!format!("{}{:?}", set.expect(200), world.items().await).contains(MockBucket::SECRET));

    for _ in 0..7 {
        assert_eq!(notes().len(), 1);
        world.clock.advance_days(1);
        world.run_verifier().await;
    }
    assert_eq!(notes().len(), 2);

    bucket.refuse_with(Some(403));
    world.clock.advance_days(7);
    world.run_verifier().await;
    assert!(api.get("/v1/audit/pinning").await.json()["last_error"].as_str().unwrap().contains("403"));
    bucket.refuse_with(None);
    world.clock.advance(Duration::from_mins(15));
    world.run_verifier().await;
    assert_eq!((notes().len(), &api.get("/v1/audit/pinning").await.json()["last_error"]), (3, &Value::Null));
}

#[tokio::test]
async fn runs_and_proofs_cost_no_more_in_a_longer_log() {
    indelible_tests::proof_costs([800, 3_000]).await;
}
