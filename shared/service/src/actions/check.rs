//! Whether an event fits what is declared about its action.

use std::{collections::BTreeMap, sync::Arc};

use indelible_proof::input::{Event, Remark};
use serde_json::{Map, Value};

use super::{
    Declaration, OnMismatch, Version,
    schema::Schema,
    snapshot::{self, Catalogue, Entry},
};
use crate::scope::Scope;

/// The field by which an event asks for an earlier version. The input rules keep it under `extra`.
const VERSION: &str = "version";

pub(crate) enum Finding {
    Warning(Remark),
    Refusal(Remark),
}

/// The catalogues that hold in one tenant.
pub(crate) struct Checker {
    /// The tenant's own comes first.
    catalogues: Vec<Arc<Catalogue>>,
    is_complete: bool,
}

impl Checker {
    pub async fn of(scope: &Scope) -> Self {
        let system = scope.for_shared_settings();
        let (own, shared) = futures::join!(snapshot::recent(scope), snapshot::recent(&system));
        let is_complete = own.is_some() && shared.is_some();
        // Without the tenant's own, a shared declaration might refuse what the tenant has declared otherwise.
        let shared = shared.filter(|_| own.is_some());
        let catalogues = own.into_iter().chain(shared).filter(|one| !one.entries.is_empty()).collect();
        Self { catalogues, is_complete }
    }

    /// What a request must be told, whatever its events are.
    pub fn caveat(&self) -> Option<&'static str> {
        (!self.is_complete).then_some("the catalogue of actions could not be read, so these events were not checked")
    }

    /// Whether an event, as it was sent, may get its category from the catalogue.
    pub fn may_categorise(&self, input: &Value) -> bool {
        let names_one = |(name, value): (&String, &Value)| {
            name.eq_ignore_ascii_case("category") && value.as_str().is_some_and(|text| !text.trim().is_empty())
        };
        !self.catalogues.is_empty() && !input.as_object().into_iter().flatten().any(names_one)
    }

    pub fn categorised(&self, event: Event) -> Event {
        match self.entry(&event).and_then(|(_, entry)| entry.action.newest.declaration.category.as_deref()) {
            Some(category) => event.with("category", category),
            None => event,
        }
    }

    /// Whether the input rules warn of a field that has a meaning here.
    pub fn explains(&self, event: &Event, warning: &Remark) -> bool {
        warning.field == VERSION && self.entry(event).is_some_and(|(_, entry)| named_version(entry, event).is_some())
    }

    pub fn check(&self, event: &Event) -> Option<Finding> {
        let (catalogue, entry) = self.entry(event)?;
        let (place, Version { version, declaration, .. }) =
            named_version(entry, event).unwrap_or((0, &entry.action.newest));
        let against = |what: &str| format!("{what} version {version} of the action {}", entry.action.name);
        let fault = match entry.rules.get(place)?.get_or_init(|| Rules::compile(declaration)) {
            Some(rules) => rules.check(declaration, event.fields()).err()?,
            None => Fault::Unchecked(Remark::new("action", "its stored schema is damaged")),
        };
        Some(match fault {
            Fault::Unchecked(Remark { field, message }) => {
                Finding::Warning(Remark::new(field, format!("{}: {message}", against("was not checked against"))))
            }
            Fault::Mismatch(Remark { field, message }) => {
                let remark = Remark::new(field, format!("{}: {message}", against("does not fit")));
                match catalogue.on_mismatch {
                    OnMismatch::Warn => Finding::Warning(remark),
                    OnMismatch::Refuse => Finding::Refusal(remark),
                }
            }
        })
    }

    fn entry(&self, event: &Event) -> Option<(&Catalogue, &Entry)> {
        self.catalogues.iter().find_map(|one| Some((&**one, one.entries.get(event.fields().get("action")?.as_str()?)?)))
    }
}

/// The version that an event asks for, if it is kept, and its place among the action's.
fn named_version<'a>(entry: &'a Entry, event: &Event) -> Option<(usize, &'a Version)> {
    let named = event.fields().get("extra")?.get(VERSION)?.as_u64()?;
    entry.action.versions().enumerate().find(|(_, one)| u64::from(one.version) == named)
}

/// A declaration's schemas, compiled.
pub(super) struct Rules {
    metadata: Option<Schema>,
    actor: Option<Schema>,
    targets: BTreeMap<String, Schema>,
}

enum Fault {
    Mismatch(Remark),
    Unchecked(Remark),
}

impl Rules {
    fn compile(declaration: &Declaration) -> Option<Self> {
        let mut patterns = 0;
        let mut compile = |schema: &Value| Schema::compile(schema, &mut patterns);
        let metadata = declaration.metadata.as_ref().map(&mut compile).transpose().ok()?;
        let actor = declaration.actor_metadata.as_ref().map(&mut compile).transpose().ok()?;
        let targets = declaration.target_metadata.iter().map(|(kind, one)| Some((kind.clone(), compile(one).ok()?)));
        Some(Self { metadata, actor, targets: targets.collect::<Option<_>>()? })
    }

    fn check(&self, Declaration { target_types, .. }: &Declaration, event: &Map<String, Value>) -> Result<(), Fault> {
        let field = |name: &str| event.get(name).unwrap_or(&Value::Null);
        let target = field("target");
        if !target_types.is_empty() && !target_types.iter().any(|kind| target["type"] == **kind) {
            return Err(Fault::Mismatch(Remark::new("target.type", format!("must be {}", target_types.join(" or ")))));
        }
        let of_type = |party: &Value| self.targets.get(party["type"].as_str()?);
        fit(self.metadata.as_ref(), field("metadata"), || "metadata".into())?;
        fit(self.actor.as_ref(), &field("actor")["metadata"], || "actor.metadata".into())?;
        fit(of_type(target), &target["metadata"], || "target.metadata".into())?;
        let mut related = field("related").as_array().into_iter().flatten().enumerate();
        related.try_for_each(|(at, one)| fit(of_type(one), &one["metadata"], || format!("related[{at}].metadata")))
    }
}

/// Metadata that is left out counts as `{}`.
fn fit(schema: Option<&Schema>, value: &Value, path: impl Fn() -> String) -> Result<(), Fault> {
    let (Some(schema), empty) = (schema, Value::Object(Map::new())) else { return Ok(()) };
    let value = if value.is_null() { &empty } else { value };
    if !schema.can_check(value) {
        return Err(Fault::Unchecked(Remark::new(path(), "it holds too many values")));
    }
    let within = |remark: Remark| Fault::Mismatch(Remark::new(path() + &remark.field, remark.message));
    schema.mismatch(value).map(within).map_or(Ok(()), Err)
}
