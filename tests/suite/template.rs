//! `template.yaml` must say what the code says: routes, queues, schedules, the table and metrics.

use std::{collections::BTreeSet, fs, path::Path};

use indelible_platform::{
    QueueName,
    table::{EXPIRES, INDEX_SORT, Index, PARTITION, SORT},
};
use indelible_service::{functions, http::operations, jobs::Function};
use yaml_rust2::{Yaml, YamlLoader};

const TEMPLATE: &str = include_str!("../../template.yaml");

/// The loader drops tags, so `!Ref Table` reads as `Table`.
fn template() -> Yaml {
    YamlLoader::load_from_str(TEMPLATE).unwrap().remove(0)
}

fn text(value: &Yaml) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value:?} is not text"))
}

fn of_type<'a>(map: &'a Yaml, kind: &'a str) -> impl Iterator<Item = &'a Yaml> {
    map.as_hash().into_iter().flat_map(|map| map.values()).filter(move |one| one["Type"].as_str() == Some(kind))
}

fn properties<'a>(template: &'a Yaml, function: &Function) -> &'a Yaml {
    let is_it = |one: &&Yaml| text(&one["Metadata"]["BuildProperties"]["Binary"]) == function.name;
    let found = of_type(&template["Resources"], "AWS::Serverless::Function").find(is_it);
    &found.unwrap_or_else(|| panic!("the template lacks {}", function.name))["Properties"]
}

fn events<'a>(template: &'a Yaml, function: &Function, kind: &'a str) -> impl Iterator<Item = &'a Yaml> {
    of_type(&properties(template, function)["Events"], kind).map(|event| &event["Properties"])
}

fn queue_resource(template: &Yaml, queue: QueueName) -> &str {
    let variable = format!("INDELIBLE_{}_QUEUE", queue.name().to_uppercase());
    text(&template["Globals"]["Function"]["Environment"]["Variables"][variable.as_str()])
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Route<'a> {
    function: &'a str,
    method: &'a str,
    /// `None` is `$default`.
    path: Option<&'a str>,
}

impl Route<'_> {
    /// API Gateway prefers a whole match to a greedy one, and that to `$default`; then more literals; then a named method.
    fn fit(&self, method: &str, path: &str) -> Option<(bool, usize, bool)> {
        let Some(pattern) = self.path else { return Some((false, 0, false)) };
        let greedy = pattern.ends_with("+}");
        let (wanted, given): (Vec<_>, Vec<_>) = (pattern.split('/').collect(), path.split('/').collect());
        let fits = (given.len() == wanted.len() || greedy && given.len() > wanted.len())
            && wanted.iter().zip(given).all(|(wanted, given)| wanted.starts_with('{') || *wanted == given)
            && [method, "ANY"].contains(&self.method);
        fits.then(|| (!greedy, wanted.iter().filter(|part| !part.starts_with('{')).count(), self.method == method))
    }
}

fn routes(template: &Yaml) -> Vec<Route<'_>> {
    let of_function = |function: &'static Function| {
        events(template, function, "HttpApi").map(|event| Route {
            function: function.name,
            method: event["Method"].as_str().unwrap_or("ANY"),
            path: event["Path"].as_str(),
        })
    };
    functions::ALL.into_iter().flat_map(of_function).collect()
}

#[test]
fn every_operation_reaches_its_function_and_every_route_is_used() {
    let template = template();
    let routes = routes(&template);
    let (mut unused, mut astray): (BTreeSet<_>, _) = (routes.iter().collect(), Vec::new());
    for function in functions::ALL {
        for operation in operations(function) {
            let chosen = routes.iter().max_by_key(|route| route.fit(&operation.method, &operation.path)).unwrap();
            unused.remove(chosen);
            if chosen.function != function.name {
                let (method, path) = (operation.method, operation.path);
                astray.push(format!("{method} {path} of {} goes to {}", function.name, chosen.function));
            }
        }
    }
    assert!(astray.is_empty() && unused.is_empty(), "astray: {astray:#?}\nunused: {unused:#?}");
}

#[test]
fn the_functions_and_their_schedules_agree() {
    let template = template();
    assert_eq!(of_type(&template["Resources"], "AWS::Serverless::Function").count(), functions::ALL.len());
    for function in functions::ALL {
        let schedules = events(&template, function, "ScheduleV2").count();
        assert_eq!(schedules, usize::from(function.has_schedule()), "{}", function.name);
        let retries = properties(&template, function)["EventInvokeConfig"]["MaximumRetryAttempts"].as_i64();
        assert_eq!(retries, function.has_schedule().then_some(0), "{}", function.name);
    }
}

