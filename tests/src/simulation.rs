//! Several writers and every job at once, over the real storage code, while any call may go wrong.

use std::{
    cell::{Cell, RefCell},
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use axum::Router;
use bytes::Bytes;
use futures::future::join_all;
use http::StatusCode;
use indelible_log::Segment;
use indelible_platform::{MESSAGE_BYTES, QueueName};
use indelible_service::functions;
use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::{Api, Call, Fault, MemoryQueues, World};

const WRITERS: usize = 3;
const REQUESTS_EACH: usize = 6;
const DAYS: u64 = 3;

/// What one run came to, so that a caller can see that it did something.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub faults: u64,
    pub acknowledged: u64,
    pub queued: u64,
    /// Requests that waited in the bucket: for their size, or after the dead-letter queue.
    pub stored: u64,
    pub parked: u64,
    /// Made under faults, and verified offline.
    pub exports: u64,
    pub erasures: u64,
    pub archivings: u64,
    pub purges: u64,
    /// Segments written, and those of them that replaced several.
    pub segments: u64,
    pub merges: u64,
}

impl std::ops::Add for Tally {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            faults: self.faults + other.faults,
            acknowledged: self.acknowledged + other.acknowledged,
            queued: self.queued + other.queued,
            stored: self.stored + other.stored,
            parked: self.parked + other.parked,
            exports: self.exports + other.exports,
            erasures: self.erasures + other.erasures,
            archivings: self.archivings + other.archivings,
            purges: self.purges + other.purges,
            segments: self.segments + other.segments,
            merges: self.merges + other.merges,
        }
    }
}

/// A webhook that keeps what it is sent, and is sometimes down.
#[derive(Default)]
struct Siem {
    by_seq: BTreeMap<u64, Value>,
    is_down: bool,
    complaints: Vec<String>,
}

impl Siem {
    fn receive(&mut self, body: &[u8]) -> StatusCode {
        if self.is_down {
            return StatusCode::SERVICE_UNAVAILABLE;
        }
        for event in serde_json::from_slice::<Value>(body).unwrap()["events"].as_array().unwrap() {
            let (seq, next) = (event["seq"].as_u64().unwrap(), self.by_seq.len() as u64);
            if seq > next || self.by_seq.entry(seq).or_insert_with(|| event.clone())["hash"] != event["hash"] {
                self.complaints.push(format!("seq {seq} came out of order, or with two hashes"));
            }
        }
        StatusCode::OK
    }
}

struct Simulation {
    world: World,
    api: Api,
    rng: RefCell<fastrand::Rng>,
    siem: Arc<Mutex<Siem>>,
    /// Each event has an action of its own, which outlasts erasure. With it, the receipt if one was given.
    acknowledged: RefCell<BTreeMap<String, Option<Value>>>,
    exports: RefCell<Vec<String>>,
    tally: Arc<Mutex<Tally>>,
}

/// Panics, naming the seed, if a promise is broken.
pub async fn simulate(seed: u64) -> Tally {
    let simulation = Simulation::new(seed).await;
    // One segment short of a merge, so that the last sealing and the merge meet faults.
    for n in 0..4 {
        simulation.seal_one_event(n, 1).await;
    }
    simulation.start_faults(seed);
    simulation.seal_one_event(4, 8).await;
    for day in 0..DAYS {
        let writing = Cell::new(true);
        let callers = async {
            tokio::join!(
                join_all((0..WRITERS).map(|writer| simulation.write(day, writer))),
                simulation.administer(day),
                simulation.search(day)
            );
            writing.set(false);
        };
        tokio::join!(callers, simulation.run_jobs(&writing), simulation.run_jobs(&writing));
        simulation.world.clock.advance_days(1);
    }
    simulation.recover().await;
    simulation.check_exports(seed).await;
    simulation.check(seed).await
}

/// A detail that only the event with this action has.
pub(crate) fn name_in(action: &str) -> String {
    format!("<name in {action}>")
}

