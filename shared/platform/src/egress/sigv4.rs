//! Signing for S3 and its look-alikes, apart from the service's own client, which would resolve and connect unguarded.

use std::time::{Duration, UNIX_EPOCH};

use aws_credential_types::Credentials;
use aws_sigv4::http_request::SignableBody;
use indelible_proof::Timestamp;

use super::{EgressError, Request};
use crate::{Secret, sigv4::Signer};

#[derive(Clone, Debug)]
pub struct AccessKey {
    pub id: String,
    pub secret: Secret,
    pub session_token: Option<Secret>,
}

/// Adds the headers of Signature Version 4, which cover the body and every header already there.
pub fn sign_for_s3(request: &mut Request, key: &AccessKey, region: &str, now: Timestamp) -> Result<(), EgressError> {
    let token = key.session_token.as_ref().map(|token| token.expose().to_owned());
    let credentials = Credentials::new(&key.id, key.secret.expose(), token, None, "destination");
    let time = UNIX_EPOCH + Duration::from_secs(now.unix_seconds().try_into().unwrap_or_default());
    Signer { credentials, region, service: "s3", time }
        .sign(&request.method, request.url.as_str(), &mut request.headers, SignableBody::Bytes(&request.body))
        .ok_or(EgressError::Forbidden("the request cannot be signed with these credentials"))
}
