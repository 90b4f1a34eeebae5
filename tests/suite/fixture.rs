//! What an earlier release stored must open whole. A folder under `fixtures/` is never edited; a release adds its own.

use std::{fs, path::Path};

use indelible_tests::Server;
use serde_json::{Value, json};

pub fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        match entry.path().is_dir() {
            true => copy(&entry.path(), &to.join(entry.file_name())),
            false => _ = fs::copy(entry.path(), to.join(entry.file_name())).unwrap(),
        }
    }
}

#[tokio::test]
async fn the_data_folder_of_version_0_1_opens_verifies_and_grows() {
    let (fixture, scratch) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/0.1"), tempfile::tempdir().unwrap());
    let path = |name: &str| fixture.join(name).display().to_string();
    copy(&fixture.join("data"), scratch.path());
    let server = Server::start_in(scratch.path(), &["--tick", "3600"]);
    let api = server.root.key(fs::read_to_string(path("admin-key")).unwrap().trim());
    api.assert_verified().await;

    let found = api.get("/v1/audit/events?actor_id=usr_recent").await.expect(200);
    assert_eq!(found["data"][0]["metadata"], json!({"note": "Übersicht"}));
    for (list, count) in [("/v1/audit/policies", 1), ("/v1/audit/forwarders", 1), ("/v1/projects/legal/acls", 1)] {
        assert_eq!(api.get(list).await.expect(200)["data"].as_array().map(Vec::len), Some(count), "{list}");
    }
    assert_eq!(api.get("/v1/audit/retention").await.expect(200)["active_days"], 30);

    api.record(json!({"action": "doc.viewed"})).await;
    let export = scratch.path().join("export").display().to_string();
    server.succeed("acme", &["export", "--out", &export]);
    let evidence = ["--verifier-key", &path("verifier-keys"), "--checkpoint", &path("checkpoint")];
    for target in [&["verify"][..], &["verify", &export], &["verify", &path("export")]] {
        server.succeed("acme", &[target, &evidence].concat());
    }
    let lines = indelible_tests::event_lines(export.as_ref());
    let erased = lines.iter().filter(|line| serde_json::from_str::<Value>(line).unwrap().get("salt").is_none());
    assert_eq!(erased.count(), 1);
    assert!(lines.starts_with(&indelible_tests::event_lines(path("export").as_ref())));
}