/// One of the faults that can befall this call.
pub(crate) fn fault_for(call: &Call, rng: &mut fastrand::Rng) -> Fault {
    let mut kinds = vec![Fault::Fail, Fault::LoseReply, Fault::LandLate(rng.usize(1..60)), Fault::Throttle];
    match call.operation.as_str() {
        "TransactWriteItems" => kinds.extend([Fault::Conflict, Fault::PartlyJudged(rng.usize(..10_000))]),
        "PutItem" | "UpdateItem" | "DeleteItem" | "create" => kinds.push(Fault::Conflict),
        "Query" | "BatchGetItem" | "BatchWriteItem" => kinds.push(Fault::PartialPage),
        _ => {}
    }
    kinds[rng.usize(..kinds.len())]
}

impl Simulation {
    async fn new(seed: u64) -> Self {
        let world = World::with(seed, |config| {
            config.removal_delay = Duration::from_hours(1);
            // Most logs are sealed many times a day, and some only when they are archived.
            config.seal_rows = [8, 16, 32, config.seal_rows][seed as usize % 4];
            config.seal_after = (seed % 4 < 3).then_some(Duration::ZERO);
        })
        .await;
        let (api, siem) = (world.tenant("acme").await, Arc::new(Mutex::new(Siem::default())));
        let receiver = Arc::clone(&siem);
        let url = world
            .network
            .mount("siem.example.com", Router::new().fallback(async move |body: Bytes| receiver.lock().receive(&body)));
        let secret = format!("whsec_{}", "A".repeat(32));
        let forwarder = json!({"name": "siem", "kind": "webhook", "url": url, "secret": secret, "from_seq": 0});
        api.post("/v1/audit/forwarders", forwarder).await.expect(201);
        let retention = json!({"active_days": 1, "retention_days": 2, "auto_purge_enabled": seed.is_multiple_of(3)});
        api.put("/v1/audit/retention", retention).await.expect(200);
        let rng = RefCell::new(fastrand::Rng::with_seed(seed));
        Self {
            world,
            api,
            rng,
            siem,
            acknowledged: RefCell::default(),
            exports: RefCell::default(),
            tally: Arc::default(),
        }
    }

    fn one_in(&self, n: u32) -> bool {
        self.rng.borrow_mut().u32(..n) == 0
    }

    /// From one call in 40 to one in 5, by the seed.
    fn start_faults(&self, seed: u64) {
        let mut rng = fastrand::Rng::with_seed(!seed);
        let (odds, tally) = (rng.u32(5..=40), Arc::clone(&self.tally));
        let rows_of = |key: &str| Segment::named_by(key.rsplit('/').next().unwrap()).unwrap().0;
        let mut starts: BTreeSet<_> =
            self.world.data.under("segments/acme/").keys().map(|key| rows_of(key).start).collect();
        self.world.faults.set(move |call| {
            let (fault, mut tally) = ((rng.u32(..odds) == 0).then(|| fault_for(call, &mut rng)), tally.lock());
            tally.faults += u64::from(fault.is_some());
            tally.stored += u64::from(fault.is_none() && call.operation == "put" && call.mentions("overflow/"));
            tally.parked += u64::from(fault.is_none() && call.operation == "create" && call.mentions("parked/"));
            if fault.is_none() && call.operation == "create" && call.mentions("segments/acme/") {
                let rows = rows_of(&String::from_utf8_lossy(&call.subject));
                tally.segments += 1;
                tally.merges += u64::from(starts.range(rows.clone()).count() > 1);
                starts.retain(|start| !rows.contains(start));
                starts.insert(rows.start);
            }
            fault
        });
    }

    /// Where the log is sealed by age, gives an event a segment of its own, unless faults keep preventing that.
    async fn seal_one_event(&self, n: usize, attempts: usize) {
        let action = format!("sim.alone.{n}");
        let event = json!({"action": action, "actor": {"id": "usr_0", "name": name_in(&action)}});
        let reply = self.api.post("/v1/audit/events", event).await;
        if reply.status < 300 {
            self.acknowledged.borrow_mut().insert(action, reply.json()["receipts"].get(0).cloned());
        }
        for _ in 0..attempts {
            if self.world.config.seal_after.is_none() || self.tally.lock().merges > 0 {
                break;
            }
            self.api.post("/v1/audit/checkpoints", json!({})).await;
            _ = self.world.run_schedule(&functions::RETENTION).await;
            for _ in 0..2 {
                self.world.consume(&self.world.app, QueueName::Retention).await;
            }
        }
    }

