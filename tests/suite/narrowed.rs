//! Tenant-narrowed credentials. IAM is modelled here, and STS is a mock: neither is AWS's own.

use std::{collections::HashMap, sync::Arc};

use aws_sdk_dynamodb::config::Credentials;
use axum::Router;
use http::HeaderMap;
use indelible_platform::{
    Objects,
    aws::{Bucket, NarrowedTables, bucket_reader_policy, reader_policy, sdk_config},
    table::{Key, Table, Tables},
};
use indelible_tests::{Api, Call, Listener, Service, World};
use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::scripted_aws::ScriptedAws;

const TABLE_ARN: &str = "arn:aws:dynamodb:eu-west-1:123456789012:table/audit";
const BUCKET_ARN: &str = "arn:aws:s3:::data";

fn is_like(patterns: &Value, text: &str) -> bool {
    patterns.as_array().unwrap().iter().map(|pattern| pattern.as_str().unwrap()).any(|pattern| {
        let fixed = pattern.strip_suffix('*');
        assert!(!fixed.unwrap_or(pattern).contains(['*', '?']), "the model knows only a final *");
        fixed.map_or(pattern == text, |prefix| text.starts_with(prefix))
    })
}

fn leading_keys(call: &Call) -> Vec<String> {
    let request: Value = serde_json::from_slice(&call.subject).unwrap();
    let batches = request["RequestItems"].as_object().into_iter().flat_map(|tables| tables.values());
    let batched = batches.flat_map(|wanted| wanted["Keys"].as_array().unwrap()).map(|key| &key["pk"]);
    let keys = batched.chain([&request["Key"]["pk"], &request["ExpressionAttributeValues"][":partition"]]);
    let keys: Vec<_> = keys.filter_map(|key| key["S"].as_str().map(str::to_owned)).collect();
    assert!(!keys.is_empty(), "{call:?}");
    keys
}

fn allows(tenant: &str, call: &Call) -> bool {
    if call.service == Service::Table { table_allows(tenant, call) } else { bucket_allows(tenant, call) }
}

fn table_allows(tenant: &str, call: &Call) -> bool {
    let statement = &reader_policy(TABLE_ARN, &tenant.parse().unwrap())["Statement"][0];
    let patterns = &statement["Condition"]["ForAllValues:StringLike"]["dynamodb:LeadingKeys"];
    is_like(&statement["Action"], &format!("dynamodb:{}", call.operation))
        && is_like(&statement["Resource"], TABLE_ARN)
        && !call.mentions("IndexName")
        && leading_keys(call).iter().all(|key| is_like(patterns, key))
}

fn bucket_allows(tenant: &str, call: &Call) -> bool {
    let key = std::str::from_utf8(&call.subject).unwrap();
    let (action, resource) = match call.operation.as_str() {
        "get" | "get_range" => ("s3:GetObject", format!("{BUCKET_ARN}/{key}")),
        "list" => ("s3:ListBucket", BUCKET_ARN.into()),
        _ => return false,
    };
    let policy = bucket_reader_policy(BUCKET_ARN, &tenant.parse().unwrap());
    policy["Statement"].as_array().unwrap().iter().any(|statement| {
        let prefixes = &statement["Condition"]["StringLike"]["s3:prefix"];
        is_like(&statement["Action"], action)
            && is_like(&statement["Resource"], &resource)
            && (prefixes.is_null() || is_like(prefixes, key))
    })
}

