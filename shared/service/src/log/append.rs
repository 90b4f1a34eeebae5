//! The commit protocol, whole, in the order of its writes.
//!
//! One transaction moves the head on condition and creates the rows and the idempotency records. No number is reserved
//! apart from its row, so `seq` has no gaps. A commit is committed, rejected or unknown; after an unknown one the same
//! transaction is simply tried again, and its idempotency record says whether the first had landed.

use std::{sync::Arc, time::Duration};

use indelible_platform::{
    Error as PlatformError, QueueName,
    table::{Expression, Rejection, Write, WriteError},
};
use indelible_proof::{
    TenantId,
    chain::Tip,
    record::{Draft, Position, Receipt},
};
use serde_json::json;
use tokio::sync::Mutex;

use super::{
    head::{self, HELD_UNTIL, Head},
    idempotency::{RequestKey, receipts_in},
    row::Indexed,
};
use crate::{Error, Result, access::Scope, cache::Cache, metrics};

/// Long enough for a change to land on a slow day, short enough that a holder who died is soon forgotten.
const HOLD: Duration = Duration::from_secs(2);
/// How long a direct writer waits for its turn within this instance, before it queues instead.
const DIRECT_PATIENCE: Duration = Duration::from_millis(200);
/// After this a direct writer queues: the four tries of a call that hangs take 20 of the request's 30 seconds.
const DIRECT_TIME: Duration = Duration::from_secs(3);
/// How long a consumer says that it is busy: several transactions, and little to wait if it has died.
const BUSY: Duration = Duration::from_millis(500);
/// Direct writers keep off for this much longer, since the next batch is at most one batching window away.
const NEXT_BATCH: Duration = Duration::from_secs(1);
/// Looks that a consumer takes at a busy head, some three seconds in all, before it races for it.
const MAX_LOOKS: usize = 60;
/// Calls that may fail, as against races lost, before an append gives up.
const MAX_FAILURES: usize = 25;

/// Events that commit together under one idempotency record: a request, or one part of a long one.
#[derive(Clone, Copy)]
pub(crate) struct Unit<'a> {
    pub request: &'a RequestKey,
    pub part: usize,
    pub drafts: &'a [Draft],
}

#[derive(Clone, Debug)]
pub(crate) enum Outcome {
    Committed(Vec<Receipt>),
    /// It was in the chain already.
    Replayed(Vec<Receipt>),
    /// Its key belongs to other events.
    KeyReused,
}

/// How hard an append tries for a contended head.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Priority {
    /// A caller waits, and the queue is there: give up early.
    Direct,
    /// The queue's consumer.
    Queued,
    /// A change of settings, which cannot queue: it makes the others give way.
    Change,
}

impl Priority {
    fn attempts(self) -> usize {
        match self {
            Self::Direct => 3,
            // More than an invocation has time for: giving up hides the messages for minutes.
            Self::Queued => 200,
            Self::Change => 60,
        }
    }
}

#[derive(Debug)]
pub(crate) enum AppendError {
    /// Out of attempts. One of them may yet land; only a retry under the same keys can tell.
    Contended(String),
    /// The condition of the attached write at this index did not hold, and nothing was written.
    Rejected(usize),
    Failed(Error),
}

impl From<Error> for AppendError {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl From<AppendError> for Error {
    fn from(error: AppendError) -> Self {
        match error {
            AppendError::Contended(cause) => Self::Unavailable(cause),
            AppendError::Rejected(_) => Self::changed_meanwhile(),
            AppendError::Failed(error) => error,
        }
    }
}

pub(super) type HeadEdit<'a> = Box<dyn Fn(&mut Head) + Send + Sync + 'a>;

/// What else the transaction does.
#[derive(Default)]
pub(super) struct Attached<'a> {
    pub writes: Vec<Write>,
    /// Applied once the tip has moved past the new events.
    pub edit: Option<HeadEdit<'a>>,
    /// The log must not exist yet.
    pub founds_log: bool,
}

