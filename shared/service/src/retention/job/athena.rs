//! The list of a tenant's live segments, in the form in which Athena reads it.
//!
//! A table over the folder itself would count a record twice during a merge. This one object changes at once.

use super::Run;
use crate::Result;

/// Call it before deleting a segment. Only a deployment that seals by age, for SQL, keeps the list.
pub(super) async fn list_segments(run: &Run<'_>) -> Result<()> {
    let scope = run.scope;
    if scope.app().config().seal_after.is_none() {
        return Ok(());
    }
    let (key, list) = (format!("athena/{}/symlink.txt", scope.tenant()), run.catalogue.addresses(scope).join("\n"));
    if scope.data().get(&key).await?.unwrap_or_default() != list {
        scope.data().put(&key, list.into()).await?;
    }
    Ok(())
}
