//! A catalogue in the table. Each change commits with its event, and with a new version of the catalogue's summary.

use indelible_platform::table::Write;
use indelible_proof::{input::Event, json::canonical};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Action, Declaration, Settings, Version, snapshot};
use crate::{
    Error, Result,
    documents::{Document, Expect},
    log::{self, Change},
    restored::{Restored, parsed},
    scope::Scope,
};

const ACTIONS: &str = "actions";
const SUMMARY: (&str, &str) = ("settings", "actions");
const MAX_ACTIONS: usize = 1_000;
/// Every instance that records a tenant's events holds its catalogue in memory, and reads it at 1 MB a call.
const MAX_BYTES: usize = 4_000_000;
/// Changes to a catalogue race for its summary, and each round has a winner.
const ATTEMPTS: u64 = 40;
const DECLARED: &str = "indelible.action.declared";
const UPDATED: &str = "indelible.action.updated";
const REMOVED: &str = "indelible.action.removed";
const SETTINGS_UPDATED: &str = "indelible.action_settings.updated";

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Summary {
    pub settings: Settings,
    actions: usize,
    bytes: usize,
}

/// `None` for a tenant that never had a catalogue.
pub(super) async fn summary(scope: &Scope) -> Result<Option<Document<Summary>>> {
    scope.document(SUMMARY.0, SUMMARY.1).await
}

pub(super) async fn action(scope: &Scope, name: &str) -> Result<Option<Action>> {
    Ok(scope.document(ACTIONS, name).await?.map(|stored| stored.value))
}

pub(super) async fn actions(scope: &Scope) -> Result<Vec<Action>> {
    Ok(scope.documents(ACTIONS, None, usize::MAX).await?.into_iter().map(|stored| stored.value).collect())
}

/// What a change is decided on.
struct Read {
    summary: Option<Document<Summary>>,
    action: Option<Action>,
}

impl Read {
    /// The summary first: the change is on condition of that, and so of all that is read later.
    async fn of(scope: &Scope, name: Option<&str>) -> Result<Self> {
        let summary = summary(scope).await?;
        Ok(Self { summary, action: action(scope, name.unwrap_or_default()).await? })
    }

    fn summary(&self) -> Summary {
        self.summary.as_ref().map(|stored| stored.value).unwrap_or_default()
    }

    fn put_summary(&self, scope: &Scope, after: Summary) -> Result<Write> {
        Ok(scope.put_document(SUMMARY.0, SUMMARY.1, &after, Expect::as_read(self.summary.as_ref()))?.into())
    }

    /// What puts `after` in the place of the action that was read.
    fn replace(&self, scope: &Scope, name: &str, after: Option<&Action>) -> Result<Vec<Write>> {
        let size = |action: Option<&Action>| action.map_or(Ok(0), |one| serde_json::to_vec(one).map(|json| json.len()));
        let (was, before) = (self.summary(), self.action.as_ref());
        let actions = (was.actions + usize::from(after.is_some())).saturating_sub(usize::from(before.is_some()));
        let bytes = (was.bytes + size(after)?).saturating_sub(size(before)?);
        if actions > MAX_ACTIONS || bytes > MAX_BYTES {
            let limit =
                format!("a catalogue has at most {MAX_ACTIONS} actions, of {MAX_BYTES} bytes with their versions");
            return Err(Error::conflict("too_many_actions", format!("{limit}; remove some")));
        }
        let own = match after {
            Some(after) => scope.put_document(ACTIONS, name, after, Expect::Anything)?.into(),
            None => scope.delete_document(ACTIONS, name, Expect::Anything),
        };
        Ok(vec![own, self.put_summary(scope, Summary { actions, bytes, ..was })?])
    }

    fn audited(&self, scope: &Scope, what: &str, name: &str, after: Option<&Action>) -> Result<Decision> {
        let [was, is] = [self.action.as_ref(), after].map(|action| json!(action.map(Action::without_history)));
        let event = scope.event(what, "security").with("target", json!({"type": "action", "id": name}));
        Ok(Some((event.with_change(was, is), self.replace(scope, name, after)?)))
    }
}

