//! The commands that need a bucket, a receiver or a damaged log, and what the command says of ordinary mistakes.

use std::{fs, sync::Arc, time::Duration};

use axum::{Router, extract::Request};
use indelible_tests::{Listener, MockBucket};
use parking_lot::Mutex;

use crate::shell::Shell;

pub async fn until(mut holds: impl AsyncFnMut() -> bool) {
    for _ in 0..1_200 {
        if holds().await {
            return;
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    panic!("it never came about");
}

#[tokio::test]
async fn pins_and_exports_go_to_the_tenants_bucket() {
    let (shell, bucket) =
        (Shell::start_with(&["--allow-private-destinations", "--tick", "0.2"]).await, MockBucket::default());
    let listener = Listener::start(bucket.router()).await;
    let (store, file) = (MockBucket::s3_compatible(&listener.url, "audit").to_string(), shell.path("store.json"));
    fs::write(&file, &store).unwrap();
    let pinning = shell.run(&["checkpoint", "pinning", "--destination", &file, "--cadence", "daily"]).await;
    assert_eq!(pinning.code, 0, "{pinning:?}");
    let export = shell.run(&["export", "--destination", &store, "--json"]).await.json();
    assert!(bucket.objects().contains_key(&format!("audit/{}/manifest.note", export["id"].as_str().unwrap())));
    until(async || bucket.objects().keys().any(|key| key.ends_with(".checkpoint"))).await;
}

#[tokio::test]
async fn the_runbook_takes_a_log_from_a_lost_segment_to_a_new_epoch() {
    let shell = Shell::start_with(&["--tick", "0.2"]).await;
    let run = async |line: &str| shell.run(&line.split(' ').collect::<Vec<_>>()).await;
    run("record doc.approved --actor usr_1").await;
    run("retention set --active-days 0").await;
    until(async || run("show 1").await.err.contains("archived or purged")).await;
    assert!(run("checkpoint restart --reason none").await.err.contains("no mismatch is recorded"));

    let segment =
        fs::read_dir(shell.server.data.join("objects/segments/acme")).unwrap().map(|entry| entry.unwrap().path());
    let segment =
        segment.filter(|path| path.extension().is_some_and(|extension| extension == "parquet")).min().unwrap();
    fs::rename(&segment, shell.path("segment")).unwrap();
    let failed = run("verify").await;
    assert!(failed.code == 1 && failed.out.contains("seq 0"), "{failed:?}");
    until(async || run("checkpoint status").await.code == 1).await;

    fs::rename(shell.path("segment"), &segment).unwrap();
    let repaired = run("verify").await;
    assert!(repaired.code == 1 && repaired.out.contains("no new damage shows"), "{repaired:?}");
    assert_eq!(run("checkpoint restart --reason restored").await.code, 0);
    let restarted = run("verify").await;
    assert!(restarted.code == 0 && restarted.out.contains("began epoch 2"), "{restarted:?}");
}

#[tokio::test]
async fn a_receiver_given_as_the_server_is_sent_no_secret() {
    let (shell, heard) = (Shell::start().await, Arc::new(Mutex::new(String::new())));
    let log = heard.clone();
    let receiver =
        Listener::start(Router::new().fallback(async move |request: Request| *log.lock() += &format!("{request:?}")))
            .await;
    for action in [&["create", "hook", "--kind", "webhook"][..], &["update", "fwd_1"]] {
        let ran =
            shell.run(&[&["forwarder"], action, &["--url", &receiver.url, "--secret", "whsec_AAAA"]].concat()).await;
        assert!(ran.code == 2 && ran.err.contains("--endpoint"), "{ran:?}");
    }
    let heard = heard.lock();
    assert!(heard.contains("/healthz") && !heard.contains(&shell.key) && !heard.contains("forwarders"), "{heard}");
}

#[tokio::test]
async fn ordinary_mistakes_name_their_remedy() {
    let shell = Shell::start().await;
    let (out, keys, packed) = (shell.path("export"), shell.path("keys"), shell.path("export.tgz"));
    shell.run(&["export", "--out", &out]).await;
    fs::write(&keys, shell.run(&["checkpoint", "keys"]).await.out).unwrap();
    fs::write(&packed, [0x1f, 0x8b, 0xff]).unwrap();
    let events = format!("{out}/events-000001.ndjson");
    fs::write(&events, fs::read_to_string(&events).unwrap().replace('\n', "\r\n")).unwrap();
    let mistakes = [
        (vec!["verify", &out, "--verifier-key", "key.txt"], "there is no file key.txt"),
        (vec!["verify", &packed, "--verifier-key", &keys], "unpack it"),
        (vec!["verify", &out, "--verifier-key", &keys], "CRLF"),
        (vec!["list", "--tenant", ""], "--tenant"),
        (vec!["key", "revoke", "reports"], "takes an id"),
    ];
    for (args, remedy) in mistakes {
        let ran = shell.run(&args).await;
        assert!(ran.code != 0 && format!("{}{}", ran.out, ran.err).contains(remedy), "{args:?}: {ran:?}");
    }
}
