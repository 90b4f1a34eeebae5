use aws_sdk_dynamodb::{
    error::{BuildError, ProvideErrorMetadata, SdkError},
    operation::{
        delete_item::DeleteItemError, put_item::PutItemError, transact_write_items::TransactWriteItemsError,
        update_item::UpdateItemError,
    },
    types::{
        self, CancellationReason, DeleteRequest, ReturnValue, ReturnValuesOnConditionCheckFailure::AllOld,
        TransactWriteItem, WriteRequest,
    },
};
use aws_smithy_runtime_api::client::orchestrator::HttpResponse;

use super::{Expression, Item, Key, Table, backoff::Backoff};
use crate::{Error, Result};

pub const TRANSACTION_ITEMS: usize = 100;
const BATCH_WRITE_ITEMS: usize = 25;

/// One part of a transaction. The last field of each is its condition.
#[derive(Clone, Debug)]
pub enum Write {
    Put(Item, Option<Expression>),
    Update(Key, Expression, Option<Expression>),
    Delete(Key, Option<Expression>),
    Check(Key, Expression),
    /// An application's own write, to any table in the same account and Region.
    Foreign(Box<TransactWriteItem>),
}

/// A condition that did not hold.
#[derive(Clone, Debug)]
pub struct Rejection {
    /// The write's place in its transaction.
    pub index: usize,
    /// What was there instead. After a lost reply, that may be our own write.
    pub old: Option<Item>,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum WriteError {
    /// Nothing was written. `partial` says that other conditions went unjudged, so the list may be short.
    #[error("a condition did not hold")]
    Rejected { rejections: Vec<Rejection>, partial: bool },
    /// Nothing was written, because another transaction held one of the items.
    #[error("another transaction was under way")]
    Contended,
    #[error(transparent)]
    Failed(#[from] Error),
}

impl WriteError {
    fn of_single<E: ProvideErrorMetadata>(
        operation: &str,
        error: &SdkError<E, HttpResponse>,
        old: impl FnOnce(&E) -> Option<Item>,
    ) -> Self {
        match error.code() {
            Some("ConditionalCheckFailedException") => {
                let rejections = vec![Rejection { index: 0, old: error.as_service_error().and_then(old) }];
                Self::Rejected { rejections, partial: false }
            }
            Some("TransactionConflictException") => Self::Contended,
            _ => Error::from_sdk(operation, error).into(),
        }
    }

    fn of_cancellation(reasons: &[CancellationReason]) -> Self {
        let (mut rejections, mut other) = (Vec::new(), None);
        for (index, reason) in reasons.iter().enumerate() {
            let text = || format!("TransactWriteItems: {}", reason.message().unwrap_or_default());
            match reason.code().unwrap_or("None") {
                "None" => {}
                "ConditionalCheckFailed" => rejections.push(Rejection { index, old: reason.item.clone().map(Item) }),
                "TransactionConflict" => other = other.or(Some(Self::Contended)),
                "ThrottlingError" | "ProvisionedThroughputExceeded" => other = Some(Error::Throttled(text()).into()),
                _ => return Error::Refused(text()).into(),
            }
        }
        match other {
            _ if !rejections.is_empty() => Self::Rejected { rejections, partial: other.is_some() },
            other => other.unwrap_or(Self::Contended),
        }
    }
}

/// Sets what every kind of write has in common, on any of the SDK's builders.
macro_rules! conditioned {
    ($builder:expr, $table:expr, $condition:expr $(, $update:expr)?) => {{
        let condition: Option<Expression> = $condition;
        let (names, values) = Expression::placeholders(condition.iter()$(.chain([&$update]))?);
        $builder
            .table_name($table)
            $(.update_expression($update.text))?
            .set_return_values_on_condition_check_failure(condition.is_some().then_some(AllOld))
            .set_condition_expression(condition.map(|condition| condition.text))
            .set_expression_attribute_names(names)
            .set_expression_attribute_values(values)
    }};
}

impl Write {
    fn into_sdk(self, table: &str) -> Result<TransactWriteItem, BuildError> {
        let (write, key_of) = (TransactWriteItem::builder(), |key| Some(Item::new(key).0));
        let write = match self {
            Self::Put(item, condition) => {
                write.put(conditioned!(types::Put::builder().set_item(Some(item.0)), table, condition).build()?)
            }
            Self::Update(key, update, condition) => write
                .update(conditioned!(types::Update::builder().set_key(key_of(key)), table, condition, update).build()?),
            Self::Delete(key, condition) => {
                write.delete(conditioned!(types::Delete::builder().set_key(key_of(key)), table, condition).build()?)
            }
            Self::Check(key, condition) => {
                let check = types::ConditionCheck::builder().set_key(key_of(key));
                write.condition_check(conditioned!(check, table, Some(condition)).build()?)
            }
            Self::Foreign(write) => return Ok(*write),
        };
        Ok(write.build())
    }
}

impl Table {
    /// All of the writes or none: at most [`TRANSACTION_ITEMS`], 4 MB, and no item twice.
    pub async fn transact(&self, writes: Vec<Write>) -> Result<(), WriteError> {
        let writes = writes.into_iter().map(|write| write.into_sdk(&self.name)).collect::<Result<_, _>>();
        let writes = writes.map_err(|error| Error::Refused(error.to_string()))?;
        let Err(error) = Box::pin(self.client.transact_write_items().set_transact_items(Some(writes)).send()).await
        else {
            return Ok(());
        };
        Err(match error.as_service_error() {
            Some(TransactWriteItemsError::TransactionCanceledException(cancelled)) => {
                WriteError::of_cancellation(cancelled.cancellation_reasons())
            }
            _ => Error::from_sdk("TransactWriteItems", &error).into(),
        })
    }

    /// One write on its own, at half the price of a transaction.
    pub async fn write(&self, write: Write) -> Result<(), WriteError> {
        match write {
            Write::Put(item, condition) => self.put(item, condition).await,
            Write::Update(key, update, condition) => self.update(key, update, condition).await.map(drop),
            Write::Delete(key, condition) => self.delete(key, condition).await,
            other => self.transact(vec![other]).await,
        }
    }

    async fn put(&self, item: Item, condition: Option<Expression>) -> Result<(), WriteError> {
        let request = conditioned!(self.client.put_item().set_item(Some(item.0)), &self.name, condition);
        Box::pin(request.send()).await.map(drop).map_err(|error| {
            WriteError::of_single("PutItem", &error, |cause| match cause {
                PutItemError::ConditionalCheckFailedException(failed) => failed.item.clone().map(Item),
                _ => None,
            })
        })
    }

    /// Gives the item as the update left it.
    pub async fn update(
        &self,
        key: Key,
        update: Expression,
        condition: Option<Expression>,
    ) -> Result<Item, WriteError> {
        let request = self.client.update_item().set_key(Some(Item::new(key).0)).return_values(ReturnValue::AllNew);
        let reply = Box::pin(conditioned!(request, &self.name, condition, update).send()).await.map_err(|error| {
            WriteError::of_single("UpdateItem", &error, |cause| match cause {
                UpdateItemError::ConditionalCheckFailedException(failed) => failed.item.clone().map(Item),
                _ => None,
            })
        })?;
        Ok(Item(reply.attributes.unwrap_or_default()))
    }

    async fn delete(&self, key: Key, condition: Option<Expression>) -> Result<(), WriteError> {
        let request = conditioned!(self.client.delete_item().set_key(Some(Item::new(key).0)), &self.name, condition);
        Box::pin(request.send()).await.map(drop).map_err(|error| {
            WriteError::of_single("DeleteItem", &error, |cause| match cause {
                DeleteItemError::ConditionalCheckFailedException(failed) => failed.item.clone().map(Item),
                _ => None,
            })
        })
    }

    /// Deletes distinct keys, without conditions and not atomically.
    pub async fn delete_many(&self, keys: Vec<Key>) -> Result<()> {
        let request = |key| {
            let delete = DeleteRequest::builder().set_key(Some(Item::new(key).0)).build();
            delete.map(|delete| WriteRequest::builder().delete_request(delete).build())
        };
        let mut waiting: Vec<_> = keys
            .into_iter()
            .map(request)
            .collect::<Result<_, _>>()
            .map_err(|error| Error::Refused(error.to_string()))?;
        let mut backoff = Backoff::of(self);
        while !waiting.is_empty() {
            let batch = waiting.split_off(waiting.len().saturating_sub(BATCH_WRITE_ITEMS));
            let (sent, unsent) = (batch.len(), waiting.len());
            let request = self.client.batch_write_item().request_items(&self.name, batch);
            let reply = Box::pin(request.send()).await.map_err(|error| Error::from_sdk("BatchWriteItem", &error))?;
            waiting.extend(reply.unprocessed_items.into_iter().flatten().flat_map(|(_, left)| left));
            if !backoff.may_go_on(sent, waiting.len() - unsent).await {
                return Err(Error::Throttled("BatchWriteItem: deletes stay unprocessed".into()));
            }
        }
        Ok(())
    }
}
