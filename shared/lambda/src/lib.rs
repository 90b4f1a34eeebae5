//! Runs one function on Lambda: HTTP requests, queue batches and schedule ticks all arrive through the same entry point.

use std::time::{Duration, SystemTime};

use axum::Router;
use indelible_platform::{Message, aws};
use indelible_service::{App, Config, http::RequestId, jobs::Function};
use lambda_http::{Adapter, RequestExt, request::LambdaRequest};
use lambda_runtime::{Context, LambdaEvent, service_fn};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde::Deserialize;
use serde_json::{
    json,
    value::{RawValue, to_raw_value},
};
use tower::ServiceExt;
use tracing::Instrument;

pub use lambda_runtime::Error;

#[cfg(panic = "abort")]
compile_error!("a damaged segment can make Parquet's reader panic, and must be reported: set panic = \"unwind\"");

/// Of an invocation's time, the share in which a job starts new steps; the rest is for finishing the last.
const WORKING_SHARE: f64 = 0.75;

/// What a URI cannot hold. `lambda_http` panics on it.
const NOT_IN_URI: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>').add(b'`');
/// An HTTP API's "raw" path has had all its escapes undone but `%25`.
const NOT_IN_PATH: &AsciiSet = &NOT_IN_URI.add(b'?').add(b'\\').add(b'^');

pub fn run(function: &'static Function) -> Result<(), Error> {
    let logs = tracing_subscriber::fmt().json().flatten_event(true).with_current_span(false).with_target(false);
    logs.with_max_level(tracing::Level::INFO).init();
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let app = App::new(aws::platform_from_env()?, Config::from_env()?);
        let host = Host { router: indelible_service::http::router(&app, &[function]), app, function };
        lambda_runtime::run(service_fn(|event| host.invoke(event))).await
    })
}

struct Host {
    app: App,
    function: &'static Function,
    router: Router,
}

/// Just enough of a payload to tell its kind.
#[derive(Deserialize)]
struct Payload {
    #[serde(rename = "Records")]
    records: Option<Vec<QueueRecord>>,
    #[serde(rename = "requestContext")]
    request_context: Option<serde::de::IgnoredAny>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct QueueRecord {
    message_id: String,
    body: String,
    #[serde(rename = "eventSourceARN")]
    queue_arn: String,
}

impl Host {
    async fn invoke(
        &self,
        LambdaEvent { payload, context }: LambdaEvent<Box<RawValue>>,
    ) -> Result<Box<RawValue>, Error> {
        // Serde's message could quote the payload, which holds keys and events.
        let kind: Payload = serde_json::from_str(payload.get()).map_err(|_| "the payload is of no known kind")?;
        let span = tracing::info_span!("job", request_id = context.request_id);
        match kind {
            Payload { request_context: Some(_), .. } => self.answer(&payload, context).await,
            Payload { records: Some(records), .. } => self.consume(records, budget(&context)).instrument(span).await,
            _ => {
                self.function.run_schedule(&self.app, budget(&context)).instrument(span).await?;
                Ok(to_raw_value(&json!({}))?)
            }
        }
    }

    async fn answer(&self, payload: &RawValue, context: Context) -> Result<Box<RawValue>, Error> {
        let Ok(LambdaRequest::ApiGatewayV2(mut request)) = serde_json::from_str(payload.get()) else {
            return Err("not an HTTP API request".into());
        };
        request.raw_path = request.raw_path.map(|path| utf8_percent_encode(&path, NOT_IN_PATH).collect());
        request.raw_query_string =
            request.raw_query_string.map(|query| utf8_percent_encode(&query, NOT_IN_URI).collect());
        let request = LambdaRequest::ApiGatewayV2(request);
        let router = self.router.clone().map_request(|mut request: lambda_http::Request| {
            let id = request.lambda_context_ref().map(|context| RequestId(context.request_id.clone()));
            id.map(|id| request.extensions_mut().insert(id));
            request
        });
        Ok(to_raw_value(&Adapter::from(router).oneshot(LambdaEvent::new(request, context)).await?)?)
    }

    async fn consume(&self, records: Vec<QueueRecord>, budget: Duration) -> Result<Box<RawValue>, Error> {
        let queue = records.first().and_then(|record| aws::queue_of_arn(&record.queue_arn));
        let consumer = self.function.consumers.iter().find(|consumer| Some(consumer.queue) == queue);
        let messages = records.into_iter().map(|record| Message { id: record.message_id, body: record.body }).collect();
        let failed =
            consumer.ok_or("this function does not consume that queue")?.consume(&self.app, messages, budget).await;
        let failures: Vec<_> = failed.into_iter().map(|id| json!({"itemIdentifier": id})).collect();
        Ok(to_raw_value(&json!({"batchItemFailures": failures}))?)
    }
}

fn budget(context: &Context) -> Duration {
    context.deadline().duration_since(SystemTime::now()).unwrap_or_default().mul_f64(WORKING_SHARE)
}
