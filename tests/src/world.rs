use std::{collections::HashSet, sync::Arc, time::Duration};

use indelible_local::{
    KeyFiles, TABLE_NAME,
    engine::Engine,
    wire::{Wire, table_over},
};
use indelible_log::{Row, decode_block, encode_block};
use indelible_platform::{
    Clock, Platform, QueueName, Random, Secret,
    table::{Item, Key, Query, Table, Write},
};
use indelible_service::{App, Config, functions, jobs::Function, row_key};
use tempfile::TempDir;

use crate::{
    Api, Faults, FaultyKeys, FaultyWire, MemoryObjects, MemoryQueues, MockAccount, Network, SeededRandom, Service,
    TestClock,
};

pub const ROOT_KEY: &str = "root-key-for-tests";
const JOB_BUDGET: Duration = Duration::from_secs(225);

/// A whole deployment in memory. Nothing runs by itself: a test calls the API, moves the clock and runs the jobs.
pub struct World {
    /// The root key, at the world's own instance.
    pub root: Api,
    pub app: App,
    pub clock: Arc<TestClock>,
    pub faults: Arc<Faults>,
    /// The table as a database admin has it: no fault reaches it, and no call is counted.
    pub table: Table,
    pub data: Arc<MemoryObjects>,
    pub pins: Arc<MemoryObjects>,
    pub queues: Arc<MemoryQueues>,
    pub keys: Arc<KeyFiles>,
    pub network: Arc<Network>,
    pub account: Arc<MockAccount>,
    /// What further instances are made from.
    pub platform: Platform,
    pub config: Config,
    _key_folder: TempDir,
}

impl World {
    pub async fn new() -> Self {
        Self::with(0, |_| {}).await
    }

    pub async fn with(seed: u64, configure: impl FnOnce(&mut Config)) -> Self {
        Self::on_clock(None, seed, configure).await
    }

    /// With a clock of the caller's, such as the real one, in place of [`Self::clock`].
    pub async fn on_clock(other: Option<Arc<dyn Clock>>, seed: u64, configure: impl FnOnce(&mut Config)) -> Self {
        let (engine, name) = storage();
        let table = table_over(Arc::clone(&engine), &name);
        table.create_if_absent().await.unwrap();
        let (clock, faults) = (Arc::new(TestClock::default()), Arc::new(Faults::default()));
        let used_clock = other.unwrap_or(clock.clone());
        let random: Arc<dyn Random> = Arc::new(SeededRandom::new(seed));
        let key_folder = TempDir::new().unwrap();
        let keys =
            Arc::new(KeyFiles::open(key_folder.path().into(), Some(Secret::new(ROOT_KEY)), random.clone()).unwrap());
        let data = Arc::new(MemoryObjects::new(Service::Data, faults.clone()));
        let pins = Arc::new(MemoryObjects::new(Service::Pins, faults.clone()));
        let queues = Arc::new(MemoryQueues::new(used_clock.clone(), faults.clone()));
        let (network, account) = (Arc::new(Network::default()), Arc::new(MockAccount::default()));
        let platform = Platform {
            tables: Arc::new(table_over(Arc::new(FaultyWire { inner: engine, faults: faults.clone() }), &name)),
            data: data.clone(),
            pins: pins.clone(),
            queues: queues.clone(),
            keys: Arc::new(FaultyKeys { inner: keys.clone(), faults: faults.clone() }),
            egress: network.clone(),
            account: Some(account.clone()),
            clock: used_clock,
            random,
        };
        let mut config = Config { deployment: "test.example".into(), ..Config::default() };
        configure(&mut config);
        let app = App::new(platform.clone(), config.clone());
        let root = Self::root_at(&app);
        Self {
            root,
            app,
            clock,
            faults,
            table,
            data,
            pins,
            queues,
            keys,
            network,
            account,
            platform,
            config,
            _key_folder: key_folder,
        }
    }

    fn root_at(app: &App) -> Api {
        Api::in_process(indelible_service::http::router(app, &functions::ALL)).key(ROOT_KEY)
    }

    /// Another instance over the same storage, remembering nothing.
    pub fn cold_app(&self) -> App {
        App::new(self.platform.clone(), self.config.clone())
    }

    /// The root key at another instance.
    pub fn instance(&self) -> Api {
        Self::root_at(&self.cold_app())
    }

    /// Creates a tenant, and gives the root key naming it.
    pub async fn tenant(&self, id: &str) -> Api {
        self.root.create_tenant(id).await
    }

    pub async fn run_schedule(&self, function: &Function) -> indelible_service::Result<()> {
        function.run_schedule(&self.app, JOB_BUDGET).await
    }

    /// Hands one batch of a queue to its consumer, and gives the batch's size.
    pub async fn consume(&self, app: &App, queue: QueueName) -> usize {
        let mut consumers = functions::ALL.iter().flat_map(|function| function.consumers);
        let Some(consumer) = consumers.find(|consumer| consumer.queue == queue) else { return 0 };
        let messages = self.queues.receive(queue, consumer.batch_size);
        let mut done: HashSet<_> = messages.iter().map(|message| message.id.clone()).collect();
        let count = messages.len();
        if count > 0 {
            consumer.consume(app, messages, JOB_BUDGET).await.iter().for_each(|failed| _ = done.remove(failed));
            self.queues.delete(&done);
        }
        count
    }