/// The head as this instance last saw it. Its lock also keeps the instance's own writers from racing each other.
type RememberedHead = Arc<Mutex<Option<Head>>>;

/// Appends units with distinct keys, which with the head make at most 100 items. Outcomes are in their order.
pub(crate) async fn append(scope: &Scope, units: &[Unit<'_>], priority: Priority) -> Result<Vec<Outcome>, AppendError> {
    append_with(scope, units, &Attached::default(), priority).await
}

/// Like [`append`], for one of several transactions that a consumer commits in a row. Other writers keep off meanwhile:
/// racing it would only cancel its transactions, and a cancelled one is paid for.
pub(crate) async fn append_pack(scope: &Scope, units: &[Unit<'_>], is_last: bool) -> Result<Vec<Outcome>, AppendError> {
    let busy_for = if is_last { Duration::ZERO } else { BUSY };
    let edit: HeadEdit<'_> = Box::new(move |head| head.busy_until = Some(scope.now() + busy_for));
    append_with(scope, units, &Attached { edit: Some(edit), ..Attached::default() }, Priority::Queued).await
}

/// Makes the next append read the head first, which is cheaper than a large transaction that finds it moved.
pub(crate) async fn forget_head(scope: &Scope) {
    *remembered_head(scope).lock().await = None;
}

fn remembered_head(scope: &Scope) -> RememberedHead {
    scope.app().memory::<Cache<TenantId, RememberedHead>>().get_or_default(scope.tenant().clone())
}

pub(super) async fn append_with(
    scope: &Scope,
    units: &[Unit<'_>],
    attached: &Attached<'_>,
    priority: Priority,
) -> Result<Vec<Outcome>, AppendError> {
    let mut append =
        Append { scope, attached, priority, entries: units.iter().map(Entry::new).collect::<Result<_>>()? };
    let memory = remembered_head(scope);
    let turn = match priority {
        Priority::Direct => tokio::time::timeout(DIRECT_PATIENCE, memory.lock()).await.ok(),
        _ => Some(memory.lock().await),
    };
    let mut remembered = turn.ok_or_else(|| AppendError::Contended("this instance is busy with the log".into()))?;
    let mut head = match remembered.take() {
        _ if attached.founds_log => Head::default(),
        Some(head) => head,
        None => head::head(scope).await?,
    };
    let result = append.run(&mut head).await;
    let wakes_forwarders = head.state.forwarders > 0;
    // Whoever lost the head had better read it before racing again.
    *remembered = (head.tip.size > 0 && !matches!(result, Err(AppendError::Contended(_)))).then_some(head);
    drop(remembered);
    result?;

    let outcomes: Vec<_> = append.entries.into_iter().filter_map(|entry| entry.outcome).collect();
    announce(scope, &outcomes, wakes_forwarders).await;
    Ok(outcomes)
}

struct Entry<'a> {
    unit: Unit<'a>,
    indexed: Vec<Indexed>,
    outcome: Option<Outcome>,
}

impl<'a> Entry<'a> {
    fn new(unit: &Unit<'a>) -> Result<Self> {
        let indexed = unit.drafts.iter().map(|draft| Indexed::of(draft.content())).collect::<Option<_>>();
        Ok(Self { unit: *unit, indexed: indexed.ok_or(Error::internal("an event cannot be indexed"))?, outcome: None })
    }
}

struct Append<'a> {
    scope: &'a Scope,
    attached: &'a Attached<'a>,
    priority: Priority,
    entries: Vec<Entry<'a>>,
}

/// What each write of a transaction is for.
#[derive(Clone, Copy)]
enum Role {
    Head,
    Row,
    Record(usize),
    Attached(usize),
}

struct Plan {
    writes: Vec<Write>,
    roles: Vec<Role>,
    receipts: Vec<(usize, Vec<Receipt>)>,
    head: Head,
}

impl Append<'_> {
    /// Leaves `head` as the newest that it learned of.
    async fn run(&mut self, head: &mut Head) -> Result<(), AppendError> {
        let (app, mut cause, mut failures, mut looks) = (self.scope.app(), String::new(), 0, 0);
        let began = app.now();
        for attempt in 0..self.priority.attempts() {
            let is_late = self.priority == Priority::Direct && app.now().since(began) > DIRECT_TIME;
            if attempt > 0 && (is_late || self.scope.out_of_time() || failures == MAX_FAILURES) {
                break;
            }
            if self.priority == Priority::Direct && head.is_busy(app.now() - NEXT_BATCH) {
                return Err(AppendError::Contended("the queue's consumer is busy with the log".into()));
            }
            while self.priority == Priority::Queued && head.is_busy(app.now()) && looks < MAX_LOOKS {
                looks += 1;
                self.look_again(head).await;
            }
            if self.priority == Priority::Change && attempt >= 2 && head.tip.size > 0 {
                self.hold(head).await?;
            }
            let Plan { writes, roles, receipts, head: moved } = self.plan(head)?;
            // COMMIT POINT. A crash before it leaves nothing. After it, the events are in the chain whether or not
            // anybody is told, and a retry under the same key finds their receipts.
            let Err(error) = self.scope.table().transact(writes).await else {
                receipts
                    .into_iter()
                    .for_each(|(entry, all)| self.entries[entry].outcome = Some(Outcome::Committed(all)));
                *head = Head { busy_until: None, ..moved };
                return Ok(());
            };
            cause = error.to_string();
            match error {
                WriteError::Rejected { rejections, partial } => {
                    self.learn(head, &roles, rejections, partial)?;
                    if self.entries.iter().all(|entry| entry.outcome.is_some()) {
                        return Ok(());
                    }
                    // A head that was just learned is best used at once, unless a change is waiting for it.
                    if self.priority != Priority::Change && head.held_until.is_some_and(|until| app.now() <= until) {
                        app.pause(20, 60).await;
                    }
                }
                WriteError::Contended if self.priority == Priority::Queued => self.look_again(head).await,
                WriteError::Contended => app.pause(2, 20).await,
                WriteError::Failed(error @ PlatformError::Refused(_)) => return Err(Error::from(error).into()),
                WriteError::Failed(_) => {
                    failures += 1;
                    app.pause(10, 30 * (failures as u64).min(10)).await;
                }
            }
        }
        Err(AppendError::Contended(cause))
    }

    /// A read disturbs no transaction. If it fails, the next transaction learns the head instead.
    async fn look_again(&self, head: &mut Head) {
        self.scope.app().pause(10, 50).await;
        if let Ok(fresh) = head::head(self.scope).await {
            head.refresh(fresh);
        }
    }

    /// Asks ordinary appends to give way, and learns the head at which they stop.
    async fn hold(&self, head: &mut Head) -> Result<()> {
        let until = (self.scope.now() + HOLD).unix_millis();
        let update = Expression::new(format!("SET #{HELD_UNTIL} = :until")).with(":until", until);
        match self
            .scope
            .table()
            .update(Head::key(self.scope), update, Some(Expression::new("attribute_exists(#pk)")))
            .await
        {
            Ok(item) => *head = Head::from_found(Some(&item))?,
            Err(WriteError::Failed(error @ PlatformError::Refused(_))) => return Err(error.into()),
            Err(_) => {}
        }
        Ok(())
    }

    fn plan(&self, head: &Head) -> Result<Plan> {
        let (scope, mut tip) = (self.scope, head.tip);
        let recorded_at = scope.now().max(tip.time);
        let (mut steps, mut receipts) = (Vec::new(), Vec::new());
        for (index, entry) in self.entries.iter().enumerate().filter(|(_, entry)| entry.outcome.is_none()) {
            let mut sealed = Vec::with_capacity(entry.indexed.len());
            for (draft, indexed) in entry.unit.drafts.iter().zip(&entry.indexed) {
                let position = Position { seq: tip.size, prev_hash: tip.hash, recorded_at };
                let (text, receipt) = draft.seal(position, u32::from_le_bytes(scope.app().random().bytes()));
                let row = indexed.item(scope.tenant(), &head.state, receipt.seq, text);
                steps.push((Role::Row, Write::Put(row, Some(Expression::absent()))));
                tip = Tip { size: receipt.seq + 1, hash: receipt.hash, time: recorded_at };
                sealed.push(receipt);
            }
            steps.push((Role::Record(index), entry.unit.request.write(scope, entry.unit.part, &sealed)));
            receipts.push((index, sealed));
        }
        steps.extend(
            self.attached.writes.iter().enumerate().map(|(index, write)| (Role::Attached(index), write.clone())),
        );

        let mut moved = Head::new(tip, head.state.clone());
        self.attached.edit.iter().for_each(|edit| edit(&mut moved));
        steps.insert(0, (Role::Head, Write::Put(moved.to_item(scope)?, Some(self.head_condition(head)))));
        let (roles, writes) = steps.into_iter().unzip();
        Ok(Plan { writes, roles, receipts, head: moved })
    }

    fn head_condition(&self, head: &Head) -> Expression {
        const UNMOVED: &str = "#size = :size AND #hash = :hash";
        let condition = match self.priority {
            _ if self.attached.founds_log => return Expression::absent(),
            Priority::Change => Expression::new(UNMOVED),
            _ => {
                Expression::new(format!("{UNMOVED} AND (attribute_not_exists(#{HELD_UNTIL}) OR #{HELD_UNTIL} < :now)"))
                    .with(":now", self.scope.now().unix_millis())
            }
        };
        condition.with(":size", head.tip.size).with(":hash", head.tip.hash.to_string())
    }

    /// Reads a rejection reason by reason. `Ok` means that what is still unsettled may be tried again.
    fn learn(
        &mut self,
        head: &mut Head,
        roles: &[Role],
        rejections: Vec<Rejection>,
        partial: bool,
    ) -> Result<(), AppendError> {
        let (mut found_head, mut refused_write, mut row_in_the_way, mut settled) = (None, None, false, false);
        for Rejection { index, old } in rejections {
            match roles.get(index) {
                Some(Role::Head) => found_head = Some(old),
                Some(Role::Attached(write)) => refused_write = refused_write.or(Some(*write)),
                Some(Role::Record(entry)) => {
                    let (entry, old) = (&mut self.entries[*entry], old.unwrap_or_default());
                    let receipts = receipts_in(&old).filter(|_| entry.unit.request.owns(&old));
                    entry.outcome = Some(receipts.map_or(Outcome::KeyReused, Outcome::Replayed));
                    settled = true;
                }
                Some(Role::Row) | None => row_in_the_way = true,
            }
        }
        // Unless the head was as expected and every condition was judged, what failed may be our own earlier success.
        let is_final = !partial && !settled;
        match (found_head, refused_write) {
            (Some(_), _) if self.attached.founds_log && is_final => {
                Err(Error::conflict("tenant_exists", "a tenant with this id exists").into())
            }
            (Some(_), _) if self.attached.founds_log => Ok(()),
            (Some(old), _) => {
                head.refresh(Head::from_found(old.as_ref())?);
                Ok(())
            }
            (None, Some(write)) if is_final => Err(AppendError::Rejected(write)),
            (None, None) if is_final && row_in_the_way => {
                Err(Error::internal("there are rows beyond the log's head; it needs a new epoch").into())
            }
            _ => Ok(()),
        }
    }
}

/// Nothing here can fail the append: the schedule catches up after a lost wake-up.
async fn announce(scope: &Scope, outcomes: &[Outcome], wakes_forwarders: bool) {
    let count = |outcome: &Outcome| if let Outcome::Committed(receipts) = outcome { receipts.len() as u64 } else { 0 };
    metrics::emit(scope.app(), "EventsRecorded", outcomes.iter().map(count).sum());
    if wakes_forwarders
        && let Err(error) =
            scope.app().send(QueueName::Forward, &json!({"tenant": scope.tenant()}), Duration::ZERO).await
    {
        tracing::warn!(tenant = %scope.tenant(), %error, "a wake-up was not sent");
    }
}
