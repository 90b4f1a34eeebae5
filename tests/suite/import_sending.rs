//! `indelible import` and a server: tenants, overlapping downloads, and imports that release 0.1 began.

use std::fs;

use indelible_tests::{Listener, MockReceiver, Protocol};
use serde_json::{Value, json};

use crate::{
    import_meaning::{DryRun, sample},
    shell::Shell,
};

const TABLE: &str = "tenant_id,action,actor,at\nacme,a1,u,1775208600\nglobex,g1,u,1775208600\nacme,a2,u,1775208600\n";
/// A row is sent as it stands, or inside `metadata` where the server does not look.
const WAYS: [&[&str]; 2] = [&[], &["--map", "actor.id=actor"]];

async fn two_tenants() -> Shell {
    let shell = Shell::start().await;
    shell.server.root.create_tenant("globex").await;
    shell
}

async fn actions(shell: &Shell, tenant: &str) -> Vec<String> {
    let chain = shell.server.root.tenant(tenant).chain().await;
    let actions = chain.iter().map(|event| event["action"].as_str().unwrap().to_owned());
    actions.filter(|action| !action.starts_with("indelible.")).collect()
}

async fn key(shell: &Shell, is_service: bool) -> String {
    let api = if is_service { shell.server.root.clone() } else { shell.server.root.tenant("acme") };
    let key = api.post("/v1/keys", json!({"name": "k", "role": "writer", "service": is_service})).await.expect(201);
    format!("--key={}", key["secret"].as_str().unwrap())
}

