use std::{fs, path::PathBuf, sync::Arc, time::Duration};

use anyhow::Context;
use indelible_platform::{Clock, Platform, Random, Secret, SystemClock, SystemRandom, egress::Guard, table::Table};
use indelible_service::{App, Config, functions};
use tokio::net::TcpListener;

use crate::{Folder, FolderQueues, KeyFiles, engine::Engine, wire, workers};

pub const TABLE_NAME: &str = "indelible";

pub struct Options {
    /// The folder that holds everything.
    pub data: PathBuf,
    /// A DynamoDB to use instead of the embedded one.
    pub dynamodb_url: Option<String>,
    /// Otherwise one is made and kept in the folder.
    pub root_key: Option<Secret>,
    /// The period of every schedule.
    pub tick: Duration,
    pub config: Config,
}

impl Options {
    pub fn new(data: impl Into<PathBuf>) -> Self {
        Self {
            data: data.into(),
            dynamodb_url: None,
            root_key: None,
            tick: Duration::from_secs(10),
            config: Config::default(),
        }
    }
}

/// The whole service in one process.
pub struct Stack {
    pub table: Table,
    pub keys: Arc<KeyFiles>,
    pub app: App,
    /// Unless the table is elsewhere.
    engine: Option<Engine>,
    queues: Arc<FolderQueues>,
    tick: Duration,
}

impl Stack {
    pub async fn open(Options { data, dynamodb_url, root_key, tick, config }: Options) -> anyhow::Result<Self> {
        let mut folder = fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut folder, 0o700);
        folder
            .recursive(true)
            .create(&data)
            .with_context(|| format!("cannot make the data folder {}", data.display()))?;

        let (table, engine) = match dynamodb_url {
            Some(url) => {
                (Table::new(aws_sdk_dynamodb::Client::from_conf(wire::local_config(&url).build()), TABLE_NAME), None)
            }
            None => {
                let engine = Engine::open(&data.join("table.sqlite"))?;
                (wire::table_over(Arc::new(engine.clone()), TABLE_NAME), Some(engine))
            }
        };
        table.create_if_absent().await.context("cannot reach DynamoDB")?;
        let (clock, random): (Arc<dyn Clock>, Arc<dyn Random>) = (Arc::new(SystemClock), Arc::new(SystemRandom));
        let keys =
            Arc::new(KeyFiles::open(data.join("keys"), root_key, Arc::clone(&random)).context("cannot open the keys")?);
        let queues = Arc::new(FolderQueues::new(data.join("queues"), Arc::clone(&clock), Arc::clone(&random)));
        queues.release_taken().context("cannot open the queues")?;
        let platform = Platform {
            tables: Arc::new(table.clone()),
            data: Arc::new(Folder::new(data.join("objects"))),
            pins: Arc::new(Folder::new(data.join("pins"))),
            queues: queues.clone(),
            keys: keys.clone(),
            egress: Arc::new(Guard::default()),
            account: None,
            clock,
            random,
        };
        Ok(Self { table, keys, app: App::new(platform, config), engine, queues, tick })
    }

    /// Serves every function's routes and runs their jobs, until the future is dropped. Stopping at any moment is safe.
    pub fn serve(&self, listener: TcpListener) -> impl Future<Output = std::io::Result<()>> + use<> {
        let (app, queues, tick) = (self.app.clone(), Arc::clone(&self.queues), self.tick);
        let (engine, routes) = (self.engine.clone(), self.serve_without_jobs(listener));
        async move {
            let _workers = workers::start(&app, &queues, engine, tick);
            routes.await
        }
    }

    /// Nothing happens but what a request does.
    pub fn serve_without_jobs(&self, listener: TcpListener) -> impl Future<Output = std::io::Result<()>> + use<> {
        let listener = axum::serve::ListenerExt::tap_io(listener, |stream| _ = stream.set_nodelay(true));
        axum::serve(listener, indelible_service::http::router(&self.app, &functions::ALL)).into_future()
    }
}
