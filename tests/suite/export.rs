//! Exports as a caller gets them. What a changed folder does to verification is in `offline`.

use std::{fs, sync::Arc, time::Duration};

use axum::{Router, extract::Request};
use indelible_offline::{Completeness, verify_export};
use indelible_platform::QueueName;
use indelible_service::functions;
use indelible_tests::{Api, Exported, Fault, Server, World, event_lines};
use parking_lot::Mutex;
use serde_json::{Value, json};
use tempfile::TempDir;

const EXPORTS: &str = "/v1/audit/exports";

async fn world_with(events: usize) -> (World, Api) {
    let world = World::new().await;
    let api = world.tenant("acme").await;
    api.fill(events).await;
    (world, api)
}

fn records(exported: &Exported) -> Vec<Value> {
    exported.lines().iter().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn stored_files(world: &World) -> usize {
    world.data.under("exports/").len()
}

/// Lets time pass and runs the export function's schedule.
async fn later(world: &World, minutes: u64) {
    world.clock.advance(Duration::from_secs(minutes * 60));
    world.run_schedule(&functions::EXPORT).await.unwrap();
}

#[tokio::test]
async fn a_whole_log_is_exported_byte_for_byte_and_the_export_is_audited() {
    let (world, api) = world_with(300).await;
    let awkward = r#"{"action":"a.b","occurred_at":"2026-05-18T14:22:01.123456789+05:30",
        "metadata":{"😀":1e21,"～":9007199254740993,"cut":"\ud83d","nul":"a\u0000b","line":"a\u2028b\nc"}}"#;
    api.send("POST", "/v1/audit/events", awkward).await.expect(201);
    let exported = world.export(&api, json!({"format": "ndjson"})).await;

    assert_eq!(exported.lines(), api.lines().await);
    let (report, last) = (exported.verify().unwrap(), records(&exported).pop().unwrap());
    assert_eq!((report.completeness, report.events, report.to_seq), (Completeness::WholeLog, 303, 302));
    assert_eq!(json!(report.as_of), last["recorded_at"]);
    assert_eq!((&last["action"], &last["target"]["id"]), (&json!("indelible.export.created"), &json!(exported.id)));
}

#[tokio::test]
async fn ten_thousand_and_one_events_are_all_there_and_a_cut_file_fails() {
    let (world, api) = world_with(10_001).await;
    let exported = world.export(&api, json!({"from_seq": 1, "to_seq": 10_001})).await;
    let mut lines = exported.lines();
    assert_eq!(lines.len(), 10_001);
    assert_eq!(exported.verify().unwrap().completeness, Completeness::Range);

    lines.pop();
    fs::write(exported.path().join("events-000001.ndjson"), lines.join("\n") + "\n").unwrap();
    assert!(matches!(exported.verify(), Err(indelible_offline::Error::Failed(_))));
}

#[tokio::test]
async fn a_large_export_is_cut_into_parts_of_bounded_size() {
    let (world, api) = world_with(0).await;
    for _ in 0..6 {
        api.record(vec![json!({"action": "big", "metadata": "x".repeat(240_000)}); 12].into()).await;
    }
    let exported = world.export(&api, json!({})).await;
    let size = |name| fs::metadata(exported.path().join(name)).unwrap().len();
    assert!(size("events-000001.ndjson") < 9 << 20 && size("events-000002.ndjson") > 0);
    assert_eq!(exported.verify().unwrap().events, 74);
}

#[tokio::test]
async fn a_filtered_export_proves_its_events_and_says_what_it_cannot() {
    let (world, api) = world_with(0).await;
    let event = |n: usize| json!({"action": "doc.viewed", "actor": format!("u{}@example.com", n % 7)});
    api.record((0..600).map(event).collect()).await;

    let exported = world.export_in_small_parts(&api, json!({"actor_id": "u3@example.com"})).await;
    let report = exported.verify().unwrap();
    assert_eq!((report.completeness, report.events), (Completeness::Manifest, 86));
    assert!(records(&exported).iter().all(|record| record["actor"]["id"] == "u3@example.com"));
    let audit = api.lines().await.pop().unwrap();
    assert!(audit.contains("actor_id") && !audit.contains("u3@"), "an event that cannot be erased names nobody");

    let nothing = world.export(&api, json!({"from": "2001-01-01", "to": "2001-01-02"})).await;
    assert_eq!(nothing.verify().unwrap().events, 0);
}

