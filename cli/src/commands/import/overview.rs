//! What a dry run understood, so that a wrong mapping is seen before anything is recorded.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use indelible_import::{Origins, Preview};

use crate::output;

const COMMONEST_SHOWN: usize = 5;
const NAMES_COUNTED: usize = 10_000;
const NAME_CHARS: usize = 200;
/// These come first, and are shown even when nothing fills them.
const MAIN_FIELDS: [(&str, &str); 4] = [
    ("action", "nothing"),
    ("actor", "nothing, so the actor is unknown"),
    ("occurred_at", "nothing, so events get the time of their import"),
    ("outcome", "nothing, so it is success unless the action names a failure"),
];

#[derive(Default)]
pub(super) struct Overview {
    origins: BTreeMap<String, BTreeSet<String>>,
    events: u64,
    failures: u64,
    without_time: u64,
    /// In the records' spelling, which sorts as time does.
    range: Option<(String, String)>,
    actors: Tally,
    tenants: Tally,
}

impl Overview {
    pub fn count(&mut self, event: &Preview, tenant: Option<&str>) {
        self.events += 1;
        self.failures += u64::from(event.is_failure);
        match (&event.occurred_at, &mut self.range) {
            (None, _) => self.without_time += 1,
            (Some(time), None) => self.range = Some((time.clone(), time.clone())),
            (Some(time), Some((first, _))) if time < first => first.clone_from(time),
            (Some(time), Some((_, last))) if time > last => last.clone_from(time),
            _ => {}
        }
        self.actors.add(event.actor.as_deref().unwrap_or("unknown"));
        tenant.inspect(|tenant| self.tenants.add(tenant));
    }

    pub fn add_origins(&mut self, origins: Origins) {
        for (field, sources) in origins.fields {
            self.origins.entry(field).or_default().extend(sources);
        }
    }

    pub fn print(mut self) {
        if self.events == 0 {
            return;
        }
        let rank = |field: &str| MAIN_FIELDS.iter().position(|(main, _)| field.split('.').next() == Some(main));
        for (index, (field, otherwise)) in MAIN_FIELDS.into_iter().enumerate() {
            if self.origins.keys().all(|field| rank(field) != Some(index)) {
                self.origins.insert(field.to_owned(), [otherwise.to_owned()].into());
            }
        }
        let mut origins = Vec::from_iter(self.origins);
        origins.sort_by_key(|(field, _)| rank(field).unwrap_or(MAIN_FIELDS.len()));
        output::note(format_args!("{:<22} From", "Field"));
        for (field, sources) in origins {
            output::note(format_args!("  {field:<20} {:.400}", Vec::from_iter(sources).join(", ")));
        }
        let plural = |count: u64, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        output::note(format_args!("Events:  {}, {}", plural(self.events, "event"), plural(self.failures, "failure")));
        let range = self.range.map(|(first, last)| format!("{:.19}Z to {:.19}Z", first, last));
        let without = (self.without_time > 0).then(|| format!("{} without a time", self.without_time));
        output::note(format_args!("Times:   {}", Vec::from_iter(range.into_iter().chain(without)).join(", ")));
        output::note(format_args!("Actors:  {}", self.actors.commonest()));
        if !self.tenants.counts.is_empty() {
            output::note(format_args!("Tenants: {}", self.tenants.commonest()));
        }
    }
}

/// Counts names in bounded memory. When it is full every count drops by one, which the common names survive.
#[derive(Default)]
struct Tally {
    counts: HashMap<String, u64>,
    has_dropped: bool,
}

impl Tally {
    fn add(&mut self, name: &str) {
        let name = if name.len() > NAME_CHARS { &name[..name.floor_char_boundary(NAME_CHARS)] } else { name };
        if let Some(count) = self.counts.get_mut(name) {
            *count += 1;
            return;
        }
        if self.counts.len() == NAMES_COUNTED {
            self.has_dropped = true;
            self.counts.retain(|_, count| std::mem::replace(count, *count - 1) > 1);
        }
        if self.counts.len() < NAMES_COUNTED {
            self.counts.insert(name.to_owned(), 1);
        }
    }

    fn commonest(&self) -> String {
        let mut all = Vec::from_iter(&self.counts);
        all.sort_by_key(|(name, count)| (std::cmp::Reverse(**count), *name));
        let at_least = if self.has_dropped { "at least " } else { "" };
        let shown = all.iter().take(COMMONEST_SHOWN).map(|(name, count)| format!("{name} ({at_least}{count})"));
        let others =
            (all.len() > COMMONEST_SHOWN).then(|| format!("and {at_least}{} more", all.len() - COMMONEST_SHOWN));
        Vec::from_iter(shown.chain(others)).join(", ")
    }
}
