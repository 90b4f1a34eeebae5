use std::{ops::Range, sync::Arc, time::Duration};

use async_trait::async_trait;
use aws_types::SdkConfig;
use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use http::Method;
use indelible_proof::TenantId;
use percent_encoding::{AsciiSet, utf8_percent_encode};
use sha2::{Digest, Sha256};

use super::{
    endpoint,
    narrowed::Narrowed,
    service::{Call, Service},
    xml,
};
use crate::{
    Error, Objects, Result,
    sigv4::{ESCAPED, query_string},
};

/// Pages of versions read for one answer. Only deliberate flooding of a key gets near it.
const MAX_VERSION_PAGES: usize = 100;
/// S3 honours no link for longer.
const MAX_LINK_LIFETIME: Duration = Duration::from_secs(7 * 24 * 3_600);
const ESCAPED_IN_KEY: &AsciiSet = &ESCAPED.remove(b'/');
const CHECKSUM: &str = "x-amz-checksum-sha256";

pub struct Bucket {
    s3: Service,
    name: String,
    tenants: Option<Narrowed<Arc<dyn Objects>>>,
}

/// Where a listing of versions goes on: a key, and a version of it.
type Marker = (Option<String>, Option<String>);

/// Keys and version ids, by key and then newest first.
struct VersionPage {
    versions: Vec<(String, String)>,
    delete_markers: Vec<(String, String)>,
    next: Option<Marker>,
}

impl VersionPage {
    fn parse(body: &[u8]) -> Option<Self> {
        xml::read(body, "ListVersionsResult", |page| {
            let entries = |kind| {
                let entry = |entry| Some((xml::text(entry, "Key")?, xml::text(entry, "VersionId")?));
                xml::children(page, kind).map(entry).collect::<Option<_>>()
            };
            let next = (xml::text(page, "NextKeyMarker"), xml::text(page, "NextVersionIdMarker"));
            let next = (xml::text(page, "IsTruncated").as_deref() == Some("true")).then_some(next);
            Some(Self { versions: entries("Version")?, delete_markers: entries("DeleteMarker")?, next })
        })
    }
}

/// A page of keys, and the token for the next.
fn parse_keys(body: &[u8]) -> Option<(Vec<String>, Option<String>)> {
    xml::read(body, "ListBucketResult", |page| {
        let keys = xml::children(page, "Contents").map(|object| xml::text(object, "Key"));
        Some((keys.collect::<Option<_>>()?, xml::text(page, "NextContinuationToken")))
    })
}

impl Bucket {
    pub fn new(config: &SdkConfig, name: String) -> Self {
        Self { s3: Service::new(config, "s3"), name, tenants: None }
    }

    /// A bucket whose tenants' logs are each read under a session of this role that reaches no other.
    pub fn narrowed(config: &SdkConfig, name: String, role_arn: String) -> Result<Self> {
        Ok(Self { tenants: Some(Narrowed::to_bucket(config, role_arn, &name)?), ..Self::new(config, name) })
    }

    /// Parameters without a value are left out.
    fn url(&self, key: &str, parameters: &[(&str, Option<&str>)]) -> Result<String> {
        // A URL would lose such a part, and name another object.
        if key.split('/').any(|part| matches!(part, "." | "..")) {
            return Err(Error::Refused(format!("the key {key} has a part that is only dots")));
        }
        let (bucket, key) =
            (endpoint::of_bucket(self.s3.config(), &self.name)?, utf8_percent_encode(key, ESCAPED_IN_KEY));
        let query = query_string(parameters.iter().filter_map(|(name, value)| Some((*name, (*value)?))));
        Ok(if query.is_empty() { format!("{bucket}/{key}") } else { format!("{bucket}/{key}?{query}") })
    }

    async fn read(&self, key: &str, version: Option<&str>, range: Option<String>) -> Result<Option<Bytes>> {
        let call = Call::new("GetObject", Method::GET, self.url(key, &[("versionId", version)])?).streamed();
        let is_whole = range.is_none();
        let call = match range {
            Some(range) => call.header("range", range),
            None => call.header("x-amz-checksum-mode", "ENABLED"),
        };
        match self.s3.send(call).await {
            Ok((headers, body)) => match headers.get(CHECKSUM) {
                // One that ends in "-N" is of an upload in N parts, and is not the object's digest.
                Some(sum) if is_whole && !sum.contains('-') && sum != BASE64_STANDARD.encode(Sha256::digest(&body)) => {
                    Err(Error::Unknown("GetObject: the body does not match its checksum".into()))
                }
                _ => Ok(Some(body)),
            },
            Err(failure) if failure.is("NoSuchKey") => Ok(None),
            Err(failure) if failure.is("InvalidRange") => Ok(Some(Bytes::new())),
            // S3 says this of a missing object too, to a caller who may list only some folders.
            Err(failure) if failure.is("AccessDenied") && version.is_none() => match self.list(key, None, 1).await {
                Ok(keys) if keys.first().is_none_or(|first| first != key) => Ok(None),
                Ok(_) | Err(Error::Refused(_)) => Err(failure.into()),
                Err(passing) => Err(passing),
            },
            Err(failure) => Err(failure.into()),
        }
    }

    fn put_call(&self, key: &str, body: Bytes) -> Result<Call> {
        let digest = Sha256::digest(&body);
        let call = Call::new("PutObject", Method::PUT, self.url(key, &[])?).body("application/octet-stream", body);
        // Object Lock refuses a write without a checksum.
        let call =
            call.header("x-amz-sdk-checksum-algorithm", "SHA256").header(CHECKSUM, BASE64_STANDARD.encode(digest));
        Ok(call.with_digest(hex::encode(digest)))
    }

