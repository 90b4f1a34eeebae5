//! Every count of one tenant, and the arithmetic on them.

use std::collections::{BTreeMap, BTreeSet};

use indelible_proof::{Timestamp, json::Any};
use serde::{Deserialize, Serialize};

use crate::log::Row;

/// The view of the whole tenant. A project's is [`project_view`].
pub(super) const TENANT_VIEW: &str = "tenant";
/// A tally has to fit in a function's memory. This is some 250,000 named actors, if each works in one project.
const MAX_WEIGHT: usize = 128_000_000;
/// About what an entry of a map takes, beyond its text.
const ENTRY_WEIGHT: usize = 100;
const NAME_CHARS: usize = 200;

pub(super) fn project_view(project: &str) -> String {
    format!("project#{project}")
}

/// One thing for each facet: actors, actions, projects and categories, in that order.
pub(super) type PerFacet<T> = [T; 4];

/// `occurred_at` in nanoseconds, and `seq`.
pub(super) type When = (i128, u64);

/// What the facets take from one record.
pub(super) struct Facts {
    pub when: When,
    pub is_erased: bool,
    values: PerFacet<Option<String>>,
    actor_name: Option<String>,
}

impl Facts {
    /// `None` if the record is damaged, which is for verification to report.
    pub fn of(row: &Row) -> Option<Self> {
        #[derive(Deserialize)]
        struct Fields {
            occurred_at: Timestamp,
            action: String,
            category: String,
            project: Option<String>,
            actor: Option<Any>,
        }
        let report = |_: &_| tracing::error!(seq = row.seq, "a record cannot be read, so the facets do not count it");
        let Fields { occurred_at, action, category, project, actor } =
            serde_json::from_str(&row.text).inspect_err(report).ok()?;
        let text = |key| actor.as_ref()?.0.get(key)?.as_str();
        Some(Self {
            when: (occurred_at.unix_nanos(), row.seq),
            is_erased: actor.is_none(),
            values: [text("id").map(str::to_owned), Some(action), project, Some(category)],
            actor_name: text("name")
                .filter(|name| !name.trim().is_empty())
                .map(|name| name.chars().take(NAME_CHARS).collect()),
        })
    }

    /// The views that it counts in.
    pub fn views(&self) -> impl Iterator<Item = String> + use<> {
        let [_, _, project, _] = &self.values;
        [Some(TENANT_VIEW.to_owned()), project.as_deref().map(project_view)].into_iter().flatten()
    }

    /// Its value in each facet, with the display name that it gives.
    pub fn values(&self) -> PerFacet<Option<(&str, Option<&str>)>> {
        let [actor, action, project, category] = self.values.each_ref().map(Option::as_deref);
        let plain = |value| (value, None);
        [actor.map(|id| (id, self.actor_name.as_deref())), action.map(plain), project.map(plain), category.map(plain)]
    }

    /// The part that an erasure leaves.
    pub fn without_actor(mut self) -> Self {
        self.values[0] = None;
        self
    }

    /// The part that an erasure removes.
    fn actor_alone(&self) -> PerFacet<Option<(&str, Option<&str>)>> {
        [self.values()[0], None, None, None]
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Counter {
    pub count: u64,
    /// Every name in use, so that an earlier one comes back when the events that gave the latest are gone.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    names: Vec<Name>,
}

/// A display name, how many events give it, and the latest that ever did.
#[derive(Serialize, Deserialize)]
struct Name(String, u64, When);

impl Counter {
    pub fn latest_name(&self) -> Option<(When, &str)> {
        self.names.iter().map(|Name(text, _, when)| (*when, text.as_str())).max()
    }

    /// Where a name is, or belongs: they are kept sorted.
    fn find(&self, name: &str) -> Result<usize, usize> {
        self.names.binary_search_by(|Name(text, ..)| text.as_str().cmp(name))
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Tally {
    pub views: BTreeMap<String, PerFacet<BTreeMap<String, Counter>>>,
    /// Views that differ from what is published.
    pub changed: BTreeSet<String>,
    /// Events whose actors do not count, whether or not their rows still name them.
    pub erased: BTreeSet<u64>,
    /// Some value found no room, so every list may lack entries.
    pub overflowed: bool,
    weight: usize,
}

impl Tally {
    /// An empty one, which will remove these views unless it comes to fill them.
    pub fn replacing(views: BTreeSet<String>) -> Self {
        Self { changed: views, ..Self::default() }
    }

    pub fn add(&mut self, facts: &Facts) {
        for view in facts.views() {
            let facets = self.views.entry(view.clone()).or_default();
            for (counters, value) in facets.iter_mut().zip(facts.values()) {
                let Some((value, name)) = value else { continue };
                let has_room = self.weight < MAX_WEIGHT;
                if has_room && !counters.contains_key(value) {
                    counters.insert(value.to_owned(), Counter::default());
                    self.weight += weight_of(value);
                }
                let Some(counter) = counters.get_mut(value) else {
                    self.overflowed = true;
                    continue;
                };
                counter.count += 1;
                match name.map(|name| (name, counter.find(name))) {
                    Some((_, Ok(place))) => {
                        let Name(_, count, when) = &mut counter.names[place];
                        (*count, *when) = (*count + 1, facts.when.max(*when));
                    }
                    Some((name, Err(place))) if has_room => {
                        counter.names.insert(place, Name(name.to_owned(), 1, facts.when));
                        counter.names.shrink_to_fit();
                        self.weight += weight_of(name);
                    }
                    Some(_) => self.overflowed = true,
                    None => {}
                }
            }
            self.mark_changed(view);
        }
    }

    pub fn subtract(&mut self, facts: &Facts) {
        self.subtract_values(facts, facts.values());
    }

    pub fn subtract_actor(&mut self, facts: &Facts) {
        self.subtract_values(facts, facts.actor_alone());
    }

    fn subtract_values(&mut self, facts: &Facts, values: PerFacet<Option<(&str, Option<&str>)>>) {
        for view in facts.views() {
            let Some(facets) = self.views.get_mut(&view) else { continue };
            let mut freed = 0;
            for (counters, value) in facets.iter_mut().zip(values) {
                let Some((value, name)) = value else { continue };
                let Some(counter) = counters.get_mut(value) else { continue };
                if let Some(place) = name.and_then(|name| counter.find(name).ok()) {
                    counter.names[place].1 -= 1;
                    if counter.names[place].1 == 0 {
                        freed += weight_of(&counter.names.remove(place).0);
                    }
                }
                counter.count -= 1;
                if counter.count == 0 {
                    counters.remove(value);
                    freed += weight_of(value);
                }
            }
            self.weight = self.weight.saturating_sub(freed);
            self.mark_changed(view);
        }
    }

    /// A view that counts nothing does not exist.
    fn mark_changed(&mut self, view: String) {
        if self.views.get(&view).is_some_and(|facets| facets.iter().all(BTreeMap::is_empty)) {
            self.views.remove(&view);
        }
        self.changed.insert(view);
    }
}

fn weight_of(text: &str) -> usize {
    ENTRY_WEIGHT + text.len()
}
