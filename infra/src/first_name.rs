//! The first name in a large folder, without reading the folder.
//!
//! The newest pin is the one that lists first, and a log gains a pin at every tick. A file system gives names in no
//! order, so a large folder keeps a note of its first. The note also holds a time, to which the folder's own time of
//! modification is then set. Whatever changes the folder without keeping the note moves that time, and so voids it.
//! Processes take turns through a lock on the folder. Where folders cannot be locked or dated, no note is ever valid.

use std::{
    fs::{self, File},
    io,
    path::Path,
    time::{Duration, SystemTime},
};

use crate::files::UNFINISHED_PREFIX;

pub const NOTE: &str = ".first";
/// A folder with fewer files is read in about a millisecond.
const LEAST_FILES: usize = 1_000;
/// Further in the past than the coarsest file system rounds the time of a change.
const BACKDATING_SECONDS: u64 = 4;

/// Whether a file of this name is an object, and not one of the folder's own.
pub fn is_object(name: &str) -> bool {
    name != NOTE && !name.starts_with(UNFINISHED_PREFIX)
}

/// The first file of a folder that holds only files. `None` says nothing: list the folder.
pub fn find(folder: &Path) -> Option<String> {
    let handle = File::open(folder).ok()?;
    if let Some(first) = handle.lock_shared().ok().and_then(|()| noted(folder, &handle)) {
        return Some(first);
    }
    // Read without the lock first, so that writers to a small folder never wait.
    handle.unlock().ok()?;
    let (first, count) = read(folder)?;
    if count < LEAST_FILES {
        return Some(first);
    }
    handle.lock().ok()?;
    let (first, _) = read(folder)?;
    _ = note(folder, &handle, &first);
    Some(first)
}

/// Runs `write`, which leaves a file at `path`, and keeps its folder's note true.
pub fn keeping_note<T>(path: &Path, write: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    let (Some(folder), Some(name)) = (path.parent(), path.file_name().and_then(|name| name.to_str())) else {
        return write();
    };
    // The shared lock keeps a note from being made meanwhile.
    let Some(handle) = File::open(folder).ok().filter(|handle| handle.lock_shared().is_ok()) else { return write() };
    let has_turn = folder.join(NOTE).exists() && handle.unlock().and_then(|()| handle.lock()).is_ok();
    let first = has_turn.then(|| noted(folder, &handle)).flatten();
    let written = write()?;
    if let Some(first) = first {
        _ = note(folder, &handle, name.min(&first));
    }
    Ok(written)
}

/// The first file, and how many there are.
fn read(folder: &Path) -> Option<(String, usize)> {
    let mut names = Vec::new();
    for entry in fs::read_dir(folder).ok()? {
        let entry = entry.ok().filter(|entry| entry.file_type().is_ok_and(|kind| !kind.is_dir()))?;
        names.extend(Some(entry.file_name().into_string().ok()?).filter(|name| is_object(name)));
    }
    let count = names.len();
    Some((names.into_iter().min()?, count))
}

fn noted(folder: &Path, handle: &File) -> Option<String> {
    let text = fs::read_to_string(folder.join(NOTE)).ok()?;
    let (seconds, first) = text.strip_suffix('\n')?.split_once(' ')?;
    let dated = handle.metadata().ok()?.modified().ok()?.duration_since(SystemTime::UNIX_EPOCH).ok()?;
    (dated == Duration::from_secs(seconds.parse().ok()?) && folder.join(first).is_file()).then(|| first.to_owned())
}

/// The date is set last, so a crash leaves a note that is void.
fn note(folder: &Path, handle: &File, first: &str) -> io::Result<()> {
    let now = SystemTime::UNIX_EPOCH.elapsed().map_err(io::Error::other)?;
    let seconds = now.as_secs().saturating_sub(BACKDATING_SECONDS) & !1;
    fs::write(folder.join(NOTE), format!("{seconds} {first}\n"))?;
    handle.set_modified(SystemTime::UNIX_EPOCH + Duration::from_secs(seconds))
}
