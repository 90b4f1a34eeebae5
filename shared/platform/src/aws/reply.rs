//! What a service answered: a body, or an error in XML or JSON.

use std::fmt;

use aws_smithy_runtime_api::{
    client::{
        interceptors::context::{Error as Erased, Output},
        orchestrator::{HttpResponse, OrchestratorError},
        ser_de::DeserializeResponse,
    },
    http::Headers,
};
use aws_smithy_types::{body::SdkBody, byte_stream::ByteStream, config_bag::ConfigBag, error::ErrorMetadata};
use bytes::Bytes;
use roxmltree::Node;
use serde_json::Value;
use tokio::time::timeout;

use super::{ATTEMPT_TIMEOUT, xml};
use crate::{Error, Result};

/// The most that is set aside on the word of a `Content-Length`.
const MAX_RESERVED_BYTES: u64 = 64 << 20;

/// A success, whose body may not have arrived yet.
pub(super) struct Reply {
    headers: Headers,
    body: SdkBody,
}

impl Reply {
    pub async fn read(self, operation: &str) -> Result<(Headers, Bytes)> {
        let length = self.headers.get("content-length").and_then(|length| length.parse::<u64>().ok());
        let mut body = Vec::with_capacity(length.unwrap_or(0).min(MAX_RESERVED_BYTES) as usize);
        let mut stream = ByteStream::new(self.body);
        loop {
            match timeout(ATTEMPT_TIMEOUT, stream.try_next()).await {
                Ok(Ok(Some(chunk))) => body.extend_from_slice(&chunk),
                Ok(Ok(None)) => return Ok((self.headers, body.into())),
                Ok(Err(error)) => return Err(Error::Unknown(format!("{operation}: {error}"))),
                Err(_) => return Err(Error::Unknown(format!("{operation}: the reply stalled"))),
            }
        }
    }
}

impl fmt::Debug for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<reply>")
    }
}

#[derive(Debug)]
pub(super) struct Reader {
    pub is_streamed: bool,
}

type Outcome = Result<Output, OrchestratorError<Erased>>;

impl DeserializeResponse for Reader {
    fn deserialize_streaming_with_config(&self, response: &mut HttpResponse, _: &ConfigBag) -> Option<Outcome> {
        (self.is_streamed && response.status().is_success())
            .then(|| Ok(Output::erase(Reply { headers: response.headers().clone(), body: response.take_body() })))
    }

    fn deserialize_nonstreaming_with_config(&self, response: &HttpResponse, _: &ConfigBag) -> Outcome {
        let body = response.body().bytes().unwrap_or_default();
        if response.status().is_success() {
            return Ok(Output::erase(Reply { headers: response.headers().clone(), body: body.into() }));
        }
        let (code, message) = xml_error(body).or_else(|| json_error(body)).unwrap_or_default();
        let code = code.as_deref().or(response.headers().get("x-amzn-errortype"));
        // A code may come as `namespace#Code:address`.
        let code = code.and_then(|code| code.split(':').next()?.rsplit('#').next()).unwrap_or("no code");
        let message = message.unwrap_or_else(|| format!("status {}", response.status()));
        Err(OrchestratorError::operation(Erased::erase(ErrorMetadata::builder().code(code).message(message).build())))
    }
}

type CodeAndMessage = (Option<String>, Option<String>);

/// S3 sends the element alone, and STS wraps it.
fn xml_error(body: &[u8]) -> Option<CodeAndMessage> {
    let fields = |error: Node<'_, '_>| Some((xml::text(error, "Code"), xml::text(error, "Message")));
    xml::read(body, "Error", fields)
        .or_else(|| xml::read(body, "ErrorResponse", |reply| fields(xml::children(reply, "Error").next()?)))
}

fn json_error(body: &[u8]) -> Option<CodeAndMessage> {
    let error: Value = serde_json::from_slice(body).ok()?;
    let first_of = |names: [&str; 2]| names.into_iter().find_map(|name| error[name].as_str()).map(Into::into);
    Some((first_of(["__type", "code"]), first_of(["message", "Message"])))
}
