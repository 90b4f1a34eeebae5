use std::{
    any::Any,
    collections::{BTreeMap, HashMap},
    hash::Hash,
    sync::Arc,
};

use indelible_proof::Timestamp;
use parking_lot::Mutex;

/// Entries in one cache. When it is full it starts again empty, which costs reads and nothing else.
const CAPACITY: usize = 10_000;

/// A bounded map whose entries expire. Keep one in [`crate::Instance::memory`], under a value type of its own.
pub struct Cache<K, V>(Mutex<HashMap<K, (Timestamp, V)>>);

impl<K, V> Default for Cache<K, V> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: Eq + Hash, V: Clone> Cache<K, V> {
    pub fn get(&self, key: &K, now: Timestamp) -> Option<V> {
        self.0.lock().get(key).filter(|(expires, _)| now < *expires).map(|(_, value)| value.clone())
    }

    pub fn put(&self, key: K, value: V, expires: Timestamp) {
        self.with_room().insert(key, (expires, value));
    }

    /// The entry, made if need be and then kept for good.
    pub fn get_or_default(&self, key: K) -> V
    where
        V: Default,
    {
        self.with_room().entry(key).or_insert_with(|| (Timestamp::MAX, V::default())).1.clone()
    }

    pub fn remove(&self, key: &K) {
        self.0.lock().remove(key);
    }

    fn with_room(&self) -> parking_lot::MutexGuard<'_, HashMap<K, (Timestamp, V)>> {
        let mut entries = self.0.lock();
        if entries.len() >= CAPACITY {
            entries.clear();
        }
        entries
    }
}

/// What was read last from storage, up to a number of bytes. A key must name the tenant, and what the value was read from.
pub(crate) struct Recent {
    capacity_bytes: usize,
    entries: Mutex<Entries>,
}

#[derive(Default)]
struct Entries {
    by_key: HashMap<Arc<str>, Entry>,
    by_last_use: BTreeMap<u64, Arc<str>>,
    uses: u64,
    bytes: usize,
}

struct Entry {
    value: Arc<dyn Any + Send + Sync>,
    bytes: usize,
    last_use: u64,
}

impl Default for Recent {
    /// Holds a full tail, and the footers and common columns of some millions of events.
    fn default() -> Self {
        Self { capacity_bytes: 48 << 20, entries: Mutex::default() }
    }
}

impl Recent {
    /// Enough for one pass over a log.
    pub fn small() -> Self {
        Self { capacity_bytes: 4 << 20, entries: Mutex::default() }
    }

    pub fn get<T: Send + Sync + 'static>(&self, key: &str) -> Option<Arc<T>> {
        let Entries { by_key, by_last_use, uses, .. } = &mut *self.entries.lock();
        let entry = by_key.get_mut(key)?;
        *uses += 1;
        let key = by_last_use.remove(&std::mem::replace(&mut entry.last_use, *uses))?;
        by_last_use.insert(*uses, key);
        Arc::clone(&entry.value).downcast().ok()
    }

    pub fn put<T: Send + Sync + 'static>(&self, key: &str, value: T, bytes: usize) -> Arc<T> {
        const ENTRY_BYTES: usize = 512;
        let (value, key, bytes) = (Arc::new(value), Arc::<str>::from(key), bytes + ENTRY_BYTES);
        let entries = &mut *self.entries.lock();
        entries.remove(&key);
        entries.uses += 1;
        entries.bytes += bytes;
        entries.by_last_use.insert(entries.uses, Arc::clone(&key));
        entries.by_key.insert(key, Entry { value: value.clone(), bytes, last_use: entries.uses });
        while entries.bytes > self.capacity_bytes
            && let Some((_, oldest)) = entries.by_last_use.pop_first()
        {
            entries.remove(&oldest);
        }
        value
    }
}

impl Entries {
    fn remove(&mut self, key: &str) {
        if let Some(entry) = self.by_key.remove(key) {
            self.by_last_use.remove(&entry.last_use);
            self.bytes -= entry.bytes;
        }
    }
}
