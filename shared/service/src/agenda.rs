//! Which tenants a schedule visits: those whose logs grew, and those for which an earlier visit named this time.
//!
//! An idle tenant therefore costs nothing at most ticks. Once a day the schedule passes over every tenant, which makes
//! up for an entry that was lost or deleted.

use std::{collections::BTreeSet, time::Duration};

use futures::{StreamExt, stream};
use indelible_proof::{TenantId, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{
    Result,
    documents::Expect,
    jobs::{Job, TENANTS_AT_ONCE},
    log::agenda::{self, BUSY},
    scope::Scope,
    tokens,
};

const COLLECTION: &str = "schedules";
const PASS_EVERY: Duration = Duration::from_hours(24);
/// An append lands no later than this after its entry, clocks that differ included.
const LANDING_TIME: Duration = Duration::from_secs(60);

/// How far a schedule has come. It is authenticated, so editing it in the table can only cause a pass.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Cursor {
    /// The start of the last run that visited all that was due.
    ran_at: Timestamp,
    pass_began_at: Timestamp,
    pass: Option<Pass>,
}

/// A pass over every tenant, which may take several runs.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Pass {
    after: Option<TenantId>,
    doubts_table: bool,
}

pub(crate) struct Agenda {
    job: Job,
    system: Scope,
    schedule: &'static str,
    cursor: Cursor,
    began_at: Timestamp,
    /// This run has stored its cursor, with any pass that it has begun.
    pub is_saved: bool,
}

impl Agenda {
    pub async fn open(job: &Job, schedule: &'static str) -> Result<Self> {
        let (system, began_at) = (job.scope(&TenantId::system()), job.app().now());
        let cursor = Cursor::load(&system, schedule).await?.unwrap_or_default();
        let is_due = cursor.pass.is_none() && began_at.since(cursor.pass_began_at) >= PASS_EVERY;
        let is_out_of_step = began_at < cursor.ran_at || began_at.since(cursor.ran_at) >= agenda::KEPT_FOR;
        let mut agenda = Self { job: job.clone(), system, schedule, cursor, began_at, is_saved: false };
        if is_due || is_out_of_step {
            agenda.begin_pass(agenda.doubts_table());
        }
        Ok(agenda)
    }

    /// When a schedule last ran to its end, if it ever has.
    pub async fn last_run(system: &Scope, schedule: &str) -> Result<Option<Timestamp>> {
        Ok(Cursor::load(system, schedule).await?.map(|cursor| cursor.ran_at))
    }

    /// As the table has it.
    pub fn ran_at(&self) -> Timestamp {
        self.cursor.ran_at
    }

    pub fn begin_pass(&mut self, doubts_table: bool) {
        (self.cursor.pass, self.cursor.pass_began_at) = (Some(Pass { after: None, doubts_table }), self.began_at);
    }

    /// Whether this is a pass that was begun because the table may have been rolled back.
    pub fn doubts_table(&self) -> bool {
        self.cursor.pass.as_ref().is_some_and(|pass| pass.doubts_table)
    }

    /// Visits the tenants that are due, and during a pass `everyone`. A visit says when its tenant needs the next, at the
    /// latest; one that fails is repeated at the next tick. Gives the first error.
    pub async fn work_through<F>(
        &mut self,
        everyone: impl Future<Output = Result<BTreeSet<TenantId>>>,
        visit: impl Fn(Scope) -> F,
    ) -> Result<()>
    where
        F: Future<Output = Result<Timestamp>>,
    {
        let mut cursor = self.cursor.clone();
        let times = (cursor.ran_at - LANDING_TIME).max(self.began_at - agenda::KEPT_FOR)..=self.began_at;
        let listed = |list| agenda::tenants(&self.system, list, times.clone());
        let (busy, asked_for) = futures::try_join!(listed(BUSY), listed(self.schedule))?;
        let mut due: Vec<_> = busy.union(&asked_for).cloned().collect();
        // A run that is out of time must not leave out the same tenants every time.
        let start = u32::from_le_bytes(self.system.random().bytes()) as usize % due.len().max(1);
        due.rotate_left(start);
        let (visited, mut outcome) = self.visit_all(&due, &visit).await;
        if visited == due.len() {
            cursor.ran_at = self.began_at;
        }
        if let Some(pass) = cursor.pass.take() {
            let is_left = |tenant: &TenantId| {
                Some(tenant) > pass.after.as_ref() && !busy.contains(tenant) && !asked_for.contains(tenant)
            };
            let rest: Vec<_> = everyone.await?.into_iter().filter(is_left).collect();
            let (visited, in_pass) = self.visit_all(&rest, &visit).await;
            let after = rest[..visited].last().cloned().or(pass.after);
            cursor.pass = (visited < rest.len()).then_some(Pass { after, ..pass });
            outcome = outcome.and(in_pass);
        }
        let sealed = tokens::seal(self.job.app(), &[COLLECTION, self.schedule], &cursor).await?;
        self.system.put_document(COLLECTION, self.schedule, &sealed, Expect::Anything)?.save(&self.system).await?;
        (self.cursor, self.is_saved) = (cursor, true);
        outcome
    }

    /// Gives how many of the first tenants are seen to, and the first error.
    async fn visit_all<F>(&self, tenants: &[TenantId], visit: &impl Fn(Scope) -> F) -> (usize, Result<()>)
    where
        F: Future<Output = Result<Timestamp>>,
    {
        let one = |tenant: TenantId| {
            let scope = self.job.scope(&tenant);
            let (visit, schedule) = ((!scope.out_of_time()).then(|| visit(scope.clone())), self.schedule);
            async move {
                let Some(visit) = visit else { return (false, Ok(())) };
                let next = visit.await.inspect_err(|error| tracing::error!(%tenant, %error, "a scheduled job failed"));
                let at = next.clone().unwrap_or_default().max(scope.now());
                let listed =
                    if at > scope.now() + PASS_EVERY { Ok(()) } else { agenda::add(&scope, schedule, at).await };
                (listed.is_ok(), next.and(listed.map_err(Into::into)))
            }
        };
        let outcomes: Vec<_> = stream::iter(tenants.to_vec()).map(one).buffered(TENANTS_AT_ONCE).collect().await;
        (
            outcomes.iter().take_while(|(is_seen_to, _)| *is_seen_to).count(),
            outcomes.into_iter().try_for_each(|one| one.1),
        )
    }
}

impl Cursor {
    async fn load(system: &Scope, schedule: &str) -> Result<Option<Self>> {
        let sealed = system.sound_document::<String>(COLLECTION, schedule).await?.map(|stored| stored.value);
        tokens::open(system.app(), &[COLLECTION, schedule], &sealed.unwrap_or_default()).await
    }
}
