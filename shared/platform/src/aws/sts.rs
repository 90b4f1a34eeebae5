use aws_credential_types::Credentials;
use aws_smithy_types::date_time::{DateTime, Format};
use aws_types::SdkConfig;
use http::Method;

use super::{
    service::{Call, Failure, Service},
    xml,
};
use crate::{Result, RoleRequest, sigv4::query_string};

/// The most that STS grants to a caller that is itself a role.
const SESSION_SECONDS: &str = "3600";

pub(super) struct Sts(Service);

impl Sts {
    pub fn new(config: &SdkConfig) -> Self {
        Self(Service::new(config, "sts"))
    }

    /// The credentials that ask for sessions.
    pub async fn caller(&self) -> Result<Credentials> {
        Ok(self.0.signer().await?.credentials)
    }

    pub async fn assume_role(&self, request: RoleRequest<'_>) -> Result<Credentials, Failure> {
        let fields = [
            ("Action", "AssumeRole"),
            ("Version", "2011-06-15"),
            ("RoleArn", request.role_arn),
            ("RoleSessionName", request.session_name),
            ("Policy", request.policy),
            ("DurationSeconds", SESSION_SECONDS),
        ];
        let form = query_string(fields.into_iter().chain(request.external_id.map(|id| ("ExternalId", id))));
        let call = Call::new("AssumeRole", Method::POST, self.0.url()?);
        self.0.fetch(call.body("application/x-www-form-urlencoded", form.into()), parse_session).await
    }
}

fn parse_session(body: &[u8]) -> Option<Credentials> {
    xml::read(body, "AssumeRoleResponse", |reply| {
        let given = xml::children(xml::children(reply, "AssumeRoleResult").next()?, "Credentials").next()?;
        let field = |name| xml::text(given, name);
        let expiry = DateTime::from_str(&field("Expiration")?, Format::DateTimeWithOffset).ok()?.try_into().ok()?;
        let (id, secret, token) = (field("AccessKeyId")?, field("SecretAccessKey")?, field("SessionToken")?);
        Some(Credentials::new(id, secret, Some(token), Some(expiry), "sts"))
    })
}