#[test]
fn the_consumers_and_their_batch_sizes_agree() {
    let template = template();
    for function in functions::ALL {
        let declared: BTreeSet<_> = events(&template, function, "SQS")
            .inspect(|event| assert_eq!(text(&event["FunctionResponseTypes"][0]), "ReportBatchItemFailures"))
            .map(|event| (text(&event["Queue"]).trim_end_matches(".Arn"), event["BatchSize"].as_i64().unwrap()))
            .collect();
        let coded = function.consumers.iter().map(|one| (queue_resource(&template, one.queue), one.batch_size as i64));
        assert_eq!(declared, coded.collect(), "{}", function.name);
    }
}

#[test]
fn a_message_stays_hidden_for_six_timeouts_of_its_consumer() {
    let template = template();
    for function in functions::ALL {
        let timeout = properties(&template, function)["Timeout"].as_i64();
        let timeout = timeout.or(template["Globals"]["Function"]["Timeout"].as_i64()).unwrap();
        for consumer in function.consumers {
            let queue = &template["Resources"][queue_resource(&template, consumer.queue)]["Properties"];
            assert!(queue["VisibilityTimeout"].as_i64().unwrap() >= 6 * timeout, "{:?}", consumer.queue);
        }
    }
}

fn keys(owner: &Yaml) -> Vec<(&str, &str)> {
    let schema = owner["KeySchema"].as_vec().unwrap();
    schema.iter().map(|key| (text(&key["AttributeName"]), text(&key["KeyType"]))).collect()
}

/// A value as CloudFormation has it when `OldIndexes` is `kept`. The condition `KeepsIndexN` holds from N up.
fn with_old_indexes(value: &Yaml, kept: usize) -> Option<&Yaml> {
    match value[0].as_str().and_then(|condition| condition.strip_prefix("KeepsIndex")) {
        Some(least) => with_old_indexes(&value[if kept >= least.parse().unwrap() { 1 } else { 2 }], kept),
        None => (value.as_str() != Some("AWS::NoValue")).then_some(value),
    }
}

#[test]
fn a_new_table_is_the_one_that_the_code_makes() {
    let template = template();
    let table = &template["Resources"]["Table"]["Properties"];
    assert_eq!(keys(table), [(PARTITION, "HASH"), (SORT, "RANGE")]);
    assert_eq!(text(&table["TimeToLiveSpecification"]["AttributeName"]), EXPIRES);
    assert_eq!(template["Parameters"]["OldIndexes"]["Default"].as_i64(), Some(0));
    assert_eq!(with_old_indexes(&table["GlobalSecondaryIndexes"], 0), None);
}

/// CloudFormation refuses an update that removes two indexes, and DynamoDB an attribute that no key uses.
#[test]
fn the_indexes_of_release_0_1_go_one_at_a_time_with_their_attributes() {
    let template = template();
    for kept in 0..=Index::ALL.len() {
        let list = |name: &str| {
            let all = with_old_indexes(&template["Resources"]["Table"]["Properties"][name], kept);
            all.into_iter().flat_map(|all| all.as_vec().unwrap()).filter_map(|one| with_old_indexes(one, kept))
        };
        let left = Index::ALL[Index::ALL.len() - kept..].iter();
        let declared = list("GlobalSecondaryIndexes")
            .map(|one| (text(&one["IndexName"]), keys(one), text(&one["Projection"]["ProjectionType"])));
        let made = |one: &Index| (one.name(), vec![(one.attribute(), "HASH"), (INDEX_SORT, "RANGE")], "KEYS_ONLY");
        assert_eq!(declared.collect::<Vec<_>>(), left.clone().map(made).collect::<Vec<_>>());
        let defined =
            list("AttributeDefinitions").map(|one| (text(&one["AttributeName"]), text(&one["AttributeType"])));
        let used = left.flat_map(|one| [one.attribute(), INDEX_SORT]).chain([PARTITION, SORT]).map(|name| (name, "S"));
        assert_eq!(defined.collect::<BTreeSet<_>>(), used.collect());
    }
}

#[test]
fn no_lifecycle_rule_moves_or_expires_anything_but_queued_requests_and_old_versions_of_lists_and_marks() {
    let template = template();
    let rules = template["Resources"]["DataBucket"]["Properties"]["LifecycleConfiguration"]["Rules"].as_vec().unwrap();
    for rule in rules.iter().filter(|rule| rule["Prefix"].as_str() != Some("overflow/")) {
        let mut harmless = vec!["Id", "Status", "ExpiredObjectDeleteMarker", "AbortIncompleteMultipartUpload"];
        if matches!(rule["Prefix"].as_str(), Some("athena/" | "schedule/")) {
            harmless.extend(["Prefix", "NoncurrentVersionExpiration"]);
        }
        assert!(rule.as_hash().unwrap().keys().all(|name| harmless.contains(&text(name))), "{rule:?}");
    }
}