    async fn write(&self, day: u64, writer: usize) {
        let mut api = self.api.at(&self.world.instance());
        for request in 0..REQUESTS_EACH {
            let name = format!("sim.{day}.{writer}.{request}");
            let count = if self.one_in(30) { 120 } else { self.rng.borrow_mut().usize(1..4) };
            let actions: Vec<_> = (0..count).map(|n| format!("{name}.{n}")).collect();
            let actor = |action| json!({"id": format!("usr_{writer}"), "name": name_in(action)});
            let mut events: Value =
                actions.iter().map(|action| json!({"action": action, "actor": actor(action)})).collect();
            let is_too_large_for_a_message = self.one_in(100);
            if is_too_large_for_a_message {
                events[0]["metadata"] = json!({"text": "x".repeat(MESSAGE_BYTES * 4 / 5)});
            }
            // A caller who gives up is owed nothing, but must not be recorded twice.
            for _ in 0..3 {
                let prefer = if is_too_large_for_a_message || self.one_in(5) { "respond-async" } else { "wait=10" };
                let reply = api
                    .header("idempotency-key", &name)
                    .header("prefer", prefer)
                    .post("/v1/audit/events", events.clone())
                    .await;
                assert!(matches!(reply.status, 201 | 202 | 503), "{}", reply.text());
                if reply.status != 503 {
                    let receipts = reply.json()["receipts"].clone();
                    let receipts = (0..count).map(|n| receipts.get(n).cloned());
                    self.acknowledged.borrow_mut().extend(actions.iter().cloned().zip(receipts));
                    self.tally.lock().queued += u64::from(reply.status == 202);
                    // The reply may be lost on its way to the caller, too.
                    if !self.one_in(6) {
                        break;
                    }
                }
                api = api.at(&self.world.instance());
            }
        }
    }

    async fn administer(&self, day: u64) {
        let api = self.api.at(&self.world.instance());
        api.post("/v1/keys", json!({"name": "key", "role": "reader"})).await;
        let export = api.post("/v1/audit/exports", json!({"format": "ndjson"})).await;
        assert!(matches!(export.status, 202 | 503), "{}", export.text());
        self.exports.borrow_mut().extend(export.json()["id"].as_str().map(Into::into));
        if day == 1 {
            api.post("/v1/audit/erasures", json!({"actor_id": "usr_0", "reason": "asked"})).await;
        }
        let reply = api.get("/v1/audit/verify").await;
        let is_calm = reply.status == 503 || (reply.status == 200 && reply.json()["mismatch_kind"].is_null());
        assert!(is_calm, "false alarm: {}", reply.text());
    }

    /// While rows move between the table and segments, a search shows today's events once each, or is refused.
    async fn search(&self, day: u64) {
        let api = self.api.at(&self.world.instance());
        for _ in 0..3 {
            let is_due = |(action, receipt): (&String, &Option<Value>)| {
                (action.starts_with(&format!("sim.{day}.1.")) && receipt.is_some()).then(|| action.clone())
            };
            let due: Vec<_> = self.acknowledged.borrow().iter().filter_map(is_due).collect();
            let reply = api.get("/v1/audit/events?actor_id=usr_1&limit=1000").await;
            if reply.status != 503 {
                let page = reply.expect(200);
                let times =
                    |action| page["data"].as_array().unwrap().iter().filter(|one| one["action"] == action).count();
                assert!(page["unreadable"].is_null(), "false alarm: {}", page["unreadable"]);
                assert!(due.into_iter().all(|action| times(action) == 1), "a search missed or repeated an event");
            }
            self.world.consume(&self.world.app, QueueName::Overflow).await;
        }
    }

    async fn run_jobs(&self, writing: &Cell<bool>) {
        let app = self.world.cold_app();
        let mut rounds_left = 2;
        while rounds_left > 0 {
            rounds_left -= i32::from(!writing.get());
            self.siem.lock().is_down = self.one_in(5);
            for function in functions::ALL {
                _ = function.run_schedule(&app, Duration::from_secs(225)).await;
                self.disturb_queues();
                for consumer in function.consumers {
                    self.world.consume(&app, consumer.queue).await;
                }
            }
            tokio::task::yield_now().await;
        }
    }

