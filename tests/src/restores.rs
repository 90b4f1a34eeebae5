//! A log lives, its table is rolled back to a random earlier moment, and the operator follows the runbook while any
//! call may go wrong.

use std::{collections::BTreeSet, time::Duration};

use serde_json::{Value, json};

use crate::{
    Api, MemoryQueues, World,
    simulation::{fault_for, name_in},
};

const RESTORES: usize = 2;
const STEPS: usize = 14;

/// Events, over all restores, so that a caller can see that each kind came up.
#[derive(Clone, Copy, Debug, Default)]
pub struct RestoreTally {
    pub recovered: u64,
    pub moved: u64,
    pub lost: u64,
    pub erased: u64,
}

impl std::ops::Add for RestoreTally {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            recovered: self.recovered + other.recovered,
            moved: self.moved + other.moved,
            lost: self.lost + other.lost,
            erased: self.erased + other.erased,
        }
    }
}

struct Life {
    seed: u64,
    world: World,
    api: Api,
    rng: fastrand::Rng,
    /// Each event has an action of its own, which outlasts erasure.
    acknowledged: BTreeSet<String>,
    erased: BTreeSet<String>,
}

fn count(positions: &Value) -> u64 {
    positions["to_seq"].as_u64().map_or(0, |last| last + 1 - positions["from_seq"].as_u64().unwrap())
}

/// Panics, naming the seed, if a promise is broken.
pub async fn simulate_restores(seed: u64) -> RestoreTally {
    let world = World::with(seed, |config| {
        (config.removal_delay, config.seal_rows) = (Duration::ZERO, [8, 16, 32][seed as usize % 3]);
    })
    .await;
    let (api, rng) = (world.tenant("acme").await, fastrand::Rng::with_seed(seed));
    let mut life = Life { seed, world, api, rng, acknowledged: BTreeSet::new(), erased: BTreeSet::new() };
    let mut tally = RestoreTally::default();
    for _ in 0..RESTORES {
        tally = tally + Box::pin(life.live_and_restore()).await;
    }
    RestoreTally { erased: life.erased.len() as u64, ..tally }
}

impl Life {
    async fn record(&mut self) {
        let names = (0..self.rng.usize(1..9)).map(|n| format!("sim.{}", self.acknowledged.len() + n));
        let (names, person): (Vec<_>, _) = (names.collect(), format!("usr_{}", self.rng.u8(..3)));
        let event = |action: &String| json!({"action": action, "actor": {"id": person, "name": name_in(action)}});
        self.api.record(names.iter().map(event).collect()).await;
        self.acknowledged.extend(names);
    }

    async fn step(&mut self) {
        self.world.clock.advance(Duration::from_secs(20));
        match self.rng.u8(..10) {
            0 => {
                let erasure = json!({"actor_id": format!("usr_{}", self.rng.u8(..3)), "reason": "asked"});
                self.api.post("/v1/audit/erasures", erasure).await.expect(202);
            }
            1 => drop(self.api.start_export(json!({})).await),
            2..5 => self.world.tick().await,
            _ => self.record().await,
        }
    }

