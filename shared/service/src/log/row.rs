//! One item per event: the record as canonical text, and the index keys that follow from it.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use indelible_platform::table::{INDEX_SORT, Index, Item, Key, SORT};
use indelible_proof::{Hash, TenantId, Timestamp, json, tiles};
use serde::Deserialize;
use serde_json::Value;

use super::head::LogState;
use crate::{Error, Result};

/// A partition holds the rows of one hash tile.
pub(crate) const PARTITION_ROWS: u64 = tiles::WIDTH;
const RECORD: &str = "record";

/// Where an event's row is.
pub fn row_key(tenant: &TenantId, seq: u64) -> Key {
    Key { partition: format!("{tenant}#log#{}", seq / PARTITION_ROWS), sort: format!("{seq:015}") }
}

/// The position that an item's sort key names, if it is spelled as a row's is.
pub(crate) fn seq_of(item: &Item) -> Option<u64> {
    item.text(SORT).filter(|sort| sort.len() == 15 && sort.bytes().all(|byte| byte.is_ascii_digit()))?.parse().ok()
}

/// A stored record. Nothing has checked it.
#[derive(Clone, Debug)]
pub(crate) struct Row {
    pub seq: u64,
    pub text: String,
}

impl Row {
    pub fn from_item(mut item: Item) -> Option<Self> {
        match (seq_of(&item)?, item.0.remove(RECORD)?) {
            (seq, indelible_platform::table::AttributeValue::S(text)) => Some(Self { seq, text }),
            _ => None,
        }
    }

    /// Whatever ingest accepted parses, so this fails only for a row that was altered.
    pub fn parsed(&self) -> Result<Value> {
        json::read(&self.text).map_err(|_| Self::unreadable(self.seq))
    }

    /// A reader that cannot parse a row gives this error, and never passes over the row.
    pub fn unreadable(seq: u64) -> Error {
        Error::conflict("damaged_record", format!("the record at seq {seq} cannot be read; verify the log"))
    }

    pub fn text_of(item: &Item) -> Option<&str> {
        item.text(RECORD)
    }
}

/// The partition of an index that holds a value. Values are digested: they can be long, and can hold the separator.
pub(crate) fn index_partition(tenant: &TenantId, index: Index, value: &str, shard: u32) -> String {
    match index {
        Index::Time => format!("{tenant}#time#{shard}"),
        _ => {
            let digest = BASE64_URL_SAFE_NO_PAD.encode(&Hash::of(&[value.as_bytes()]).0[..16]);
            format!("{tenant}#{}#{digest}#{shard}", index.name())
        }
    }
}

/// Every index sorts by (`occurred_at`, `seq`).
pub(crate) fn index_sort(occurred_at: Timestamp, seq: u64) -> String {
    format!("{occurred_at}#{seq:015}")
}

/// The fields of a record, or of its content, that are indexed.
#[derive(Debug, Deserialize)]
pub(crate) struct Indexed {
    pub occurred_at: Timestamp,
    pub action: String,
    pub project: Option<String>,
    #[serde(default)]
    actor: Party,
    #[serde(default)]
    target: Party,
}

#[derive(Debug, Default, Deserialize)]
struct Party {
    id: Option<String>,
}

impl Indexed {
    pub fn of(text: &str) -> Option<Self> {
        serde_json::from_str(text).ok()
    }

    /// What the event is filed under in an index, if it is in it.
    pub fn value(&self, index: Index) -> Option<&str> {
        match index {
            Index::Time => Some(""),
            Index::Action => Some(&self.action),
            Index::Project => self.project.as_deref(),
            Index::Actor => self.actor.id.as_deref(),
            Index::Target => self.target.id.as_deref(),
        }
    }

    /// The one proper item for a record. Verification compares what is stored with this, attribute for attribute.
    pub fn item(&self, tenant: &TenantId, state: &LogState, seq: u64, record: String) -> Item {
        let shard = (seq % u64::from(state.shards_at(seq))) as u32;
        let item =
            Item::new(row_key(tenant, seq)).with(RECORD, record).with(INDEX_SORT, index_sort(self.occurred_at, seq));
        Index::ALL.into_iter().fold(item, |item, index| match self.value(index) {
            Some(value) => item.with(index.attribute(), index_partition(tenant, index, value, shard)),
            None => item,
        })
    }
}
