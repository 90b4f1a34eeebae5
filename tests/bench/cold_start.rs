//! From process start to first reply, under a stand-in for Lambda's runtime API. There is no TLS here, as there is on AWS.

use std::{
    path::Path,
    process::{Command, Stdio},
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{
    Router,
    routing::{get, post},
};
use indelible_local::{TABLE_NAME, engine::Engine};
use indelible_tests::{Listener, Server, binary, peak_resident_mb, realistic_event};
use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::{Report, report::percentile_ms};

const STARTS: usize = 41;

pub async fn run(report: &Report) {
    let dynamodb = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", dynamodb.local_addr().unwrap());
    tokio::spawn(Engine::in_memory().unwrap().serve(dynamodb));
    let server = Server::start(&["--dynamodb-url", &url, "--tick", "3600"]);
    let key =
        server.root.create_tenant("acme").await.post("/v1/keys", json!({"name": "app", "role": "ingest"})).await.json();
    let path = "/v1/audit/events";
    let request = json!({
        "version": "2.0", "routeKey": format!("POST {path}"), "rawPath": path, "rawQueryString": "", "isBase64Encoded": false,
        "headers": {"host": "localhost", "x-api-key": key["secret"]}, "body": realistic_event(0).to_string(),
        "requestContext": {"stage": "$default", "timeEpoch": 0, "http": {"method": "POST", "path": path}},
    });
    let functions = [binary().with_file_name("ingest"), binary().with_file_name("examples/bare_function")];
    let (mut times, mut resident) = ([Vec::new(), Vec::new()], [0.0_f64; 2]);
    for which in (0..2).cycle().take(2 * STARTS) {
        let (time, megabytes) = start_once(&functions[which], &url, request.to_string()).await;
        times[which].push(time);
        resident[which] = resident[which].max(megabytes);
    }
    let [ours, bare] = times.map(|mut times| percentile_ms(&mut times, 0.5));
    report.figure(
        &format!("`ingest` from process start to first reply, median of {STARTS}"),
        format!("{ours:.1} ms ({:.2} times), {:.0} MB", ours / bare, resident[0]),
        format!("{bare:.1} ms, {:.0} MB: bare `lambda_http` with one DynamoDB call", resident[1]),
        Some(("within 1.5 times, under 40 MB", ours <= 1.5 * bare && resident[0] < 40.0)),
    );
}

async fn start_once(function: &Path, dynamodb_url: &str, request: String) -> (Duration, f64) {
    let (request, (replies, mut reply)) = (Arc::new(Mutex::new(Some(request))), tokio::sync::mpsc::unbounded_channel());
    let next = async move || {
        let body = request.lock().take();
        let Some(body) = body else { return std::future::pending().await };
        ([("lambda-runtime-aws-request-id", "1"), ("lambda-runtime-deadline-ms", "99999999999999")], body)
    };
    let answered = async move |body: String| _ = replies.send((Instant::now(), body));
    let routes = Router::new().route("/2018-06-01/runtime/invocation/next", get(next)).fallback(post(answered));
    let runtime = Listener::start(routes).await;
    let mut command = Command::new(function);
    command.env_clear().stdout(Stdio::null()).envs([
        ("AWS_LAMBDA_RUNTIME_API", runtime.url.trim_start_matches("http://")),
        ("AWS_LAMBDA_FUNCTION_NAME", "ingest"),
        ("AWS_LAMBDA_FUNCTION_MEMORY_SIZE", "512"),
        ("AWS_LAMBDA_FUNCTION_VERSION", "1"),
        ("AWS_EC2_METADATA_DISABLED", "true"),
        ("AWS_ACCESS_KEY_ID", "test"),
        ("AWS_SECRET_ACCESS_KEY", "test"),
        ("AWS_REGION", "us-east-1"),
        ("AWS_ENDPOINT_URL", dynamodb_url),
        ("INDELIBLE_DEPLOYMENT", "bench"),
        ("INDELIBLE_TABLE", TABLE_NAME),
        ("INDELIBLE_DATA_BUCKET", "unused"),
        ("INDELIBLE_PIN_BUCKET", "unused"),
    ]);
    let started = Instant::now();
    let mut process = command.spawn().unwrap();
    let outcome = tokio::time::timeout(Duration::from_secs(10), reply.recv()).await;
    let resident = peak_resident_mb(process.id());
    _ = (process.kill(), process.wait());
    let (at, body) = outcome.unwrap().unwrap();
    assert_eq!(serde_json::from_str::<Value>(&body).unwrap()["statusCode"], 201, "{body}");
    (at - started, resident.unwrap())
}
