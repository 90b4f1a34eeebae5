use std::{ops::Range, sync::Arc, time::Duration};

use async_trait::async_trait;
use aws_sdk_s3::{
    Client,
    error::ProvideErrorMetadata,
    operation::{list_object_versions::ListObjectVersionsOutput, put_object::builders::PutObjectFluentBuilder},
    presigning::PresigningConfig,
    types::ChecksumAlgorithm,
};
use aws_types::SdkConfig;
use bytes::Bytes;
use indelible_proof::TenantId;

use super::{Lazy, lazy, narrowed::Narrowed};
use crate::{Error, Objects, Result};

/// Pages of versions read for one answer. Only deliberate flooding of a key gets near it.
const MAX_VERSION_PAGES: usize = 100;

pub struct Bucket {
    client: Lazy<Client>,
    name: String,
    tenants: Option<Narrowed<Arc<dyn Objects>>>,
}

/// Where a listing of versions goes on: a key, and a version of it.
type Marker = (Option<String>, Option<String>);

impl Bucket {
    pub fn new(config: &SdkConfig, name: String) -> Self {
        let client = |config: &SdkConfig| {
            let on_emulator = config.endpoint_url().is_some();
            Client::from_conf(aws_sdk_s3::config::Builder::from(config).force_path_style(on_emulator).build())
        };
        Self { client: lazy(config, client), name, tenants: None }
    }

    /// A bucket whose tenants' logs are each read under a session of this role that reaches no other.
    pub fn narrowed(config: &SdkConfig, name: String, role_arn: String) -> Result<Self> {
        Ok(Self { tenants: Some(Narrowed::to_bucket(config, role_arn, &name)?), ..Self::new(config, name) })
    }

    async fn read(&self, key: &str, version: Option<String>, range: Option<String>) -> Result<Option<Bytes>> {
        let is_of_a_version = version.is_some();
        match self.client.get_object().bucket(&self.name).key(key).set_version_id(version).set_range(range).send().await
        {
            Ok(reply) => match reply.body.collect().await {
                Ok(body) => Ok(Some(body.into_bytes())),
                Err(error) => Err(Error::Unknown(format!("GetObject: {error}"))),
            },
            Err(error) if error.code() == Some("NoSuchKey") => Ok(None),
            Err(error) if error.code() == Some("InvalidRange") => Ok(Some(Bytes::new())),
            // S3 says this of a missing object too, to a caller who may list only some folders.
            Err(error) if error.code() == Some("AccessDenied") && !is_of_a_version => {
                match self.list(key, None, 1).await {
                    Ok(keys) if keys.first().is_none_or(|first| first != key) => Ok(None),
                    Ok(_) | Err(Error::Refused(_)) => Err(Error::from_sdk("GetObject", &error)),
                    Err(passing) => Err(passing),
                }
            }
            Err(error) => Err(Error::from_sdk("GetObject", &error)),
        }
    }

    fn put_request(&self, key: &str, body: Bytes) -> PutObjectFluentBuilder {
        // Object Lock refuses a write without a checksum.
        let request = self.client.put_object().checksum_algorithm(ChecksumAlgorithm::Sha256);
        request.bucket(&self.name).key(key).body(body.into())
    }

    /// Hands `visit` page after page of versions, until it returns true or they end.
    async fn visit_versions(
        &self,
        prefix: &str,
        mut marker: Marker,
        page_size: usize,
        mut visit: impl FnMut(&ListObjectVersionsOutput) -> bool + Send,
    ) -> Result<()> {
        for page_number in 0..MAX_VERSION_PAGES {
            let size = if page_number == 0 { page_size.clamp(1, 1_000) as i32 } else { 1_000 };
            let request = self.client.list_object_versions().bucket(&self.name).prefix(prefix).max_keys(size);
            let page = request.set_key_marker(marker.0).set_version_id_marker(marker.1).send().await;
            let page = page.map_err(|error| Error::from_sdk("ListObjectVersions", &error))?;
            if visit(&page) || page.is_truncated != Some(true) {
                return Ok(());
            }
            marker = (page.next_key_marker, page.next_version_id_marker);
        }
        Err(Error::Refused(format!("more than {MAX_VERSION_PAGES} pages of versions under {prefix}")))
    }

    /// The ids of a key's versions, newest first, and of its delete markers.
    async fn versions_of(&self, key: &str) -> Result<(Vec<String>, Vec<String>)> {
        let (mut versions, mut markers) = (Vec::new(), Vec::new());
        let collect = |page: &ListObjectVersionsOutput| {
            let own_versions = page.versions().iter().filter(|version| version.key() == Some(key));
            versions.extend(own_versions.filter_map(|version| version.version_id.clone()));
            let own_markers = page.delete_markers().iter().filter(|marker| marker.key() == Some(key));
            markers.extend(own_markers.filter_map(|marker| marker.version_id.clone()));
            page.next_key_marker() != Some(key)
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
            Some(oldest) => self.read(key, Some(oldest), None).await,
            None => Ok(None),
        }
    }

    async fn put(&self, key: &str, body: Bytes) -> Result<()> {
        self.put_request(key, body).send().await.map(drop).map_err(|error| Error::from_sdk("PutObject", &error))
    }

    async fn create(&self, key: &str, body: Bytes) -> Result<bool> {
        match self.put_request(key, body).if_none_match("*").send().await {
            Ok(_) => Ok(true),
            Err(error) if error.code() == Some("PreconditionFailed") => Ok(false),
            Err(error) => Err(Error::from_sdk("PutObject", &error)),
        }
    }

    async fn list(&self, prefix: &str, after: Option<&str>, limit: usize) -> Result<Vec<String>> {
        let (mut keys, mut token) = (Vec::new(), None);
        while keys.len() < limit {
            let request = self.client.list_objects_v2().bucket(&self.name).prefix(prefix);
            let request =
                request.max_keys((limit - keys.len()).min(1_000) as i32).set_start_after(after.map(Into::into));
            let page = request.set_continuation_token(token).send().await;
            let page = page.map_err(|error| Error::from_sdk("ListObjectsV2", &error))?;
            keys.extend(page.contents.into_iter().flatten().filter_map(|object| object.key));
            token = page.next_continuation_token;
            if token.is_none() {
                break;
            }
        }
        Ok(keys)
    }

    async fn list_ever_written(&self, prefix: &str, after: Option<&str>, limit: usize) -> Result<Vec<String>> {
        let mut keys = Vec::new();
        let collect = |page: &ListObjectVersionsOutput| {
            keys.extend(page.versions().iter().filter_map(|version| version.key.clone()));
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
            let request = self.client.delete_object().bucket(&self.name).key(key).version_id(version);
            request.send().await.map_err(|error| Error::from_sdk("DeleteObject", &error))?;
        }
        Ok(())
    }

    fn address(&self, key: &str) -> String {
        format!("s3://{}/{key}", self.name)
    }

    async fn download_link(&self, key: &str, lifetime: Duration) -> Result<Option<String>> {
        let presigning = PresigningConfig::expires_in(lifetime).map_err(|error| Error::Refused(error.to_string()))?;
        let request = self.client.get_object().bucket(&self.name).key(key).presigned(presigning).await;
        Ok(Some(request.map_err(|error| Error::from_sdk("GetObject", &error))?.uri().to_owned()))
    }

    fn for_tenant(&self, tenant: &TenantId) -> Option<Arc<dyn Objects>> {
        Some(self.tenants.as_ref()?.client(tenant, |config| Arc::new(Self::new(config, self.name.clone()))))
    }
}
