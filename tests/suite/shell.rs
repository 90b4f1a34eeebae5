//! A user's shell: the real command, set up for a fresh server with one tenant.

use std::process::Stdio;

use indelible_client::Client;
use indelible_tests::{ROOT_KEY, Server};
use serde_json::Value;
use tempfile::TempDir;
use tokio::{io::AsyncWriteExt, process::Command};

pub struct Shell {
    pub url: String,
    pub key: String,
    pub tenant: String,
    pub server: Server,
    scratch: TempDir,
}

#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Ran {
    #[track_caller]
    pub fn json(&self) -> Value {
        let Ok(value) = indelible_proof::json::read(&self.out) else { panic!("not one JSON value: {self:?}") };
        value
    }
}

impl Shell {
    pub async fn start() -> Self {
        Self::start_with(&[]).await
    }

    /// With further flags for `serve`.
    pub async fn start_with(flags: &[&str]) -> Self {
        let server = Server::start(flags);
        server.root.create_tenant("acme").await;
        Self {
            url: server.url.clone(),
            key: ROOT_KEY.into(),
            tenant: "acme".into(),
            server,
            scratch: TempDir::new().unwrap(),
        }
    }

    pub fn client(&self) -> Client {
        Client::new(&self.url, &self.key).unwrap().with_tenant(&self.tenant)
    }

    /// A file's name in the scratch folder.
    pub fn path(&self, name: &str) -> String {
        self.scratch.path().join(name).display().to_string()
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::from(self.server.command(&self.tenant));
        command.args(args).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
        command
    }

    pub async fn run(&self, args: &[&str]) -> Ran {
        self.pipe(args, "").await
    }

    pub async fn pipe(&self, args: &[&str], input: impl AsRef<[u8]>) -> Ran {
        let mut child = self.command(args).stdin(Stdio::piped()).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        // The command may end without reading it all.
        let feed = async move { _ = stdin.write_all(input.as_ref()).await };
        let output = tokio::join!(feed, child.wait_with_output()).1.unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Ran { code: output.status.code().unwrap(), out: text(output.stdout), err: text(output.stderr) }
    }

    /// The tenant's records in chain order, without the service's own.
    pub async fn events(&self) -> Vec<Value> {
        let mut events = self.server.root.tenant(&self.tenant).chain().await;
        events.retain(|event| !event["action"].as_str().unwrap().starts_with("indelible."));
        events
    }
}
