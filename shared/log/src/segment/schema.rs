//! A segment's columns, and how they are written.

use std::{
    collections::BTreeMap,
    ops::Range,
    sync::{Arc, LazyLock},
};

use indelible_proof::Hash;
use parquet::{
    basic::{Compression, ZstdLevel},
    file::properties::{EnabledStatistics, WriterProperties},
    schema::{
        parser::parse_message_type,
        types::{ColumnDescPtr, SchemaDescriptor},
    },
};
use serde::{Deserialize, Serialize};

use crate::{
    block::ZSTD_LEVEL,
    columns::{Number, Text},
};

/// In the order of [`Number::ALL`], then [`Text::ALL`], then the record.
const SCHEMA: &str = "message indelible {
    optional int64 seq;
    optional int64 occurred_at (TIMESTAMP(MICROS,true));
    optional int64 occurred_at_nanos;
    optional int64 recorded_at (TIMESTAMP(MICROS,true));
    optional int64 recorded_at_nanos;
    optional int64 erased_by;
    optional binary action (STRING);
    optional binary category (STRING);
    optional binary outcome (STRING);
    optional binary project (STRING);
    optional binary actor_id (STRING);
    optional binary actor_name (STRING);
    optional binary actor_email (STRING);
    optional binary target_type (STRING);
    optional binary target_id (STRING);
    optional binary request_id (STRING);
    optional binary ip (STRING);
    optional binary external_id (STRING);
    required group related_ids (LIST) { repeated group list { required binary element (STRING); } }
    required group space_ids (LIST) { repeated group list { required binary element (STRING); } }
    required group policy_ids (LIST) { repeated group list { required binary element (STRING); } }
    required binary record (STRING);
}";
pub(super) const RECORD: usize = Number::ALL.len() + Text::ALL.len();
/// The key of [`Sections`] in the footer's metadata.
pub(super) const SECTIONS: &str = "indelible.sections";
/// About 50 records. A hundred scattered ones then take 6 MB to decompress, and zstd still finds their repetitions.
const PAGE_BYTES: usize = 64 << 10;
/// A rare value sends a search into one segment in a thousand for nothing.
const FALSE_POSITIVES: f64 = 0.001;

pub(super) static DESCRIPTOR: LazyLock<SchemaDescriptor> =
    LazyLock::new(|| SchemaDescriptor::new(Arc::new(parse_message_type(SCHEMA).expect("the schema is well formed"))));

pub(super) fn place_of(column: Text) -> usize {
    Number::ALL.len() + column as usize
}

pub(super) fn column(place: usize) -> ColumnDescPtr {
    DESCRIPTOR.column(place)
}

pub(super) fn properties(max_rows: u64) -> WriterProperties {
    let path = |place| column(place).path().clone();
    let mut properties = WriterProperties::builder()
        .set_compression(Compression::ZSTD(ZstdLevel::try_new(ZSTD_LEVEL).unwrap_or_default()))
        .set_statistics_enabled(EnabledStatistics::Chunk)
        .set_bloom_filter_for_dictionary_encoded_chunks(true)
        .set_column_statistics_enabled(path(RECORD), EnabledStatistics::None)
        .set_column_data_page_size_limit(path(RECORD), PAGE_BYTES);
    let mostly_distinct = [place_of(Text::RequestId), place_of(Text::ExternalId), RECORD];
    for place in (0..Number::ALL.len()).chain(mostly_distinct) {
        properties = properties.set_column_dictionary_enabled(path(place), false);
    }
    let unfiltered = [Text::Category, Text::Outcome, Text::ActorName, Text::ActorEmail];
    for place in Text::ALL.into_iter().filter(|column| !unfiltered.contains(column)).map(place_of) {
        properties = properties
            .set_column_bloom_filter_fpp(path(place), FALSE_POSITIVES)
            .set_column_bloom_filter_max_ndv(path(place), max_rows);
    }
    properties.build()
}

/// What Parquet's own metadata does not say.
#[derive(Serialize, Deserialize)]
pub(super) struct Sections {
    /// The facet counts, as JSON in a zstd frame.
    pub counts: Range<u64>,
    /// Of the counts, and of each column and Bloom filter, by where it begins.
    pub sha256: BTreeMap<u64, Hash>,
}
