use std::{collections::BTreeSet, sync::Arc};

use indelible_platform::{Objects, table::Table};
use indelible_proof::{TenantId, Timestamp, input::Event};
use serde_json::json;

use super::{
    StoragePass,
    authenticate::has_log,
    caller::{Principal, PrincipalKind},
};
use crate::{App, Result, archive::RecentSegments, jobs::Job};

/// Leave to reach one tenant's data, or some projects of it. Authentication makes one, and so does a job; nothing else can.
#[derive(Clone)]
pub(crate) struct Scope {
    app: App,
    tenant: TenantId,
    table: Table,
    projects: Option<Arc<BTreeSet<String>>>,
    principal: Option<Arc<Principal>>,
    deadline: Timestamp,
    recent_segments: RecentSegments,
}

impl Scope {
    pub(super) fn for_caller(app: &App, tenant: TenantId, principal: Arc<Principal>) -> Self {
        Self::new(app, tenant, Some(principal), app.now() + app.config().request_budget)
    }

    pub(super) fn for_link(app: &App, tenant: TenantId) -> Self {
        Self::new(app, tenant, None, app.now() + app.config().request_budget).limited_to(BTreeSet::new())
    }

    pub fn for_job(job: &Job, tenant: TenantId) -> Self {
        Self::new(job.app(), tenant, None, job.deadline())
    }

    fn new(app: &App, tenant: TenantId, principal: Option<Arc<Principal>>, deadline: Timestamp) -> Self {
        let table = app.storage(StoragePass(())).tables.for_tenant(&tenant);
        Self {
            app: app.clone(),
            tenant,
            table,
            projects: None,
            principal,
            deadline,
            recent_segments: RecentSegments::default(),
        }
    }

    /// The same scope, reaching no more than these projects.
    #[must_use]
    pub fn limited_to(mut self, mut projects: BTreeSet<String>) -> Self {
        projects.retain(|project| self.allows(Some(project)));
        self.projects = Some(Arc::new(projects));
        self
    }

    /// The whole tenant, for hashing rows of which the caller is told nothing.
    #[must_use]
    pub fn for_integrity_check(&self) -> Self {
        Self { projects: None, ..self.clone() }
    }

    /// The only projects in reach, or `None` for the whole tenant.
    pub fn projects(&self) -> Option<&BTreeSet<String>> {
        self.projects.as_deref()
    }

    /// An event without a project belongs to the tenant as a whole.
    pub fn allows(&self, project: Option<&str>) -> bool {
        self.projects().is_none_or(|allowed| project.is_some_and(|project| allowed.contains(project)))
    }

    /// Whether `other` exists and the caller's key could name it. For a tenant's own key it never is, and nothing is read.
    pub async fn reaches_tenant(&self, other: &TenantId) -> Result<bool> {
        let names_tenants = |key: &&Arc<Principal>| matches!(key.kind, PrincipalKind::Root | PrincipalKind::ServiceKey);
        match self.principal.as_ref().filter(names_tenants) {
            Some(key) if !other.is_system() => {
                has_log(&Self::for_caller(&self.app, other.clone(), Arc::clone(key))).await
            }
            _ => Ok(false),
        }
    }

    pub fn app(&self) -> &App {
        &self.app
    }

    pub fn tenant(&self) -> &TenantId {
        &self.tenant
    }

    pub fn table(&self) -> &Table {
        &self.table
    }

    /// Every partition key, in the table and its indexes, starts with the tenant and a `#`.
    pub fn partition(&self, name: &str) -> String {
        format!("{}#{name}", self.tenant)
    }

    pub fn data(&self) -> &dyn Objects {
        &*self.app.storage(StoragePass(())).data
    }

    pub fn recent_segments(&self) -> &RecentSegments {
        &self.recent_segments
    }

    pub fn pins(&self) -> &dyn Objects {
        &*self.app.storage(StoragePass(())).pins
    }

    pub fn now(&self) -> Timestamp {
        self.app.now()
    }

    pub fn deadline(&self) -> Timestamp {
        self.deadline
    }

    /// Start no further step once this is true.
    pub fn out_of_time(&self) -> bool {
        self.now() >= self.deadline
    }

    /// A viewer token may download what it reads, and not have it written anywhere.
    pub fn is_read_only(&self) -> bool {
        self.principal.as_ref().is_some_and(|principal| principal.issued_by.is_some())
    }

    /// The id of the key that is calling, or `indelible` in a job.
    pub fn principal_id(&self) -> &str {
        self.principal.as_ref().map_or("indelible", |principal| &principal.id)
    }

    /// One of the service's own events, with whoever holds this scope as its actor.
    pub fn event(&self, action: &str, category: &str) -> Event {
        match &self.principal {
            Some(principal) => Event::new(action, category, principal.as_actor()).with("submitted_by", &*principal.id),
            None => Event::new(action, category, json!({"type": "service", "id": self.principal_id()})),
        }
    }
}
