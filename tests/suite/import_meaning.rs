//! What `indelible import --dry-run` makes of other products' logs: the outcome, the actor and the time.

use std::{io::Write, process::Stdio};

use indelible_tests::Server;
use serde_json::{Value, json};

pub struct DryRun {
    pub code: i32,
    pub events: Vec<Value>,
    pub err: String,
}

impl DryRun {
    pub fn of(input: impl AsRef<[u8]>, flags: &[&str]) -> Self {
        let mut file = tempfile::NamedTempFile::new().unwrap();
        file.write_all(input.as_ref()).unwrap();
        let mut command = Server::bare_command();
        let output =
            command.args(["import", "--dry-run"]).arg(file.path()).args(flags).stdin(Stdio::null()).output().unwrap();
        let out = String::from_utf8(output.stdout).unwrap();
        let events = out.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        Self { code: output.status.code().unwrap(), events, err: String::from_utf8(output.stderr).unwrap() }
    }

    pub fn of_sample(name: &str, flags: &[&str]) -> Self {
        Self::of(std::fs::read(sample(name)).unwrap(), flags)
    }

    /// The text at a pointer in each event, or `-`.
    pub fn each(&self, pointer: &str) -> Vec<&str> {
        self.events.iter().map(|event| event.pointer(pointer).and_then(Value::as_str).unwrap_or("-")).collect()
    }

    /// Each event's action, actor, minute and outcome. No record may have been rejected.
    #[track_caller]
    pub fn gist(&self) -> Vec<String> {
        assert_eq!(self.code, 0, "{}", self.err);
        let [action, actor, time, outcome] =
            ["/action", "/actor/id", "/occurred_at", "/outcome"].map(|at| self.each(at));
        (0..action.len())
            .map(|at| format!("{} | {} | {:.16} | {}", action[at], actor[at], time[at], outcome[at]))
            .collect()
    }

    #[track_caller]
    pub fn says(&self, text: &str) -> &Self {
        assert!(self.err.contains(text), "{text:?} is not in:\n{}", self.err);
        self
    }

    #[track_caller]
    pub fn never_says(&self, text: &str) -> &Self {
        assert!(!self.err.contains(text), "{text:?} is in:\n{}", self.err);
        self
    }
}

pub fn sample(name: &str) -> String {
    format!("{}/fixtures/failing/{name}", env!("CARGO_MANIFEST_DIR"))
}

#[test]
fn a_failure_is_read_as_one_without_a_flag() {
    const DANA: &str = "arn:aws:iam::111122223333:user/dana";
    let cases = [
        ("result-failure.csv", "user.login", "dana", "09:30"),
        ("success-false.ndjson", "user.login", "dana", "09:30"),
        ("azure-status-object.ndjson", "Microsoft.Compute/disks/delete", "dana@example.com", "09:30"),
        ("vault-denied.ndjson", "vault.read", "dana", "09:30"),
        ("lookup-events-denied.ndjson", "s3:DeleteBucket", DANA, "09:31"),
        ("cloudtrail-sso-failed.json", "signin:CredentialVerification", DANA, "09:31"),
        ("cloudtrail-console-failed-login.csv", "signin:ConsoleLogin", "HIDDEN_DUE_TO_SECURITY_REASONS", "09:30"),
        ("m365-auditdata.csv", "Set-Mailbox", "dana@example.com", "09:30"),
    ];
    for (name, action, actor, time) in cases {
        let gist = DryRun::of_sample(name, &[]).gist();
        assert_eq!(gist[0], format!("{action} | {actor} | 2026-04-03T{time} | failure"));
        assert!(gist[1..].iter().all(|later| later.ends_with("success")), "{gist:?}");
    }
}

#[test]
fn a_failure_is_read_as_one_when_only_other_fields_are_mapped() {
    let cases = [
        ("result-failure.csv", "action=action"),
        ("success-false.ndjson", "action=event"),
        ("azure-status-object.ndjson", "action=/operationName/value"),
        ("vault-denied.ndjson", "action=/request/operation"),
        ("lookup-events-denied.ndjson", "action=EventName"),
        ("m365-auditdata.csv", "action=Operations"),
    ];
    for (name, map) in cases {
        let ran = DryRun::of_sample(name, &["--map", map]);
        assert!(ran.gist()[0].contains("dana") && ran.gist()[0].ends_with("failure"), "{name}: {:?}", ran.gist());
        assert!(ran.each("/occurred_at")[0].starts_with("2026-04-03"), "{name}");
    }
}

