//! From a record to an event.

mod choice;
mod fields;
mod fill;
mod mapper;
mod names;
mod notes;
mod origins;
mod outcome;
mod preset;
mod release_0_1;
mod row;
mod select;
mod tenant;
mod time;

use std::collections::BTreeMap;

use indelible_proof::input::Remark;
use serde_json::Value;

pub(crate) use choice::Traits;
pub(crate) use fields::same_name;
pub(crate) use mapper::Mapper;
pub use origins::Origins;
pub use preset::{PRESETS, Preset};
pub use tenant::NamedTenant;
pub use time::DateOrder;

use crate::Error;
use fields::{Fields, Place};
use preset::{check_field, wants_scalar};
use select::{Source, Translation};
use tenant::TenantColumn;

/// How records become events. By default each record's log is detected, and one of no known log is taken to be an
/// event already.
#[derive(Clone, Debug, Default)]
pub struct Mapping {
    preset: Option<Preset>,
    overrides: BTreeMap<String, Vec<Source>>,
    translations: BTreeMap<String, Translation>,
    date_order: Option<DateOrder>,
    wrappers: Wrappers,
    tenant: TenantColumn,
}

/// Which objects of a JSON file only carry a list of records.
#[derive(Clone, Debug, Default)]
pub(crate) enum Wrappers {
    #[default]
    Detected,
    /// Every outermost one, and this is where its list is.
    At(Place),
    None,
}

/// A field's value, and the source that gave it.
struct Pick<'m> {
    field: &'m str,
    source: &'m Source,
    value: Value,
    /// Found in the record that an envelope holds, rather than beside it.
    is_inner: bool,
}

impl Mapping {
    pub fn new(preset: Option<Preset>, date_order: Option<DateOrder>) -> Self {
        Self { preset, date_order, ..Self::default() }
    }

    /// Fills `field` from `source` instead of as the preset says. A further source for the same field is a fallback.
    pub fn map(&mut self, field: &str, source: &str) -> Result<(), Error> {
        check_field(field)?;
        let source = Source::new(source).map_err(|why| Error::Mapping(format!("--map {field}: {why}")))?;
        self.overrides.entry(field.to_owned()).or_default().push(source);
        Ok(())
    }

    /// Writes `to` where `field` would have been `from`. A final `*` in `from` matches any rest.
    pub fn translate(&mut self, field: &str, from: &str, to: &str) -> Result<(), Error> {
        check_field(field)?;
        self.translations.entry(field.to_owned()).or_default().insert(from.to_owned(), to.to_owned());
        Ok(())
    }

    /// Takes the records from the list at this pointer or key, in each outermost object of a JSON file.
    pub fn records_at(&mut self, pointer: &str) {
        self.wrappers = Wrappers::At(pointer.to_owned().into());
    }

    /// Takes each outermost object of a JSON file for a record, whatever lists it has.
    pub fn without_wrappers(&mut self) {
        self.wrappers = Wrappers::None;
    }

    /// Makes each record name its tenant in `source`, which is written as for [`Self::map`].
    pub fn tenant_from(&mut self, source: &str) -> Result<(), Error> {
        let source = Source::new(source).map_err(|why| Error::Mapping(format!("--tenant-column: {why}")))?;
        self.tenant = TenantColumn::Given(Box::new(source));
        Ok(())
    }

    /// Says that fields such as `tenant_id` mean something else in this log.
    pub fn without_tenants(&mut self) {
        self.tenant = TenantColumn::None;
    }

    pub(crate) fn wrappers(&self) -> &Wrappers {
        &self.wrappers
    }

    pub(crate) fn maps_action(&self) -> bool {
        self.overrides.contains_key("action")
    }

    /// A mistyped column would leave its field empty in every event, for good.
    pub(crate) fn check_columns(&self, columns: &[String]) -> Result<(), Error> {
        let row = choice::row_of(columns);
        let row = Fields::new(&row, fields::Kind::Row);
        let mapped = self.overrides.iter().map(|(field, sources)| (format!("--map {field}"), &sources[..]));
        let tenant = self.tenant.source().map(|source| ("--tenant-column".to_owned(), std::slice::from_ref(source)));
        for (flag, sources) in mapped.chain(tenant) {
            let absent: Option<Vec<_>> =
                sources.iter().map(|source| source.places().find(|place| !row.may_hold(place))).collect();
            if let Some([place, ..]) = absent.as_deref() {
                let (column, columns) = (&place.column, columns.join(", "));
                return Err(Error::Mapping(format!("{flag}: no column {column:?}; the columns are: {columns}")));
            }
        }
        Ok(())
    }

    fn is_overridden(&self, field: &str) -> bool {
        let object = || field.split_once('.').map_or("", |(object, _)| object);
        !self.overrides.is_empty() && (self.overrides.contains_key(field) || self.overrides.contains_key(object()))
    }

    /// What the preset finds in `inner`, and then what `--map` finds there or in the `outer` record around it.
    fn picks<'m>(
        &'m self,
        preset: &'m Preset,
        (outer, inner): (&Fields<'_>, &Fields<'_>),
        warnings: &mut Vec<Remark>,
    ) -> Vec<Pick<'m>> {
        let left_open = preset.fields.iter().filter(|(field, _)| !self.is_overridden(field));
        let mut picks: Vec<_> = left_open.filter_map(|(field, sources)| pick(field, sources, inner)).collect();
        for (field, sources) in &self.overrides {
            let beside = || Some(Pick { is_inner: false, ..pick(field, sources, outer)? });
            match pick(field, sources, inner).or_else(beside) {
                Some(found) => picks.push(found),
                None => warnings.push(Remark::new(field, "--map found no value for it in the record")),
            }
        }
        picks
    }
}

fn pick<'m>(field: &'m str, sources: &'m [Source], record: &Fields<'_>) -> Option<Pick<'m>> {
    for source in sources {
        if let Some(value) = source.select(record)
            && !((value.is_object() || value.is_array() || value.is_null()) && wants_scalar(field))
        {
            return Some(Pick { field, source, value, is_inner: true });
        }
    }
    None
}
