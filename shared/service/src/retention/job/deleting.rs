//! Deleting a whole tenant. It takes the steps of every removal, with the last two outside the log:
//!
//! 1. an event announces it, and a checkpoint covers that for the whole removal delay;
//! 2. the last event commits and freezes the log, unless a hold or a cancellation came meanwhile;
//! 3. a checkpoint that covers it is pinned;
//! 4. a signed statement that names that checkpoint is stored;
//! 5. the data goes.

use std::time::Duration;

use indelible_platform::table::{Key, Write};
use indelible_proof::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{ChainState, Run, authority, sweeping::STRAGGLERS_END};
use crate::{
    Result,
    access::Standing,
    documents::Expect,
    log::{self, Change, Head},
    retention::COLLECTION,
    scope::Scope,
    tenants::{self, Tenant},
    verify,
};

/// The folders of the data bucket that hold anything of a tenant's but hashes.
const FOLDERS: [&str; 9] =
    ["segments", "catalogue", "athena", "archive", "facets", "lost", "exports", "dead-letters", "overflow"];
const PROGRESS: &str = "deleting";

/// How far the table has been searched for the tenant's items.
#[derive(Default, Serialize, Deserialize)]
struct Progress {
    after: Option<(String, String)>,
    ended_at: Option<Timestamp>,
}

/// True once the log is frozen for good, so that the run has nothing else to do.
pub(super) async fn advance(system: &Scope, run: &mut Run<'_>, chain: &mut ChainState) -> Result<bool> {
    let scope = run.scope;
    if !chain.catch_up(run).await? {
        return Ok(run.head.is_frozen);
    }
    let Some(announced) = chain.deletion.filter(|_| chain.holds.is_empty()) else { return Ok(run.head.is_frozen) };
    let profile = tenants::profile(scope).await?;
    let tenant =
        profile.as_ref().map_or_else(|| Tenant::new(scope.tenant().clone(), scope.now()), |one| one.value.clone());
    if announced >= run.pinned.size() || (run.head.is_frozen && run.head.tip.size > run.pinned.size()) {
        run.await_checkpoint();
    } else if !authority::has_waited(run, announced).await? {
        run.run_again_at(tenant.delete_after.unwrap_or(Timestamp::MAX));
    } else if !run.head.is_frozen {
        let after = Tenant { deleted_at: Some(scope.now()), ..tenant };
        let change = tenants::change(system, scope, tenants::DELETED, profile.as_ref(), &after)?;
        // COMMIT POINT. After it the log takes no event, so no hold or cancellation can come.
        run.commit(change.write(chain.still_current(scope)).edit_head(|head| head.is_frozen = true)).await?;
        Standing::forget(scope);
        run.await_checkpoint();
    } else if chain.has_ended {
        let statement = verify::sign_deletion(scope, &run.pinned.checkpoint, run.head.tip.time).await?;
        scope.data().put(&tenants::statement_key(scope.tenant()), statement.into()).await?;
        super::wake(scope, 0, Duration::ZERO).await?;
    }
    Ok(run.head.is_frozen)
}

/// Removes all that is left of a tenant whose statement has been checked. The head goes last, and until then the
/// schedule comes back. False if time ran out.
pub(super) async fn destroy(system: &Scope, scope: &Scope, statement: String, at: Timestamp) -> Result<bool> {
    let (id, known) = (scope.tenant(), tenants::registered(system, scope.tenant()).await?);
    if known.as_ref().is_none_or(|known| known.deletion_statement.is_none()) {
        let event = system.event(tenants::DELETED, "org").with("target", json!({"type": "tenant", "id": id}));
        let plain = Tenant::new(id.clone(), known.map_or(at, |known| known.created_at));
        let entry = Tenant { deleted_at: Some(at), deletion_statement: Some(statement.clone()), ..plain };
        let system = &log::found_system_log(system.clone()).await?;
        Change::new(system, event.with("metadata", json!({"statement": statement})))
            .write(entry.register(system)?)
            .commit()
            .await?;
    }
    // A restore of the table brings back a head that takes events.
    let mut head = log::head_or_empty(scope).await?;
    if !std::mem::replace(&mut head.is_frozen, true) {
        scope.table().write(Write::Put(head.to_item(scope)?, None)).await?;
    }
    let mut progress = scope.document::<Progress>(COLLECTION, PROGRESS).await?.map(|one| one.value).unwrap_or_default();
    let kept = [scope.document_key(COLLECTION, PROGRESS), Head::key(scope)];
    while progress.ended_at.is_none() {
        let after = progress.after.map(|(partition, sort)| Key { partition, sort });
        let (mut keys, next) = scope.table().scan_keys(after).await?;
        keys.retain(|key| key.partition.starts_with(&scope.partition("")) && !kept.contains(key));
        scope.table().delete_many(keys).await?;
        progress = Progress {
            ended_at: next.is_none().then(|| scope.now()),
            after: next.map(|key| (key.partition, key.sort)),
        };
        scope.put_document(COLLECTION, PROGRESS, &progress, Expect::Anything)?.save(scope).await?;
        if scope.out_of_time() {
            return Ok(false);
        }
    }
    Standing::forget(scope);
    for folder in FOLDERS {
        for key in scope.keys_ever_written(&format!("{folder}/{id}/")).await? {
            scope.data().delete(&key).await?;
            if scope.out_of_time() {
                return Ok(false);
            }
        }
    }
    if progress.ended_at.is_some_and(|at| at + STRAGGLERS_END <= scope.now()) {
        scope.table().delete_many(kept.into()).await?;
    }
    Ok(true)
}