/// The calls to the table and the bucket of every kind of read, by every kind of reader, each at a cold instance.
/// The log has a segment and a tail.
async fn reads_of(world: &World, root: &Api) -> Vec<Call> {
    let event = json!({"action": "doc.read", "project": "a", "actor": "ada", "target": {"type": "doc", "id": "d"}});
    let id = root.record(json!(vec![event; 8])).await[0]["id"].as_str().unwrap().to_owned();
    world.drain().await;
    let grant = json!({"principal_type": "user", "principal_id": "ada", "role": "reader"});
    root.post("/v1/projects/a/acls", grant).await.expect(201);
    let token = root.post("/v1/viewer-tokens", json!({"user_id": "ada"})).await.expect(201);
    let key = root.create_key(json!({"name": "k", "user_id": "ada"})).await;
    let by_id = format!("events/{id}");
    let filters =
        ["", "actor_id=ada", "action=doc.read", "target_type=doc&target_id=d", "project=a", "q=ada", "from_seq=0"];
    let paths =
        filters.map(|filter| format!("events?{filter}")).into_iter().chain([by_id, "head".into(), "facets".into()]);
    world.faults.take_calls();
    for reader in [root, &key, &root.key(token["token"].as_str().unwrap())] {
        let reader = reader.at(&world.instance());
        for path in paths.clone() {
            reader.get(&format!("/v1/audit/{path}")).await.expect(200);
        }
    }
    world.faults.take_calls().into_iter().filter(is_to_storage).collect()
}

fn is_to_storage(call: &Call) -> bool {
    matches!(call.service, Service::Table | Service::Data)
}

#[tokio::test]
async fn a_tenants_policies_allow_all_its_reads_and_none_of_a_tenant_with_a_similar_id() {
    let world = World::with(0, |config| config.seal_rows = 8).await;
    let tenants = ["acme", "acme2", "acme.eu", "acm"];
    for tenant in tenants {
        let calls = reads_of(&world, &world.tenant(tenant).await).await;
        for operation in ["GetItem", "BatchGetItem", "Query"] {
            assert!(calls.iter().any(|call| call.operation == operation), "{operation}");
        }
        for folder in ["segments/", "catalogue/"] {
            assert!(calls.iter().any(|call| call.service == Service::Data && call.mentions(folder)), "{folder}");
        }
        for (call, policy_of) in calls.iter().flat_map(|call| tenants.map(|other| (call, other))) {
            assert_eq!(allows(policy_of, call), policy_of == tenant, "{policy_of}: {call:?}");
        }
    }
    world.root.tenant("acme").fill(8).await;
    world.drain().await;
    let writes: Vec<_> = world.faults.take_calls().into_iter().filter(Call::is_write).filter(is_to_storage).collect();
    assert!(writes.iter().any(|call| call.mentions("segments/acme/")));
    assert!(!writes.iter().any(|call| allows("acme", call)));
}

/// STS takes 2,048 characters, and fewer if they pack badly.
#[test]
fn a_policy_with_the_longest_names_is_well_within_what_sts_takes() {
    let tenant = "t".repeat(64).parse().unwrap();
    let table = format!("arn:aws-us-gov:dynamodb:us-gov-west-1:123456789012:table/{}", "n".repeat(255));
    let bucket = format!("arn:aws-us-gov:s3:::{}", "n".repeat(63));
    for policy in [reader_policy(&table, &tenant), bucket_reader_policy(&bucket, &tenant)] {
        assert!(policy.to_string().len() < 1_200, "{policy}");
    }
}

/// Answers as STS, with an access key named after the session, and as DynamoDB and S3. Notes who asked for what.
async fn mock_aws(seen: Arc<Mutex<Vec<String>>>) -> Listener {
    let answer = async move |headers: HeaderMap, body: String| {
        let signer = headers["authorization"].to_str().unwrap().split(['=', '/']).nth(1).unwrap();
        if !body.contains("Action=AssumeRole") {
            seen.lock().push(format!("{signer} reads"));
            return (http::StatusCode::OK, "{}".to_owned());
        }
        let url = reqwest::Url::parse(&format!("http://sts.invalid/?{body}")).unwrap();
        let form: HashMap<_, _> = url.query_pairs().collect();
        let session = &form["RoleSessionName"];
        seen.lock().push(format!("{signer} assumes {}", form["Policy"]));
        if session == "tenant-denied" {
            return (
                http::StatusCode::FORBIDDEN,
                "<ErrorResponse><Error><Code>AccessDenied</Code></Error></ErrorResponse>".into(),
            );
        }
        let credentials = format!(
            "<AccessKeyId>{session}</AccessKeyId><SecretAccessKey>s</SecretAccessKey><SessionToken>t</SessionToken>\
             <Expiration>2999-01-01T00:00:00Z</Expiration>"
        );
        let result = format!("<AssumeRoleResult><Credentials>{credentials}</Credentials></AssumeRoleResult>");
        (http::StatusCode::OK, format!("<AssumeRoleResponse>{result}</AssumeRoleResponse>"))
    };
    Listener::start(Router::new().fallback(answer)).await
}

