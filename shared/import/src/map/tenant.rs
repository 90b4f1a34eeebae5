//! Whose record it is, by its own account.

use indelible_proof::input::{Event, Remark};
use serde_json::{Map, Value};

use super::{
    fields::Fields,
    select::{Source, scalar_text},
};

#[derive(Clone, Debug, Default)]
pub(super) enum TenantColumn {
    /// Fields such as `tenant_id` are reported, so that they can be checked.
    #[default]
    Suspected,
    Given(Box<Source>),
    None,
}

/// A field that names the record's tenant, or may.
#[derive(Debug)]
pub struct NamedTenant {
    pub column: String,
    pub name: String,
    /// The log has the field for its own purposes, as Microsoft's have `tenantId`, so it needs no warning.
    pub is_usual: bool,
}

impl TenantColumn {
    pub fn source(&self) -> Option<&Source> {
        match self {
            Self::Given(source) => Some(source),
            _ => None,
        }
    }

    pub fn read(&self, record: &Fields<'_>, is_known_log: bool) -> Result<Vec<NamedTenant>, Remark> {
        match (self, record.record) {
            (Self::Given(source), _) => {
                let (column, name) = (source.describe(record), source.select(record));
                match name.as_ref().and_then(scalar_text) {
                    Some(name) => Ok(vec![NamedTenant { column, name: name.trim().to_owned(), is_usual: false }]),
                    None => Err(Remark::new(column, "is empty, so the record has no tenant to go to")),
                }
            }
            (Self::Suspected, Value::Object(record)) => {
                let named = |(column, name)| NamedTenant { column, name, is_usual: is_known_log };
                Ok(suspects(record).into_iter().map(named).collect())
            }
            _ => Ok(Vec::new()),
        }
    }

    /// The server refuses an event whose `tenant_id` is another tenant's, so one that means something else is renamed.
    pub fn disown(&self, event: &mut Map<String, Value>) {
        if let Self::None = self {
            for (column, _) in suspects(event) {
                let mut renamed = format!("source_{column}");
                while event.contains_key(&renamed) {
                    renamed.push('_');
                }
                if let Some(value) = event.remove(&column) {
                    event.insert(renamed, value);
                }
            }
        }
    }
}

/// The fields that the input rules would take for naming a tenant, with the ids that they give.
fn suspects(record: &Map<String, Value>) -> Vec<(String, String)> {
    let mut found = Vec::new();
    for (column, value) in record {
        if let [b't' | b'T', b'e' | b'E', b'n' | b'N', ..] | [b'o' | b'O', b'r' | b'R', b'g' | b'G', ..] =
            column.as_bytes()
        {
            let extra = Value::from_iter([(column.replace([' ', '-', '.'], "_"), value.clone())]);
            let event = Event::new("", "", Value::Null).with("extra", extra);
            let named = event.named_tenants().filter(|(_, name)| !name.trim().is_empty());
            found.extend(named.map(|(_, name)| (column.clone(), name.trim().to_owned())));
        }
    }
    found
}
