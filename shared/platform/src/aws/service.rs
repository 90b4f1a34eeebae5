//! Signed calls to one AWS service. The SDKs' shared runtime sends them, so retries and timeouts work as DynamoDB's do.

use std::time::Duration;

use aws_credential_types::{Credentials, provider::ProvideCredentials};
use aws_runtime::{recursion_detection::RecursionDetectionInterceptor, retries::classifiers::AwsErrorCodeClassifier};
use aws_sigv4::http_request::SignableBody;
use aws_smithy_async::rt::sleep::{SharedAsyncSleep, TokioSleep};
use aws_smithy_runtime::client::{
    orchestrator::operation::Operation,
    retries::classifiers::{HttpStatusCodeClassifier, TransientErrorClassifier},
};
use aws_smithy_runtime_api::{
    client::{
        http::SharedHttpClient,
        orchestrator::{HttpRequest, SensitiveOutput},
        runtime_plugin::StaticRuntimePlugin,
    },
    http::Headers,
};
use aws_smithy_types::{
    body::SdkBody,
    config_bag::Layer,
    error::{ErrorMetadata, metadata::ProvideErrorMetadata},
    retry::{RetryConfig, RetrySpec},
    timeout::TimeoutConfig,
};
use aws_types::SdkConfig;
use bytes::Bytes;
use http::{HeaderMap, Method};
use serde_json::Value;
use tokio::{sync::Mutex, time::timeout};
use url::{Position, Url};

use super::{
    ATTEMPT_TIMEOUT, endpoint, https,
    reply::{Reader, Reply},
};
use crate::{Error, Result, sigv4::Signer};

/// Credentials are replaced this long before they end, which leaves time for every try of a call.
const RENEWED_EARLY: Duration = Duration::from_secs(60);

/// Has no `Debug`: its body may hold events or keys.
pub(super) struct Call {
    operation: &'static str,
    method: Method,
    url: String,
    headers: Vec<(&'static str, String)>,
    body: Bytes,
    digest: Option<String>,
    is_streamed: bool,
}

impl Call {
    pub fn new(operation: &'static str, method: Method, url: String) -> Self {
        Self { operation, method, url, headers: Vec::new(), body: Bytes::new(), digest: None, is_streamed: false }
    }

    pub fn header(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.headers.push((name, value.into()));
        self
    }

    pub fn body(self, content_type: &str, body: Bytes) -> Self {
        Self {
            body: body.clone(),
            ..self.header("content-type", content_type).header("content-length", body.len().to_string())
        }
    }

    /// The body's SHA-256 in hex, which the signature would otherwise work out again.
    pub fn with_digest(self, digest: String) -> Self {
        Self { digest: Some(digest), ..self }
    }

    /// The reply may be large, so it may take any time for as long as it keeps coming.
    pub fn streamed(self) -> Self {
        Self { is_streamed: true, ..self }
    }

    /// One signature serves every try, since AWS accepts it for minutes.
    fn signed(self, signer: &Signer<'_>) -> Option<(Url, http::Request<Bytes>)> {
        let (url, mut headers) = (Url::parse(&self.url).ok()?, HeaderMap::new());
        for (name, value) in self.headers {
            headers.insert(name, value.try_into().ok()?);
        }
        let body = self.digest.map_or(SignableBody::Bytes(&self.body), SignableBody::Precomputed);
        signer.sign(&self.method, url.as_str(), &mut headers, body)?;
        let mut request = http::Request::builder().method(self.method).uri(url.as_str()).body(self.body).ok()?;
        *request.headers_mut() = headers;
        Some((url, request))
    }
}

/// An error, with AWS's own name for it if AWS answered.
pub(super) struct Failure {
    code: Option<String>,
    error: Error,
}

impl Failure {
    pub fn is(&self, code: &str) -> bool {
        self.code.as_deref() == Some(code)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { code: None, error }
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        failure.error
    }
}

pub(super) struct Service {
    /// As in its host name and its signatures.
    name: &'static str,
    config: SdkConfig,
    http: SharedHttpClient,
    credentials: Mutex<Option<Credentials>>,
}

impl Service {
    pub fn new(config: &SdkConfig, name: &'static str) -> Self {
        let http = config.http_client().unwrap_or_else(https::client);
        Self { name, config: config.clone(), http, credentials: Mutex::default() }
    }

    pub fn config(&self) -> &SdkConfig {
        &self.config
    }

