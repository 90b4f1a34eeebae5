use std::{
    any::{Any, TypeId},
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use indelible_platform::{
    Objects,
    table::{Key, Table},
};
use indelible_proof::{TenantId, Timestamp};
use parking_lot::Mutex;

use crate::{Instance, Result, cache::Recent};

/// Leave to reach one tenant's data, or some projects of it, for one request or one run of a job.
#[derive(Clone)]
pub struct Scope {
    instance: Instance,
    tenant: TenantId,
    table: Table,
    data: Arc<dyn Objects>,
    projects: Option<Arc<BTreeSet<String>>>,
    deadline: Timestamp,
    recent: Arc<Recent>,
    /// What this scope has learned of where the rows lie, by type.
    notes: Arc<Mutex<HashMap<TypeId, Arc<dyn Any + Send + Sync>>>>,
}

impl Scope {
    pub fn new(instance: &Instance, tenant: TenantId, deadline: Timestamp) -> Self {
        let platform = instance.platform();
        Self {
            instance: instance.clone(),
            table: platform.tables.for_tenant(&tenant),
            data: platform.data.for_tenant(&tenant).unwrap_or_else(|| Arc::clone(&platform.data)),
            tenant,
            projects: None,
            deadline,
            recent: instance.memory(),
            notes: Arc::default(),
        }
    }

    /// The same scope, reaching no more than these projects.
    #[must_use]
    pub fn limited_to(mut self, mut projects: BTreeSet<String>) -> Self {
        projects.retain(|project| self.allows(Some(project)));
        self.projects = Some(Arc::new(projects));
        self
    }

    /// The whole tenant as it is stored now: nothing that the instance remembers is believed.
    #[must_use]
    pub fn for_integrity_check(&self) -> Self {
        Self { projects: None, recent: Arc::new(Recent::small()), notes: Arc::default(), ..self.clone() }
    }

    /// For a reader who is about to store what it reads, and must not bring back what was erased during its own run.
    pub fn forget_reads(&self) {
        self.notes.lock().clear();
    }

    pub(crate) fn note<T: Default + Send + Sync + 'static>(&self) -> Arc<T> {
        let mut notes = self.notes.lock();
        Arc::clone(notes.entry(TypeId::of::<T>()).or_insert_with(|| Arc::new(T::default())))
            .downcast()
            .unwrap_or_default()
    }

    pub(crate) fn recent(&self) -> &Recent {
        &self.recent
    }

    /// The only projects in reach, or `None` for the whole tenant.
    pub fn projects(&self) -> Option<&BTreeSet<String>> {
        self.projects.as_deref()
    }

    /// An event without a project belongs to the tenant as a whole.
    pub fn allows(&self, project: Option<&str>) -> bool {
        self.projects().is_none_or(|allowed| project.is_some_and(|project| allowed.contains(project)))
    }

    pub fn instance(&self) -> &Instance {
        &self.instance
    }

    pub fn tenant(&self) -> &TenantId {
        &self.tenant
    }

    pub fn table(&self) -> &Table {
        &self.table
    }

    /// Every partition key starts with the tenant and a `#`.
    pub fn partition(&self, name: &str) -> String {
        format!("{}#{name}", self.tenant)
    }

    pub fn key(&self, partition: &str, sort: &str) -> Key {
        Key { partition: self.partition(partition), sort: sort.to_owned() }
    }

    pub fn data(&self) -> &dyn Objects {
        &*self.data
    }

    /// The keys in a folder of the data bucket, with those that a delete marker hides.
    pub async fn keys_ever_written(&self, folder: &str) -> Result<Vec<String>> {
        const PAGE: usize = 1_000;
        let mut keys: Vec<String> = Vec::new();
        loop {
            let page = self.data.list_ever_written(folder, keys.last().map(String::as_str), PAGE).await?;
            let is_last = page.len() < PAGE;
            keys.extend(page);
            if is_last {
                return Ok(keys);
            }
        }
    }

    pub fn pins(&self) -> &dyn Objects {
        &*self.instance.platform().pins
    }

    pub fn now(&self) -> Timestamp {
        self.instance.now()
    }

    pub fn deadline(&self) -> Timestamp {
        self.deadline
    }

    /// Start no further step once this is true.
    pub fn out_of_time(&self) -> bool {
        self.now() >= self.deadline
    }
}
