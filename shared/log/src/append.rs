//! The commit protocol, whole, in the order of its writes.
//!
//! One transaction moves the head on condition and creates the blocks and the request records. No number is reserved
//! apart from its row, so `seq` has no gaps. A commit is committed, rejected or unknown; after an unknown one the same
//! transaction is simply tried again, and its request record says whether the first had landed.

use std::{sync::Arc, time::Duration};

use indelible_platform::{
    Error as PlatformError,
    table::{Expression, Item, Rejection, Write, WriteError},
};
use indelible_proof::{
    TenantId, Timestamp,
    chain::Tip,
    record::{Draft, Position, Receipt},
};
use tokio::sync::Mutex;

use crate::{
    Cache, Error, PARTITION_ROWS, Result, Scope, agenda,
    block::{BLOCK_BYTES, encode_block},
    head::{self, FROZEN, HELD_UNTIL, Head},
    layout::passes_a_mark,
    requests::{RequestKey, receipts_in},
};

/// An instance that has had the log to itself, and wrote no longer ago than this, does not read the head first.
const JUST_WROTE: Duration = Duration::from_secs(1);
/// Long enough for a change to land on a slow day, short enough that a holder who died is soon forgotten.
const HOLD: Duration = Duration::from_secs(2);
/// How long a direct writer waits for others within this instance, before it queues instead.
const DIRECT_PATIENCE: Duration = Duration::from_millis(200);
/// After this a direct writer queues: the four tries of a call that hangs take 20 of the request's 30 seconds.
const DIRECT_TIME: Duration = Duration::from_secs(3);
/// How long a consumer says that it is busy: several transactions, and little to wait if it has died.
const BUSY: Duration = Duration::from_millis(500);
/// Direct writers keep off for this much longer, since the next batch is at most one batching window away.
const NEXT_BATCH: Duration = Duration::from_secs(1);
/// Times that a consumer reads a busy head, some three seconds in all, before it races for it.
const MAX_POLLS: usize = 60;
/// Calls that may fail, as against races lost, before an append gives up.
const MAX_FAILURES: usize = 25;

/// Events that commit together under one request record: a request, or one part of a long one.
#[derive(Clone, Copy)]
pub struct Unit<'a> {
    pub request: &'a RequestKey,
    pub part: usize,
    pub drafts: &'a [Draft],
}

#[derive(Clone, Debug)]
pub enum Outcome {
    Committed(Vec<Receipt>),
    /// It was in the chain already.
    Replayed(Vec<Receipt>),
    /// Its key belongs to other events.
    KeyReused,
}

/// How hard an append tries for a contended head.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Priority {
    /// A caller waits, and the queue is there: give up early.
    Direct,
    /// The queue's consumer.
    Queued,
    /// The same, in one of several transactions in a row. Other writers keep off meanwhile: racing it would only cancel
    /// its transactions, and a cancelled one is paid for.
    InSeries { is_last: bool },
    /// A change of settings, which cannot queue: it makes the others give way.
    Change,
}

impl Priority {
    fn attempts(self) -> usize {
        match self {
            Self::Direct => 3,
            // More than an invocation has time for: giving up hides the messages for minutes.
            Self::Queued | Self::InSeries { .. } => 200,
            Self::Change => 60,
        }
    }

    fn is_consumer(self) -> bool {
        matches!(self, Self::Queued | Self::InSeries { .. })
    }
}

#[derive(Debug)]
pub enum AppendError {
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
            AppendError::Rejected(_) => Self::Changed,
            AppendError::Failed(error) => error,
        }
    }
}

pub type HeadEdit<'a> = Box<dyn Fn(&mut Head) + Send + Sync + 'a>;

/// What else the transaction does.
#[derive(Default)]
pub struct Attached<'a> {
    pub writes: Vec<Write>,
    /// Applied once the tip has moved past the new events.
    pub edit: Option<HeadEdit<'a>>,
    /// The log must not exist yet.
    pub founds_log: bool,
    /// The log must be frozen, which to any other append is a reason to come back later.
    pub while_frozen: bool,
}

