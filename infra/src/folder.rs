use std::{
    fs,
    io::{self, Read, Seek, SeekFrom},
    ops::Range,
    path::{Path, PathBuf},
    time::Duration,
};

use async_trait::async_trait;
use bytes::Bytes;
use indelible_platform::{Error, Objects, Result};

use crate::{
    files::{self, IfPresent, if_found, off_thread},
    first_name,
};

/// A bucket as a folder. It keeps one version of an object, and nothing locks it.
pub struct Folder(PathBuf);

impl Folder {
    pub fn new(root: impl Into<PathBuf>) -> Self {
        Self(root.into())
    }

    fn path(&self, key: &str) -> Result<PathBuf> {
        let stays_inside = key.split('/').all(|part| !matches!(part, "" | "." | "..") && !part.contains('\\'));
        stays_inside.then(|| self.0.join(key)).ok_or_else(|| Error::Refused(format!("{key:?} is not an object key")))
    }

    async fn write(&self, key: &str, body: Bytes, if_present: IfPresent) -> Result<bool> {
        let path = self.path(key)?;
        // Only lent, so that it is freed where it was made; see `get`.
        let lent = body.clone();
        off_thread(move || first_name::keeping_note(&path, || files::write(&path, &lent, if_present))).await
    }
}

/// Adds the keys of all files under `folder`, whose own key prefix is `base`.
fn collect_keys(folder: &Path, base: &str, keys: &mut Vec<String>) -> io::Result<()> {
    for entry in if_found(fs::read_dir(folder))?.into_iter().flatten() {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if entry.file_type()?.is_dir() {
            collect_keys(&entry.path(), &format!("{base}{name}/"), keys)?;
        } else if first_name::is_object(&name) {
            keys.push(format!("{base}{name}"));
        }
    }
    Ok(())
}

#[async_trait]
impl Objects for Folder {
    fn address(&self, key: &str) -> String {
        std::path::absolute(&self.0).as_ref().unwrap_or(&self.0).join(key).display().to_string()
    }

    async fn get(&self, key: &str) -> Result<Option<Bytes>> {
        self.get_range(key, 0..u64::MAX).await
    }

    async fn get_range(&self, key: &str, range: Range<u64>) -> Result<Option<Bytes>> {
        let path = self.path(key)?;
        let open = move || if_found(fs::File::open(path).and_then(|file| Ok((file.metadata()?.len(), file))));
        let Some((size, mut file)) = off_thread(open).await? else { return Ok(None) };
        let length = range.end.min(size).saturating_sub(range.start);
        // Not made on a blocking thread: there are many, and the allocator keeps what each has freed.
        let mut body = Vec::new();
        body.try_reserve_exact(length.try_into().unwrap_or(usize::MAX)).map_err(io::Error::other)?;
        off_thread(move || {
            file.seek(SeekFrom::Start(range.start.min(size)))?;
            file.take(length).read_to_end(&mut body).map(|_| Some(body.into()))
        })
        .await
    }

    async fn get_first_version(&self, key: &str) -> Result<Option<Bytes>> {
        self.get(key).await
    }

    async fn put(&self, key: &str, body: Bytes) -> Result<()> {
        self.write(key, body, IfPresent::Replace).await.map(drop)
    }

    async fn create(&self, key: &str, body: Bytes) -> Result<bool> {
        self.write(key, body, IfPresent::Keep).await
    }

    async fn list(&self, prefix: &str, after: Option<&str>, limit: usize) -> Result<Vec<String>> {
        let (folder, base) = match prefix.rsplit_once('/') {
            Some((folder, _)) => (self.path(folder)?, format!("{folder}/")),
            None => (self.0.clone(), String::new()),
        };
        let (mut keys, wants_first) = (Vec::new(), prefix == base && after.is_none() && limit == 1);
        keys = off_thread(move || match wants_first.then(|| first_name::find(&folder)).flatten() {
            Some(first) => Ok(vec![base + &first]),
            None => collect_keys(&folder, &base, &mut keys).map(|()| keys),
        })
        .await?;
        keys.retain(|key| key.starts_with(prefix) && Some(key.as_str()) > after);
        keys.sort();
        keys.truncate(limit);
        Ok(keys)
    }

    async fn list_ever_written(&self, prefix: &str, after: Option<&str>, limit: usize) -> Result<Vec<String>> {
        self.list(prefix, after, limit).await
    }

    async fn delete(&self, key: &str) -> Result<()> {
        let path = self.path(key)?;
        off_thread(move || if_found(fs::remove_file(path))).await.map(drop)
    }

    async fn download_link(&self, _: &str, _: Duration) -> Result<Option<String>> {
        Ok(None)
    }
}