    pub fn url(&self) -> Result<String> {
        Ok(endpoint::of_service(&self.config, self.name)? + "/")
    }

    pub async fn signer(&self) -> Result<Signer<'_>> {
        let (region, time) = (endpoint::region(&self.config)?, self.config.time_source().unwrap_or_default().now());
        // Held while they are fetched, so that calls made side by side assume a role once.
        let mut kept = self.credentials.lock().await;
        let lasting = kept.clone().filter(|kept| kept.expiry().is_none_or(|end| time + RENEWED_EARLY < end));
        let credentials = match lasting {
            Some(credentials) => credentials,
            None => kept.insert(self.fresh_credentials().await?).clone(),
        };
        Ok(Signer { credentials, region, service: self.name, time })
    }

    async fn fresh_credentials(&self) -> Result<Credentials> {
        let provider = self.config.credentials_provider();
        let provider = provider.ok_or_else(|| Error::Refused("the function has no credentials".into()))?;
        let given = timeout(ATTEMPT_TIMEOUT, provider.provide_credentials()).await.ok().and_then(Result::ok);
        given.ok_or_else(|| Error::Unknown(format!("no credentials for {}", self.name)))
    }

    /// An operation of AWS's JSON protocol, in the version and under the prefix that the service has for it.
    pub async fn call_json(
        &self,
        version: &str,
        prefix: &str,
        operation: &'static str,
        request: Value,
    ) -> Result<Value> {
        let call =
            Call::new(operation, Method::POST, self.url()?).header("x-amz-target", format!("{prefix}.{operation}"));
        let call = call.body(&format!("application/x-amz-json-{version}"), request.to_string().into());
        Ok(self.fetch(call, |body| serde_json::from_slice(body).ok()).await?)
    }

    pub async fn fetch<T>(&self, call: Call, parse: fn(&[u8]) -> Option<T>) -> Result<T, Failure> {
        let operation = call.operation;
        let (_, body) = self.send(call).await?;
        Ok(parse(&body).ok_or_else(|| Error::Unknown(format!("{operation}: the reply cannot be read")))?)
    }

    pub async fn send(&self, call: Call) -> Result<(Headers, Bytes), Failure> {
        let (name, reader) = (call.operation, Reader { is_streamed: call.is_streamed });
        let signed = call.signed(&self.signer().await?);
        let (url, request) = signed.ok_or_else(|| Error::Refused(format!("{name}: the request cannot be signed")))?;
        let operation = self.operation(name, &url[..Position::BeforePath], request, reader);
        match Box::pin(operation.invoke(())).await {
            Ok(reply) => Ok(reply.read(name).await?),
            Err(error) => Err(Failure { code: error.code().map(Into::into), error: Error::from_sdk(name, &error) }),
        }
    }

    fn operation(
        &self,
        name: &'static str,
        origin: &str,
        request: http::Request<Bytes>,
        reader: Reader,
    ) -> Operation<(), Reply, ErrorMetadata> {
        let retries = self.config.retry_config().cloned().unwrap_or_else(RetryConfig::standard);
        let mut unlogged = Layer::new("unlogged");
        unlogged.store_put(SensitiveOutput);
        Operation::builder()
            // Retries are rationed by this name.
            .service_name(format!("{}-{}", self.name, endpoint::region(&self.config).unwrap_or_default()))
            .operation_name(name)
            .endpoint_url(origin)
            .http_client(self.http.clone())
            .no_auth()
            // These rules, which the SDKs follow too, keep the long pauses for throttling.
            .standard_retry(&retries.with_retry_spec(RetrySpec::v2_1()))
            .retry_classifier(HttpStatusCodeClassifier::default())
            .retry_classifier(AwsErrorCodeClassifier::<ErrorMetadata>::new())
            .retry_classifier(TransientErrorClassifier::<ErrorMetadata>::new())
            .timeout_config(self.config.timeout_config().cloned().unwrap_or_else(TimeoutConfig::disabled))
            .sleep_impl(self.config.sleep_impl().unwrap_or_else(|| SharedAsyncSleep::new(TokioSleep::new())))
            // Lambda's loop detection follows a header that this adds.
            .interceptor(RecursionDetectionInterceptor::new())
            .runtime_plugin(StaticRuntimePlugin::new().with_config(unlogged.freeze()))
            .serializer(move |()| Ok(HttpRequest::try_from(request.clone().map(SdkBody::from))?))
            .deserializer_impl(reader)
            .build()
    }
}