#[tokio::test]
async fn csv_cells_are_inert_and_ndjson_is_unchanged() {
    let (world, api) = world_with(0).await;
    let formulas = ["=1+1", "@SUM(1,1)", "\t=1", "+1", "-1+1", "  =1", "＝1"];
    let plain = ["say \"a\", then\r\nb", "a;b", "Zoë"];
    let names: Vec<_> = formulas.iter().chain(&plain).collect();
    let event = |name| json!({"action": "=x", "actor": {"id": "u", "name": name, "team": "t"}, "metadata": name});
    api.record(names.iter().map(event).collect()).await;
    api.record(json!({"action": "long", "metadata": "😀".repeat(20_000), "actor": {"name": "\r=1\u{0};=2; \"@3"}}))
        .await;

    let csv = world.export(&api, json!({"format": "csv", "from_seq": 1, "to_seq": names.len() + 1})).await;
    let bytes = fs::read(csv.path().join("events-000001.csv")).unwrap();
    let mut reader = csv::Reader::from_reader(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap());
    let rows: Vec<std::collections::HashMap<String, String>> = reader.deserialize().map(Result::unwrap).collect();
    assert_eq!(rows.len(), names.len() + 1);
    for (row, name) in rows.iter().zip(&names) {
        let expected = if formulas.contains(name) { format!("'{name}") } else { name.to_string() };
        assert_eq!((&row["actor_name"], &row["metadata"], &*row["action"]), (&expected, &expected, "'=x"));
        assert!(row["other"].contains(r#""actor":{"team":"t"}"#), "{row:?}");
    }
    let long = &rows[names.len()];
    assert!(long["metadata"].encode_utf16().count() < 32_767 && long["metadata"].contains("[cut;"));
    assert_eq!(long["actor_name"], "'\r'=1\u{2400};'=2;' \"@3");
    assert!(matches!(csv.verify(), Err(indelible_offline::Error::Unusable(why)) if why.contains("CSV")));

    assert_eq!(world.export(&api, json!({})).await.lines(), api.lines().await);
}

#[tokio::test]
async fn bad_requests_name_their_cause_and_leave_no_trace() {
    let (_world, api) = world_with(3).await;
    for (request, cause) in [
        (json!({"format": "xlsx"}), "format"),
        (json!({"actor": "u1"}), "actor"),
        (json!({"from_seq": 3, "to_seq": 2}), "to_seq"),
        (json!({"from_seq": 5}), "from_seq"),
        (json!({"from": "2026-02-01", "to": "2026-01-01"}), "from"),
        (json!({"destination": {"type": "s3", "bucket": "A B"}}), "bucket"),
    ] {
        let problem = api.post(EXPORTS, request).await.expect(400);
        assert!(problem["detail"].as_str().unwrap().contains(cause), "{problem}");
    }
    api.get(&format!("{EXPORTS}/exp_0")).await.expect(404);
    assert_eq!(api.lines().await.len(), 4);
}

#[tokio::test]
async fn an_export_stays_within_grants_and_is_seen_only_by_those_who_may() {
    let (world, api) = world_with(0).await;
    let event = |n: usize| json!({"action": "doc.viewed", "project": (["red", "blue"][n % 2]), "metadata": n});
    api.record((0..20).map(event).collect()).await;
    let (ann, bob) = (project_reader(&api, "ann", "red").await, project_reader(&api, "bob", "red").await);

    let exported = world.export(&ann, json!({})).await;
    assert_eq!(exported.verify().unwrap().completeness, Completeness::Manifest);
    assert_eq!(
        records(&exported).iter().map(|record| &record["project"]).collect::<Vec<_>>(),
        [&json!("red"); 12],
        "ten events and two grants"
    );
    assert!(world.export(&ann, json!({"project": "blue"})).await.lines().is_empty());

    let (own, whole) = (format!("{EXPORTS}/{}", exported.id), api.start_export(json!({})).await);
    let reader = api.create_key(json!({"name": "reader", "role": "reader"})).await;
    reader.get(&own).await.expect(200);
    reader.delete(&own).await.expect(403);
    bob.get(&own).await.expect(404);
    ann.get(&format!("{EXPORTS}/{whole}")).await.expect(404);
    world.tenant("other").await.get(&own).await.expect(404);
    for key in [json!({"name": "app", "role": "ingest"}), json!({"name": "blind", "permissions": ["export:create"]})] {
        api.create_key(key).await.post(EXPORTS, json!({})).await.expect(403);
    }
}

pub async fn project_reader(api: &Api, user: &str, project: &str) -> Api {
    let grant = json!({"principal_id": user, "principal_type": "user", "role": "reader"});
    api.post(&format!("/v1/projects/{project}/acls"), grant).await.expect(201);
    api.create_key(json!({"name": user, "user_id": user})).await
}

#[tokio::test]
async fn links_and_files_expire() {
    let (world, api) = world_with(3).await;
    let (id, other) = (world.export(&api, json!({})).await.id, world.export(&api, json!({})).await.id);
    let url = api.export_status(&id).await["files"][0]["url"].as_str().unwrap().to_owned();
    let nobody = api.anonymous();
    assert_eq!(nobody.get(&url).await.status, 200);
    nobody.get(&url.replace("token=", "token=A")).await.expect(401);
    nobody.get(&url.replace(&id, &other)).await.expect(401);
    later(&world, 16).await;
    nobody.get(&url).await.expect(401);
    api.download_export(&id).await.verify().unwrap();

    later(&world, 7 * 24 * 60).await;
    let status = api.export_status(&id).await;
    assert_eq!((&status["state"], &status["files"]), (&json!("expired"), &json!([])));
    assert_eq!(stored_files(&world), 0);
}

#[tokio::test]
async fn cancelling_stops_an_export_and_deletes_its_files() {
    let (world, api) = world_with(600).await;
    let id = api.start_export(json!({})).await;
    api.post("/v1/audit/checkpoints", json!({})).await;
    while stored_files(&world) == 0 {
        assert!(world.step_export().await);
    }
    assert_eq!(api.delete(&format!("{EXPORTS}/{id}")).await.expect(200)["state"], "cancelled");
    assert_eq!(world.finish_export(&api, &id).await["state"], "cancelled");
    assert_eq!(stored_files(&world), 0);
    assert_eq!(api.chain().await.pop().unwrap()["action"], "indelible.export.cancelled");
}

#[tokio::test]
async fn a_missing_altered_or_stripped_row_fails_the_export_even_outside_its_filter() {
    for (damage, reason) in
        [("delete", "seq 5 is missing"), ("alter", "seq 5 was altered"), ("strip", "seq 5 was removed")]
    {
        let (world, api) = world_with(10).await;
        let id = api.start_export(json!({"action": "something.else"})).await;
        api.post("/v1/audit/checkpoints", json!({})).await;
        let text = world.row("acme", 5).await.unwrap();
        match damage {
            "delete" => world.delete_row("acme", 5).await,
            "alter" => world.put_row("acme", 5, text.replace("usr_1", "usr_2")).await,
            _ => world.put_row("acme", 5, indelible_proof::chain::Record::check(&text).unwrap().to_erased()).await,
        }
        let status = world.finish_export(&api, &id).await;
        assert_eq!(status["state"], "failed");
        assert!(status["reason"].as_str().unwrap().contains(reason), "{status}");
        assert_eq!(stored_files(&world), 0);
    }
}

#[tokio::test]
async fn a_log_that_fails_verification_is_not_exported() {
    let (world, api) = world_with(10).await;
    world.delete_row("acme", 5).await;
    let id = api.start_export(json!({})).await;
    let status = world.finish_export(&api, &id).await;
    assert!(
        status["state"] == "failed" && status["reason"].as_str().unwrap().contains("fails verification"),
        "{status}"
    );
    assert_eq!(api.post(EXPORTS, json!({})).await.expect(409)["code"], "verification_failed");
}

#[tokio::test]
async fn dying_after_any_write_or_losing_any_reply_loses_nothing() {
    let (world, api) = world_with(260).await;
    for loses_reply in [false, true] {
        for writes in 0.. {
            // Across a tile boundary, so in two parts.
            let id = api.start_export(json!({"from_seq": 251, "to_seq": 260})).await;
            api.post("/v1/audit/checkpoints", json!({})).await;
            world.faults.take_calls();
            let mut seen = 0;
            match loses_reply {
                false => world.faults.die_after_writes(writes),
                true => world.faults.set(move |call| {
                    seen += usize::from(call.is_write());
                    (call.is_write() && seen == writes + 1).then_some(Fault::LoseReply)
                }),
            }
            while world.step_export().await {}
            world.faults.clear();
            let was_hit = world.faults.take_calls().iter().filter(|call| call.is_write()).count() >= writes;

            world.queues.lose_all(QueueName::Export);
            later(&world, 2).await;
            world.finish_export(&api, &id).await;
            let report = api.download_export(&id).await.verify().unwrap();
            assert_eq!((report.completeness, report.events), (Completeness::Range, 10));
            if !was_hit {
                assert!(writes > 12, "an export of two parts has more writes than {writes}");
                break;
            }
        }
    }
    later(&world, 8 * 24 * 60).await;
    assert_eq!(stored_files(&world), 0, "files that no manifest lists go too");
}

#[tokio::test]
async fn runs_side_by_side_that_cut_parts_differently_give_one_export() {
    let (world, api) = world_with(600).await;
    for seed in 0..4 {
        let id = api.start_export(json!({})).await;
        api.post("/v1/audit/checkpoints", json!({})).await;
        assert!(world.step_export().await);
        let wake_up = world.queues.waiting.lock().iter().find(|one| one.queue == QueueName::Export).cloned().unwrap();
        let message = indelible_platform::Message { id: "again".into(), body: wake_up.body };
        let mut rng = fastrand::Rng::with_seed(seed);
        world.faults.set(move |_| Some(Fault::Delay(Duration::from_millis(rng.u64(..4)))));
        let other = world.cold_app();
        let unhurried = functions::EXPORT.consumers[0].consume(&other, vec![message], Duration::from_secs(60));
        tokio::join!(unhurried, async { while world.step_export().await {} });
        world.faults.clear();

        let exported = api.download_export(&id).await;
        assert_eq!(exported.verify().unwrap().completeness, Completeness::WholeLog);
        assert_eq!(exported.lines(), api.lines().await);
    }
}

#[tokio::test]
async fn an_export_is_delivered_to_the_tenants_store_or_says_why_not() {
    let (folder, order) = (Arc::new(TempDir::new().unwrap()), Arc::new(Mutex::new(Vec::new())));
    let (into, paths) = (folder.clone(), order.clone());
    let store = Router::new().fallback(async move |request: Request| {
        let path = request.uri().path().to_owned();
        let body = axum::body::to_bytes(request.into_body(), usize::MAX).await.unwrap();
        if !path.starts_with("/open/") {
            return http::StatusCode::FORBIDDEN;
        }
        fs::write(into.path().join(path.rsplit('/').next().unwrap()), body).unwrap();
        paths.lock().push(path);
        http::StatusCode::OK
    });
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let endpoint = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, store).into_future());
    let world = World::with(0, |config| config.allow_private_destinations = true).await;
    let api = world.tenant("acme").await;
    let to = |bucket| {
        json!({"destination": {"type": "s3_compatible", "endpoint": endpoint, "bucket": bucket, "prefix": "audit",
            "access_key_id": "id", "secret_access_key": "very-secret"}})
    };

    let id = api.start_export(to("open")).await;
    let status = world.finish_export(&api, &id).await;
    assert!(status["state"] == "completed" && status["files"][0].get("url").is_none(), "{status}");
    assert_eq!(order.lock().last().unwrap(), &format!("/open/audit/{id}/manifest.note"));
    verify_export(folder.path(), &api.published_keys().await, None).unwrap();

    let refused = world.finish_export(&api, &api.start_export(to("closed")).await).await;
    assert!(refused["state"] == "failed" && refused["reason"].as_str().unwrap().contains("403"), "{refused}");
    assert_eq!(stored_files(&world), 0);
    assert!(!format!("{status}{:?}", world.items().await).contains("very-secret"));
}

