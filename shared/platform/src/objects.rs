use std::{ops::Range, sync::Arc, time::Duration};

use async_trait::async_trait;
use bytes::Bytes;
use indelible_proof::TenantId;

use crate::Result;

/// A versioned bucket. Reads and listings see every finished write.
#[async_trait]
pub trait Objects: Send + Sync {
    async fn get(&self, key: &str) -> Result<Option<Bytes>>;

    /// As much of a range of bytes as the object has.
    async fn get_range(&self, key: &str, range: Range<u64>) -> Result<Option<Bytes>> {
        let within = |offset: u64, body: &Bytes| usize::try_from(offset).unwrap_or(usize::MAX).min(body.len());
        Ok(self
            .get(key)
            .await?
            .map(|body| body.slice(within(range.start.min(range.end), &body)..within(range.end, &body))))
    }

    /// How other programs name the object, such as `s3://bucket/key`.
    fn address(&self, key: &str) -> String {
        key.to_owned()
    }

    /// The oldest version, which neither a newer one nor a delete marker hides.
    async fn get_first_version(&self, key: &str) -> Result<Option<Bytes>>;

    async fn put(&self, key: &str, body: Bytes) -> Result<()>;

    /// Writes only if the key is free, and says whether it was. `false` may follow our own write, if its reply was lost.
    async fn create(&self, key: &str, body: Bytes) -> Result<bool>;

    /// Up to `limit` keys under `prefix` that sort after `after`, ascending. Fewer than `limit` means no more.
    async fn list(&self, prefix: &str, after: Option<&str>, limit: usize) -> Result<Vec<String>>;

    /// Like [`Self::list`], with the keys that a delete marker hides.
    async fn list_ever_written(&self, prefix: &str, after: Option<&str>, limit: usize) -> Result<Vec<String>>;

    /// Removes every version. A key that does not exist is no error.
    async fn delete(&self, key: &str) -> Result<()>;

    /// A link that downloads the object without a key, where the store can make one.
    async fn download_link(&self, key: &str, lifetime: Duration) -> Result<Option<String>>;

    /// The same bucket under credentials that reach only this tenant's objects, where there are such.
    fn for_tenant(&self, _tenant: &TenantId) -> Option<Arc<dyn Objects>> {
        None
    }
}
