//! Memory and time of exporting and verifying a log, and one ten times as long, with the real processes.

use std::{ops::Range, path::Path, time::Instant};

use indelible_tests::{Server, realistic_event};
use tempfile::TempDir;

use crate::{
    Report,
    report::{Cost, peak_resident_mb},
};

const SIZES: [usize; 2] = if cfg!(debug_assertions) { [200, 2_000] } else { [100_000, 1_000_000] };
const BATCH: usize = if cfg!(debug_assertions) { 100 } else { 1_000 };
const MEMORY_MB: f64 = 128.0;
/// Time an event may grow this much before it no longer counts as linear.
const SLACK: f64 = 1.3;

pub async fn run(report: &Report) {
    let (data, [few, many]) = (TempDir::new().unwrap(), SIZES);
    fill(data.path(), 0..few).await;
    let before = measure(data.path());
    fill(data.path(), few..many).await;
    let after = measure(data.path());

    let names = ["Export and download (memory of `serve` or the command, whichever is more)", "Offline verification"];
    for ((name, small), large) in names.iter().zip(before).zip(after) {
        let growth = large.time.as_secs_f64() / small.time.as_secs_f64();
        report.figure(
            &format!("{name}: time for {many} events"),
            format!("{:.2} s ({growth:.1} times)", large.time.as_secs_f64()),
            format!("{:.2} s for {few}", small.time.as_secs_f64()),
            Some(("linear: at most 13 times", growth <= SLACK * (many / few) as f64)),
        );
        report.figure(
            &format!("{name}: peak memory for {many} events"),
            format!("{:.0} MB", large.peak_mb),
            format!("{:.0} MB for {few}", small.peak_mb),
            Some(("under 128 MB", large.peak_mb > 0.0 && large.peak_mb < MEMORY_MB)),
        );
    }
}

/// Records the events, and waits until a checkpoint covers them.
async fn fill(data: &Path, events: Range<usize>) {
    let (server, started) = (Server::start_in(data, &[]), Instant::now());
    let api = if events.start == 0 { server.root.create_tenant("acme").await } else { server.root.tenant("acme") };
    for first in events.clone().step_by(BATCH) {
        let batch = (first..first + BATCH).map(realistic_event).collect();
        let reply = api.post("/v1/audit/events", batch).await;
        assert!([201, 202].contains(&reply.status), "{}", reply.text());
        if (first + BATCH).is_multiple_of(50 * BATCH) {
            eprintln!("export: recorded {} of {} events, {:.0?}", first + BATCH, events.end, started.elapsed());
        }
    }
    while api.get("/v1/audit/status").await.expect(200)["checkpoint"]["size"].as_u64() <= Some(events.end as u64) {
        api.send("POST", "/v1/audit/checkpoints", "").await;
    }
    eprintln!("export: {} events are under a checkpoint, {:.0?}", events.end, started.elapsed());
}

/// In a new server, whose peak memory owes nothing to the recording.
fn measure(data: &Path) -> [Cost; 2] {
    let (server, scratch) = (Server::start_in(data, &["--tick", "3600"]), TempDir::new().unwrap());
    let (out, keys) = (scratch.path().join("export"), scratch.path().join("keys"));
    std::fs::write(&keys, server.succeed("acme", &["checkpoint", "keys"])).unwrap();
    let mut export = Cost::of(server.command("acme").args(["export", "--out"]).arg(&out), &[0]);
    export.peak_mb = export.peak_mb.max(peak_resident_mb(server.pid()).unwrap_or_default());
    drop(server);
    [export, Cost::of(Server::bare_command().arg("verify").arg(&out).arg("--verifier-key").arg(&keys), &[0])]
}
