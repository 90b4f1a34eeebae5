//! What a database admin can do to a log.

use indelible_platform::table::{Item, Key};
use indelible_proof::{json::canonical, record::rehash};
use indelible_tests::World;
use serde_json::Value;

pub struct Admin<'a>(pub &'a World, pub &'a str);

impl Admin<'_> {
    pub async fn record(&self, seq: u64) -> Value {
        serde_json::from_str(&self.0.row(self.1, seq).await.unwrap()).unwrap()
    }

    pub async fn edit(&self, seq: u64, change: impl FnOnce(&mut Value)) {
        let mut record = self.record(seq).await;
        change(&mut record);
        self.0.put_row(self.1, seq, canonical(&record)).await;
    }

    pub async fn head(&self) -> Item {
        self.0.table.get(Key { partition: format!("{}#head", self.1), sort: "-".into() }).await.unwrap().unwrap()
    }

    pub async fn size(&self) -> u64 {
        self.head().await.number("size").unwrap() as u64
    }

    /// Makes the head name the record before `size`.
    pub async fn set_head(&self, size: u64) {
        let last = self.record(size - 1).await;
        let text = |field: &str| last[field].as_str().unwrap().to_owned();
        self.0
            .put_item(self.head().await.with("size", size).with("hash", text("hash")).with("time", text("recorded_at")))
            .await;
    }

    pub async fn cut_to(&self, size: u64) {
        for seq in size..self.size().await {
            self.0.delete_row(self.1, seq).await;
        }
        self.set_head(size).await;
    }

    /// Changes one event, and leaves a chain that is valid in itself.
    pub async fn recompute_from(&self, first: u64) {
        self.edit(first, |record| record["metadata"] = "forged".into()).await;
        let (size, mut previous) = (self.size().await, None);
        for seq in first..size {
            self.edit(seq, |record| previous = rehash(record, previous)).await;
        }
        self.set_head(size).await;
    }

    pub async fn delete_everything(&self) {
        let items = self.0.items().await;
        let keys = items
            .iter()
            .map(Item::key)
            .filter(|key| key.partition.starts_with(&format!("{}#", self.1)) || key.sort == self.1);
        self.0.table.delete_many(keys.collect()).await.unwrap();
    }
}
