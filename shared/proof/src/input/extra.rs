//! Saying what went to `extra`, and why.

use std::collections::HashSet;

use serde_json::{Map, Value};

use super::{
    ACTION_NAMES, AFTER_NAMES, BEFORE_NAMES, EXTERNAL_ID_NAMES, METADATA_NAMES, NEWER_ACTION_NAMES, PROJECT_NAMES,
    Remark, TENANT_NAMES, fields::snake_case, parties, times,
};

const OWN_NAMES: [&str; 5] = ["category", "outcome", "status", "diff", "project_id"];
const SET_BY_THE_SERVICE: [&str; 9] =
    ["v", "seq", "recorded_at", "salt", "content_hash", "prev_hash", "hash", "submitted_by", "removal"];
/// No known name is near a longer one, and comparing takes time.
const NAME_CHARS: usize = 64;
/// Finding a nearest name takes some microseconds.
const MAX_ANNOUNCED: usize = 500;

/// Remembers what it has said, so that a batch does not drown in warnings.
#[derive(Default)]
pub(super) struct Announcer {
    /// Names that the caller reads and removes before the input rules.
    pub also_known: &'static [&'static str],
    /// The fields that were said to be in `extra`.
    announced: HashSet<String>,
    /// More particular warnings about a field's name or about the outcome.
    said: HashSet<Remark>,
}

impl Announcer {
    /// Adds a warning for each field of `extra` that has none yet, and drops those that were given before.
    pub fn announce(&mut self, extra: &Map<String, Value>, warnings: &mut Vec<Remark>) {
        let shortened = |name: &str| name.chars().take(NAME_CHARS).collect::<String>();
        warnings.retain_mut(|warning| {
            if warning.field != "outcome"
                && !extra.contains_key(&warning.field)
                && !parties::USER_NAMES.contains(&&*warning.field)
            {
                return true;
            }
            warning.field = shortened(&warning.field);
            self.said.len() < MAX_ANNOUNCED && self.said.insert(warning.clone())
        });
        for name in extra.keys() {
            if self.announced.len() > MAX_ANNOUNCED || self.announced.contains(name) {
                continue;
            }
            self.announced.insert(name.clone());
            let name = shortened(name);
            if self.announced.len() > MAX_ANNOUNCED {
                warnings.push(Remark::new("", "further fields were kept under extra, and are not listed"));
            } else if !self.said.iter().any(|said| said.field == name) {
                let message = explanation(&name, self.also_known);
                warnings.push(Remark::new(name, message));
            }
        }
    }
}

fn explanation(name: &str, also_known: &'static [&'static str]) -> String {
    let name = snake_case(name);
    let lists: [&[&'static str]; 11] = [
        also_known,
        &ACTION_NAMES,
        &NEWER_ACTION_NAMES,
        &times::NAMES,
        &times::NEWER_NAMES,
        &PROJECT_NAMES,
        &BEFORE_NAMES,
        &AFTER_NAMES,
        &METADATA_NAMES,
        &EXTERNAL_ID_NAMES,
        &OWN_NAMES,
    ];
    let known = || lists.into_iter().flatten().copied().chain(parties::names());
    if TENANT_NAMES.contains(&&*name) {
        "does not choose the tenant, which the key or X-Tenant does, and was kept under extra".into()
    } else if SET_BY_THE_SERVICE.contains(&&*name) {
        "is set only by the service, so it was kept under extra".into()
    } else if known().any(|known| known == name) {
        "was kept under extra, because another field took its place or its value does not fit there".into()
    } else {
        let likeness = |known: &'static str| (strsim::jaro_winkler(&name, known), known);
        let (_, nearest) =
            known().map(likeness).fold((-1.0, ""), |best, next| if next.0 > best.0 { next } else { best });
        format!("is not a known field, so it was kept under extra; the nearest known name is {nearest}")
    }
}