    async fn live_and_restore(&mut self) -> RestoreTally {
        let (seed, backup_at, mut backup) = (self.seed, self.rng.usize(..STEPS), Vec::new());
        for step in 0..STEPS {
            if step == backup_at {
                backup = self.world.items().await;
            }
            self.step().await;
        }
        self.record().await;
        self.api.post("/v1/audit/checkpoints", json!({})).await.expect(200);
        let pinned = self.api.chain().await;
        self.record().await;
        let (copy, sealed) =
            (self.api.lines().await, self.world.catalogue("acme").await.rows().unwrap_or_default().end);
        self.note_erased(&pinned);

        self.world.restore(&backup).await;
        self.api = self.api.at(&self.world.instance());
        let before_the_restore = self.acknowledged.clone();
        for _ in 0..self.rng.u8(..4) {
            self.record().await;
            if self.rng.bool() {
                self.world.clock.advance(Duration::from_secs(20));
                self.world.tick().await;
            }
        }
        let accepted = self.restart_under_faults().await;

        let chain = self.api.chain().await;
        let lost = accepted["lost"]["from_seq"].as_u64().unwrap_or(u64::MAX)
            ..=accepted["lost"]["to_seq"].as_u64().unwrap_or(0);
        for (seq, event) in (0..).zip(&pinned) {
            let is_in_place = chain.get(seq as usize).is_some_and(|now| now["hash"] == event["hash"]);
            assert!(
                is_in_place != lost.contains(&seq) && (is_in_place || seq >= sealed),
                "seed {seed}: {seq} in {accepted}"
            );
        }
        self.assert_once(&chain, self.acknowledged.difference(&before_the_restore));

        let path = format!("/v1/audit/epochs/{}/events", accepted["epoch"]);
        assert_eq!(self.despite_faults(&path, copy.join("\n")).await["still_lost"], json!([]), "seed {seed}");
        self.settle_and_check().await;
        let [recovered, moved, lost] = ["recovered", "moved", "lost"].map(|kind| count(&accepted[kind]));
        RestoreTally { recovered, moved, lost, erased: 0 }
    }

    async fn restart_under_faults(&mut self) -> Value {
        self.despite_faults("/v1/audit/epochs", json!({"reason": "restored"}).to_string()).await;
        let status = self.api.get("/v1/audit/status").await.expect(200);
        status["restarts"].as_array().unwrap().last().unwrap().clone()
    }

    /// Repeats a request until it succeeds, or says that an earlier try has.
    async fn despite_faults(&mut self, path: &str, body: String) -> Value {
        let mut rng = self.rng.fork();
        self.world.faults.set(move |call| (rng.u32(..40) == 0).then(|| fault_for(call, &mut rng)));
        for attempt in 0..500 {
            let reply = self.api.at(&self.world.instance()).send("POST", path, body.clone()).await;
            if reply.status < 300 || (attempt > 0 && reply.json()["code"] == "no_break") {
                self.world.faults.clear();
                self.world.faults.land_late(true).await;
                return reply.json();
            }
            let is_passing = reply.status == 503 || reply.json()["code"] == "changed_meanwhile";
            assert!(is_passing, "seed {}: {}", self.seed, reply.text());
        }
        panic!("seed {}: {path} never succeeds", self.seed);
    }

    fn note_erased(&mut self, chain: &[Value]) {
        let erased = chain.iter().filter(|event| event["salt"].is_null());
        self.erased.extend(erased.map(|event| event["action"].as_str().unwrap().to_owned()));
    }

    fn assert_once<'a>(&self, chain: &[Value], actions: impl Iterator<Item = &'a String>) {
        for action in actions {
            let times = chain.iter().filter(|event| event["action"] == **action).count();
            assert_eq!(times, 1, "seed {}: {action}", self.seed);
        }
    }

    async fn settle_and_check(&mut self) {
        for _ in 0..6 {
            self.world.clock.advance(MemoryQueues::VISIBILITY * 15);
            self.world.tick().await;
        }
        let (seed, chain, report) = (self.seed, self.api.chain().await, self.api.verify().await);
        assert_eq!(report["verified"], true, "seed {seed}: {report}");
        self.assert_once(&chain, self.acknowledged.iter());
        self.note_erased(&chain);
        let everything = self.world.everything_stored().await;
        for action in &self.erased {
            let left = everything.iter().find(|(_, text)| text.contains(&name_in(action)));
            assert_eq!(left.map(|(place, _)| place), None, "seed {seed}: {action} was erased");
        }
        let erasures = self.api.all_pages("/v1/audit/erasures?limit=100").await;
        assert!(!erasures.concat().contains("scheduled"), "seed {seed}: an erasure is stuck: {erasures:?}");
        let export = self.world.export(&self.api, json!({})).await;
        export.verify().unwrap_or_else(|error| panic!("seed {seed}: the export fails: {error}"));
    }
}
