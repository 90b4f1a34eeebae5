//! The local bucket finds the newest of many pins without reading their folder, and is never wrong about it.

use std::{
    fs::{self, File},
    path::PathBuf,
};

use futures::future::join_all;
use indelible_local::Folder;
use indelible_platform::Objects;
use tempfile::TempDir;

const PINS: &str = "pins/acme/";
const OLD_PINS: u64 = 1_200;

/// Pins as an earlier release left them. Each call of [`Self::bucket`] shares nothing but the disk, as a process does.
struct Aged(TempDir);

fn key(number: u64) -> String {
    format!("{PINS}{:012}.json", 999_999_999_999 - number)
}

impl Aged {
    fn new() -> Self {
        let aged = Self(TempDir::new().unwrap());
        fs::create_dir_all(aged.path(PINS)).unwrap();
        (1..=OLD_PINS).for_each(|number| fs::write(aged.path(&key(number)), "").unwrap());
        aged
    }

    fn path(&self, key: &str) -> PathBuf {
        self.0.path().join(key)
    }

    fn bucket(&self) -> Folder {
        Folder::new(self.0.path())
    }

    async fn newest(&self) -> String {
        self.bucket().list_ever_written(PINS, None, 1).await.unwrap().remove(0)
    }
}

#[cfg(unix)]
#[tokio::test]
async fn the_folder_is_read_once_however_many_processes_pin() {
    let aged = Aged::new();
    assert_eq!(aged.newest().await, key(OLD_PINS));
    // A file that only reading the folder can find, since the folder's date is put back.
    let folder = File::open(aged.path(PINS)).unwrap();
    let date = folder.metadata().unwrap().modified().unwrap();
    fs::write(aged.path(&key(9_999)), "").unwrap();
    folder.set_modified(date).unwrap();

    for number in OLD_PINS + 1..OLD_PINS + 4 {
        assert!(aged.bucket().create(&key(number), "".into()).await.unwrap());
        assert!(!aged.bucket().create(&key(number - 1), "".into()).await.unwrap());
        assert_eq!(aged.newest().await, key(number));
    }
    assert_eq!(aged.bucket().list(PINS, None, 2).await.unwrap(), [key(9_999), key(OLD_PINS + 3)]);
}

#[tokio::test]
async fn a_change_by_hand_shows_at_once() {
    let aged = Aged::new();
    aged.newest().await;
    fs::write(aged.path(&key(2_000)), "").unwrap();
    aged.bucket().create(&key(OLD_PINS + 1), "".into()).await.unwrap();
    assert_eq!(aged.newest().await, key(2_000));
    fs::remove_file(aged.path(&key(2_000))).unwrap();
    assert_eq!(aged.newest().await, key(OLD_PINS + 1));
    aged.bucket().delete(&key(OLD_PINS + 1)).await.unwrap();
    assert_eq!(aged.newest().await, key(OLD_PINS));

    fs::write(aged.path("pins/acme/.first"), "damaged").unwrap();
    assert_eq!(aged.newest().await, key(OLD_PINS));
    aged.bucket().put("pins/acme/0/below", "".into()).await.unwrap();
    assert_eq!(aged.newest().await, "pins/acme/0/below");
}

#[tokio::test(flavor = "multi_thread")]
async fn racing_verifiers_each_see_their_own_pin_or_a_newer_one() {
    let aged = Aged::new();
    let verifier = async |first: u64| {
        for number in (first..first + 40).step_by(4) {
            assert!(aged.bucket().create(&key(number), "".into()).await.unwrap());
            assert!(aged.newest().await <= key(number));
        }
    };
    join_all((OLD_PINS + 1..=OLD_PINS + 4).map(verifier)).await;
    assert_eq!(aged.newest().await, key(OLD_PINS + 40));
    assert_eq!(aged.bucket().list(PINS, None, usize::MAX).await.unwrap().len() as u64, OLD_PINS + 40);
}
