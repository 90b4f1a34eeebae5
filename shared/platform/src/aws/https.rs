//! The connections to AWS. They use the HTTP library that forwarding needs anyway, so that no second one is compiled.

use std::{sync::OnceLock, time::Duration};

use aws_smithy_runtime_api::client::{
    http::{HttpConnector, HttpConnectorFuture, SharedHttpClient, SharedHttpConnector, http_client_fn},
    orchestrator::{HttpRequest, HttpResponse},
    result::ConnectorError,
};
use aws_smithy_types::body::SdkBody;
use reqwest::{Body, Client};

use crate::egress::client_builder;

/// The SDK's own default: just long enough for a lost SYN to be sent twice more.
const CONNECT_TIMEOUT: Duration = Duration::from_millis(3_100);

pub(super) fn client() -> SharedHttpClient {
    let connector = SharedHttpConnector::new(Connector::default());
    http_client_fn(move |_, _| connector.clone())
}

/// Made at the first call, since that reads the system's certificates.
#[derive(Debug, Default)]
struct Connector(OnceLock<Option<Client>>);

fn build() -> Option<Client> {
    let builder = || client_builder().no_gzip().no_brotli().no_zstd().no_deflate().connect_timeout(CONNECT_TIMEOUT);
    let with_no_trust = |error| {
        tracing::warn!(?error, "the system's certificates cannot be loaded, so only an http:// endpoint will answer");
        builder().tls_certs_only([]).build()
    };
    builder().build().or_else(with_no_trust).ok()
}

impl HttpConnector for Connector {
    fn call(&self, request: HttpRequest) -> HttpConnectorFuture {
        let client = self.0.get_or_init(build).clone();
        HttpConnectorFuture::new(async move {
            let client = client.ok_or_else(|| ConnectorError::user("no HTTP client can be made".into()))?;
            let request = request.try_into_http1x().map_err(|error| ConnectorError::user(error.into()))?;
            let request = reqwest::Request::try_from(request.map(Body::wrap));
            let request = request.map_err(|error| ConnectorError::user(error.into()))?;
            let reply = client.execute(request).await.map_err(|error| ConnectorError::io(error.into()))?;
            HttpResponse::try_from(http::Response::<Body>::from(reply).map(SdkBody::from_body_1_x))
                .map_err(|error| ConnectorError::other(error.into(), None))
        })
    }
}
