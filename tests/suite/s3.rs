//! The S3 code against a bucket that gives its listings two entries at a time, as S3 may, and that denies reads;
//! and against scripted replies.

use std::{collections::HashMap, sync::Arc, time::Duration};

use aws_sdk_dynamodb::config::Credentials;
use axum::{Router, extract::Query};
use http::{Method, StatusCode, Uri};
use indelible_platform::{
    Error, Objects,
    aws::{Bucket, sdk_config},
};
use indelible_tests::Listener;
use parking_lot::Mutex;

use crate::scripted_aws::ScriptedAws;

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

fn scripted(region: &str, name: &str) -> (ScriptedAws, Bucket) {
    let aws = ScriptedAws::default();
    let bucket = Bucket::new(&aws.config(region).build(), name.into());
    (aws, bucket)
}

/// The signatures are botocore's, for the same requests.
#[tokio::test]
async fn awkward_keys_are_signed_as_another_sdk_signs_them() {
    const KEY: &str = "a b+c/é&=%.txt";
    const URL: &str = "https://data.s3.eu-west-1.amazonaws.com/a%20b%2Bc/%C3%A9%26%3D%25.txt";
    let (aws, bucket) = scripted("eu-west-1", "data");
    let version = "<Version><Key>a b+c/é&amp;=%.txt </Key><VersionId>1</VersionId></Version>";
    let namespace = r#"xmlns="http://s3.amazonaws.com/doc/2006-03-01/""#;
    aws.reply(200, "");
    aws.reply(200, &format!("<?xml version=\"1.0\"?>\n<ListVersionsResult {namespace}>{version}</ListVersionsResult>"));

    assert!(bucket.create(KEY, "body".into()).await.unwrap());
    assert_eq!(bucket.list_ever_written(KEY, None, 5).await.unwrap(), [format!("{KEY} ")]);
    let link = bucket.download_link(KEY, Duration::from_secs(600)).await.unwrap().unwrap();

    let requests = aws.take_requests();
    let signature = |n: usize| requests[n].headers().get("authorization").unwrap().rsplit('=').next().unwrap();
    assert_eq!(requests[0].uri(), URL);
    assert_eq!(signature(0), "6ccac1418ec2f51f42677bfab9c69ac83ebda4b335f5153f758136092290867e");
    assert_eq!(signature(1), "f80e3efa083e8ae6b555c0cbf49f0ff9ed01768b0c2f4c2f0c5c52a63aaf9d4a");
    assert!(link.starts_with(&format!("{URL}?")) && link.contains("X-Amz-Security-Token=token%2F%2B%3D"), "{link}");
    assert!(
        link.contains("X-Amz-Signature=638ff31a98d60d7b07743927576a78ffc51a15b79a7e272764bf0c5c8c7afcb7"),
        "{link}"
    );
    assert!(matches!(bucket.get("segments/acme/../globex/1").await, Err(Error::Refused(_))));
}

#[tokio::test]
async fn a_bucket_is_looked_for_in_its_regions_partition() {
    for (region, name, is_fips_and_dual, url) in [
        ("us-east-1", "data", false, "https://data.s3.us-east-1.amazonaws.com/key"),
        ("us-east-1", "my.data", false, "https://s3.us-east-1.amazonaws.com/my.data/key"),
        ("us-east-1", "data", true, "https://data.s3-fips.dualstack.us-east-1.amazonaws.com/key"),
        ("us-gov-west-1", "data", false, "https://data.s3.us-gov-west-1.amazonaws.com/key"),
        ("cn-north-1", "data", false, "https://data.s3.cn-north-1.amazonaws.com.cn/key"),
        ("eusc-de-east-1", "data", false, "https://data.s3.eusc-de-east-1.amazonaws.eu/key"),
        ("us-isob-east-1", "data", false, "https://data.s3.us-isob-east-1.sc2s.sgov.gov/key"),
    ] {
        let aws = ScriptedAws::default();
        let config = aws.reply(200, "").config(region).use_fips(is_fips_and_dual).use_dual_stack(is_fips_and_dual);
        Bucket::new(&config.build(), name.into()).get("key").await.unwrap();
        assert_eq!(aws.take_requests()[0].uri(), url);
    }
}

#[tokio::test]
async fn a_damaged_reply_is_never_taken_for_the_object_or_for_an_empty_listing() {
    const OF_BODY: &str = "Iw2DWNyOiJC0xY3utikS7i8gNXrpKlzIYbmOaP4xrLU=";
    let (aws, bucket) = scripted("eu-central-1", "data");
    aws.reply(200, "body").with_header("x-amz-checksum-sha256", OF_BODY);
    assert_eq!(bucket.get("key").await.unwrap().unwrap(), "body");
    assert_eq!(aws.take_requests()[0].headers().get("x-amz-checksum-mode"), Some("ENABLED"));

    aws.reply(200, "bodY").with_header("x-amz-checksum-sha256", OF_BODY);
    aws.reply(200, "bo").with_header("content-length", "4");
    for _ in 0..2 {
        assert!(matches!(bucket.get("key").await, Err(Error::Unknown(_))));
    }
    let keyless = "<ListBucketResult><Contents/></ListBucketResult>";
    for listing in ["", "<html/>", "<ListBucketResult><Contents><Key>a</Key></Contents>", keyless] {
        aws.reply(200, listing).reply(200, listing);
        assert!(matches!(bucket.list("", None, 1).await, Err(Error::Unknown(_))), "{listing}");
        assert!(matches!(bucket.delete("key").await, Err(Error::Unknown(_))), "{listing}");
    }
}

#[tokio::test]
async fn errors_are_sorted_by_what_may_be_done_about_them() {
    let (aws, bucket) = scripted("eu-central-2", "data");
    for (status, code, tries, outcome) in [
        (412, "PreconditionFailed", 1, "Ok(false)"),
        (403, "AccessDenied", 1, r#"Err(Refused("PutObject: AccessDenied: why"))"#),
        (301, "PermanentRedirect", 1, "Err(Refused"),
        (409, "ConditionalRequestConflict", 1, "Err(Unknown"),
        (400, "RequestTimeout", 3, "Err(Unknown"),
        (500, "InternalError", 3, "Err(Unknown"),
    ] {
        let error = format!("<Error><Code>{code}</Code><Message>why</Message></Error>");
        (0..tries).for_each(|_| _ = aws.reply(status, &error));
        let got = format!("{:?}", bucket.create("key", "body".into()).await);
        assert!(got.starts_with(outcome), "{code}: {got}");
        assert!(aws.take_requests().iter().all(|request| request.body().bytes() == Some(b"body")));
    }
}
