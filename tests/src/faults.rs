//! Counts every call that the service makes to its platform, and makes some of them go wrong.

use std::{sync::Arc, time::Duration};

use async_trait::async_trait;
use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use indelible_local::wire::{Reply, Wire};
use indelible_platform::{Error, Keys, Result, Secret, Signed};
use indelible_proof::{TenantId, checkpoint::Purpose};
use parking_lot::Mutex;
use serde_json::{Value, json};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Service {
    Table,
    Data,
    Pins,
    Queues,
    Keys,
}

#[derive(Clone, Debug)]
pub struct Call {
    pub service: Service,
    /// DynamoDB's name for it, such as `Query`, or the trait method's, such as `create`.
    pub operation: String,
    /// DynamoDB's request body, or the object key, queue name or key purpose.
    pub subject: Bytes,
    /// Items that DynamoDB returned, and the capacity it reported, once [`Faults::measure_capacity`] is on.
    pub items_read: u64,
    pub capacity_units: f64,
}

impl Call {
    pub fn is_write(&self) -> bool {
        let writes = ["TransactWriteItems", "PutItem", "UpdateItem", "DeleteItem", "BatchWriteItem"];
        writes.iter().chain(&["put", "create", "delete", "send"]).any(|name| *name == self.operation)
    }

    pub fn mentions(&self, text: &str) -> bool {
        String::from_utf8_lossy(&self.subject).contains(text)
    }

    /// Whether it writes a record that holds this text.
    pub fn appends(&self, text: &str) -> bool {
        let request: Value = serde_json::from_slice(&self.subject).unwrap_or_default();
        let writes = request["TransactItems"].as_array().into_iter().flatten();
        writes.filter_map(|write| write["Put"]["Item"]["block"]["B"].as_str()).any(|block| {
            let lines = zstd::decode_all(&BASE64_STANDARD.decode(block).unwrap()[..]).unwrap();
            String::from_utf8_lossy(&lines).contains(text)
        })
    }
}

/// What happens to a call. The SDK tries a failed or throttled DynamoDB call four times, and each try is a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// It fails, and is not applied.
    Fail,
    /// It is applied, and its reply is lost.
    LoseReply,
    /// It fails, and is applied after this many further calls.
    LandLate(usize),
    Throttle,
    /// It is refused for good, as when a permission is missing.
    Refuse,
    /// A DynamoDB write meets another transaction.
    Conflict,
    /// A DynamoDB transaction is cancelled with its conditions judged, but for the write at this place (modulo their
    /// number), which met another transaction or was throttled.
    PartlyJudged(usize),
    /// A DynamoDB query or batch does only part of its work.
    PartialPage,
    /// It succeeds after this much of tokio's time.
    Delay(Duration),
}

type Rule = Box<dyn FnMut(&Call) -> Option<Fault> + Send>;
type Late = (usize, futures::future::BoxFuture<'static, ()>);

#[derive(Default)]
pub struct Faults {
    rule: Mutex<Option<Rule>>,
    calls: Mutex<Option<Vec<Call>>>,
    late: Mutex<Vec<Late>>,
    measuring: Mutex<bool>,
}

impl Faults {
    /// Decides the fate of every call from now on.
    pub fn set(&self, rule: impl FnMut(&Call) -> Option<Fault> + Send + 'static) {
        *self.rule.lock() = Some(Box::new(rule));
    }

    /// Lets `writes` more writes through, then fails every call, as if the process had died.
    pub fn die_after_writes(&self, mut writes: usize) {
        self.set(move |call| {
            let is_dead = writes == 0;
            writes -= usize::from(!is_dead && call.is_write());
            is_dead.then_some(Fault::Refuse)
        });
    }

    pub fn clear(&self) {
        *self.rule.lock() = None;
    }

    /// The calls since the last time this was asked. Nothing is kept until the first time.
    pub fn take_calls(&self) -> Vec<Call> {
        self.calls.lock().replace(Vec::new()).unwrap_or_default()
    }

    pub fn measure_capacity(&self) {
        *self.measuring.lock() = true;
    }

    /// Applies the late calls that are due, or all of them.
    pub async fn land_late(&self, all: bool) {
        let due: Vec<_> = {
            let mut late = self.late.lock();
            late.iter_mut().for_each(|(calls_left, _)| *calls_left = calls_left.saturating_sub(1));
            late.extract_if(.., |(calls_left, _)| all || *calls_left == 0).collect()
        };
        for (_, apply) in due {
            apply.await;
        }
    }

    async fn decide(&self, call: &Call) -> Option<Fault> {
        self.land_late(false).await;
        let fault = self.rule.lock().as_mut().and_then(|rule| rule(call));
        if let Some(Fault::Delay(duration)) = fault {
            tokio::time::sleep(duration).await;
        }
        tokio::task::yield_now().await;
        fault
    }

    fn note(&self, call: Call) {
        self.calls.lock().iter_mut().for_each(|calls| calls.push(call.clone()));
    }

    /// Runs a call to anything but DynamoDB.
    pub(crate) async fn around<T: Send + 'static>(
        &self,
        (service, operation, subject): (Service, &str, &str),
        apply: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        let subject = subject.to_owned().into();
        let call = Call { service, operation: operation.into(), subject, items_read: 0, capacity_units: 0.0 };
        let fault = self.decide(&call).await;
        self.note(call);
        match fault {
            None | Some(Fault::Delay(_) | Fault::PartialPage) => return apply.await,
            Some(Fault::Refuse) => return Err(Error::Refused("injected".into())),
            Some(Fault::Throttle) => return Err(Error::Throttled("injected".into())),
            Some(Fault::LoseReply) => drop(apply.await),
            Some(Fault::LandLate(calls)) => self.late.lock().push((calls, Box::pin(async { drop(apply.await) }))),
            Some(Fault::Fail | Fault::Conflict | Fault::PartlyJudged(_)) => {}
        }
        Err(Error::Unknown("injected".into()))
    }
}

