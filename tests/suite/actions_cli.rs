//! `indelible action`, and the Rust types that it writes. `tests/clients` compiles the other languages'.

use std::{fs, process::Command};

use indelible_client::{Actor, Event, Target};
use serde_json::{Value, json};

use crate::shell::Shell;

const FILE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/suite/typed/actions.json");

mod typed {
    include!("typed/actions.rs");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_push_sends_what_differs_and_nothing_from_a_file_with_a_mistake() {
    let shell = Shell::start().await;
    let push = async |file: Value, flags: &[&str]| {
        shell.pipe(&[&["action", "push", "-"], flags].concat(), file.to_string()).await
    };
    let first = json!({"on_mismatch": "refuse", "actions": {"a.one": {}, "a.two": {"target_types": ["doc"]}}});
    let expected = "declared  a.one, version 1\ndeclared  a.two, version 1\nset       on_mismatch to refuse\n";
    assert_eq!(push(first.clone(), &[]).await.out, expected);
    assert_eq!(push(first, &[]).await.out, "");
    assert_eq!(shell.run(&["record", "a.two", "--actor", "ada"]).await.code, 1);

    let mistaken = push(json!({"actions": {"a.new": {}, "z.bad": {"metadata": {"type": "int"}}}}), &[]).await;
    assert!(mistaken.code == 2 && mistaken.err.contains("the action z.bad: metadata"), "{mistaken:?}");
    let twice =
        shell.pipe(&["action", "push", "-"], r#"{"actions": {"a.new": {}, "a.new": {"category": "api"}}}"#).await;
    assert!(twice.code == 2 && twice.err.contains("a.new"), "{twice:?}");

    let second = json!({"actions": {"a.two": {}}});
    assert_eq!(push(second.clone(), &["--prune", "--dry-run"]).await.out, "updated   a.two\nremoved   a.one\n");
    let kept = push(second.clone(), &[]).await;
    assert!(kept.out == "updated   a.two, version 2\n" && kept.err.contains("a.one"), "{kept:?}");
    assert_eq!(push(second.clone(), &["--shared"]).await.out, "declared  a.two, version 1\n");
    assert_eq!(push(second, &["--prune"]).await.out, "removed   a.one\n");
    assert_eq!(shell.run(&["action", "list", "--json"]).await.json()["shared"], false);
    assert_eq!(shell.run(&["action", "settings", "--json"]).await.json()["on_mismatch"], "refuse");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_rust_types_make_events_that_fit() {
    let shell = Shell::start().await;
    assert_eq!(shell.run(&["action", "push", FILE]).await.code, 0);
    for source in [&[FILE][..], &[]] {
        let written = shell.run(&[&["action", "types", "--language", "rust"], source].concat()).await.out;
        assert_eq!(written, include_str!("typed/actions.rs").replace("\r\n", "\n"), "write typed/actions.rs again");
    }
    let metadata = typed::DocApprovedMetadata {
        revision: 2,
        type_: Some("final".into()),
        signed_by: Some(vec![typed::DocApprovedMetadataSignedBy { id: "u1".into() }]),
        note: None,
    };
    let event = Event::new(typed::Action::DocApproved, Actor::user("ada")).target(Target::new("doc", "d1"));
    assert!(shell.client().record(&event.metadata(metadata)).await.unwrap().warnings.is_empty());
    let [record] = &shell.events().await[..] else { panic!("not exactly one event") };
    assert_eq!(record["metadata"], json!({"revision": 2, "type": "final", "signed-by": [{"id": "u1"}]}));
    assert_eq!([&record["action"], &record["category"]], ["doc.approved", "security"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_misspelt_action_fails_to_compile() {
    let shell = Shell::start().await;
    let types =
        shell.pipe(&["action", "types", "-", "--language", "rust"], r#"{"actions": {"doc.approved": {}}}"#).await;
    let compile = |variant: &str| {
        let source = shell.path("app.rs");
        fs::write(&source, format!("{}pub fn name() -> String {{ Action::{variant}.into() }}", types.out)).unwrap();
        let flags =
            ["--edition=2024", "--crate-type=lib", "--emit=metadata", "-Dwarnings", "-o", &shell.path("app.rmeta")];
        let output =
            Command::new(std::env::var("RUSTC").unwrap_or("rustc".into())).args(flags).arg(source).output().unwrap();
        (output.status.success(), String::from_utf8(output.stderr).unwrap())
    };
    assert_eq!(compile("DocApproved"), (true, String::new()));
    let (compiles, errors) = compile("DocAproved");
    assert!(!compiles && errors.contains("E0599") && errors.contains("DocAproved"), "{errors}");
}
