//! How long the worst bodies take to refuse, and in how much memory.

use std::{process::Stdio, time::Instant};

use indelible_tests::{RECORDING_ROUTES, Server, hostile_bodies, peak_resident_mb};
use tempfile::NamedTempFile;

use crate::{Report, report::Cost};

pub async fn run(report: &Report) {
    let (server, file) = (Server::start(&[]), NamedTempFile::new().unwrap());
    let api = server.root.create_tenant("acme").await;
    let (idle, mut served, mut imported) = (peak_resident_mb(server.pid()).unwrap(), Vec::new(), Vec::new());
    for (name, body) in hostile_bodies() {
        for route in RECORDING_ROUTES {
            let started = Instant::now();
            assert!(api.send("POST", route, body.clone()).await.is_not_recorded());
            served.push((name, Cost { time: started.elapsed(), peak_mb: peak_resident_mb(server.pid()).unwrap() }));
        }
        std::fs::write(&file, body).unwrap();
        let mut import = Server::bare_command();
        imported.push((
            name,
            Cost::of(import.args(["import", "--dry-run"]).arg(file.path()).stderr(Stdio::null()), &[1, 2]),
        ));
    }
    for (place, costs, baseline) in
        [("the recording routes", served, format!("{idle:.0} MB idle")), ("`import`", imported, String::new())]
    {
        let (name, slowest) = costs.iter().max_by_key(|(_, cost)| cost.time).unwrap();
        let (slowest, peak) =
            (slowest.time.as_millis(), costs.iter().map(|(_, cost)| cost.peak_mb).fold(0.0, f64::max));
        report.figure(
            &format!("Refusing oversize, nested or compressed input, at {place}"),
            format!("{slowest} ms at most ({name}), {peak:.0} MB"),
            baseline,
            Some(("1 s, 256 MB", slowest < 1_000 && peak < 256.0)),
        );
    }
}