pub struct FaultyWire {
    pub inner: Arc<dyn Wire>,
    pub faults: Arc<Faults>,
}

fn refusal(code: &str, mut body: Value) -> Reply {
    body["__type"] = format!("com.amazonaws.dynamodb.v20120810#{code}").into();
    Some((400, body.to_string()))
}

fn edited(body: &Bytes, edit: impl FnOnce(&mut Value)) -> Bytes {
    let mut request = serde_json::from_slice(body).unwrap();
    edit(&mut request);
    request.to_string().into()
}

impl FaultyWire {
    async fn apply(&self, call: &Call, body: Bytes, fault: Option<Fault>) -> Reply {
        let operation = call.operation.as_str();
        match (fault, operation) {
            (Some(Fault::Fail), _) => None,
            (Some(Fault::LoseReply), _) => self.inner.call(operation, body).await.and(None),
            (Some(Fault::LandLate(calls)), _) => {
                let (inner, operation) = (Arc::clone(&self.inner), operation.to_owned());
                self.faults
                    .late
                    .lock()
                    .push((calls, Box::pin(async move { drop(inner.call(&operation, body).await) })));
                None
            }
            (Some(Fault::Throttle), _) => refusal("ThrottlingException", json!({})),
            (Some(Fault::Refuse), _) => refusal("AccessDeniedException", json!({})),
            (Some(Fault::Conflict), "TransactWriteItems") => refusal(
                "TransactionCanceledException",
                json!({"CancellationReasons": [{"Code": "TransactionConflict"}]}),
            ),
            (Some(Fault::Conflict), "PutItem" | "UpdateItem" | "DeleteItem") => {
                refusal("TransactionConflictException", json!({}))
            }
            (Some(Fault::PartialPage), "Query") => {
                let shorten =
                    |request: &mut Value| request["Limit"] = request["Limit"].as_u64().unwrap_or(3).min(3).into();
                self.inner.call(operation, edited(&body, shorten)).await
            }
            (Some(Fault::PartialPage), "BatchGetItem") => self.half_of_batch(&body).await,
            (Some(Fault::PartialPage), "BatchWriteItem") => self.half_of_writes(&body).await,
            (Some(Fault::PartlyJudged(place)), "TransactWriteItems") => self.partly_judged(&body, place).await,
            _ => self.inner.call(operation, body).await,
        }
    }

    /// Has the engine judge the others, with a condition that cannot hold in that place, so that nothing is written.
    async fn partly_judged(&self, body: &Bytes, place: usize) -> Reply {
        let mut count = 0;
        let doomed = edited(body, |request| {
            request.as_object_mut().unwrap().remove("ClientRequestToken");
            let writes = request["TransactItems"].as_array_mut().unwrap();
            count = writes.len();
            let table = writes[0].as_object().unwrap().values().next().unwrap()["TableName"].clone();
            let key = json!({"pk": {"S": "absent"}, "sk": {"S": "absent"}});
            let check = json!({"TableName": table, "Key": key, "ConditionExpression": "attribute_exists(pk)"});
            writes[place % count] = json!({"ConditionCheck": check});
        });
        let mut reply: Value = serde_json::from_str(&self.inner.call("TransactWriteItems", doomed).await?.1).unwrap();
        let code = ["TransactionConflict", "ThrottlingError"][place / count % 2];
        reply["CancellationReasons"][place % count] = json!({"Code": code});
        Some((400, reply.to_string()))
    }

