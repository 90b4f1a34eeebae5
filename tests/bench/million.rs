//! Time and memory of every job and search, in a log of 100,000 events and one of 1,000,000, with the real processes.

use std::{fs, ops::Range, path::Path, time::Instant};

use indelible_tests::Server;
use tempfile::TempDir;

use crate::{
    Report, cold_search,
    report::{Cost, peak_resident_mb},
    workload::{TEXT, WORDS, await_jobs, batches, by_fields, median_ms, page},
};

const SIZES: [usize; 2] = if cfg!(debug_assertions) { [10_000, 20_000] } else { [100_000, 1_000_000] };
const MEMORY_MB: f64 = 256.0;

/// What one size came to. Times are in milliseconds.
struct Figures {
    pages: Vec<(&'static str, f64)>,
    /// By `q`, and by `words`.
    text: [f64; 2],
    chart: f64,
    facets: f64,
    /// Online verification, export with its download, and offline verification.
    passes: [f64; 3],
    memory: Vec<(&'static str, f64)>,
    sealed_bytes: u64,
}

pub async fn run(report: &Report) {
    let (data, [few, many]) = (TempDir::new().unwrap(), SIZES);
    let small = grow_and_measure(data.path(), 0..few).await;
    let large = grow_and_measure(data.path(), few..many).await;
    let time = |measure: &str, large: f64, small: f64, limit: Option<f64>| {
        let wording = limit.map(|limit| format!("{limit} ms"));
        let target = wording.as_deref().zip(limit.map(|limit| large <= limit));
        let measure = format!("{measure}, in {many} events");
        report.figure(&measure, format!("{large:.1} ms"), format!("{small:.1} ms in {few}"), target);
    };
    for ((name, large), (_, small)) in large.pages.iter().zip(&small.pages) {
        time(&format!("A page by {name}"), *large, *small, Some(100.0));
    }
    time("The slowest complete chart of those filters", large.chart, small.chart, Some(300.0));
    time("Facets", large.facets, small.facets, None);
    let rates = [
        ("Text search", large.text[0], small.text[0], Some(400_000.0)),
        ("Search for words", large.text[1], small.text[1], Some(400_000.0)),
        ("Online verification", large.passes[0], small.passes[0], Some(100_000.0)),
        ("Export and download", large.passes[1], small.passes[1], Some(100_000.0)),
        ("Offline verification of the export", large.passes[2], small.passes[2], None),
    ];
    for (name, large, small, least) in rates {
        let (large, small) = (1e3 * many as f64 / large, 1e3 * few as f64 / small);
        let wording = least.map(|least| format!("{least} events/s"));
        let target = wording.as_deref().zip(least.map(|least| large >= least));
        let baseline = format!("{small:.0} events/s in {few}");
        report.figure(&format!("{name}, of {many} events"), format!("{large:.0} events/s"), baseline, target);
    }
    for ((name, large), (_, small)) in large.memory.iter().zip(&small.memory) {
        let target = Some(("256 MB", (1.0..MEMORY_MB).contains(large)));
        let measure = format!("Peak memory with {many} events: {name}");
        report.figure(&measure, format!("{large:.0} MB"), format!("{small:.0} MB with {few}"), target);
    }
    let each = |figures: &Figures, events: usize| figures.sealed_bytes / events as u64;
    let baseline = format!("{} in {few}", each(&small, few));
    report.figure("Bytes an event in segments", each(&large, many).to_string(), baseline, None);
    cold_search::run(report, data.path(), many).await;
}

/// The rarest values, in a log ten times as long again. It takes some ten minutes to record.
pub async fn run_tenfold(report: &Report) {
    let (data, events) = (TempDir::new().unwrap(), 10 * SIZES[1]);
    let recording = peak_resident_mb(grow(data.path(), 0..events).await.pid()).unwrap_or_default();
    let server = Server::start_in(data.path(), &["--tick", "3600"]);
    for query in ["actor_id=usr_rare", "ip=203.0.113.77", "involves=usr_rare"] {
        let (api, started) = (server.root.tenant("acme"), Instant::now());
        api.get(&format!("/v1/audit/events?{query}")).await.expect(200);
        let (first, (_, later)) = (started.elapsed().as_secs_f64() * 1e3, page(&api, query, 5).await);
        let (measure, target) = (format!("A first page by `{query}`, in {events} events"), ("1,000 ms", first <= 1e3));
        report.figure(&measure, format!("{first:.0} ms"), format!("{later:.0} ms when it is repeated"), Some(target));
    }
    for (name, memory) in [("searches", peak_resident_mb(server.pid()).unwrap_or_default()), ("recording", recording)] {
        let target = Some(("256 MB", (1.0..MEMORY_MB).contains(&memory)));
        report.figure(
            &format!("Peak memory with {events} events: {name}"),
            format!("{memory:.0} MB"),
            String::new(),
            target,
        );
    }
}

async fn grow(data: &Path, events: Range<usize>) -> Server {
    let server = Server::start_in(data, &[]);
    let api = if events.start == 0 { server.root.create_tenant("acme").await } else { server.root.tenant("acme") };
    for body in batches(events) {
        assert_eq!(api.send("POST", "/v1/audit/events", body).await.status, 201);
    }
    await_jobs(&api, data).await;
    server
}

/// Each kind of work gets a new server, whose peak memory owes nothing to the others.
async fn grow_and_measure(data: &Path, events: Range<usize>) -> Figures {
    let (mut memory, quiet) = (Vec::new(), || Server::start_in(data, &["--tick", "3600"]));
    let mut finish = |name, server: Server| memory.push((name, peak_resident_mb(server.pid()).unwrap_or_default()));

    finish("recording, checkpoints, sealing and merging at once", grow(data, events).await);

    let server = quiet();
    let (api, mut pages, mut chart) = (server.root.tenant("acme"), Vec::new(), 0.0_f64);
    for (name, query) in by_fields() {
        pages.push((name, page(&api, query, 7).await.1));
        let path = format!("/v1/audit/activity?{}", query.trim_start_matches("order=desc"));
        chart = chart.max(median_ms(3, async || assert_eq!(api.get(&path).await.expect(200)["complete"], true)).await);
    }
    let text = [page(&api, TEXT.1, 3).await.1, page(&api, WORDS, 3).await.1];
    let facets = median_ms(7, async || assert_eq!(api.get("/v1/audit/facets").await.status, 200)).await;
    finish("searches", server);

    let (server, started) = (quiet(), Instant::now());
    server.root.tenant("acme").assert_verified().await;
    let verification = started.elapsed();
    finish("online verification", server);

    let (server, scratch) = (quiet(), TempDir::new().unwrap());
    let (out, keys) = (scratch.path().join("export"), scratch.path().join("keys"));
    fs::write(&keys, server.succeed("acme", &["checkpoint", "keys"])).unwrap();
    let export = Cost::of(server.command("acme").args(["export", "--out"]).arg(&out), &[0]);
    finish("export", server);
    let offline = Cost::of(Server::bare_command().arg("verify").arg(&out).arg("--verifier-key").arg(&keys), &[0]);
    memory.extend([("the command that downloads", export.peak_mb), ("offline verification", offline.peak_mb)]);

    let segments = fs::read_dir(data.join("objects/segments/acme")).unwrap();
    let sealed_bytes = segments.map(|entry| entry.unwrap().metadata().unwrap().len()).sum();
    let passes = [verification, export.time, offline.time].map(|time| time.as_secs_f64() * 1e3);
    Figures { pages, text, chart, facets, passes, memory, sealed_bytes }
}