#[tokio::test(flavor = "multi_thread")]
async fn another_tenants_row_is_refused_and_then_sent_on_without_duplicates() {
    for way in WAYS {
        let shell = two_tenants().await;
        let service = key(&shell, true).await;
        let import = [&["import", "-", &service], way].concat();
        let ran = shell.pipe(&import, TABLE).await;
        let refusal = "line 3: rejected: tenant_id: names the tenant globex, but the import is into acme";
        assert!(ran.code == 1 && ran.err.contains(refusal) && !ran.err.contains("warning"), "{ran:?}");
        assert_eq!(actions(&shell, "acme").await, ["a1", "a2"]);

        let routed = [&import[..], &["--tenant-column", "Tenant ID"]].concat();
        let ran = shell
            .pipe(&routed, format!("{TABLE}initech,i1,u,1775208600\n,x,u,1775208600\n_system,x,u,1775208600"))
            .await;
        assert!(ran.out.contains("1 imported, 2 already there, 3 rejected"), "{ran:?}");
        assert!(
            ran.err.contains("no tenant \"initech\"") && ran.err.contains("line 6: rejected: Tenant ID: is empty"),
            "{ran:?}"
        );
        assert_eq!((actions(&shell, "acme").await.len(), actions(&shell, "globex").await), (2, vec!["g1".to_owned()]));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn each_tenant_gets_its_rows_in_order_and_once() {
    let shell = two_tenants().await;
    let row = |n: usize| json!({"action": format!("e{n}"), "at": 1775208600, "org": {"slug": (["acme", "globex"][n % 3 / 2])}});
    let file = |length| (0..length).map(|n| format!("{}\n", row(n))).collect::<String>();
    for length in [100, 100, 200] {
        assert_eq!(
            shell.pipe(&["import", "-", "--tenant=", "--tenant-column", "/org/slug"], file(length)).await.code,
            0
        );
    }
    assert_eq!(actions(&shell, "globex").await, Vec::from_iter((2..200).step_by(3).map(|n| format!("e{n}"))));
    assert_eq!(actions(&shell, "acme").await.len(), 134);
    DryRun::of(file(3), &["--tenant-column", "/org/slug"]).says("Tenants: acme (2), globex (1)");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_column_that_is_no_tenant_is_kept() {
    for way in WAYS {
        let shell = two_tenants().await;
        assert_eq!(shell.pipe(&[&["import", "-"], way].concat(), TABLE).await.code, 1);
        let ran = shell.pipe(&[&["import", "-", "--no-tenant-column"], way].concat(), TABLE).await;
        assert_eq!(actions(&shell, "acme").await, ["a1", "a2", "g1"]);
        assert!(ran.code == 0 && shell.events().await[2].to_string().contains(r#"tenant_id":"globex""#), "{ran:?}");
        let ran = shell.pipe(&[&["import", "-"], way].concat(), TABLE.replace("globex", "org_7")).await;
        assert!(ran.code == 0 && ran.err.contains("line 3: warning: tenant_id: may name another tenant"), "{ran:?}");
        DryRun::of(TABLE, way).says("--tenant-column 'tenant_id'");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_tenants_own_key_learns_nothing_of_others() {
    let shell = two_tenants().await;
    let own = key(&shell, false).await;
    for (flags, code) in [(&[][..], 0), (&["--tenant-column", "tenant_id"], 1)] {
        let mut said = Vec::new();
        for other in ["globex", "initech"] {
            let label = format!("--label={other}{code}");
            let ran =
                shell.pipe(&[&["import", "-", &own, &label], flags].concat(), TABLE.replace("globex", other)).await;
            assert!(ran.code == code && ran.err.contains("line 3"), "{ran:?}");
            said.push(ran.err.replace(other, "other"));
        }
        assert_eq!(said[0], said[1]);
    }
    assert!(actions(&shell, "globex").await.is_empty());
}

#[tokio::test(flavor = "multi_thread")]
async fn overlapping_downloads_are_counted_or_skipped() {
    let (first, second) = (sample("overlap-1.ndjson"), sample("overlap-2.ndjson"));
    let shell = Shell::start().await;
    let ran = shell.run(&["import", &first, &second]).await;
    assert!(ran.err.contains("2 records repeat the source id") && ran.err.contains("--skip-repeats"), "{ran:?}");
    assert_eq!(shell.events().await.len(), 8);

    let shell = Shell::start().await;
    shell.run(&["import", &first]).await;
    for _ in 0..2 {
        let ran = shell.run(&["import", &first, &second, "--skip-repeats"]).await;
        assert!(ran.code == 0 && ran.out.contains("2 skipped as repeats"), "{ran:?}");
    }
    let ids: Vec<_> = shell.events().await.iter().map(|event| event["external_id"].clone()).collect();
    assert_eq!(ids, Vec::from_iter((0..6).map(|n| format!("evt-{n}"))));
}

#[test]
fn an_id_that_different_events_share_is_no_repeat() {
    let stage = |stage| json!({"verb": "get", "auditID": "1", "stage": stage, "timestamp": 1775208600});
    let row = |at| json!({"id": 1, "action": "a", "at": at});
    let file = [stage("RequestReceived"), stage("ResponseComplete"), row(1775208600), row(1775208601)]
        .map(|record| record.to_string());
    assert_eq!(DryRun::of(file.join("\n"), &["--skip-repeats"]).events.len(), 4);
}

/// Beside each file are the requests that the command of release 0.1 sent for it. They are never edited.
#[tokio::test(flavor = "multi_thread")]
async fn an_import_that_release_0_1_made_or_began_is_not_repeated() {
    // With the events that are stored in the end, after each number of its requests.
    let cases = [
        ("words.csv", &["--map", "outcome=ok"][..], &[100, 100, 100][..]),
        // Today two of the last request's records are rejected: one is of another tenant, and one may be a wrapper.
        ("mixed.json", &[], &[8, 8, 10]),
        ("timeless.ndjson", &["--map", "action=op", "--label", "old"], &[4]),
    ];
    for (name, flags, totals) in cases {
        let file = format!("{}/fixtures/sent-by-0.1/{name}", env!("CARGO_MANIFEST_DIR"));
        let requests = fs::read_to_string(format!("{file}.requests")).unwrap();
        for (last, total) in totals.iter().enumerate() {
            let shell = Shell::start().await;
            for request in requests.lines().take(last + 1).map(|line| serde_json::from_str::<Value>(line).unwrap()) {
                let (key, body) = (request["key"].as_str().unwrap(), request["body"].as_str().unwrap());
                shell.client().record_json(key, body.to_owned()).await.unwrap();
            }
            let sent = shell.events().await.len();
            if last + 1 < totals.len() {
                shell.server.root.create_tenant("globex").await;
            }
            for expected in [[total - sent, sent], [0, *total]] {
                let ran = shell.run(&[&["import", &file, "--json"], flags].concat()).await;
                assert_eq!(
                    [&ran.json()["imported"], &ran.json()["already_imported"]],
                    expected.each_ref(),
                    "{name} {last} {ran:?}"
                );
                assert_eq!(shell.events().await.len(), *total);
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_secret_is_read_from_a_file_as_windows_saves_it() {
    let shell = Shell::start_with(&["--allow-private-destinations"]).await;
    let receiver = MockReceiver::new(Protocol::Splunk);
    receiver.expect_secret("dummy-token");
    let listener = Listener::start(receiver.router()).await;
    let utf16 = shell.path("utf16.txt");
    fs::write(&utf16, Vec::from_iter("\u{feff}dummy-token\r\n".encode_utf16().flat_map(u16::to_le_bytes))).unwrap();
    let key = format!("--key=\u{feff}{}\r\n", shell.key);
    for (name, file) in [("a", sample("token-bom.txt")), ("b", utf16)] {
        let create = [
            "forwarder",
            "create",
            name,
            "--kind=splunk",
            "--endpoint",
            &listener.url,
            "--secret-file",
            &file,
            &key,
            "--json",
        ];
        let created = shell.run(&create).await.json();
        let ran = shell.run(&["forwarder", "test", created["id"].as_str().unwrap()]).await;
        assert_eq!(ran.code, 0, "{ran:?}");
    }
}
