//! What somebody with write access to the table can do, behind the service's back.

use anyhow::{Context as _, Result};
use indelible_platform::table::{Expression, Item, Key, Table, Write};
use indelible_proof::{Hash, TenantId, json::canonical, record::rehash};
use indelible_service::row_key;
use serde_json::Value;

pub struct Intruder {
    pub table: Table,
    pub tenant: TenantId,
}

impl Intruder {
    pub async fn edit(&self, seq: u64) -> Result<()> {
        self.rewrite(seq, |record| record["actor"]["name"] = "somebody else".into()).await
    }

    pub async fn recompute(&self, from_seq: u64, size: u64) -> Result<()> {
        let mut previous: Option<Hash> = None;
        for seq in from_seq..size {
            self.rewrite(seq, |record| previous = rehash(record, previous)).await?;
        }
        let head = Key { partition: format!("{}#head", self.tenant), sort: "-".into() };
        let update = Expression::new("SET #hash = :hash").with(":hash", previous.unwrap_or_default().to_string());
        Ok(self.table.write(Write::Update(head, update, None)).await?)
    }

    async fn rewrite(&self, seq: u64, change: impl FnOnce(&mut Value)) -> Result<()> {
        let item: Item = self.table.get(row_key(&self.tenant, seq)).await?.context("the row is gone")?;
        let mut record = indelible_proof::json::read(item.text("record").unwrap_or_default())?;
        change(&mut record);
        Ok(self.table.write(Write::Put(item.with("record", canonical(&record)), None)).await?)
    }
}
