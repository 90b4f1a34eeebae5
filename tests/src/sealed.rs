//! The bucket as somebody who can write to it has it: reading segments with Parquet's own reader, and forging them.

use std::{io::Read, sync::Arc};

use bytes::Bytes;
use indelible_log::{Catalogue, Instance, Layout, Scope, Segment, segment::Writer};
use indelible_proof::Timestamp;
use parquet::{
    file::reader::{FileReader, SerializedFileReader},
    record::Field,
};

use crate::World;

/// A row of a segment: its record, and the position of the signed event that erased it.
pub type SealedRow = (String, Option<u64>);

pub fn rows_in(segment: Bytes) -> Vec<SealedRow> {
    let file = SerializedFileReader::new(segment).unwrap();
    let read = |row: parquet::record::Row| {
        let mut found = SealedRow::default();
        for column in row.into_columns() {
            match (column.0.as_str(), column.1) {
                ("record", Field::Str(text)) => found.0 = text,
                ("erased_by", Field::Long(seq)) => found.1 = Some(seq as u64),
                _ => {}
            }
        }
        found
    };
    file.get_row_iter(None).unwrap().map(|row| read(row.unwrap())).collect()
}

/// These bytes as text, followed by that of each zstd frame among them, such as a block or a page of Parquet.
fn text_in(bytes: &[u8]) -> String {
    let mut plain = bytes.to_vec();
    for at in (0..bytes.len()).filter(|at| bytes[*at..].starts_with(&[0x28, 0xB5, 0x2F, 0xFD])) {
        _ = zstd::Decoder::with_buffer(&bytes[at..]).unwrap().single_frame().read_to_end(&mut plain);
    }
    String::from_utf8_lossy(&plain).into()
}

impl World {
    /// The text of each item under its partition, and that of all versions of each object under its key.
    pub async fn everything_stored(&self) -> Vec<(String, String)> {
        let mut all = Vec::new();
        for item in self.items().await {
            let values = item.0.keys().filter_map(|name| item.bytes(name).or(item.text(name).map(str::as_bytes)));
            all.push((item.key().partition, values.map(text_in).collect()));
        }
        for (key, versions) in self.data.versions.lock().iter() {
            all.push((key.clone(), versions.iter().flatten().map(|body| text_in(body)).collect()));
        }
        all
    }

    /// The log's storage without the service, remembering nothing.
    pub fn log_of(&self, tenant: &str) -> Scope {
        let instance = Instance::new(self.platform.clone(), self.config.seal_rows);
        Scope::new(&instance, tenant.parse().unwrap(), Timestamp::MAX)
    }

    pub async fn catalogue(&self, tenant: &str) -> Catalogue {
        let scope = self.log_of(tenant);
        Catalogue::clone(Layout::fresh(&scope).await.unwrap().catalogue(&scope).await.unwrap())
    }

    /// Publishes an edited catalogue, and points the table at it.
    pub async fn forge_catalogue(&self, tenant: &str, edit: impl FnOnce(&mut Vec<Arc<Segment>>)) {
        let (scope, mut catalogue) = (self.log_of(tenant), self.catalogue(tenant).await);
        edit(&mut catalogue.segments);
        catalogue.number = Catalogue::highest_number(&scope).await.unwrap() + 1;
        let (head, sealed) = (indelible_log::head(&scope).await.unwrap(), Layout::fresh(&scope).await.unwrap().sealed);
        sealed.publish(&scope, &head, &catalogue, sealed.end).await.unwrap();
    }

    /// Replaces the segment that holds `seq` with one that is faultless in itself. `edit` gets the rows from `seq` on.
    pub async fn forge_segment(&self, tenant: &str, seq: u64, edit: impl FnOnce(&mut [SealedRow])) {
        let (scope, old) = (self.log_of(tenant), self.catalogue(tenant).await.segment_at(seq).unwrap().clone());
        let mut rows = rows_in(self.data.under(&old.key(&scope)).pop_first().unwrap().1);
        edit(&mut rows[(seq - old.rows.start) as usize..]);
        let mut writer = Writer::new(&scope, old.rows.start);
        rows.into_iter().for_each(|(text, erased_by)| writer.push(text, erased_by).unwrap());
        let number = Catalogue::highest_number(&scope).await.unwrap() + 1;
        let new = Arc::new(writer.store(&scope, &Segment::folder(&scope), number, old.epoch).await.unwrap());
        let replace = |all: &mut Vec<Arc<Segment>>| *all.iter_mut().find(|one| **one == old).unwrap() = new;
        self.forge_catalogue(tenant, replace).await;
        self.data.overwrite(&old.key(&scope), None);
    }
}