    /// One schedule of the verifier, and the work that it queues.
    pub async fn run_verifier(&self) {
        self.run_schedule(&functions::VERIFY).await.unwrap();
        while self.consume(&self.app, QueueName::Verify).await > 0 {}
    }

    /// Consumes every queue until no message is visible.
    pub async fn drain(&self) {
        for _ in 0..1_000 {
            let mut handled = 0;
            for queue in QueueName::ALL {
                handled += self.consume(&self.app, queue).await;
            }
            if handled == 0 {
                return;
            }
        }
        panic!("the queues feed themselves");
    }

    /// One period of a deployment's life: every schedule, each followed by the work it queued. Failures are left for the next.
    pub async fn tick(&self) {
        for function in functions::ALL {
            _ = self.run_schedule(function).await;
            self.drain().await;
        }
    }

    /// The block that holds a position, if the table has one.
    pub async fn block(&self, tenant: &str, seq: u64) -> Option<Item> {
        let Key { partition, sort } = row_key(&tenant.parse().unwrap(), seq);
        let query = Query { partition, to: Some(sort), descending: true, ..Query::default() };
        let block = self.table.query_up_to(query, 1).await.unwrap().pop();
        block.filter(|block| decode_block(block).is_some_and(|rows| rows.iter().any(|row| row.seq == seq)))
    }

    /// An event's record, if it is in the table.
    pub async fn row(&self, tenant: &str, seq: u64) -> Option<String> {
        decode_block(&self.block(tenant, seq).await?)?.into_iter().find(|row| row.seq == seq).map(|row| row.text)
    }

    /// Writes an item behind the service's back.
    pub async fn put_item(&self, item: Item) {
        self.table.write(Write::Put(item, None)).await.unwrap();
    }

    /// Changes a line of its block, or adds a block for it.
    pub async fn put_row(&self, tenant: &str, seq: u64, text: impl Into<String>) {
        let mut rows = self.take_block(tenant, seq).await;
        rows.retain(|row| row.seq != seq);
        rows.insert(rows.partition_point(|row| row.seq < seq), Row { seq, text: text.into() });
        self.put_blocks(tenant, &rows).await;
    }

    /// Leaves the rows before and after it in blocks of their own.
    pub async fn delete_row(&self, tenant: &str, seq: u64) {
        let mut rows = self.take_block(tenant, seq).await;
        rows.retain(|row| row.seq != seq);
        self.put_blocks(tenant, &rows).await;
    }

    async fn take_block(&self, tenant: &str, seq: u64) -> Vec<Row> {
        let Some(block) = self.block(tenant, seq).await else { return Vec::new() };
        self.table.write(Write::Delete(block.key(), None)).await.unwrap();
        decode_block(&block).unwrap()
    }

    async fn put_blocks(&self, tenant: &str, rows: &[Row]) {
        for run in rows.chunk_by(|one, next| one.seq + 1 == next.seq) {
            let lines: String = run.iter().flat_map(|row| [&row.text, "\n"]).collect();
            self.put_item(encode_block(&tenant.parse().unwrap(), run[0].seq, &lines).unwrap()).await;
        }
    }

    /// Makes the table what it was when [`Self::items`] gave `backup`.
    pub async fn restore(&self, backup: &[Item]) {
        self.table.delete_many(self.items().await.iter().map(Item::key).collect()).await.unwrap();
        for item in backup {
            self.put_item(item.clone()).await;
        }
    }

    /// Every item in the table.
    pub async fn items(&self) -> Vec<Item> {
        let scan = self.table.client().scan().table_name(self.table.name()).consistent_read(true);
        scan.into_paginator().items().send().try_collect().await.unwrap().into_iter().map(Item).collect()
    }
}

/// The embedded engine; or, for a second opinion, a new table in the DynamoDB at `INDELIBLE_TEST_DYNAMODB_URL`.
fn storage() -> (Arc<dyn Wire>, String) {
    match std::env::var("INDELIBLE_TEST_DYNAMODB_URL") {
        Ok(url) => (Arc::new(RemoteWire(Api::remote(&url))), format!("indelible-{}", fastrand::u64(..))),
        Err(_) => (Arc::new(Engine::in_memory().unwrap()), TABLE_NAME.into()),
    }
}

struct RemoteWire(Api);

#[async_trait::async_trait]
impl Wire for RemoteWire {
    async fn call(&self, operation: &str, body: bytes::Bytes) -> indelible_local::wire::Reply {
        let unchecked = "AWS4-HMAC-SHA256 Credential=local/20260101/us-east-1/dynamodb/aws4_request, SignedHeaders=host, Signature=0";
        let api =
            self.0.header("x-amz-target", &format!("DynamoDB_20120810.{operation}")).header("authorization", unchecked);
        let reply = api.header("content-type", "application/x-amz-json-1.0").send("POST", "/", body).await;
        (reply.status != 0).then(|| (reply.status, reply.text()))
    }
}
