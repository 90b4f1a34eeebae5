//! All that is asked of the table. Events are read as text, since PostgreSQL's JSON operators fail on `\u0000`.

use std::time::Duration;

use indelible_proof::limits::{EVENT_BYTES, REQUEST_EVENTS};
use postgres_protocol::escape::escape_literal;
use serde::Serialize;

use crate::{
    Result,
    address::Address,
    database::{Columns, Database},
};

/// Within what one transaction of the service holds, and what proxies accept by default.
const BATCH_BYTES: usize = 1_000_000;
/// What a request adds to a row: its time, and punctuation.
const ADDED_BYTES: usize = 64;
/// The largest event, with every byte written as an escape such as `\u0041`. A longer row is never fetched.
pub(crate) const ROW_BYTES: usize = 6 * EVENT_BYTES;
/// A batch is left this long to the relay that made it. That only saves work: two relays may safely send the same one.
const HEAD_START: Duration = Duration::from_secs(2);
pub(crate) const TENANTS_IN_A_POLL: usize = 1_000;
const REFUSED_IN_A_PAGE: usize = 1_000;
const REFUSAL_CHARS: usize = 1_000;
/// "indl" in ASCII, which sets the relay's advisory locks apart from the application's.
const LOCK_CLASS: i32 = 0x696e_646c;
/// What the service is told must survive a crash of the database, even where the application's commits need not.
const DURABLY: &str = "
    do $$ begin
        if current_setting('synchronous_commit') = 'off' then set local synchronous_commit = on; end if;
    end $$;";
const CREATED_AT: &str = r#"to_char(created_at at time zone 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.US"000Z"') as created_at"#;

/// The table `indelible_outbox` of one database.
pub struct Outbox(Database);

/// Rows of one tenant that are tied to one idempotency key.
#[derive(Clone)]
pub(crate) struct Claim {
    pub tenant: String,
    number: i64,
    pub key: String,
    pub age: Duration,
}

pub(crate) struct Row {
    pub id: i64,
    /// `None` if it is over [`ROW_BYTES`].
    pub event: Option<String>,
    pub created_at: Option<String>,
}

pub(crate) struct Refusal {
    pub id: i64,
    pub cause: String,
}

/// What one tenant has in the table.
#[derive(Debug, Serialize)]
pub struct Backlog {
    pub tenant: String,
    pub waiting: u64,
    /// The age of the oldest row that waits.
    pub lag_seconds: f64,
    pub set_aside: u64,
}

/// A row that was set aside.
#[derive(Debug, Serialize)]
pub struct RefusedRow {
    pub id: i64,
    pub tenant: String,
    pub created_at: Option<String>,
    pub refusal: String,
}

impl Outbox {
    /// Connects at the first use.
    pub fn new(database_url: &str) -> Result<Self> {
        Ok(Self(Database::new(Address::parse(database_url)?)))
    }

    /// The tenants that have any rows, the one that lags most first.
    pub async fn backlogs(&self) -> Result<Vec<Backlog>> {
        let sql = "
            select tenant, count(since) as waiting, count(*) - count(since) as set_aside,
                round(greatest(extract(epoch from now() - min(since)), 0)::numeric, 3) as lag
            from (
                select tenant, case when isfinite(created_at) then created_at else now() end as since
                from indelible_outbox where refusal is null
                union all select tenant, null from indelible_outbox where refusal is not null
            ) as all_rows
            group by tenant order by lag desc, tenant";
        let backlog = |row: &Columns| {
            let (waiting, set_aside) = (row.get("waiting")?, row.get("set_aside")?);
            Ok(Backlog { tenant: row.get("tenant")?, waiting, lag_seconds: row.get("lag")?, set_aside })
        };
        self.0.transact(sql).await?.iter().map(backlog).collect()
    }

    /// A page of the rows that were set aside, by id. An empty one is the end.
    pub async fn refused(&self, after_id: i64) -> Result<Vec<RefusedRow>> {
        let sql = format!(
            "select id, tenant, {CREATED_AT}, refusal from indelible_outbox
            where refusal is not null and id > {after_id} order by id limit {REFUSED_IN_A_PAGE}"
        );
        let refused = |row: &Columns| {
            let (id, tenant) = (row.get("id")?, row.get("tenant")?);
            Ok(RefusedRow { id, tenant, created_at: row.optional("created_at")?, refusal: row.get("refusal")? })
        };
        self.0.transact(&sql).await?.iter().map(refused).collect()
    }

