use std::{collections::BTreeSet, ops::Deref, sync::Arc};

use indelible_platform::Random;
use indelible_proof::{TenantId, Timestamp, input::Event};
use serde_json::{Value, json};

use crate::App;

/// Whoever a request comes from.
pub(crate) trait Holder: Send + Sync {
    fn id(&self) -> &str;

    fn as_actor(&self) -> Value;

    fn is_read_only(&self) -> bool;

    /// Whether it is a key for all tenants, which names one in each request.
    fn names_tenants(&self) -> bool;
}

/// Leave to reach one tenant's data, or some projects of it, and who has that leave.
#[derive(Clone)]
pub(crate) struct Scope {
    storage: indelible_log::Scope,
    app: App,
    holder: Option<Arc<dyn Holder>>,
}

impl Deref for Scope {
    type Target = indelible_log::Scope;

    fn deref(&self) -> &Self::Target {
        &self.storage
    }
}

impl Scope {
    /// Only `access` and `jobs` make one, which a test holds them to.
    pub fn new(app: &App, tenant: TenantId, holder: Option<Arc<dyn Holder>>, deadline: Timestamp) -> Self {
        Self { storage: indelible_log::Scope::new(app.instance(), tenant, deadline), app: app.clone(), holder }
    }

    /// The same scope, reaching no more than these projects.
    #[must_use]
    pub fn limited_to(self, projects: BTreeSet<String>) -> Self {
        Self { storage: self.storage.limited_to(projects), ..self }
    }

    /// The whole tenant as it is stored now, for hashing rows of which the caller is told nothing.
    #[must_use]
    pub fn for_integrity_check(&self) -> Self {
        Self { storage: self.storage.for_integrity_check(), ..self.clone() }
    }

    /// Another tenant, if the holder's key could have named it.
    pub fn in_tenant(&self, other: &TenantId) -> Option<Self> {
        let holder = self.holder.clone().filter(|holder| holder.names_tenants() && !other.is_system())?;
        Some(Self::new(&self.app, other.clone(), Some(holder), self.deadline()))
    }

    /// For reading the settings that hold in all tenants. It reaches no event.
    pub fn for_shared_settings(&self) -> Self {
        Self::new(&self.app, TenantId::system(), None, self.deadline()).limited_to(BTreeSet::new())
    }

    pub fn app(&self) -> &App {
        &self.app
    }

    pub fn random(&self) -> &(dyn Random + 'static) {
        self.app.random()
    }

    /// A viewer token may download what it reads, and not have it written anywhere.
    pub fn is_read_only(&self) -> bool {
        self.holder.as_ref().is_some_and(|holder| holder.is_read_only())
    }

    /// The id of the key that is calling, or `indelible` in a job.
    pub fn principal_id(&self) -> &str {
        self.holder.as_ref().map_or("indelible", |holder| holder.id())
    }

    /// One of the service's own events, with whoever holds this scope as its actor.
    pub fn event(&self, action: &str, category: &str) -> Event {
        match &self.holder {
            Some(holder) => Event::new(action, category, holder.as_actor()).with("submitted_by", holder.id()),
            None => Event::new(action, category, json!({"type": "service", "id": self.principal_id()})),
        }
    }
}