#[tokio::test]
async fn each_tenant_is_read_under_its_own_session_which_is_assumed_once() {
    let seen = Arc::default();
    let aws = mock_aws(Arc::clone(&seen)).await;
    let config = sdk_config("eu-west-1".into(), Credentials::new("own", "secret", None, None, "test"));
    let config = config.endpoint_url(&aws.url).build();
    let own = Table::new(aws_sdk_dynamodb::Client::new(&config), "audit");
    assert!(NarrowedTables::new(&config, own.clone(), "reader".into()).is_err());
    let tables = NarrowedTables::new(&config, own, "arn:aws:iam::123456789012:role/reader".into()).unwrap();
    let key = || Key { partition: "p".into(), sort: "s".into() };

    tables.for_tenant(&"unread".parse().unwrap());
    for tenant in ["acme", "other", "acme"] {
        tables.for_tenant(&tenant.parse().unwrap()).get(key()).await.unwrap();
    }
    tables.for_authentication().get(key()).await.unwrap();
    tables.for_tenant(&"denied".parse().unwrap()).get(key()).await.unwrap_err();

    let assumes = |tenant: &str| format!("own assumes {}", reader_policy(TABLE_ARN, &tenant.parse().unwrap()));
    let (acme, other) = ("tenant-acme reads", "tenant-other reads");
    assert_eq!(*seen.lock(), [&assumes("acme"), acme, &assumes("other"), other, acme, "own reads", &assumes("denied")]);

    seen.lock().clear();
    assert!(Bucket::new(&config, "data".into()).for_tenant(&"acme".parse().unwrap()).is_none());
    let bucket = Bucket::narrowed(&config, "data".into(), "arn:aws:iam::123456789012:role/reader".into()).unwrap();
    let of = |tenant: &str| bucket.for_tenant(&tenant.parse().unwrap()).unwrap();
    of("unread");
    for tenant in ["acme", "other", "acme"] {
        of(tenant).get_range("key", 0..2).await.unwrap();
    }
    of("denied").get("key").await.unwrap_err();

    let assumes = |tenant: &str| format!("own assumes {}", bucket_reader_policy(BUCKET_ARN, &tenant.parse().unwrap()));
    assert_eq!(*seen.lock(), [&assumes("acme"), acme, &assumes("other"), other, acme, &assumes("denied")]);
}

#[tokio::test]
async fn a_session_that_is_about_to_end_is_assumed_again() {
    let session = |expiry: &str| {
        let keys = "<AccessKeyId>a</AccessKeyId><SecretAccessKey>s</SecretAccessKey><SessionToken>t</SessionToken>";
        let credentials = format!("<Credentials>{keys}<Expiration>{expiry}</Expiration></Credentials>");
        format!("<AssumeRoleResponse><AssumeRoleResult>{credentials}</AssumeRoleResult></AssumeRoleResponse>")
    };
    let aws = ScriptedAws::default();
    aws.reply(200, &session("2026-01-01T00:00:30Z")).reply(200, "");
    aws.reply(200, &session("2026-01-01T01:00:00.123456+00:00")).reply(200, "").reply(200, "");
    let role = "arn:aws-cn:iam::123456789012:role/reader".into();
    let bucket = Bucket::narrowed(&aws.config("cn-north-1").build(), "data".into(), role).unwrap();

    for _ in 0..3 {
        bucket.for_tenant(&"acme".parse().unwrap()).unwrap().get("key").await.unwrap();
    }

    let (sts, s3) = ("https://sts.cn-north-1.amazonaws.com.cn/", "https://data.s3.cn-north-1.amazonaws.com.cn/key");
    assert_eq!(aws.take_requests().iter().map(|request| request.uri()).collect::<Vec<_>>(), [sts, s3, sts, s3, s3]);
}