    /// Hands `visit` page after page of versions, until it returns true or they end.
    async fn visit_versions(
        &self,
        prefix: &str,
        mut marker: Marker,
        page_size: usize,
        mut visit: impl FnMut(&VersionPage) -> bool + Send,
    ) -> Result<()> {
        for page_number in 0..MAX_VERSION_PAGES {
            let size = if page_number == 0 { page_size.clamp(1, 1_000) } else { 1_000 }.to_string();
            let parameters = [
                ("versions", Some("")),
                ("prefix", Some(prefix)),
                ("max-keys", Some(&size)),
                ("key-marker", marker.0.as_deref()),
                ("version-id-marker", marker.1.as_deref()),
            ];
            let call = Call::new("ListObjectVersions", Method::GET, self.url("", &parameters)?);
            let page = self.s3.fetch(call, VersionPage::parse).await?;
            match (visit(&page), page.next) {
                (false, Some(next)) => marker = next,
                _ => return Ok(()),
            }
        }
        Err(Error::Refused(format!("more than {MAX_VERSION_PAGES} pages of versions under {prefix}")))
    }

    /// The ids of a key's versions, newest first, and of its delete markers.
    async fn versions_of(&self, key: &str) -> Result<(Vec<String>, Vec<String>)> {
        let (mut versions, mut markers) = (Vec::new(), Vec::new());
        let own_id = |(of, id): &(String, String)| (of == key).then(|| id.clone());
        let collect = |page: &VersionPage| {
            versions.extend(page.versions.iter().filter_map(own_id));
            markers.extend(page.delete_markers.iter().filter_map(own_id));
            page.next.as_ref().is_none_or(|(next_key, _)| next_key.as_deref() != Some(key))
        };
        self.visit_versions(key, (None, None), 1_000, collect).await?;
        Ok((versions, markers))
    }
}

#[async_trait]
impl Objects for Bucket {
    async fn get(&self, key: &str) -> Result<Option<Bytes>> {
        self.read(key, None, None).await
    }

    async fn get_range(&self, key: &str, range: Range<u64>) -> Result<Option<Bytes>> {
        // S3 would ignore an empty range, and send the whole object.
        let last = range.end.saturating_sub(1).max(range.start);
        let read = self.read(key, None, Some(format!("bytes={}-{last}", range.start))).await?;
        Ok(read.map(|bytes| if range.is_empty() { Bytes::new() } else { bytes }))
    }

    async fn get_first_version(&self, key: &str) -> Result<Option<Bytes>> {
        match self.versions_of(key).await?.0.pop() {
            Some(oldest) => self.read(key, Some(&oldest), None).await,
            None => Ok(None),
        }
    }

    async fn put(&self, key: &str, body: Bytes) -> Result<()> {
        self.s3.send(self.put_call(key, body)?).await?;
        Ok(())
    }

    async fn create(&self, key: &str, body: Bytes) -> Result<bool> {
        match self.s3.send(self.put_call(key, body)?.header("if-none-match", "*")).await {
            Ok(_) => Ok(true),
            Err(failure) if failure.is("PreconditionFailed") => Ok(false),
            Err(failure) => Err(failure.into()),
        }
    }

    async fn list(&self, prefix: &str, after: Option<&str>, limit: usize) -> Result<Vec<String>> {
        let (mut keys, mut token) = (Vec::new(), None::<String>);
        while keys.len() < limit {
            let size = (limit - keys.len()).min(1_000).to_string();
            let parameters = [
                ("list-type", Some("2")),
                ("prefix", Some(prefix)),
                ("max-keys", Some(&size)),
                ("start-after", after),
                ("continuation-token", token.as_deref()),
            ];
            let call = Call::new("ListObjectsV2", Method::GET, self.url("", &parameters)?);
            let (page, next) = self.s3.fetch(call, parse_keys).await?;
            keys.extend(page);
            token = next;
            if token.is_none() {
                break;
            }
        }
        Ok(keys)
    }

    async fn list_ever_written(&self, prefix: &str, after: Option<&str>, limit: usize) -> Result<Vec<String>> {
        let mut keys = Vec::new();
        let collect = |page: &VersionPage| {
            keys.extend(page.versions.iter().map(|(key, _)| key.clone()));
            keys.dedup();
            keys.len() >= limit
        };
        self.visit_versions(prefix, (after.map(Into::into), None), limit, collect).await?;
        keys.truncate(limit);
        Ok(keys)
    }

    async fn delete(&self, key: &str) -> Result<()> {
        let (versions, markers) = self.versions_of(key).await?;
        // Oldest first, so that a failure halfway never brings an older version back.
        for version in versions.into_iter().rev().chain(markers) {
            let url = self.url(key, &[("versionId", Some(&version))])?;
            self.s3.send(Call::new("DeleteObject", Method::DELETE, url)).await?;
        }
        Ok(())
    }

    fn address(&self, key: &str) -> String {
        format!("s3://{}/{key}", self.name)
    }

    async fn download_link(&self, key: &str, lifetime: Duration) -> Result<Option<String>> {
        if lifetime > MAX_LINK_LIFETIME {
            return Err(Error::Refused("a link cannot last longer than a week".into()));
        }
        let link = self.s3.signer().await?.presign(&self.url(key, &[])?, lifetime);
        link.map(Some).ok_or_else(|| Error::Refused("GetObject: the link cannot be signed".into()))
    }

    fn for_tenant(&self, tenant: &TenantId) -> Option<Arc<dyn Objects>> {
        Some(self.tenants.as_ref()?.client(tenant, |config| Arc::new(Self::new(config, self.name.clone()))))
    }
}
