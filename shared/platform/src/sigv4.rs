//! Signature Version 4, for AWS's services and for the stores that imitate S3.

use std::time::{Duration, SystemTime};

use aws_credential_types::Credentials;
use aws_sigv4::{
    http_request::{
        PayloadChecksumKind, PercentEncodingMode, SignableBody, SignableRequest, SignatureLocation,
        SigningInstructions, SigningSettings, UriPathNormalizationMode, sign,
    },
    sign::v4::SigningParams,
};
use http::{HeaderMap, HeaderValue, Method};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

/// What a signature covers in its escaped form.
pub(crate) const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub(crate) fn query_string<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let pairs = pairs.into_iter().map(|(name, value)| format!("{name}={}", utf8_percent_encode(value, ESCAPED)));
    pairs.collect::<Vec<_>>().join("&")
}

pub(crate) struct Signer<'a> {
    pub credentials: Credentials,
    pub region: &'a str,
    pub service: &'a str,
    pub time: SystemTime,
}

impl Signer<'_> {
    /// Adds a signature that covers the body and every header already there.
    pub fn sign(&self, method: &Method, url: &str, headers: &mut HeaderMap, body: SignableBody<'_>) -> Option<()> {
        let covered = headers.iter().filter_map(|(name, value)| Some((name.as_str(), value.to_str().ok()?)));
        let request = SignableRequest::new(method.as_str(), url, covered, body).ok()?;
        for header in self.instructions(request, self.settings())?.into_parts().0 {
            let mut value = HeaderValue::from_str(header.value()).ok()?;
            value.set_sensitive(header.sensitive());
            headers.insert(header.name(), value);
        }
        Some(())
    }

    /// A URL without a query, made into a link that anybody can `GET`.
    pub fn presign(&self, url: &str, lifetime: Duration) -> Option<String> {
        let mut settings = self.settings();
        settings.payload_checksum_kind = PayloadChecksumKind::NoHeader;
        settings.signature_location = SignatureLocation::QueryParams;
        settings.expires_in = Some(lifetime);
        let request = SignableRequest::new("GET", url, std::iter::empty(), SignableBody::UnsignedPayload).ok()?;
        let instructions = self.instructions(request, settings)?;
        Some(format!("{url}?{}", query_string(instructions.params().iter().map(|(name, value)| (*name, &**value)))))
    }

    fn settings(&self) -> SigningSettings {
        let mut settings = SigningSettings::default();
        if self.service == "s3" {
            settings.payload_checksum_kind = PayloadChecksumKind::XAmzSha256;
            settings.percent_encoding_mode = PercentEncodingMode::Single;
            settings.uri_path_normalization_mode = UriPathNormalizationMode::Disabled;
        }
        settings
    }

    fn instructions(&self, request: SignableRequest<'_>, settings: SigningSettings) -> Option<SigningInstructions> {
        let identity = self.credentials.clone().into();
        let params = SigningParams::builder().identity(&identity).region(self.region).name(self.service);
        let params = params.time(self.time).settings(settings).build().ok()?;
        Some(sign(request, &params.into()).ok()?.into_parts().0)
    }
}