/// `None` if there is nothing to change.
type Decision = Option<(Event, Vec<Write>)>;

async fn change<T>(scope: &Scope, name: Option<&str>, decide: impl Fn(&Read) -> Result<(Decision, T)>) -> Result<T> {
    if scope.tenant().is_system() {
        log::found_system_log(scope.clone()).await?;
    }
    for attempt in 1..=ATTEMPTS {
        let (decision, result) = decide(&Read::of(scope, name).await?)?;
        let Some((event, writes)) = decision else { return Ok(result) };
        let outcome = writes.into_iter().fold(Change::new(scope, event), Change::write).try_commit().await;
        snapshot::forget(scope);
        if outcome?.is_ok() {
            return Ok(result);
        }
        scope.instance().pause(0, 10 * attempt).await;
    }
    Err(Error::changed_meanwhile())
}

/// `declared` is given the action's present declaration, or an empty one. Declaring the same again changes nothing.
pub(crate) async fn declare(
    scope: &Scope,
    name: &str,
    declared: impl Fn(Declaration) -> Declaration,
) -> Result<Action> {
    change(scope, Some(name), |read| {
        let (before, now) = (read.action.as_ref(), scope.now());
        let declaration = declared(before.map(|before| before.newest.declaration.clone()).unwrap_or_default());
        declaration.check(name)?;
        let newest = match before.map(|before| (before, &before.newest)) {
            Some((before, was)) if was.declaration == declaration => return Ok((None, before.clone())),
            Some((_, was)) if was.declaration.has_rules_of(&declaration) => Version { declaration, ..*was },
            was => Version { version: was.map_or(1, |(_, was)| was.version + 1), versioned_at: now, declaration },
        };
        let (shared, created_at) = (scope.tenant().is_system(), before.map_or(now, |before| before.created_at));
        let after = Action { name: name.to_owned(), shared, newest, earlier: Vec::new(), created_at, updated_at: now };
        let after = after.succeeding(before);
        Ok((read.audited(scope, if before.is_some() { UPDATED } else { DECLARED }, name, Some(&after))?, after))
    })
    .await
}

/// Gives what it removed.
pub(super) async fn remove(scope: &Scope, name: &str) -> Result<Action> {
    change(scope, Some(name), |read| {
        let before = read.action.clone().ok_or_else(|| Error::no_such("action in this catalogue"))?;
        Ok((read.audited(scope, REMOVED, name, None)?, before))
    })
    .await
}

pub(super) async fn set(scope: &Scope, settings: Settings) -> Result<()> {
    change(scope, None, |read| {
        let before = read.summary();
        let event = scope.event(SETTINGS_UPDATED, "security").with_change(json!(before.settings), json!(settings));
        let write = read.put_summary(scope, Summary { settings, ..before })?;
        Ok(((before.settings != settings).then(|| (event, vec![write])), ()))
    })
    .await
}

pub(crate) async fn restore(scope: &Scope, event: &Value) -> Result<Restored> {
    let name = match event["action"].as_str() {
        Some(DECLARED | UPDATED | REMOVED) => event["target"]["id"].as_str(),
        Some(SETTINGS_UPDATED) => None,
        _ => return Ok(Restored::default()),
    };
    let read = Read::of(scope, name).await?;
    let stored = match name {
        Some(_) => canonical(&json!(read.action.as_ref().map(Action::without_history))),
        None => canonical(&json!(read.summary().settings)),
    };
    if stored == canonical(&event["after"]) {
        return Ok(Restored::default());
    } else if stored != canonical(&event["before"]) {
        return Ok(Restored { is_superseded: true, ..Restored::default() });
    }
    snapshot::forget(scope);
    let unreadable = || Error::internal("the event's snapshot cannot be read");
    Ok(Restored::by(match name {
        Some(name) => {
            let after: Option<Action> = parsed(&event["after"]).ok_or_else(unreadable)?;
            read.replace(scope, name, after.map(|after| after.succeeding(read.action.as_ref())).as_ref())?
        }
        None => {
            let settings = parsed(&event["after"]).ok_or_else(unreadable)?;
            vec![read.put_summary(scope, Summary { settings, ..read.summary() })?]
        }
    }))
}
