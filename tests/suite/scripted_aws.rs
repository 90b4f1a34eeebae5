//! AWS as a list of replies, with a clock that stands still and notes each pause. Nothing is dialled.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, UNIX_EPOCH},
};

use aws_sdk_dynamodb::config::{AsyncSleep, Credentials, IdentityCache, Sleep, StalledStreamProtectionConfig};
use aws_smithy_async::time::StaticTimeSource;
use aws_smithy_runtime_api::client::{
    http::{HttpConnector, HttpConnectorFuture, SharedHttpConnector, http_client_fn},
    orchestrator::{HttpRequest, HttpResponse},
};
use aws_smithy_types::timeout::TimeoutConfig;
use aws_types::sdk_config::Builder;
use indelible_platform::aws::sdk_config;
use parking_lot::Mutex;

/// The first second of 2026.
const NOW: Duration = Duration::from_secs(1_767_225_600);

#[derive(Clone, Debug, Default)]
pub struct ScriptedAws {
    replies: Arc<Mutex<VecDeque<HttpResponse>>>,
    requests: Arc<Mutex<Vec<HttpRequest>>>,
    pauses: Arc<Mutex<Vec<Duration>>>,
}

impl ScriptedAws {
    /// The service's own settings, but for the timeouts, which this clock would end at once.
    pub fn config(&self, region: &str) -> Builder {
        let connector = SharedHttpConnector::new(self.clone());
        sdk_config(region.into(), Credentials::new("id", "secret", Some("token/+=".into()), None, "test"))
            .http_client(http_client_fn(move |_, _| connector.clone()))
            .sleep_impl(self.clone())
            .time_source(StaticTimeSource::new(UNIX_EPOCH + NOW))
            .timeout_config(TimeoutConfig::disabled())
            .stalled_stream_protection(StalledStreamProtectionConfig::disabled())
            .identity_cache(IdentityCache::no_cache())
    }

    pub fn reply(&self, status: u16, body: &str) -> &Self {
        self.replies.lock().push_back(HttpResponse::new(status.try_into().unwrap(), body.into()));
        self
    }

    /// Adds it to the last reply.
    pub fn with_header(&self, name: &'static str, value: &'static str) -> &Self {
        self.replies.lock().back_mut().unwrap().headers_mut().insert(name, value);
        self
    }

    pub fn take_requests(&self) -> Vec<HttpRequest> {
        assert!(self.replies.lock().is_empty(), "a reply was never asked for");
        std::mem::take(&mut self.requests.lock())
    }

    pub fn take_pauses(&self) -> Vec<Duration> {
        std::mem::take(&mut self.pauses.lock())
    }
}

impl HttpConnector for ScriptedAws {
    fn call(&self, request: HttpRequest) -> HttpConnectorFuture {
        self.requests.lock().push(request);
        HttpConnectorFuture::ready(Ok(self.replies.lock().pop_front().expect("one request too many")))
    }
}

impl AsyncSleep for ScriptedAws {
    fn sleep(&self, duration: Duration) -> Sleep {
        self.pauses.lock().push(duration);
        Sleep::new(async {})
    }
}