    async fn half_of_writes(&self, body: &Bytes) -> Reply {
        let mut unprocessed = json!({});
        let body = edited(body, |request| {
            for (table, writes) in request["RequestItems"].as_object_mut().unwrap() {
                let writes = writes.as_array_mut().unwrap();
                unprocessed[table] = writes.split_off(writes.len().div_ceil(2)).into();
            }
        });
        self.inner.call("BatchWriteItem", body).await?;
        Some((200, json!({"UnprocessedItems": unprocessed}).to_string()))
    }

    async fn half_of_batch(&self, body: &Bytes) -> Reply {
        let mut unprocessed = json!({});
        let body = edited(body, |request| {
            for (table, wanted) in request["RequestItems"].as_object_mut().unwrap() {
                let keys = wanted["Keys"].as_array_mut().unwrap();
                unprocessed[table] = json!({"Keys": keys.split_off(keys.len().div_ceil(2))});
            }
        });
        let (status, reply) = self.inner.call("BatchGetItem", body).await?;
        let reply = edited(&reply.into(), |reply| reply["UnprocessedKeys"] = unprocessed);
        Some((status, String::from_utf8(reply.into()).unwrap()))
    }
}

#[async_trait]
impl Wire for FaultyWire {
    async fn call(&self, operation: &str, mut body: Bytes) -> Reply {
        let (service, subject) = (Service::Table, body.clone());
        let mut call = Call { service, operation: operation.into(), subject, items_read: 0, capacity_units: 0.0 };
        let fault = self.faults.decide(&call).await;
        let measuring = *self.faults.measuring.lock();
        if measuring {
            body = edited(&body, |request| request["ReturnConsumedCapacity"] = "INDEXES".into());
        }
        let reply = self.apply(&call, body, fault).await;
        if let Some((200, reply)) = reply.as_ref().filter(|_| measuring) {
            let reply: Value = serde_json::from_str(reply).unwrap();
            let consumed = &reply["ConsumedCapacity"];
            let tables = consumed.as_array().map_or(std::slice::from_ref(consumed), Vec::as_slice);
            call.capacity_units = tables.iter().filter_map(|table| table["CapacityUnits"].as_f64()).sum();
            let batched = reply["Responses"].as_object().into_iter().flat_map(|tables| tables.values());
            let listed: usize = batched.chain([&reply["Items"]]).filter_map(Value::as_array).map(Vec::len).sum();
            call.items_read = listed as u64 + u64::from(reply["Item"].is_object());
        }
        self.faults.note(call);
        reply
    }
}

pub struct FaultyKeys {
    pub inner: Arc<dyn Keys>,
    pub faults: Arc<Faults>,
}

impl FaultyKeys {
    async fn gate(&self, operation: &str, subject: &str) -> Result<()> {
        self.faults.around((Service::Keys, operation, subject), async { Ok(()) }).await
    }
}

/// Faults reach the calls that go to KMS on every use. The rest are cached on AWS.
#[async_trait]
impl Keys for FaultyKeys {
    async fn root_key(&self) -> Result<Secret> {
        self.inner.root_key().await
    }

    async fn mac_key(&self) -> Result<Secret> {
        self.inner.mac_key().await
    }

    async fn sign(&self, purpose: Purpose, message: &[u8]) -> Result<Signed> {
        self.gate("sign", purpose.name()).await?;
        self.inner.sign(purpose, message).await
    }

    async fn public_keys(&self, purpose: Purpose) -> Result<Vec<[u8; 32]>> {
        self.inner.public_keys(purpose).await
    }

    async fn encrypt(&self, tenant: &TenantId, plaintext: &[u8]) -> Result<Vec<u8>> {
        self.gate("encrypt", tenant.as_str()).await?;
        self.inner.encrypt(tenant, plaintext).await
    }

    async fn decrypt(&self, tenant: &TenantId, ciphertext: &[u8]) -> Result<Vec<u8>> {
        self.gate("decrypt", tenant.as_str()).await?;
        self.inner.decrypt(tenant, ciphertext).await
    }
}