#[tokio::test]
async fn the_command_exports_resumes_and_verifies_with_the_service_gone() {
    let (mut server, scratch) = (Server::start(&[]), TempDir::new().unwrap());
    let api = server.root.create_tenant("acme").await;
    api.fill(20).await;
    let path = |name: &str| scratch.path().join(name).to_str().unwrap().to_owned();
    let (out, keys, saved, events) = (path("out"), path("keys"), path("saved"), path("out/events-000001.ndjson"));
    fs::write(&saved, api.post("/v1/audit/checkpoints", json!({})).await.body).unwrap();
    fs::write(&keys, api.published_keys().await.iter().map(|key| format!("{key}\n")).collect::<String>()).unwrap();

    let shown: Value = serde_json::from_str(&server.succeed("acme", &["export", "--out", &out, "--json"])).unwrap();
    assert_eq!(server.run("acme", &["export", "--out", &out]).status.code(), Some(2), "the folder is taken");
    fs::remove_file(&events).unwrap();
    server.succeed("acme", &["export", "--out", &out, "--id", shown["id"].as_str().unwrap()]);
    assert_eq!(event_lines(out.as_ref()), api.lines().await);
    server.succeed("acme", &["export", "--out", &path("some"), "--action", "doc.viewed"]);
    server.kill();

    let verify = |folder: &str, more: &[&str]| {
        let output =
            Server::bare_command().args(["verify", folder, "--verifier-key", &keys]).args(more).output().unwrap();
        (output.status.code(), String::from_utf8(output.stdout).unwrap())
    };
    let (code, said) = verify(&out, &["--checkpoint", &saved]);
    assert!(code == Some(0) && said.contains("whole log") && said.contains("extends"), "{said}");
    let (code, said) = verify(&path("some"), &[]);
    assert!(code == Some(0) && said.contains("rests on the manifest"), "{said}");
    fs::write(&events, fs::read_to_string(&events).unwrap().replacen("usr_1", "usr_2", 1)).unwrap();
    let (code, said) = verify(&out, &["--json"]);
    assert_eq!((code, &serde_json::from_str::<Value>(&said).unwrap()["verified"]), (Some(1), &json!(false)));
    assert_eq!(verify(scratch.path().to_str().unwrap(), &[]).0, Some(2), "a folder without an export");
}
