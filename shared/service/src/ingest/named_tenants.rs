//! Events that say whose they are, in a field such as `tenant_id`, and are sent to another tenant.

use std::collections::{BTreeMap, BTreeSet};

use futures::{StreamExt, TryStreamExt, stream};
use indelible_proof::{
    TenantId,
    input::{Event, Remark},
};

use crate::{Error, FieldError, Result, access::Standing, scope::Scope};

const LOOKUPS_AT_ONCE: usize = 16;

#[derive(Default)]
pub(crate) struct NamedTenants {
    /// Each possible tenant, with the events and fields that name it.
    named: BTreeMap<TenantId, Vec<(usize, String)>>,
    warned_fields: BTreeSet<String>,
}

impl NamedTenants {
    /// Gives a warning for the first event in which a field differs from the scope's tenant. It is the same whether or
    /// not such a tenant exists, which a tenant's own key must not learn.
    pub fn note(&mut self, scope: &Scope, index: usize, event: &Event) -> Vec<Remark> {
        let (own, mut warnings) = (scope.tenant(), Vec::new());
        for (field, id) in event.named_tenants().filter(|(_, id)| id.trim() != own.as_str() && !id.trim().is_empty()) {
            let spellings = BTreeSet::from([id.trim().to_owned(), id.trim().to_ascii_lowercase()]);
            for tenant in spellings.iter().filter_map(|id| id.parse::<TenantId>().ok()).filter(|tenant| tenant != own) {
                self.named.entry(tenant).or_default().push((index, field.to_owned()));
            }
            if self.warned_fields.insert(field.to_owned()) {
                let shown: String = id.chars().take(64).collect();
                let message = format!("names {shown}, but the event goes to the tenant {own}; it was kept under extra");
                warnings.push(Remark::new(field, message));
            }
        }
        warnings
    }

    /// Refuses the events that name a tenant which exists, if the key could have sent them there.
    pub async fn check(self, scope: &Scope) -> Result<()> {
        let refusals_for = |(tenant, places): (TenantId, Vec<(usize, String)>)| async move {
            let message = format!("names the tenant {tenant}, but was sent to the tenant {}", scope.tenant());
            let refusal = |(index, field)| FieldError::of_event(index, Remark::new(field, &message));
            let exists = match scope.in_tenant(&tenant) {
                Some(other) => Standing::of(&other).await?.is_some(),
                None => false,
            };
            Result::<Vec<_>>::Ok(places.into_iter().filter(|_| exists).map(refusal).collect())
        };
        let mut refusals: Vec<_> =
            stream::iter(self.named).map(refusals_for).buffered(LOOKUPS_AT_ONCE).try_concat().await?;
        refusals.sort_by_key(|refusal| refusal.index);
        if refusals.is_empty() { Ok(()) } else { Err(Error::Invalid(refusals)) }
    }
}
