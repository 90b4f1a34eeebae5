//! The baseline: a plain PostgreSQL 15 table with five indexes, `jsonb` and no chain, on a loopback port.

use std::{
    net::TcpListener,
    os::unix::{fs::MetadataExt, process::CommandExt},
    path::Path,
    process::{Command, Stdio},
};

use tempfile::TempDir;
use tokio_postgres::{Client, NoTls};

/// Where Debian's package `postgresql-15` puts them.
const PROGRAMS: &str = "/usr/lib/postgresql/15/bin";
/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65_534;

const SCHEMA: &str = "
    create table events (
        seq bigserial primary key, tenant text not null, occurred_at timestamptz not null, action text not null,
        actor_id text, target_id text, project text, outcome text not null, event jsonb not null
    );
    create index on events (tenant, occurred_at, seq);
    create index on events (tenant, actor_id, occurred_at, seq);
    create index on events (tenant, action, occurred_at, seq);
    create index on events (tenant, target_id, occurred_at, seq);
    create index on events (tenant, project, occurred_at, seq);";

const INSERT: &str = "
    insert into events (tenant, occurred_at, action, actor_id, target_id, project, outcome, event)
    select 'acme', clock_timestamp(), e->>'action', e->'actor'->>'id', e->'target'->>'id', e->>'project',
        coalesce(e->>'outcome', 'success'), e
    from jsonb_array_elements($1::text::jsonb) as e";

pub struct Postgres {
    client: Client,
    folder: TempDir,
}

fn program(name: &str, folder: &Path) -> Command {
    let mut command = Command::new(Path::new(PROGRAMS).join(name));
    let owner = folder.metadata().unwrap();
    command.uid(owner.uid()).gid(owner.gid()).current_dir(folder).args(["-D", "data"]).stdout(Stdio::null());
    command
}

impl Postgres {
    /// With its default settings, so each commit is synced to disk, as `serve`'s are.
    pub async fn start() -> Self {
        assert!(Path::new(PROGRAMS).exists(), "this benchmark needs Debian's package postgresql-15");
        let folder = TempDir::new().unwrap();
        if folder.path().metadata().unwrap().uid() == 0 {
            std::os::unix::fs::chown(folder.path(), Some(NOBODY), Some(NOBODY)).unwrap();
        }
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let options = format!("-p {port} -c listen_addresses=127.0.0.1 -c unix_socket_directories=");
        let create = ["-U", "bench", "-A", "trust", "-E", "UTF8", "--locale", "C.UTF-8"];
        for (name, arguments) in [("initdb", &create[..]), ("pg_ctl", &["-w", "-o", &options, "-l", "log", "start"])] {
            assert!(program(name, folder.path()).args(arguments).status().unwrap().success(), "{name} failed");
        }
        let address = format!("host=127.0.0.1 port={port} user=bench dbname=postgres");
        let (client, connection) = tokio_postgres::connect(&address, NoTls).await.unwrap();
        tokio::spawn(connection);
        client.batch_execute(SCHEMA).await.unwrap();
        Self { client, folder }
    }

    /// One transaction for a JSON array of events.
    pub async fn insert(&self, events: &str) {
        self.client.execute(INSERT, &[&events]).await.unwrap();
    }

    pub async fn analyze(&self) {
        self.client.batch_execute("vacuum analyze events").await.unwrap();
    }

    /// How many events are on the first page of 100, newest first.
    pub async fn page(&self, condition: &str) -> usize {
        let query = format!(
            "select event::text from events where tenant = 'acme' and {condition}
             order by occurred_at desc, seq desc limit 100"
        );
        self.client.query(&query, &[]).await.unwrap().len()
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        _ = program("pg_ctl", self.folder.path()).args(["-w", "-m", "immediate", "stop"]).status();
    }
}
