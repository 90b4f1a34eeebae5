//! The platform on AWS, configured by the environment that `template.yaml` gives each function.
//!
//! Only DynamoDB is called through its SDK. The other services' SDKs take minutes to compile, and a dozen of their
//! operations are needed, so `service.rs` sends those through the runtime that all the SDKs share.

mod account;
mod endpoint;
mod https;
mod kms;
mod narrowed;
mod reply;
mod s3;
mod secrets;
mod service;
mod sqs;
mod sts;
mod xml;

use std::{sync::Arc, time::Duration};

use aws_credential_types::{Credentials, provider::SharedCredentialsProvider};
use aws_smithy_async::{rt::sleep::TokioSleep, time::SystemTimeSource};
use aws_smithy_runtime_api::client::behavior_version::BehaviorVersion;
use aws_smithy_types::{retry::RetryConfig, timeout::TimeoutConfig};
use aws_types::{SdkConfig, region::Region, sdk_config::Builder};

pub use narrowed::{NarrowedTables, bucket_reader_policy, reader_policy};
pub use s3::Bucket;
pub use sqs::queue_of_arn;

use crate::{Error, Platform, Result, SystemClock, SystemRandom, egress::Guard, table::Table};

/// A call that hangs must leave time to try again, or to queue the request, within API Gateway's 30 seconds.
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(5);
/// The longest pause after a throttled call. It doubles with each try, so that the tries outlast the second over which
/// DynamoDB counts a partition's capacity. After any other failure the pause starts at 50 ms or less.
const THROTTLED_PAUSE: Duration = Duration::from_millis(500);

/// An environment variable; empty counts as absent.
pub fn setting(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

fn required(name: &str) -> Result<String> {
    setting(name).ok_or_else(|| Error::Refused(format!("{name} is not set")))
}

/// Client settings with explicit credentials. No credential chain is consulted, and so no metadata service.
pub fn sdk_config(region: String, credentials: Credentials) -> Builder {
    SdkConfig::builder()
        .behavior_version(BehaviorVersion::latest())
        .region(Region::new(region))
        .credentials_provider(SharedCredentialsProvider::new(credentials))
        .http_client(https::client())
        .sleep_impl(TokioSleep::new())
        .time_source(SystemTimeSource::new())
        .retry_config(RetryConfig::standard().with_initial_backoff(THROTTLED_PAUSE))
        .timeout_config(TimeoutConfig::builder().operation_attempt_timeout(ATTEMPT_TIMEOUT).build())
}

/// Client settings from the variables that Lambda sets, and `AWS_ENDPOINT_URL` for an emulator.
pub fn sdk_config_from_env() -> Result<SdkConfig> {
    let (id, secret) = (required("AWS_ACCESS_KEY_ID")?, required("AWS_SECRET_ACCESS_KEY")?);
    let credentials = Credentials::new(id, secret, setting("AWS_SESSION_TOKEN"), None, "environment");
    let mut config = sdk_config(required("AWS_REGION")?, credentials);
    config.set_endpoint_url(setting("AWS_ENDPOINT_URL"));
    Ok(config.build())
}

/// Any table, under the credentials in the environment.
pub fn table_from_env(name: &str) -> Result<Table> {
    Ok(Table::new(aws_sdk_dynamodb::Client::new(&sdk_config_from_env()?), name))
}

/// Nothing is called before it is needed, which keeps a cold start short.
pub fn platform_from_env() -> Result<Platform> {
    let config = sdk_config_from_env()?;
    let table = Table::new(aws_sdk_dynamodb::Client::new(&config), required("INDELIBLE_TABLE")?);
    let (data, pins) = (required("INDELIBLE_DATA_BUCKET")?, required("INDELIBLE_PIN_BUCKET")?);
    let (own_buckets, reader_role) = (vec![data.clone(), pins.clone()], setting("INDELIBLE_READER_ROLE"));
    Ok(Platform {
        tables: match reader_role.clone() {
            Some(role) => Arc::new(NarrowedTables::new(&config, table, role)?),
            None => Arc::new(table),
        },
        data: Arc::new(match reader_role {
            Some(role) => Bucket::narrowed(&config, data, role)?,
            None => Bucket::new(&config, data),
        }),
        pins: Arc::new(Bucket::new(&config, pins)),
        queues: Arc::new(sqs::Sqs::new(&config)),
        keys: Arc::new(kms::AwsKeys::new(&config)),
        egress: Arc::new(Guard::default()),
        account: Some(Arc::new(account::AwsAccount::new(&config, own_buckets))),
        clock: Arc::new(SystemClock),
        random: Arc::new(SystemRandom),
    })
}
