//! What somebody with write access to the table can do, behind the service's back.

use anyhow::{Context as _, Result};
use indelible_log::{decode_block, encode_block, row_key};
use indelible_platform::table::{Expression, Key, Query, Table, Write};
use indelible_proof::{Hash, TenantId, json::canonical, record::rehash};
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
        let Key { partition, sort } = row_key(&self.tenant, seq);
        let query = Query { partition, to: Some(sort), descending: true, ..Query::default() };
        let block = self.table.query_up_to(query, 1).await?.pop();
        let mut rows = block.as_ref().and_then(decode_block).context("the block is gone")?;
        let row = rows.iter_mut().find(|row| row.seq == seq).context("the row is gone")?;
        let mut record = indelible_proof::json::read(&row.text)?;
        change(&mut record);
        row.text = canonical(&record);
        let lines: String = rows.iter().flat_map(|row| [&row.text, "\n"]).collect();
        Ok(self.table.write(Write::Put(encode_block(&self.tenant, rows[0].seq, &lines)?, None)).await?)
    }
}
