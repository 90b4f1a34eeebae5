//! Settings and job state: one JSON value to an item, with a version for compare-and-swap.

use indelible_platform::table::{EXPIRES, Expression, Item, Key, Query, Write, WriteError};
use indelible_proof::Timestamp;
use serde::{Serialize, de::DeserializeOwned};

use crate::{Error, Result, scope::Scope};

const DATA: &str = "data";
const VERSION: &str = "version";

#[derive(Clone, Debug)]
pub(crate) struct Document<T> {
    pub id: String,
    pub value: T,
    /// Random, so that a writer whose reply was lost can recognise its own write.
    pub version: String,
}

impl<T: DeserializeOwned> Document<T> {
    pub fn from_item(item: &Item) -> Result<Self> {
        let value = serde_json::from_str(item.text(DATA).unwrap_or_default())?;
        Ok(Self { id: item.key().sort, value, version: item.text(VERSION).unwrap_or_default().to_owned() })
    }
}

/// What a write must find in its place.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Expect<'a> {
    Anything,
    Absent,
    Version(&'a str),
}

impl<'a> Expect<'a> {
    /// That nothing has changed since `read`.
    pub fn as_read<T>(read: Option<&'a Document<T>>) -> Self {
        read.map_or(Self::Absent, |document| Self::Version(&document.version))
    }

    pub fn condition(self) -> Option<Expression> {
        match self {
            Self::Anything => None,
            Self::Absent => Some(Expression::absent()),
            Self::Version(version) => Some(Expression::new("#version = :version").with(":version", version)),
        }
    }
}

/// A document about to be written: alone with [`Self::save`], or as the [`Write`] of a transaction.
pub(crate) struct Save {
    item: Item,
    condition: Option<Expression>,
}

impl Save {
    /// Lets DynamoDB remove the item some time after `time`.
    #[must_use]
    pub fn expiring(self, time: Timestamp) -> Self {
        Self { item: self.item.with(EXPIRES, time.unix_seconds()), ..self }
    }

    /// The new version, or `None` if the expectation did not hold.
    pub async fn save(self, scope: &Scope) -> Result<Option<String>> {
        let version = self.item.text(VERSION).map(str::to_owned);
        match scope.table().write(self.into()).await {
            Ok(()) => Ok(version),
            Err(WriteError::Rejected { rejections, .. }) => {
                let found = rejections.first().and_then(|rejection| rejection.old.as_ref()?.text(VERSION));
                Ok(version.filter(|ours| found == Some(ours)))
            }
            Err(error) => Err(error.into()),
        }
    }
}

impl From<Save> for Write {
    fn from(save: Save) -> Self {
        Self::Put(save.item, save.condition)
    }
}

/// A `collection` is one partition of the tenant's; its documents sort by id.
impl Scope {
    pub fn document_key(&self, collection: &str, id: &str) -> Key {
        self.key(collection, id)
    }

    pub async fn document<T: DeserializeOwned>(&self, collection: &str, id: &str) -> Result<Option<Document<T>>> {
        if !is_storable_id(id) {
            return Ok(None);
        }
        self.table().get(self.document_key(collection, id)).await?.as_ref().map(Document::from_item).transpose()
    }

    /// Like [`Self::document`], for a reader to whom a damaged one is as good as none.
    pub async fn sound_document<T: DeserializeOwned>(&self, collection: &str, id: &str) -> Result<Option<Document<T>>> {
        Ok(self.table().get(self.document_key(collection, id)).await?.and_then(|item| Document::from_item(&item).ok()))
    }

    /// Up to `limit` documents whose ids sort after `after`. Fewer means no more.
    pub async fn documents<T: DeserializeOwned>(
        &self,
        collection: &str,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<Document<T>>> {
        self.items(collection, after, limit).await?.iter().map(Document::from_item).collect()
    }

    /// Like [`Self::documents`], for a reader that must get past a damaged one.
    pub async fn items(&self, collection: &str, after: Option<&str>, limit: usize) -> Result<Vec<Item>> {
        if after.is_some_and(|id| !is_storable_id(id)) {
            return Err(Error::invalid("cursor", "was not issued for this list"));
        }
        let resume = after.map(|id| Item::new(self.document_key(collection, id)));
        let query = Query { partition: self.partition(collection), resume, ..Query::default() };
        Ok(self.table().query_up_to(query, limit).await?)
    }

    pub fn put_document(&self, collection: &str, id: &str, value: &impl Serialize, expect: Expect<'_>) -> Result<Save> {
        let item = Item::new(self.document_key(collection, id)).with(DATA, serde_json::to_string(value)?);
        Ok(Save { item: item.with(VERSION, self.random().hex::<8>()), condition: expect.condition() })
    }

    pub fn delete_document(&self, collection: &str, id: &str, expect: Expect<'_>) -> Write {
        Write::Put(Item::tombstone(self.document_key(collection, id), self.now()), expect.condition())
    }
}

/// DynamoDB's bounds on a sort key.
fn is_storable_id(id: &str) -> bool {
    (1..=1_024).contains(&id.len())
}