/// `ForAllValues` holds when there are no values, and AWS may give a transaction none.
#[test]
fn no_role_can_update_or_delete_an_item_whose_key_is_not_checked() {
    let template = template();
    let policies = of_type(&template["Resources"], "AWS::IAM::Policy");
    let statements = policies.flat_map(|policy| policy["Properties"]["PolicyDocument"]["Statement"].as_vec().unwrap());
    let mut limited = 0;
    for statement in statements {
        let (action, condition) = (&statement["Action"], &statement["Condition"]);
        let actions: Vec<_> =
            action.as_vec().map_or(std::slice::from_ref(action), Vec::as_slice).iter().map(text).collect();
        assert!(!actions.contains(&"dynamodb:DeleteItem"), "{statement:?}");
        let keys = &condition["ForAllValues:StringLike"]["dynamodb:LeadingKeys"];
        if actions.contains(&"dynamodb:UpdateItem") || !keys.is_badvalue() {
            assert!(keys.is_array(), "{statement:?}");
            assert_eq!(condition["Null"]["dynamodb:LeadingKeys"].as_str(), Some("false"), "{statement:?}");
            limited += 1;
        }
    }
    assert!(limited > 0);
}

#[test]
fn a_failed_first_deployment_leaves_only_the_protected_table_and_the_signing_keys() {
    let template = template();
    for (name, resource) in template["Resources"].as_hash().unwrap() {
        let (kind, properties) = (text(&resource["Type"]), &resource["Properties"]);
        let always_stays = properties["DeletionProtectionEnabled"].as_bool() == Some(true)
            || properties["KeyUsage"].as_str() == Some("SIGN_VERIFY");
        let holds_data =
            ["AWS::S3::", "AWS::KMS::", "AWS::SecretsManager::"].iter().any(|start| kind.starts_with(start))
                || text(name).starts_with("Overflow");
        let policy = if always_stays { Some("Retain") } else { holds_data.then_some("RetainExceptOnCreate") };
        assert_eq!(resource["DeletionPolicy"].as_str(), policy, "{name:?}");
        assert_eq!(resource["UpdateReplacePolicy"].as_str(), policy.and(Some("Retain")), "{name:?}");
    }
}

#[test]
fn the_defaults_suit_every_region_and_a_busy_forwarder() {
    let template = template();
    assert!(template["Parameters"]["RequestBurst"]["Default"].as_i64().unwrap() <= 1_250);
    assert_eq!(text(&properties(&template, &functions::FORWARD)["RecursiveLoop"]), "Allow");
}

fn source_under(path: &Path) -> String {
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| source_under(&entry.unwrap().path())).collect(),
        Err(_) if path.extension().is_some_and(|extension| extension == "rs") => fs::read_to_string(path).unwrap(),
        Err(_) => String::new(),
    }
}

fn shared_source() -> String {
    source_under(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared"))
}

/// An alarm on a misspelled metric would stay quiet for good.
#[test]
fn every_metric_that_is_watched_is_one_that_the_code_names() {
    let (template, source) = (template(), shared_source());
    let alarms = of_type(&template["Resources"], "AWS::CloudWatch::Alarm").map(|alarm| &alarm["Properties"]);
    let alarmed = alarms.filter(|alarm| alarm["Namespace"].as_str() == Some("Indelible"));
    let charted = TEMPLATE.split(r#"["Indelible", ""#).skip(1).filter_map(|rest| rest.split('"').next());
    let watched: BTreeSet<_> = alarmed.map(|alarm| text(&alarm["MetricName"])).chain(charted).collect();
    assert!(watched.contains("VerificationMismatches") && watched.contains("UnsealedEvents"));
    let unknown: Vec<_> = watched.iter().filter(|name| !source.contains(&format!("\"{name}\""))).collect();
    assert!(unknown.is_empty(), "{unknown:?}");
}

#[test]
fn every_variable_that_the_functions_read_is_set() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared");
    let source = ["lambda", "log", "platform", "service"].map(|name| source_under(&folder.join(name))).concat();
    let names = source.split("\"INDELIBLE_").skip(1).filter_map(|rest| rest.split('"').next());
    let names: BTreeSet<_> =
        names.filter(|name| name.bytes().all(|one| one.is_ascii_uppercase() || one == b'_')).collect();
    assert!(names.contains("TABLE"));
    let unset: Vec<_> = names.iter().filter(|name| !TEMPLATE.contains(&format!(" INDELIBLE_{name}: "))).collect();
    assert!(unset.is_empty(), "{unset:?}");
}
