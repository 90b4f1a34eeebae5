use std::time::Duration;

use async_trait::async_trait;
use aws_types::SdkConfig;
use serde_json::json;

use super::{required, service::Service, setting};
use crate::{Error, QueueName, Queues, Result};

fn url_variable(queue: QueueName) -> String {
    format!("INDELIBLE_{}_QUEUE", queue.name().to_uppercase())
}

/// Which queue an event came from. A queue's ARN and its URL both end in its name.
pub fn queue_of_arn(arn: &str) -> Option<QueueName> {
    let is_source = |url: String| url.rsplit('/').next() == arn.rsplit(':').next();
    QueueName::ALL.into_iter().find(|queue| setting(&url_variable(*queue)).is_some_and(is_source))
}

pub(super) struct Sqs(Service);

impl Sqs {
    pub fn new(config: &SdkConfig) -> Self {
        Self(Service::new(config, "sqs"))
    }
}

#[async_trait]
impl Queues for Sqs {
    async fn send(&self, queue: QueueName, body: String, delay: Duration) -> Result<()> {
        let seconds = delay.as_secs_f64().ceil().min(900.0) as i32;
        let url = required(&url_variable(queue))?;
        let request = json!({"QueueUrl": url, "MessageBody": body, "DelaySeconds": seconds});
        let reply = self.0.call_json("1.0", "AmazonSQS", "SendMessage", request).await?;
        // An event is acknowledged on the strength of this reply, so a bare 200 is not enough.
        reply["MessageId"].as_str().map(drop).ok_or_else(|| Error::Unknown("SendMessage: no message id".into()))
    }
}
