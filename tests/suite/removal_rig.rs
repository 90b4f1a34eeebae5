//! What the tests of archiving, purging and erasure share: a tenant, time, and a database admin's hands.

use std::{pin::Pin, sync::Arc, task::Poll, time::Duration};

use indelible_platform::{
    Message, QueueName,
    table::{Item, Key, Write},
};
use indelible_proof::{EventId, Hash, Timestamp, chain::Record, json::canonical, record::rehash};
use indelible_service::functions;
use indelible_tests::{Api, Call, World};
use parking_lot::Mutex;
use serde_json::{Value, json};

pub const RETENTION: &str = "/v1/audit/retention";
pub const HOLDS: &str = "/v1/audit/holds";
pub const ERASURES: &str = "/v1/audit/erasures";
pub const PERSON: &str = "ada@example.com";
pub const BUDGET: Duration = Duration::from_secs(225);

pub struct Acme {
    pub world: World,
    pub api: Api,
}

pub type Running<'a> = Pin<Box<dyn Future<Output = bool> + 'a>>;

/// An event that has the address as its actor's id, its target's name and in its diff.
pub fn personal_event() -> Value {
    json!({
        "action": "profile.updated",
        "actor": {"id": PERSON, "name": "Ada Quill"},
        "target": {"type": "profile", "id": "p1", "name": PERSON},
        "before": {"email": "none"},
        "after": {"email": PERSON},
    })
}

pub fn key(collection: &str, id: &str) -> Key {
    Key { partition: format!("acme#{collection}"), sort: id.into() }
}

impl Acme {
    pub async fn new() -> Self {
        Self::of(World::new().await).await
    }

    pub async fn of(world: World) -> Self {
        Self { api: world.tenant("acme").await, world }
    }

    /// Archives after 30 days and purges after 100.
    pub async fn purge_automatically(&self) {
        let settings = json!({"active_days": 30, "retention_days": 100, "auto_purge_enabled": true});
        self.api.put(RETENTION, settings).await.expect(200);
    }

    pub async fn erase(&self, mut selector: Value) -> String {
        selector["reason"] = format!("asked for by {PERSON}").into();
        self.api.post(ERASURES, selector).await.expect(202)["id"].as_str().unwrap().to_owned()
    }

    pub async fn erase_person(&self) -> String {
        self.erase(json!({"actor_id": PERSON})).await
    }

    pub async fn erasure(&self, id: &str) -> Value {
        self.api.get(&format!("{ERASURES}/{id}")).await.expect(200)
    }

    pub async fn hold(&self, from: Option<Timestamp>) -> String {
        let hold = self.api.post(HOLDS, json!({"reason": "litigation", "from": from})).await.expect(201);
        hold["id"].as_str().unwrap().to_owned()
    }

    pub async fn release(&self, hold: &str) {
        self.api.delete(&format!("{HOLDS}/{hold}")).await.expect(200);
    }

    /// A webhook that gets the whole log, and answers each body with the status that `answer` gives.
    pub async fn forward_to(&self, answer: impl Fn(&str) -> u16 + Clone + Send + Sync + 'static) -> String {
        let receive = move |body: String| std::future::ready(http::StatusCode::from_u16(answer(&body)).unwrap());
        let url = self.world.network.mount("siem.example.com", axum::Router::new().fallback(receive));
        let forwarder = json!({"name": "siem", "kind": "webhook", "url": url, "from_seq": 0, "secret": format!("whsec_{}", "A".repeat(32))});
        let created = self.api.post("/v1/audit/forwarders", forwarder).await.expect(201);
        format!("/v1/audit/forwarders/{}", created["id"].as_str().unwrap())
    }

    /// Runs every job until all that is due has been done.
    pub async fn settle(&self) {
        for _ in 0..4 {
            self.world.tick().await;
        }
    }

    pub async fn after_days(&self, days: u64) {
        self.world.clock.advance_days(days);
        self.settle().await;
    }

    pub async fn pin(&self) {
        let reply = self.api.post("/v1/audit/checkpoints", json!({})).await;
        assert!(reply.status < 300, "{}", reply.text());
    }

