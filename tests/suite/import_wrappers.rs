//! Finding the records in whatever a product wraps them in.

use std::io::{Cursor, Read};

use indelible_import::{Options, Reader};
use serde_json::{Value, json};

use crate::{import_files::Endless, import_meaning::DryRun};

fn events(actions: &[&str]) -> Value {
    actions.iter().map(|action| json!({"action": action, "actor": "u1", "at": 1775208600})).collect()
}

#[test]
fn the_samples_give_every_record() {
    let cases = [
        ("lookup-events-wrapper.json", &["s3:DeleteBucket", "s3:CreateBucket"][..]),
        ("azure-records.json", &["Add user", "Delete user"]),
        ("graph-value.json", &["Add user", "Delete user"]),
        ("cloudwatch-firehose.json", &["s3:DeleteBucket"; 4]),
    ];
    for (name, actions) in cases {
        let ran = DryRun::of_sample(name, &[]);
        assert_eq!((ran.code, &ran.each("/action")[..]), (0, actions), "{}", ran.err);
    }
    assert_eq!(DryRun::of_sample("graph-value.json", &[]).each("/outcome"), ["success", "failure"]);
    assert_eq!(
        DryRun::of_sample("cloudwatch-firehose.json", &[]).gist()[3],
        "s3:DeleteBucket | arn:aws:iam::111122223333:user/dana | 2026-04-03T09:34 | success"
    );
    assert_eq!(
        DryRun::of_sample("azure-records.json", &["--map", "action=operationName"]).each("/actor/id"),
        ["dana"; 2]
    );
}

#[test]
fn a_wrapper_is_told_by_its_shape() {
    let (ab, hit) = (events(&["a", "b"]), |action| json!({"_id": "1", "_source": events(&[action])[0]}));
    let wrappers = [
        json!({"entries": ab, "response_metadata": {"next_cursor": ""}}),
        json!({"account": "acme", "exported_at": "today", "links": [{"rel": "next"}], "zeilen": ab}),
        json!({"data": {"organization": {"auditLog": {"nodes": ab}}}}),
        json!({"took": 3, "hits": {"total": 2, "hits": [hit("a"), hit("b")]}}),
        json!([{"value": events(&["a"])}, {"value": [], "@odata.nextLink": null}, {"value": events(&["b"])}]),
        json!({"pages": [{"logs": events(&["a"])}, {"logs": events(&["b"])}]}),
        json!({"object": "list", "first_id": "a", "has_more": false, "results": [{"action": "a"}, {"action": "b"}]}),
    ];
    for wrapper in wrappers {
        for text in [wrapper.to_string(), format!("{wrapper:#}"), wrapper.to_string().replace("},{", "},\n{")] {
            let ran = DryRun::of(format!("{text}\n{}", events(&["c"])[0]), &[]);
            assert_eq!((ran.code, ran.each("/action")), (0, vec!["a", "b", "c"]), "{text}\n{}", ran.err);
        }
    }
    let activity =
        json!({"id": {"time": 1775208600}, "actor": {"email": "d"}, "events": [{"type": "login", "name": "in"}]});
    let page = json!({"kind": "reports", "items": [activity]}).to_string();
    assert_eq!(DryRun::of(&page, &["--map", "action=/events/0/name"]).each("/metadata/actor/email"), ["d"]);
    assert!(DryRun::of(&page, &[]).says("--map action=POINTER").events.is_empty());
}

#[test]
fn a_record_without_an_action_is_not_taken_apart_or_dropped() {
    for record in [json!({"op": "x", "tags": []}), json!({"time": 1775208600, "user": "u", "steps": events(&["a"])})] {
        let ran = DryRun::of(record.to_string(), &[]);
        assert_eq!((ran.code, ran.events.len()), (1, 0), "{record}");
    }
}

#[test]
fn doubt_names_the_list_and_the_flag() {
    let two = json!({"admin": events(&["a"]), "data": {"logins": events(&["b"])}}).to_string();
    assert!(DryRun::of(&two, &[]).says("--records /admin or --records /data/logins").events.is_empty());
    assert_eq!(DryRun::of(&two, &["--records", "/data/logins"]).gist().len(), 1);
    assert_eq!(DryRun::of(&two, &["--records", "admin"]).each("/action"), ["a"]);
    assert_eq!(DryRun::of(&two, &["--records", "/data/logouts"]).says("no list at /data/logouts").code, 1);

    let typed = json!({"type": "export", "rows": events(&["a"])}).to_string();
    assert_eq!(DryRun::of(&typed, &[]).says("--records /rows").code, 1);
    assert_eq!(DryRun::of(&typed, &["--records", "/rows"]).each("/action"), ["a"]);
    assert_eq!(DryRun::of(&typed, &["--no-wrapper"]).each("/action"), ["export"]);

    // The second list comes too late to be seen before the first is read.
    let long = json!({"first": events(&["a"; 6_000]), "second": events(&["b"])}).to_string();
    let ran = DryRun::of(&long, &[]);
    assert_eq!((ran.says("--records /second").code, ran.events.len()), (1, 6_000));
    assert_eq!(DryRun::of(&long, &["--records", "second"]).each("/action"), ["b"]);
}

#[test]
fn damage_in_a_wrapper_costs_only_itself() {
    let [a, b] = ["a", "b"].map(|action| events(&[action])[0].to_string());
    let ran = DryRun::of(format!(r#"{{"value":[{a},{{"k":1,"k":2}},{b}]}}"#), &[]);
    assert_eq!(ran.says("1 rejected").each("/action"), ["a", "b"]);
    assert_eq!(DryRun::of(format!(r#"{{"value":[{a},{b},"#), &[]).says("may be missing").each("/action"), ["a", "b"]);
    let cut_page = format!("{{\"value\":[{a}],\"next\":\"ht\n{{\"value\":[{b}]}}");
    assert_eq!(DryRun::of(cut_page, &[]).each("/action"), ["a", "b"]);
    let western = [&br#"{"by":"x","log":[{"action":"a","actor":"Zo"#[..], b"\xeb\"}]}"].concat();
    assert_eq!(DryRun::of(western, &[]).each("/actor/id"), ["Zoë"]);
}

#[test]
fn an_endless_wrapper_streams() {
    let records = format!("{},", events(&["a"])[0]).repeat(100);
    let input = Cursor::new(r#"{"source": "app", "body": {"rows": ["#).chain(Endless(Cursor::new(records.into())));
    let reader = Reader::new(input, &Options::default()).unwrap();
    assert_eq!(reader.take(8_000).filter(|entry| entry.as_ref().unwrap().event.is_ok()).count(), 8_000);
}