#[test]
fn microsofts_and_vaults_other_forms() {
    let at = "2026-04-03T09:30:00Z";
    let sign_in = json!({"createdDateTime": at, "userPrincipalName": "d@example.com", "userId": "u1", "status": {"errorCode": 50126}});
    let upn = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/upn";
    let cases = [
        (sign_in.clone(), "user.signin | u1", "failure"),
        (
            json!({"time": at, "operationName": "Sign-in activity", "category": "SignInLogs", "properties": sign_in}),
            "user.signin | u1",
            "failure",
        ),
        (
            json!({"CreatedDateTime": "/Date(1775208600000)/", "UserPrincipalName": "d", "Status": {"ErrorCode": 0}}),
            "user.signin | d",
            "success",
        ),
        (
            json!({"Type": "AuditLogs", "ActivityDateTime": at, "ActivityDisplayName": "Add user", "Result": "timeout", "InitiatedBy": r#"{"user":{"id":"u1"}}"#}),
            "Add user | u1",
            "failure",
        ),
        (
            json!({"time": "4/3/2026 9:30:00 AM", "operationName": "A/WRITE", "resultType": "Start", "identity": {"claims": {upn: "d"}}}),
            "A/WRITE | d",
            "success",
        ),
        (
            json!({"time": at, "operationName": "SecretGet", "resultType": "Success", "identity": {"claim": {"appid": "a1"}}, "properties": {"httpStatusCode": 403}}),
            "SecretGet | a1",
            "failure",
        ),
        (
            json!({"TimeGenerated": at, "OperationNameValue": "A/DELETE", "Caller": "d", "ActivityStatusValue": "Failure"}),
            "A/DELETE | d",
            "failure",
        ),
        (
            json!({"CreationTime": "2026-04-03T09:30:00", "Operation": "UserLoginFailed", "UserId": "d", "ResultStatus": "Success"}),
            "UserLoginFailed | d",
            "failure",
        ),
        (
            json!({"CreationTime": "2026-04-03T09:30:00", "Operation": "FileAccessed", "UserId": "d", "OrganizationId": "o1"}),
            "FileAccessed | d",
            "success",
        ),
        (
            json!({"time": at, "type": "request", "auth": {"entity_id": "e1"}, "request": {"operation": "list"}, "error": ""}),
            "vault.list | e1",
            "success",
        ),
        (
            json!({"eventSource": "states.amazonaws.com", "eventName": "SendTaskFailure", "eventTime": at, "userIdentity": {"arn": "a"}}),
            "states:SendTaskFailure | a",
            "success",
        ),
    ];
    for (record, who, outcome) in cases {
        let ran = DryRun::of(record.to_string(), &[]);
        assert_eq!(ran.never_says("warning").gist(), [format!("{who} | 2026-04-03T09:30 | {outcome}")], "{record}");
    }
    let tables = [
        (
            "Date (UTC),Service,Activity,Result,ActorObjectId\n2026-04-03T09:30:00Z,Core,Add user,Failure,u1",
            "Add user | u1",
        ),
        (
            "Operation name,Status,Time,Event initiated by\nDelete Disk,Failed,Fri Apr 03 2026 11:30:00 GMT+0200 (CEST),d",
            "Delete Disk | d",
        ),
    ];
    for (table, who) in tables {
        assert_eq!(DryRun::of(table, &[]).gist(), [format!("{who} | 2026-04-03T09:30 | failure")]);
    }
}

#[test]
fn flags_that_described_a_log_before_it_had_a_preset_give_the_same_event() {
    let record = json!({"time": "2026-04-03T09:30:00Z", "operationName": "Add user", "identity": "d", "callerIpAddress": "192.0.2.1"});
    let flags = ["--map", "action=operationName", "--map", "actor.id=identity", "--map", "occurred_at=time"];
    let expected = json!({
        "action": "Add user", "actor": {"id": "d", "type": "user"}, "category": "data", "outcome": "success",
        "occurred_at": "2026-04-03T09:30:00.000000000Z", "metadata": record,
    });
    assert_eq!(DryRun::of(record.to_string(), &flags).events, [expected]);
    assert_eq!(
        DryRun::of(record.to_string(), &[&flags[..], &["--from", "azure"]].concat()).each("/context/ip"),
        ["192.0.2.1"]
    );
}

#[test]
fn an_assumed_success_names_the_likely_field() {
    let cases = [
        (json!({"exit_code": 1}), "exit_code"),
        (json!({"success": 0}), "success"),
        (json!({"state": "failed"}), "state"),
        (json!({"http": {"response": {"status_code": 403}}}), "/http/response/status_code"),
        (json!({"payload": {"status": {"code": 7}}}), "/payload/status/code"),
        (json!({"details": r#"{"Result":"Blocked"}"#}), "/details/Result"),
    ];
    for (mut record, field) in cases {
        record["op"] = "doc.read".into();
        DryRun::of(record.to_string(), &["--map", "action=op"])
            .says(&format!("success was assumed; pass --map 'outcome={field}'"));
    }
    DryRun::of(r#"{"action":"a","response":{"status":403}}"#, &[]).says("--map 'outcome=/response/status'");
    DryRun::of(r#"{"op":"a","http_status":200,"error":null,"user":{"status":"blocked"}}"#, &["--map", "action=op"])
        .never_says("assumed");
    let console =
        "User name,Event time,Event source,Event name\nd,2026-04-03T09:30:00Z,signin.amazonaws.com,ConsoleLogin";
    DryRun::of(console, &[]).says("success was assumed");
}

#[test]
fn words_are_read_as_outcomes_and_digits_only_when_translated() {
    let ran = DryRun::of_sample("outcome-yes-no.csv", &["--map", "outcome=ok"]);
    assert_eq!((ran.code, ran.each("/outcome")), (1, vec!["success", "failure", "success", "failure"]));
    ran.says("line 5: rejected: outcome: \"0\" may mean success or failure").says("--translate 'outcome:0=failure'");
    let flags = [
        "--map=outcome=ok",
        "--translate=outcome:1=success",
        "--translate=outcome:0=failure",
        "--translate=outcome:start*=ok",
    ];
    let ran = DryRun::of_sample("outcome-yes-no.csv", &flags);
    assert_eq!(ran.each("/outcome"), ["success", "failure", "success", "failure", "success", "failure", "success"]);
}

#[test]
fn the_actor_is_who_acted_or_unknown() {
    let map = ["--map", "action=event_type_id"];
    assert_eq!(DryRun::of_sample("numeric-action.ndjson", &map).gist(), ["13 | 1 | 2026-04-03T09:30 | success"]);
    let named = DryRun::of_sample("numeric-action.ndjson", &[map[0], map[1], "--translate", "action:13=user.created"]);
    assert_eq!(named.each("/action"), ["user.created"]);
    DryRun::of(r#"{"op":"a","user_id":2,"changedBy":1}"#, &["--map", "action=op"]).says("--map 'actor.id=changedBy'");
    DryRun::of(r#"{"op":"a","user_id":2,"actor_user_id":null}"#, &["--map", "action=op"]).says("may name who acted");

    for flags in [&[][..], &["--map", "actor.id=user_id"]] {
        assert_eq!(DryRun::of_sample("pg-copy-null.tsv", flags).events[0]["actor"], json!({"type": "unknown"}));
        let ran = DryRun::of("action,user_id,at,new\na,NULL,NULL,NULL", flags);
        assert_eq!((ran.code, &ran.events[0]["actor"]), (0, &json!({"type": "unknown"})));
        assert!(ran.events[0].to_string().contains(r#""new":"NULL""#));
    }
}

#[test]
fn an_absurd_time_is_kept_with_a_warning() {
    assert!(DryRun::of_sample("zero-time.ndjson", &[]).says("before 1990").gist()[0].contains("0001-01-01"));
    assert!(DryRun::of(r#"{"action":"a","at":"2099-01-01T00:00:00Z"}"#, &[]).says("future").gist()[0].contains("2099"));
    let insight = DryRun::of_sample("cloudtrail-insight.json", &[]);
    assert_eq!(insight.gist(), ["AwsCloudTrailInsight | cloudtrail.amazonaws.com | 2026-04-03T09:30 | success"]);
    assert_eq!(insight.each("/target/id"), ["s3:ListBuckets"]);
}

#[test]
fn a_date_is_refused_by_its_true_cause() {
    for map in [&[][..], &["--map", "occurred_at=time"], &["--map", "action=action"]] {
        DryRun::of_sample("unambiguous-date.ndjson", map)
            .says("has the month first; pass --date-order mdy")
            .never_says("is ambiguous");
        let with = |order| DryRun::of_sample("unambiguous-date.ndjson", &[map, &["--date-order", order]].concat());
        assert_eq!(with("mdy").gist(), ["user.login | dana | 2026-03-24T14:42 | success"]);
        with("dmy").says("has the month first");
    }
    DryRun::of("action,at\na,24.3.2026\nb,31/31/2026", &[]).says("has the day first").says("is no date");
    assert_eq!(DryRun::of(r#"{"op":"a","time":35}"#, &["--map", "action=op"]).says("no time was found").code, 0);
    DryRun::of(r#"{"action":"a","date_create":1775208600}"#, &[]).says("pass --map 'occurred_at=date_create'");

    for time in [
        "3 Apr 2026 09:30",
        "April 3, 2026, 9:30 AM",
        "03/Apr/2026:11:30:00 +0200",
        "Fri, 03 Apr 2026 09:30:00 GMT",
        "03-APR-2026 4:30:00 -05:00",
    ] {
        assert_eq!(
            DryRun::of(json!({"action": "a", "at": time}).to_string(), &[]).gist(),
            ["a | - | 2026-04-03T09:30 | success"],
            "{time}"
        );
    }
    for time in ["3 Apr 09:30", "3 Apr 26 09:30", "3 Apr 2026 09:30 EST"] {
        assert_eq!(DryRun::of(json!({"action": "a", "at": time}).to_string(), &[]).code, 1, "{time}");
    }
}

#[test]
fn a_pointer_goes_on_into_json_in_a_string() {
    let flags = [
        "--map=action=Operations",
        "--map=outcome=/AuditData/ResultStatus",
        "--map=target.name=/AuditData/Item/Subject",
    ];
    let ran = DryRun::of_sample("m365-auditdata.csv", &flags);
    assert_eq!((ran.each("/outcome"), ran.each("/target/name")), (vec!["failure", "success"], vec!["plan", "-"]));

    let twice = json!({"a": {"b": json!({"c": json!([{"op": "deep"}]).to_string()}).to_string()}});
    assert_eq!(DryRun::of(twice.to_string(), &["--map", "action=/a/b/c/0/op"]).each("/action"), ["deep"]);
    assert_eq!(
        DryRun::of("n,data\n1,\"{\"\"op\"\":\"\"x\"\"}\"", &["--map", "action=/data/op"]).each("/action"),
        ["x"]
    );
    DryRun::of("Operations,AuditData\nUpdate,\"{\"\"ResultStatus\"\":\"\"Fai\"", &[])
        .says("AuditData: is not valid JSON");
}

#[test]
fn ordinary_files_go_in() {
    assert_eq!(DryRun::of_sample("k8s-nul-prefix.log", &[]).gist().len(), 3);
    for file in ["\0{\"action\":\"a\"}\n\0\0\0{\"action\":\"b\"}\n\0\0", "\0\0\0\0\0action,actor\na,u\n\0\0b,u\n"] {
        let ran = DryRun::of(file, &[]);
        assert_eq!((ran.code, ran.each("/action")), (0, vec!["a", "b"]), "{}", ran.err);
    }
    let ran = DryRun::of_sample("entra-signins.csv", &[]);
    assert_eq!(
        ran.gist(),
        ["user.signin | u1 | 2026-04-03T09:30 | success", "user.signin | u1 | 2026-04-03T09:31 | failure"]
    );
    let ran = DryRun::of("action,who,who,who_3\na,1,2,3", &[]);
    assert_eq!(ran.says("repeats the name").events[0]["extra"], json!({"who": "1", "who_3_": "2", "who_3": "3"}));
}

#[test]
fn a_table_without_an_action_is_refused_with_its_columns() {
    let table = std::fs::read_to_string(sample("m365-auditdata.csv")).unwrap().replace("AuditData", "Detail");
    for title in ["", "Report\n", "Report,,,\n"] {
        DryRun::of(format!("{title}{table}"), &[])
            .says("(the columns seem to be: CreationDate, UserIds, Operations, Detail)");
    }
}

#[test]
fn a_dry_run_ends_with_what_it_understood() {
    let table =
        "What,Who,When,Result\nread,u1,2026-04-03T09:31:00Z,ok\nread,u2,2026-04-01T08:00:00Z,denied\nedit,u2,,ok\n";
    let ran = DryRun::of(table, &["--map=action=doc.{what}", "--map=actor.id=who", "--map=occurred_at=When"]);
    let summary = "\
Field                  From
  action               doc.{What}
  actor.id             Who
  occurred_at          When
  outcome              Result
  metadata             the whole record
Events:  3 events, 1 failure
Times:   2026-04-01T08:00:00Z to 2026-04-03T09:31:00Z, 1 without a time
Actors:  u2 (2), u1 (1)
";
    assert!(ran.err.ends_with(summary), "{}", ran.err);

    let ran = DryRun::of(r#"{"eventType":"a.b","action":"b","userId":"u\u001b1","time":1775208600,"ok":false}"#, &[]);
    let origins = "  action               eventType\n  actor.id             userId\n  occurred_at          time\n  outcome              ok\n";
    ran.says(origins).says("  extra                action, ok\n").says("Actors:  u\\u001b1 (1)");
}