    /// One turn of the job at an instance of its own. Gives whether it ended without an error.
    pub fn turn(&self, budget: Duration) -> Running<'_> {
        Box::pin(async move {
            let wake_up = Message { id: "1".into(), body: json!({"tenant": "acme", "hops": 0}).to_string() };
            let failed = functions::RETENTION.consumers[0].consume(&self.world.cold_app(), vec![wake_up], budget).await;
            self.world.queues.lose_all(QueueName::Retention);
            failed.is_empty()
        })
    }

    /// A turn, stalled just before the first call that `is_the_one` picks; `None` if it ended without one.
    pub async fn stalled_turn(
        &self,
        mut is_the_one: impl FnMut(&Call) -> bool + Send + 'static,
    ) -> Option<Running<'_>> {
        let reached = Arc::new(Mutex::new(false));
        let flag = Arc::clone(&reached);
        self.world.faults.set(move |call| {
            *flag.lock() |= is_the_one(call);
            None
        });
        let mut turn = self.turn(BUDGET);
        let has_stalled = std::future::poll_fn(|context| match turn.as_mut().poll(context) {
            Poll::Ready(_) => Poll::Ready(false),
            Poll::Pending if *reached.lock() => Poll::Ready(true),
            Poll::Pending => Poll::Pending,
        });
        let has_stalled = has_stalled.await;
        self.world.faults.clear();
        has_stalled.then_some(turn)
    }

    /// `archived_before` and `purged_before`.
    pub async fn boundaries(&self) -> (u64, u64) {
        let status = self.api.get(&format!("{RETENTION}/status")).await.expect(200);
        (status["archived_before"].as_u64().unwrap(), status["purged_before"].as_u64().unwrap())
    }

    pub async fn purge_blocked_by(&self) -> Value {
        self.api.get(&format!("{RETENTION}/status")).await.expect(200)["purge_blocked_by"].clone()
    }

    pub async fn size(&self) -> u64 {
        self.api.get("/v1/audit/head").await.expect(200)["size"].as_u64().unwrap()
    }

    /// The active events with this action.
    pub async fn events(&self, action: &str) -> Vec<Value> {
        self.api.chain().await.into_iter().filter(|event| event["action"] == action).collect()
    }

    /// It verifies, and the scheduled verifier has raised no alarm.
    pub async fn assert_sound(&self) {
        self.api.assert_verified().await;
        let status = self.api.get("/v1/audit/status").await.expect(200);
        assert!(status["finding"].is_null(), "{status}");
    }

    pub async fn assert_fails(&self, kind: &str, seq: u64) {
        let report = self.api.verify().await;
        let found = (&report["verified"], &report["mismatch_kind"], &report["first_mismatch_seq"]);
        assert_eq!(found, (&json!(false), &json!(kind), &json!(seq)), "{report}");
    }

    /// Where the text is: items, and every version of every object, decompressed.
    pub async fn copies_of(&self, text: &str) -> Vec<String> {
        self.world.everything_stored().await.into_iter().filter(|one| one.1.contains(text)).map(|one| one.0).collect()
    }

    pub async fn item(&self, collection: &str, id: &str) -> Item {
        self.world.table.get(key(collection, id)).await.unwrap().unwrap()
    }

    pub async fn delete_item(&self, collection: &str, id: &str) {
        self.world.table.write(Write::Delete(key(collection, id), None)).await.unwrap();
    }

    pub async fn edit_head_state(&self, edit: impl FnOnce(&mut Value)) {
        let head = self.item("head", "-").await;
        let mut state = serde_json::from_str(head.text("state").unwrap()).unwrap();
        edit(&mut state);
        self.world.put_item(head.with("state", state.to_string())).await;
    }

    /// Leaves a row exactly as an erasure would.
    pub async fn strip_by_hand(&self, seq: u64) {
        let row = self.world.row("acme", seq).await.unwrap();
        self.world.put_row("acme", seq, Record::check(&row).unwrap().to_erased()).await;
    }

    /// Appends an edited copy of an event, well hashed, at the head's time. Gives its position.
    pub async fn append_by_hand(&self, like: &Value, edit: impl FnOnce(&mut Value)) -> u64 {
        let (head, seq, mut record) = (self.item("head", "-").await, self.size().await, like.clone());
        let time: Timestamp = head.text("time").unwrap().parse().unwrap();
        (record["seq"], record["recorded_at"]) = (seq.into(), json!(time));
        record["id"] = json!(EventId::new(time, seq, 0));
        edit(&mut record);
        let hash = rehash(&mut record, Hash::from_hex(head.text("hash").unwrap())).unwrap();

        self.world.put_row("acme", seq, canonical(&record)).await;
        self.world.put_item(head.with("size", seq + 1).with("hash", hash.to_string())).await;
        seq
    }
}
