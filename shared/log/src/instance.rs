use std::{
    any::{Any, TypeId},
    collections::HashMap,
    sync::Arc,
    time::Duration,
};

use indelible_platform::{Platform, Random};
use indelible_proof::Timestamp;
use parking_lot::Mutex;

/// The usual length at which a tail is sealed. A new instance reads that many single events in about 150 ms.
pub const SEAL_ROWS: u64 = 4_096;

/// One running process: its platform, and what it remembers between requests.
#[derive(Clone)]
pub struct Instance(Arc<Shared>);

struct Shared {
    platform: Platform,
    seal_rows: u64,
    memory: Mutex<HashMap<TypeId, Arc<dyn Any + Send + Sync>>>,
}

impl Instance {
    /// A tail is sealed each time the log has grown by `seal_rows`. The other sizes of storage follow from it.
    pub fn new(platform: Platform, seal_rows: u64) -> Self {
        Self(Arc::new(Shared { platform, seal_rows: seal_rows.clamp(1, SEAL_ROWS), memory: Mutex::default() }))
    }

    pub fn platform(&self) -> &Platform {
        &self.0.platform
    }

    pub fn seal_rows(&self) -> u64 {
        self.0.seal_rows
    }

    /// The most rows in a segment: some 15 MB of ordinary events, which a job rewrites in a second.
    pub fn segment_rows(&self) -> u64 {
        16 * self.seal_rows()
    }

    pub fn now(&self) -> Timestamp {
        self.0.platform.clock.now()
    }

    pub fn random(&self) -> &(dyn Random + 'static) {
        &*self.0.platform.random
    }

    /// Sleeps for a random time within the bounds, so that rivals do not wake together.
    pub async fn pause(&self, low_ms: u64, high_ms: u64) {
        let time = self.random().between(Duration::from_millis(low_ms), Duration::from_millis(high_ms));
        self.0.platform.clock.sleep(time).await;
    }

    /// This instance's one value of a type, for a cache.
    pub fn memory<T: Default + Send + Sync + 'static>(&self) -> Arc<T> {
        let mut memory = self.0.memory.lock();
        let value = memory.entry(TypeId::of::<T>()).or_insert_with(|| Arc::new(T::default()));
        Arc::clone(value).downcast().unwrap_or_default()
    }
}
