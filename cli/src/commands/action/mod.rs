//! `indelible action`

mod file;
mod push;
mod types;

use std::path::PathBuf;

use anyhow::{Result, ensure};
use indelible_client::{Client, segment};
use serde_json::{Value, json};

use crate::{
    Context, Outcome,
    output::{self, Column},
};
use file::{Actions, Listed};

const PATH: &str = "/v1/audit/actions";
const SETTINGS_PATH: &str = "/v1/audit/action-settings";
const COLUMNS: &[Column] = &[
    ("ACTION", "/name"),
    ("VERSION", "/version"),
    ("SHARED", "/shared"),
    ("CATEGORY", "/declaration/category"),
    ("TARGETS", "/declaration/target_types"),
    ("DESCRIPTION", "/declaration/description"),
];

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    task: Task,
    /// The catalogue that holds in all tenants; it takes the root key or a service key
    #[arg(long, global = true)]
    shared: bool,
}

#[derive(clap::Subcommand)]
enum Task {
    /// Load the declarations in a file; only what differs is sent
    Push(push::Args),
    /// Print types, so that a misspelt action fails to compile
    Types {
        /// A file as `push` takes it. Without one, the server's catalogue
        file: Option<PathBuf>,
        #[arg(long, value_enum)]
        language: types::Language,
    },
    /// List the declared actions
    List,
    /// Show an action's declaration; with --json, its earlier versions too
    Show { name: String },
    /// Remove an action's declaration; its events are still recorded
    Remove { name: String },
    /// Show or change what becomes of events that do not fit
    Settings {
        #[arg(long, value_parser = ["warn", "refuse"])]
        on_mismatch: Option<String>,
    },
}

/// One catalogue on the server.
struct Remote {
    client: Client,
    shared: bool,
}

impl Remote {
    fn new(context: &Context, shared: bool) -> Result<Self> {
        Ok(Self { client: if shared { context.deployment_client()? } else { context.client()? }, shared })
    }

    fn list(&self) -> indelible_client::Pages {
        self.client.get(PATH).query("shared", self.shared).query("limit", 1_000).pages()
    }

    fn action(&self, call: fn(&Client, String) -> indelible_client::Call, name: &str) -> indelible_client::Call {
        call(&self.client, format!("{PATH}/{}", segment(name))).query("shared", self.shared)
    }

    async fn settings(&self, change: Option<Value>) -> Result<Value> {
        let call = match change {
            Some(settings) => self.client.put(SETTINGS_PATH).json(&settings),
            None => self.client.get(SETTINGS_PATH),
        };
        Ok(call.query("shared", self.shared).value().await?)
    }
}

pub async fn run(Args { task, shared }: Args, context: &Context) -> Result<Outcome> {
    let remote = || Remote::new(context, shared);
    match task {
        Task::Push(args) => push::run(args, &remote()?, context).await?,
        Task::Types { file, language } => {
            let actions: Actions = match file {
                Some(path) => file::read(&path)?.actions,
                None => {
                    remote()?.list().all::<Listed>().await?.into_iter().map(Listed::checked).collect::<Result<_>>()?
                }
            };
            ensure!(!actions.is_empty(), "no action is declared, so there are no types to write");
            output::exact(&types::write(language, &actions))?;
        }
        Task::List => context.list(COLUMNS, &remote()?.list().values().await?)?,
        Task::Show { name } => show(context, remote()?.action(Client::get, &name).value().await?)?,
        Task::Remove { name } => show(context, remote()?.action(Client::delete, &name).value().await?)?,
        Task::Settings { on_mismatch } => {
            context.show(&remote()?.settings(on_mismatch.map(|choice| json!({"on_mismatch": choice}))).await?)?;
        }
    }
    Ok(Outcome::Success)
}

fn show(context: &Context, mut action: Value) -> Result<()> {
    if let Some(fields) = action.as_object_mut().filter(|_| !context.json) {
        fields.remove("earlier");
    }
    context.show(&action)
}
