use aws_sdk_dynamodb::types::KeysAndAttributes;

use super::{Expression, INDEX_SORT, Index, Item, Key, PARTITION, SORT, Table, backoff::Backoff};
use crate::{Error, Result};

const BATCH_GET_KEYS: usize = 100;

/// A read of one partition, in key order. On the table it is strongly consistent; on an index it cannot be.
#[derive(Clone, Debug, Default)]
pub struct Query {
    pub index: Option<Index>,
    pub partition: String,
    /// Inclusive bounds on the sort key.
    pub from: Option<String>,
    pub to: Option<String>,
    pub descending: bool,
    pub limit: Option<usize>,
    /// The `next` of the page before.
    pub resume: Option<Item>,
}

/// A page may be short, or empty, and still have a `next`. Only its absence ends the results.
#[derive(Debug)]
pub struct Page {
    pub items: Vec<Item>,
    pub next: Option<Item>,
}

impl Query {
    fn key_condition(&self) -> Expression {
        let (partition, sort) = self.index.map_or((PARTITION, SORT), |index| (index.attribute(), INDEX_SORT));
        let on_sort = match (&self.from, &self.to) {
            (None, None) => String::new(),
            (Some(_), None) => format!(" AND #{sort} >= :from"),
            (None, Some(_)) => format!(" AND #{sort} <= :to"),
            (Some(_), Some(_)) => format!(" AND #{sort} BETWEEN :from AND :to"),
        };
        let condition = Expression::new(format!("#{partition} = :partition{on_sort}"));
        [(":partition", Some(&self.partition)), (":from", self.from.as_ref()), (":to", self.to.as_ref())]
            .into_iter()
            .filter_map(|(name, value)| Some((name, value?.as_str())))
            .fold(condition, |condition, (name, value)| condition.with(name, value))
    }
}

impl Table {
    /// Strongly consistent and, unlike a query, never sees part of a transaction.
    pub async fn get(&self, key: Key) -> Result<Option<Item>> {
        let request =
            self.client.get_item().table_name(&self.name).set_key(Some(Item::new(key).0)).consistent_read(true);
        Ok(Box::pin(request.send())
            .await
            .map_err(|error| Error::from_sdk("GetItem", &error))?
            .item
            .and_then(Item::live))
    }

    /// The items that exist among `keys`, in any order. Strongly consistent.
    pub async fn get_many(&self, mut keys: Vec<Key>) -> Result<Vec<Item>> {
        keys.sort();
        keys.dedup();
        let mut waiting: Vec<_> = keys.into_iter().map(|key| Item::new(key).0).collect();
        let mut items = Vec::with_capacity(waiting.len());
        let mut backoff = Backoff::of(self);
        while !waiting.is_empty() {
            let batch = waiting.split_off(waiting.len().saturating_sub(BATCH_GET_KEYS));
            let (sent, unsent) = (batch.len(), waiting.len());
            let wanted = KeysAndAttributes::builder().set_keys(Some(batch)).consistent_read(true).build();
            let wanted = wanted.map_err(|error| Error::Refused(error.to_string()))?;
            let request = self.client.batch_get_item().request_items(&self.name, wanted);
            let reply = Box::pin(request.send()).await.map_err(|error| Error::from_sdk("BatchGetItem", &error))?;
            items.extend(reply.responses.into_iter().flatten().flat_map(|(_, found)| found).filter_map(Item::live));
            waiting.extend(reply.unprocessed_keys.into_iter().flatten().flat_map(|(_, left)| left.keys));
            if !backoff.may_go_on(sent, waiting.len() - unsent).await {
                return Err(Error::Throttled("BatchGetItem: keys stay unprocessed".into()));
            }
        }
        Ok(items)
    }

    pub async fn query(&self, query: &Query) -> Result<Page> {
        if query.from.is_some() && query.to.is_some() && query.from > query.to {
            return Ok(Page { items: Vec::new(), next: None });
        }
        let condition = query.key_condition();
        let (names, values) = Expression::placeholders([&condition]);
        let request = self
            .client
            .query()
            .table_name(&self.name)
            .set_index_name(query.index.map(|index| index.name().to_owned()))
            .consistent_read(query.index.is_none())
            .key_condition_expression(condition.text)
            .set_expression_attribute_names(names)
            .set_expression_attribute_values(values)
            .scan_index_forward(!query.descending)
            .set_limit(query.limit.map(|limit| limit.clamp(1, 100_000) as i32))
            .set_exclusive_start_key(query.resume.clone().map(|item| item.0));
        let reply = Box::pin(request.send()).await.map_err(|error| Error::from_sdk("Query", &error))?;
        let items = reply.items.into_iter().flatten().filter_map(Item::live).collect();
        Ok(Page { items, next: reply.last_evaluated_key.filter(|key| !key.is_empty()).map(Item) })
    }

    /// The keys in the next megabyte of the whole table, those of tombstones too, and the key after which it goes on.
    pub async fn scan_keys(&self, after: Option<Key>) -> Result<(Vec<Key>, Option<Key>)> {
        let request = self.client.scan().table_name(&self.name).consistent_read(true);
        let request =
            request.projection_expression("pk, sk").set_exclusive_start_key(after.map(|key| Item::new(key).0));
        let reply = Box::pin(request.send()).await.map_err(|error| Error::from_sdk("Scan", &error))?;
        let keys = reply.items.into_iter().flatten().map(|item| Item(item).key()).collect();
        Ok((keys, reply.last_evaluated_key.filter(|key| !key.is_empty()).map(|key| Item(key).key())))
    }

    /// Follows pages until it has `limit` items or there are no more.
    pub async fn query_up_to(&self, mut query: Query, limit: usize) -> Result<Vec<Item>> {
        let (mut items, mut is_first) = (Vec::new(), true);
        while items.len() < limit {
            // Tombstones count towards a page's limit, so a page that follows a short one is asked for in full.
            query.limit = Some(if std::mem::take(&mut is_first) { limit } else { (limit - items.len()).max(100) });
            let page = self.query(&query).await?;
            items.extend(page.items);
            query.resume = page.next;
            if query.resume.is_none() {
                break;
            }
        }
        items.truncate(limit);
        Ok(items)
    }
}
