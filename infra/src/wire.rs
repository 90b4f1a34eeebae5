//! Lets the DynamoDB SDK talk to something in this process, with no port for other local users to reach.

use std::{fmt, sync::Arc, time::Duration};

use async_trait::async_trait;
use aws_sdk_dynamodb::{Client, config::Credentials};
use aws_smithy_runtime_api::client::{
    http::{HttpConnector, HttpConnectorFuture, SharedHttpConnector, http_client_fn},
    orchestrator::{HttpRequest, HttpResponse},
    result::ConnectorError,
};
use aws_smithy_types::{body::SdkBody, retry::RetryConfig};
use bytes::Bytes;
use indelible_platform::{aws::sdk_config, table::Table};

/// An HTTP status and a JSON body, or `None` if no reply came.
pub type Reply = Option<(u16, String)>;

/// One end of DynamoDB's JSON protocol.
#[async_trait]
pub trait Wire: Send + Sync {
    async fn call(&self, operation: &str, body: Bytes) -> Reply;
}

/// Client settings for a local endpoint, with dummy credentials.
pub fn local_config(endpoint: &str) -> aws_sdk_dynamodb::config::Builder {
    let shared = sdk_config("us-east-1".into(), Credentials::new("local", "local", None, None, "local"));
    // A local table has no capacity that it would help to wait for.
    let shared = shared.retry_config(RetryConfig::standard().with_initial_backoff(Duration::from_millis(25))).build();
    aws_sdk_dynamodb::config::Builder::from(&shared).endpoint_url(endpoint)
}

pub fn table_over(wire: Arc<dyn Wire>, name: &str) -> Table {
    let connector = SharedHttpConnector::new(Connector(wire));
    // The address is never dialled.
    let config = local_config("http://127.0.0.1").http_client(http_client_fn(move |_, _| connector.clone()));
    Table::new(Client::from_conf(config.build()), name)
}

struct Connector(Arc<dyn Wire>);

impl fmt::Debug for Connector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("in-process DynamoDB")
    }
}

impl HttpConnector for Connector {
    fn call(&self, request: HttpRequest) -> HttpConnectorFuture {
        let wire = Arc::clone(&self.0);
        HttpConnectorFuture::new(async move {
            let target = request.headers().get("x-amz-target").unwrap_or_default();
            let body = Bytes::copy_from_slice(request.body().bytes().unwrap_or_default());
            let reply = wire.call(target.rsplit('.').next().unwrap_or_default(), body).await;
            let (status, body) = reply.ok_or_else(|| ConnectorError::io("no reply".into()))?;
            let status = status.try_into().map_err(|error| ConnectorError::other(Box::new(error), None))?;
            Ok(HttpResponse::new(status, SdkBody::from(body)))
        })
    }
}
