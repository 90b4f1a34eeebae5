//! A log's layout, as data.

use std::{collections::BTreeMap, sync::LazyLock};

use serde::Deserialize;

use super::{
    DateOrder,
    fields::{Fields, Place},
    select::Source,
};
use crate::Error;

/// The built-in presets.
pub const PRESETS: [(&str, &str); 8] = [
    ("cloudtrail", include_str!("../../presets/cloudtrail.json")),
    ("okta", include_str!("../../presets/okta.json")),
    ("github", include_str!("../../presets/github.json")),
    ("kubernetes", include_str!("../../presets/kubernetes.json")),
    ("m365", include_str!("../../presets/m365.json")),
    ("entra", include_str!("../../presets/entra.json")),
    ("azure", include_str!("../../presets/azure.json")),
    ("vault", include_str!("../../presets/vault.json")),
];
/// So many of [`PRESETS`], from the first, were in release 0.1.
pub(super) const PRESETS_OF_0_1: usize = 4;

pub(super) static DETECTABLE: LazyLock<Vec<Preset>> =
    LazyLock::new(|| PRESETS.iter().map(|(name, text)| built_in(name, text)).collect());

/// Indelible's own names. They fill what `--map` leaves open in a log that no preset knows.
pub(super) static GENERIC: LazyLock<Preset> =
    LazyLock::new(|| built_in("mapped", include_str!("../../presets/generic.json")));

pub(super) fn built_in(name: &str, text: &str) -> Preset {
    Preset { is_built_in: true, ..Preset::parse(name, text).expect("the built-in presets are valid") }
}

const TEXT_FIELDS: [&str; 6] = ["action", "occurred_at", "category", "outcome", "project", "external_id"];
const OBJECT_FIELDS: [&str; 3] = ["actor", "target", "context"];
const FREE_FIELDS: [&str; 4] = ["related", "before", "after", "diff"];

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Preset {
    #[serde(skip)]
    pub(super) name: String,
    #[serde(skip)]
    pub(super) is_built_in: bool,
    /// Where the record is when it comes wrapped, as by EventBridge.
    envelope: Option<Place>,
    /// A record is of this log if it has every place of any one list.
    #[serde(default)]
    detect: Vec<Vec<Place>>,
    /// The log's times are in UTC, even if they do not say so.
    #[serde(default)]
    pub(super) utc: bool,
    pub(super) date_order: Option<DateOrder>,
    /// The log may tell of a failure by its action alone.
    #[serde(default)]
    pub(super) action_may_name_failure: bool,
    pub(super) fields: BTreeMap<String, Vec<Source>>,
}

impl Preset {
    pub fn named(name: &str) -> Option<Self> {
        DETECTABLE.iter().find(|preset| preset.name.eq_ignore_ascii_case(name)).cloned()
    }

    pub fn parse(name: &str, json: &str) -> Result<Self, Error> {
        let preset: Self = serde_json::from_str(json.trim_start_matches('\u{feff}'))
            .map_err(|error| Error::Mapping(format!("the preset {name} is not valid: {error}")))?;
        preset.fields.keys().try_for_each(|field| check_field(field))?;
        Ok(Self { name: name.to_owned(), ..preset })
    }

    pub(super) fn sources(&self, field: &str) -> &[Source] {
        self.fields.get(field).map_or(&[], Vec::as_slice)
    }

    /// The envelope, if the record came in it.
    pub(super) fn envelope_of(&self, record: &Fields<'_>) -> Option<&Place> {
        self.envelope.as_ref().filter(|envelope| record.object(envelope).is_some() && !self.matches(record))
    }

    pub(super) fn recognises(&self, record: &Fields<'_>) -> bool {
        let inner = || self.envelope.as_ref().and_then(|envelope| record.object(envelope));
        self.matches(record) || inner().is_some_and(|inner| self.matches(&Fields::new(&inner, record.kind)))
    }

    pub(super) fn matches(&self, record: &Fields<'_>) -> bool {
        self.detect.iter().any(|places| places.iter().all(|place| record.has(place)))
    }
}

pub(super) fn check_field(field: &str) -> Result<(), Error> {
    let is_known = match field.split_once('.') {
        Some((object, key)) => OBJECT_FIELDS.contains(&object) && !key.is_empty(),
        None => [&TEXT_FIELDS[..], &OBJECT_FIELDS, &FREE_FIELDS].concat().contains(&field),
    };
    is_known.then_some(()).ok_or_else(|| {
        Error::Mapping(format!(
            "{field:?} is not a field to map to; use {}, {}, or actor, target or context with a key, as in actor.id",
            TEXT_FIELDS.join(", "),
            FREE_FIELDS.join(", ")
        ))
    })
}

/// Whether an object or a list is of no use for the field, so that its next source should be tried.
pub(super) fn wants_scalar(field: &str) -> bool {
    TEXT_FIELDS.contains(&field)
        || matches!(field.split_once('.'), Some((_, "id" | "type" | "name" | "email" | "slug")))
}
