//! The S3 code against a bucket that gives its listings two entries at a time, as S3 may, and that denies reads.

use std::{collections::HashMap, sync::Arc};

use aws_sdk_dynamodb::config::Credentials;
use axum::{Router, extract::Query};
use http::{Method, StatusCode, Uri};
use indelible_platform::{
    Error, Objects,
    aws::{Bucket, sdk_config},
};
use indelible_tests::Listener;
use parking_lot::Mutex;

const PAGE: usize = 2;

/// Keys and version ids in S3's order: by key, then newest first. An id that starts with `d` is a delete marker.
type Versions = Arc<Mutex<Vec<(&'static str, &'static str)>>>;
type Params = HashMap<String, String>;

fn list_versions(all: &[(&str, &str)], params: &Params) -> String {
    let start = match (params.get("key-marker"), params.get("version-id-marker")) {
        (Some(key), Some(id)) => all.iter().position(|one| *one == (key, id)).unwrap() + 1,
        (Some(key), None) => all.partition_point(|one| one.0 <= key.as_str()),
        _ => 0,
    };
    let rest: Vec<_> = all[start..].iter().filter(|one| one.0.starts_with(&params["prefix"])).collect();
    let entry = |(key, id): &&(&str, &str)| {
        let kind = if id.starts_with('d') { "DeleteMarker" } else { "Version" };
        format!("<{kind}><Key>{key}</Key><VersionId>{id}</VersionId></{kind}>")
    };
    let mut body: String = rest.iter().take(PAGE).map(entry).collect();
    if rest.len() > PAGE {
        let (key, id) = rest[PAGE - 1];
        body += &format!("<IsTruncated>true</IsTruncated><NextKeyMarker>{key}</NextKeyMarker>");
        body += &format!("<NextVersionIdMarker>{id}</NextVersionIdMarker>");
    }
    format!("<ListVersionsResult>{body}</ListVersionsResult>")
}

fn list_current(all: &[(&str, &str)], params: &Params) -> String {
    let after = params.get("continuation-token").or(params.get("start-after")).map_or("", String::as_str);
    let newest = all.chunk_by(|one, other| one.0 == other.0).map(|versions| versions[0]);
    let rest: Vec<_> =
        newest.filter(|(key, id)| key.starts_with(&params["prefix"]) && *key > after && !id.starts_with('d')).collect();
    let size = PAGE.min(params["max-keys"].parse().unwrap());
    let mut body: String =
        rest.iter().take(size).map(|(key, _)| format!("<Contents><Key>{key}</Key></Contents>")).collect();
    if rest.len() > size {
        body += &format!(
            "<IsTruncated>true</IsTruncated><NextContinuationToken>{}</NextContinuationToken>",
            rest[size - 1].0
        );
    }
    format!("<ListBucketResult>{body}</ListBucketResult>")
}

/// It denies every read but that of a version, and listings of `q/`.
async fn bucket_of(versions: Versions) -> (Bucket, Listener) {
    let answer = async move |method: Method, uri: Uri, Query(params): Query<Params>| {
        let mut all = versions.lock();
        if method == Method::DELETE {
            all.retain(|(key, id)| !(uri.path().ends_with(key) && *id == params["versionId"]));
            (StatusCode::NO_CONTENT, String::new())
        } else if params.get("prefix").map_or(!params.contains_key("versionId"), |prefix| prefix.starts_with("q/")) {
            (StatusCode::FORBIDDEN, "<Error><Code>AccessDenied</Code></Error>".into())
        } else if params.contains_key("versions") {
            (StatusCode::OK, list_versions(&all, &params))
        } else if params.contains_key("list-type") {
            (StatusCode::OK, list_current(&all, &params))
        } else {
            (StatusCode::OK, params["versionId"].clone())
        }
    };
    let listener = Listener::start(Router::new().fallback(answer)).await;
    let config = sdk_config("us-east-1".into(), Credentials::new("test", "test", None, None, "test"));
    (Bucket::new(&config.endpoint_url(&listener.url).build(), "bucket".into()), listener)
}

#[tokio::test]
async fn listings_first_versions_and_deletes_are_whole_across_short_pages() {
    let buried = [("p/a", "d2"), ("p/a", "d1"), ("p/a", "v3"), ("p/a", "v2"), ("p/a", "v1")];
    let others = [("p/ab", "v1"), ("p/b", "v2"), ("p/b", "v1"), ("p/c", "v1"), ("p/d", "v1"), ("q/a", "v1")];
    let versions = Arc::new(Mutex::new([&buried[..], &others].concat()));
    let (bucket, _listener) = bucket_of(versions.clone()).await;

    assert_eq!(bucket.list("p/", None, 10).await.unwrap(), ["p/ab", "p/b", "p/c", "p/d"]);
    assert_eq!(bucket.list("p/", None, 3).await.unwrap(), ["p/ab", "p/b", "p/c"]);
    assert_eq!(bucket.list("p/", Some("p/ab"), 10).await.unwrap(), ["p/b", "p/c", "p/d"]);
    assert_eq!(bucket.list_ever_written("p/", None, 1).await.unwrap(), ["p/a"]);
    assert_eq!(bucket.list_ever_written("p/", Some("p/a"), 10).await.unwrap(), ["p/ab", "p/b", "p/c", "p/d"]);
    assert_eq!(bucket.get_first_version("p/a").await.unwrap().unwrap(), "v1");
    bucket.delete("p/a").await.unwrap();
    assert_eq!(*versions.lock(), others);
}

#[tokio::test]
async fn a_denied_read_means_missing_only_if_a_listing_agrees() {
    let versions = vec![("p/a", "v1"), ("p/bc", "v1"), ("p/d", "d1"), ("p/d", "v1")];
    let (bucket, _listener) = bucket_of(Arc::new(Mutex::new(versions))).await;

    for missing in ["p/b", "p/d", "p/z"] {
        assert_eq!(bucket.get_range(missing, 0..8).await.unwrap(), None, "{missing}");
    }
    for denied in ["p/a", "q/a"] {
        let outcome = bucket.get_range(denied, 0..8).await;
        assert!(matches!(&outcome, Err(Error::Refused(cause)) if cause.starts_with("GetObject")), "{outcome:?}");
    }
}
