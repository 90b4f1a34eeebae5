//! Work that takes the processor for milliseconds, on a thread for each core.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::LazyLock,
};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, Result};

/// Parquet's reader recurses once for each level of a schema, and a forged footer can hold some thousands.
const STACK_BYTES: usize = 64 << 20;
/// Each thread may hold a segment's columns, so more would cost memory. Lambda gives at most six cores.
const MAX_THREADS: usize = 6;

static POOL: LazyLock<Option<ThreadPool>> =
    LazyLock::new(|| ThreadPoolBuilder::new().num_threads(cores()).stack_size(STACK_BYTES).build().ok());

pub(crate) fn cores() -> usize {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS));
    *CORES
}

/// `None` if `work` panics, as Parquet's reader may on a damaged file.
pub(crate) fn contained<T>(work: impl FnOnce() -> Option<T>) -> Option<T> {
    catch_unwind(AssertUnwindSafe(work)).ok().flatten()
}

/// Like [`contained`], off the threads that serve requests.
pub(crate) async fn run<T: Send + 'static>(work: impl FnOnce() -> Option<T> + Send + 'static) -> Result<Option<T>> {
    let (sender, outcome) = tokio::sync::oneshot::channel();
    let pool = POOL.as_ref().ok_or_else(|| Error::internal("no thread can be started"))?;
    pool.spawn(move || {
        if !sender.is_closed() {
            _ = sender.send(contained(work));
        }
    });
    outcome.await.map_err(Error::internal)
}