pub struct Appended {
    /// In the order of the units.
    pub outcomes: Vec<Outcome>,
    pub has_forwarders: bool,
    /// The tail has grown enough to be sealed.
    pub passed_a_mark: bool,
}

/// This instance's last append to a log.
struct LastAppend {
    head: Head,
    at: Timestamp,
    /// Nobody else had written since the one before.
    was_alone: bool,
}

/// Its lock also keeps the instance's own writers from racing each other.
type Remembered = Arc<Mutex<Option<LastAppend>>>;

/// Appends units with distinct keys. Their blocks and request records, the attached writes and the head must make at
/// most 100 items and 4 MB.
pub async fn append(
    scope: &Scope,
    units: &[Unit<'_>],
    attached: &Attached<'_>,
    priority: Priority,
) -> Result<Appended, AppendError> {
    let memory = scope.instance().memory::<Cache<TenantId, Remembered>>().get_or_default(scope.tenant().clone());
    let lock = match priority {
        Priority::Direct => tokio::time::timeout(DIRECT_PATIENCE, memory.lock()).await.ok(),
        _ => Some(memory.lock().await),
    };
    let mut remembered = lock.ok_or_else(|| AppendError::Contended("this instance is busy with the log".into()))?;
    let last = remembered.take().filter(|_| !attached.founds_log && !attached.while_frozen);
    let last_tip = last.as_ref().map(|last| last.head.tip);
    // Reading the head costs a fraction of a transaction that finds it moved.
    let mut head = match last {
        Some(last) if last.was_alone && scope.now().since(last.at) < JUST_WROTE => last.head,
        Some(LastAppend { mut head, .. }) => {
            head.refresh(head::head(scope).await?);
            head
        }
        None if attached.founds_log => Head::default(),
        None => head::head(scope).await?,
    };
    let entries = units.iter().map(|unit| Entry { unit: *unit, outcome: None }).collect();
    let mut append = Append { scope, attached, priority, entries };
    let result = append.run(&mut head).await;
    let (before, has_forwarders) = (result.as_ref().ok(), head.state.forwarders > 0);
    let was_alone = before.is_some_and(|before| last_tip.is_none_or(|tip| tip == before.tip));
    let passed_a_mark =
        before.is_some_and(|before| passes_a_mark(scope, (before.tip.size, before.bytes), (head.tip.size, head.bytes)));
    *remembered = (head.tip.size > 0).then(|| LastAppend { head, at: scope.now(), was_alone });
    result?;
    let outcomes = append.entries.into_iter().filter_map(|entry| entry.outcome).collect();
    Ok(Appended { outcomes, has_forwarders, passed_a_mark })
}

/// Asks ordinary appends to give way for a moment, and gives the head's item.
pub async fn hold(scope: &Scope) -> Result<Item, WriteError> {
    let update =
        Expression::new(format!("SET #{HELD_UNTIL} = :until")).with(":until", (scope.now() + HOLD).unix_millis());
    scope.table().update(Head::key(scope), update, Some(Expression::new("attribute_exists(#pk)"))).await
}

struct Entry<'a> {
    unit: Unit<'a>,
    outcome: Option<Outcome>,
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
    Block,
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
    /// Leaves `head` as the newest that it learned of, and gives the head as it was just before the commit.
    async fn run(&mut self, head: &mut Head) -> Result<Head, AppendError> {
        let (instance, mut cause, mut failures, mut polls) = (self.scope.instance(), String::new(), 0, 0);
        let (began, mut listed_minute) = (instance.now(), None);
        for attempt in 0..self.priority.attempts() {
            let is_late = self.priority == Priority::Direct && instance.now().since(began) > DIRECT_TIME;
            if attempt > 0 && (is_late || self.scope.out_of_time() || failures == MAX_FAILURES) {
                break;
            }
            if head.is_frozen != self.attached.while_frozen {
                return Err(AppendError::Contended("the log is being restarted or deleted".into()));
            }
            if self.priority == Priority::Direct && head.is_busy(instance.now() - NEXT_BATCH) {
                return Err(AppendError::Contended("the queue's consumer is busy with the log".into()));
            }
            while self.priority.is_consumer() && head.is_busy(instance.now()) && polls < MAX_POLLS {
                polls += 1;
                self.poll(head).await;
            }
            if self.priority == Priority::Change && attempt >= 2 && head.tip.size > 0 {
                self.hold(head).await?;
            }
            // Before the commit, so that no crash leaves events that the schedules do not know of.
            let now = instance.now();
            if ![listed_minute, Some(agenda::minute(head.tip.time))].contains(&Some(agenda::minute(now))) {
                match agenda::add(self.scope, agenda::BUSY, now).await {
                    Ok(()) => listed_minute = Some(agenda::minute(now)),
                    Err(error) => tracing::warn!(%error, "a busy log may wait for the schedules' daily pass"),
                }
            }
            let Plan { writes, roles, receipts, head: moved } = self.plan(head)?;
            // COMMIT POINT. A crash before it leaves nothing. After it, the events are in the chain whether or not
            // anybody is told, and a retry under the same key finds their receipts.
            let Err(error) = self.scope.table().transact(writes).await else {
                receipts
                    .into_iter()
                    .for_each(|(entry, all)| self.entries[entry].outcome = Some(Outcome::Committed(all)));
                return Ok(std::mem::replace(head, Head { busy_until: None, ..moved }));
            };
            cause = error.to_string();
            match error {
                WriteError::Rejected { rejections, partial } => {
                    self.learn(head, &roles, rejections, partial)?;
                    if self.entries.iter().all(|entry| entry.outcome.is_some()) {
                        return Ok(head.clone());
                    }
                    // A head that was just learned is best used at once, unless a change is waiting for it.
                    if self.priority != Priority::Change && head.held_until.is_some_and(|until| instance.now() <= until)
                    {
                        instance.pause(20, 60).await;
                    }
                }
                WriteError::Contended if self.priority.is_consumer() => self.poll(head).await,
                WriteError::Contended => instance.pause(2, 20).await,
                WriteError::Failed(error @ PlatformError::Refused(_)) => return Err(Error::from(error).into()),
                WriteError::Failed(_) => {
                    failures += 1;
                    instance.pause(10, 30 * (failures as u64).min(10)).await;
                }
            }
        }
        Err(AppendError::Contended(cause))
    }

    /// A read disturbs no transaction. If it fails, the next transaction learns the head instead.
    async fn poll(&self, head: &mut Head) {
        self.scope.instance().pause(10, 50).await;
        if let Ok(fresh) = head::head(self.scope).await {
            head.refresh(fresh);
        }
    }

    /// Asks ordinary appends to give way, and learns the head at which they stop.
    async fn hold(&self, head: &mut Head) -> Result<()> {
        match hold(self.scope).await {
            Ok(item) => *head = Head::from_found(Some(&item))?,
            Err(WriteError::Failed(error @ PlatformError::Refused(_))) => return Err(error.into()),
            Err(_) => {}
        }
        Ok(())
    }

    fn plan(&self, head: &Head) -> Result<Plan> {
        let (scope, mut tip) = (self.scope, head.tip);
        let recorded_at = scope.now().max(tip.time);
        let (mut steps, mut receipts, mut blocks) = (Vec::new(), Vec::new(), Vec::<(u64, String)>::new());
        for (index, entry) in self.entries.iter().enumerate().filter(|(_, entry)| entry.outcome.is_none()) {
            let mut random = vec![[0; 4]; entry.unit.drafts.len()];
            scope.instance().random().fill(random.as_flattened_mut());
            let mut own_receipts = Vec::with_capacity(random.len());
            for (draft, random) in entry.unit.drafts.iter().zip(random) {
                let position = Position { seq: tip.size, prev_hash: tip.hash, recorded_at };
                let (mut line, receipt) = draft.seal(position, u32::from_le_bytes(random));
                line.push('\n');
                match blocks.last_mut().filter(|_| !tip.size.is_multiple_of(PARTITION_ROWS)) {
                    Some((_, lines)) if lines.len() + line.len() <= BLOCK_BYTES => lines.push_str(&line),
                    _ => blocks.push((tip.size, line)),
                }
                tip = Tip { size: receipt.seq + 1, hash: receipt.hash, time: recorded_at };
                own_receipts.push(receipt);
            }
            steps.push((Role::Record(index), entry.unit.request.write(scope, entry.unit.part, &own_receipts)));
            receipts.push((index, own_receipts));
        }
        for (first, lines) in &blocks {
            steps.push((
                Role::Block,
                Write::Put(encode_block(scope.tenant(), *first, lines)?, Some(Expression::absent())),
            ));
        }
        steps.extend(
            self.attached.writes.iter().enumerate().map(|(index, write)| (Role::Attached(index), write.clone())),
        );

        let mut moved = Head::new(tip, head.state.clone());
        moved.is_frozen = head.is_frozen;
        moved.bytes = blocks.iter().fold(head.bytes, |sum, (_, lines)| sum.saturating_add(lines.len() as u64));
        if let Priority::InSeries { is_last } = self.priority {
            moved.busy_until = Some(scope.now() + if is_last { Duration::ZERO } else { BUSY });
        }
        self.attached.edit.iter().for_each(|edit| edit(&mut moved));
        steps.insert(0, (Role::Head, Write::Put(moved.to_item(scope)?, Some(self.head_condition(head)))));
        let (roles, writes) = steps.into_iter().unzip();
        Ok(Plan { writes, roles, receipts, head: moved })
    }

    fn head_condition(&self, head: &Head) -> Expression {
        let frozen = if self.attached.while_frozen { "attribute_exists" } else { "attribute_not_exists" };
        let unmoved = format!("#size = :size AND #hash = :hash AND {frozen}(#{FROZEN})");
        let condition = match self.priority {
            _ if self.attached.founds_log => return Expression::absent(),
            Priority::Change => Expression::new(unmoved),
            _ => {
                Expression::new(format!("{unmoved} AND (attribute_not_exists(#{HELD_UNTIL}) OR #{HELD_UNTIL} < :now)"))
                    .with(":now", self.scope.now().unix_millis())
            }
        };
        condition.with(":size", head.tip.size).with(":hash", head.tip.hash.to_string())
    }

    /// Reads a rejection reason by reason. `Ok` means that what has no outcome yet may be tried again.
    fn learn(
        &mut self,
        head: &mut Head,
        roles: &[Role],
        rejections: Vec<Rejection>,
        partial: bool,
    ) -> Result<(), AppendError> {
        let (mut found_head, mut refused_write, mut block_in_the_way, mut has_outcome) = (None, None, false, false);
        for Rejection { index, old } in rejections {
            match roles.get(index) {
                Some(Role::Head) => found_head = Some(old),
                Some(Role::Attached(write)) => refused_write = refused_write.or(Some(*write)),
                Some(Role::Record(entry)) => {
                    let (entry, old) = (&mut self.entries[*entry], old.unwrap_or_default());
                    let receipts = receipts_in(&old).filter(|_| entry.unit.request.owns(&old));
                    entry.outcome = Some(receipts.map_or(Outcome::KeyReused, Outcome::Replayed));
                    has_outcome = true;
                }
                Some(Role::Block) | None => block_in_the_way = true,
            }
        }
        // Unless the head was as expected and every condition was judged, what failed may be our own earlier success.
        let is_final = !partial && !has_outcome;
        match (found_head, refused_write) {
            (Some(_), _) if self.attached.founds_log && is_final => Err(Error::Exists.into()),
            (Some(_), _) if self.attached.founds_log => Ok(()),
            (Some(old), _) => {
                head.refresh(Head::from_found(old.as_ref())?);
                Ok(())
            }
            (None, Some(write)) if is_final => Err(AppendError::Rejected(write)),
            (None, None) if is_final && block_in_the_way => {
                Err(Error::internal("there are rows beyond the log's head; it needs a new epoch").into())
            }
            _ => Ok(()),
        }
    }
}