    /// Any message may come twice. A wake-up may vanish, which SQS's durability rules out for a queued request; but
    /// that may go to the dead-letter queue unread, as when its consumer is throttled.
    fn disturb_queues(&self) {
        let mut waiting = self.world.queues.waiting.lock();
        waiting.retain(|message| {
            matches!(message.queue, QueueName::Overflow | QueueName::OverflowDead) || !self.one_in(10)
        });
        let repeats: Vec<_> = waiting.iter().filter(|_| self.one_in(40)).map(|message| message.repeated()).collect();
        waiting.extend(repeats);
        for message in waiting.iter_mut().filter(|message| message.queue == QueueName::Overflow && self.one_in(30)) {
            message.queue = QueueName::OverflowDead;
        }
    }

    async fn recover(&self) {
        self.world.faults.clear();
        self.world.faults.land_late(true).await;
        self.siem.lock().is_down = false;
        for _ in 0..5 {
            self.world.clock.advance(MemoryQueues::VISIBILITY * 15);
            self.world.tick().await;
        }
    }

    /// Those begun under faults. A removal may have taken one's files, or kept it from ending in time.
    async fn check_exports(&self, seed: u64) {
        for id in self.exports.take() {
            let status = self.world.finish_export(&self.api, &id).await;
            if status["state"] == "completed" {
                let outcome = self.api.download_export(&id).await.verify();
                outcome.unwrap_or_else(|error| panic!("seed {seed}: an export made under faults fails: {error}"));
                self.tally.lock().exports += 1;
            } else {
                let reason = status["reason"].as_str().unwrap();
                assert!(reason.contains("erased or purged") || reason.contains("three days"), "seed {seed}: {status}");
            }
        }
    }

    async fn check(&self, seed: u64) -> Tally {
        let report = self.api.verify().await;
        assert_eq!(report["verified"], true, "seed {seed}: {report}");
        let export = self.world.export(&self.api, json!({"format": "ndjson"})).await;
        export.verify().unwrap_or_else(|error| panic!("seed {seed}: the export fails: {error}"));
        self.world.tick().await;
        let size = self.api.get("/v1/audit/head").await.json()["size"].as_u64().unwrap();
        let alarms = self.world.root.tenant("_system").lines().await.concat();
        assert!(!alarms.contains("verification.failed"), "seed {seed}: false alarm: {alarms}");
        assert!(self.world.data.under("parked/").is_empty(), "seed {seed}: a request stays parked");

        let everything = self.world.everything_stored().await;

        let Siem { by_seq, complaints, .. } = &*self.siem.lock();
        assert_eq!((complaints.first(), by_seq.len() as u64), (None, size), "seed {seed}: the forwarder");
        let count = |action: &str| by_seq.values().filter(|event| event["action"] == action).count() as u64;
        let exported: Vec<Value> = export.lines().iter().map(|line| serde_json::from_str(line).unwrap()).collect();
        let purges = count("indelible.events.purged");
        assert!(exported[0]["seq"] == 0 || purges > 0, "seed {seed}: the export lacks the start of the log");
        assert!(
            exported.iter().all(|event| by_seq[&event["seq"].as_u64().unwrap()]["hash"] == event["hash"]),
            "seed {seed}"
        );

        let is_erased = |event: &&Value| event["salt"].is_null();
        for action in exported.iter().filter(is_erased).map(|event| event["action"].as_str().unwrap()) {
            let left = everything.iter().find(|(_, text)| text.contains(&name_in(action)));
            assert_eq!(left.map(|(place, _)| place), None, "seed {seed}: {action} was erased");
        }

        let mut by_action = BTreeMap::new();
        for event in by_seq.values().filter(|event| event["action"].as_str().unwrap().starts_with("sim.")) {
            assert!(
                by_action.insert(event["action"].as_str().unwrap(), event).is_none(),
                "seed {seed}: twice: {event}"
            );
        }
        let acknowledged = self.acknowledged.borrow();
        for (action, receipt) in acknowledged.iter() {
            let event = by_action.get(action.as_str()).unwrap_or_else(|| panic!("seed {seed}: {action} is lost"));
            assert!(
                receipt.as_ref().is_none_or(|receipt| receipt["hash"] == event["hash"]),
                "seed {seed}: {action} has another receipt"
            );
        }
        let (erasures, archivings) = (count("indelible.events.erased"), count("indelible.events.archived"));
        Tally { acknowledged: acknowledged.len() as u64, erasures, archivings, purges, ..*self.tally.lock() }
    }
}