    /// Lets these rows be sent again, or with `None` all that were set aside. Gives how many had been set aside.
    pub async fn retry(&self, ids: Option<&[i64]>) -> Result<u64> {
        let chosen = ids.map_or("true".into(), has_id_in);
        let sql = format!(
            "with released as (
                update indelible_outbox set refusal = null where refusal is not null and {chosen} returning id
            ) select count(*) from released"
        );
        self.0.transact(&sql).await?.iter().map(|row| row.get::<u64>("count")).sum()
    }

    /// A page of the tenants with rows that wait. It takes one step in the index for each, however many rows they have.
    pub(crate) async fn waiting_tenants(&self, after: Option<&str>) -> Result<Vec<String>> {
        let start = after.map_or("true".into(), |tenant| format!("tenant > {}", escape_literal(tenant)));
        let first = |condition| {
            format!("select tenant from indelible_outbox where refusal is null and {condition} order by tenant limit 1")
        };
        let sql = format!(
            "with recursive found as (({}) union all select ({}) from found where found.tenant is not null)
            select tenant from found where tenant is not null limit {TENANTS_IN_A_POLL}",
            first(start.as_str()),
            first("tenant > found.tenant"),
        );
        self.0.transact(&sql).await?.iter().map(|row| row.get("tenant")).collect()
    }

    /// The tenant's first batch other than `in_hand`, which is made of the oldest free rows if there is none.
    /// `None` if nothing waits, or if another relay has just made that batch.
    pub(crate) async fn claim(&self, tenant: &str, in_hand: Option<&Claim>) -> Result<Option<Claim>> {
        let name = escape_literal(tenant);
        let waiting = format!("indelible_outbox where tenant = {name} and refusal is null");
        let is_other = in_hand.map_or("true".into(), |claim| format!("batch_key <> {}", escape_literal(&claim.key)));
        // The lock has relays take turns, so that each sees the other's batch and the numbers keep the rows' order.
        let sql = format!(
            "{DURABLY}
            do $$ begin perform pg_advisory_xact_lock({LOCK_CLASS}, {lock}); end $$;
            with earlier as (
                select batch, batch_key, abs(extract(epoch from now() - batched_at))::bigint as age,
                    abs(extract(epoch from now() - batched_at)) >= {head_start} as is_abandoned
                from {waiting} and batch is not null and {is_other} order by batch limit 1
            ), free as (
                select id, bytes from {waiting} and batch is null and not exists (select from earlier)
                order by batch, id limit {REQUEST_EVENTS}
            ), sized as (
                select id, row_number() over so_far as place, sum(bytes + {ADDED_BYTES}) over so_far as total
                from free window so_far as (order by id)
            ), made as (
                update indelible_outbox set
                    batch = (select coalesce(max(batch), 0) + 1 from {waiting}),
                    batch_key = (select gen_random_uuid()),
                    batched_at = now()
                where id = any(array(select id from sized where place = 1 or total <= {BATCH_BYTES}))
                returning batch, batch_key
            )
            select batch, batch_key, age from earlier where is_abandoned
            union all (select batch, batch_key, 0 from made limit 1)",
            lock = lock_of(tenant),
            head_start = HEAD_START.as_secs(),
        );
        let claim = |row: &Columns| {
            let age = Duration::from_secs(row.get("age")?);
            Ok(Claim { tenant: tenant.to_owned(), number: row.get("batch")?, key: row.get("batch_key")?, age })
        };
        self.0.transact(&sql).await?.first().map(claim).transpose()
    }

    pub(crate) async fn rows(&self, claim: &Claim) -> Result<Vec<Row>> {
        let sql = format!(
            "select id, case when bytes <= {ROW_BYTES} then event::text end as event, {CREATED_AT}
            from indelible_outbox where {} order by id",
            is_in(claim)
        );
        let row = |row: &Columns| {
            Ok(Row { id: row.get("id")?, event: row.optional("event")?, created_at: row.optional("created_at")? })
        };
        self.0.transact(&sql).await?.iter().map(row).collect()
    }

    /// Takes rows out of their batch for good.
    pub(crate) async fn set_aside(&self, claim: &Claim, refusals: &[Refusal]) -> Result<()> {
        let update = |Refusal { id, cause }: &Refusal| {
            format!(
                "update indelible_outbox set refusal = {}, batch = null, batch_key = null, batched_at = null
                where id = {id} and batch_key = {};",
                escape_literal(&storable(cause)),
                escape_literal(&claim.key),
            )
        };
        self.0.transact(&format!("{DURABLY}{}", refusals.iter().map(update).collect::<String>())).await.map(drop)
    }

    /// Removes what is left in a batch, and gives the number of rows. If a crash undoes this, the batch is sent again.
    pub(crate) async fn remove(&self, claim: &Claim) -> Result<u64> {
        let sql = format!(
            "set local synchronous_commit = off;
            with removed as (delete from indelible_outbox where {} returning id) select count(*) from removed",
            is_in(claim)
        );
        self.0.transact(&sql).await?.iter().map(|row| row.get::<u64>("count")).sum()
    }
}

/// Whether more rows are likely to wait behind these.
pub(crate) fn fill_a_batch(rows: &[Row]) -> bool {
    let bytes: usize = rows.iter().map(|row| row.event.as_ref().map_or(ROW_BYTES, String::len)).sum();
    rows.len() == REQUEST_EVENTS || bytes > BATCH_BYTES / 2
}

fn is_in(claim: &Claim) -> String {
    let (tenant, key) = (escape_literal(&claim.tenant), escape_literal(&claim.key));
    format!("tenant = {tenant} and refusal is null and batch = {} and batch_key = {key}", claim.number)
}

fn has_id_in(ids: &[i64]) -> String {
    format!("id = any('{{{}}}')", ids.iter().map(i64::to_string).collect::<Vec<_>>().join(","))
}

/// Worked out here, so that no text of the application's stands between the dollar quotes around the lock.
fn lock_of(tenant: &str) -> u32 {
    let [first, second, third, ..] = indelible_proof::Hash::of(&[tenant.as_bytes()]).0;
    u32::from_be_bytes([0, first, second, third])
}

/// A cause can quote an event's keys. No column takes a NUL, and only ASCII is in every database's encoding.
fn storable(cause: &str) -> String {
    let escaped = |character: char| match character {
        ' '..='~' => character.to_string(),
        _ => character.escape_default().to_string(),
    };
    cause.chars().take(REFUSAL_CHARS).map(escaped).collect()
}
