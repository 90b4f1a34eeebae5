use std::{
    process::{Command, Stdio},
    time::{Duration, Instant},
};

pub use indelible_tests::peak_resident_mb;

/// Prints figures as the rows of a Markdown table.
pub struct Report;

impl Report {
    pub fn begin() -> Self {
        println!("| Measure | Measured | Baseline | Target | Met |\n|---|---|---|---|---|");
        Self
    }

    /// `target` is its wording and whether it was met.
    pub fn figure(&self, measure: &str, measured: String, baseline: String, target: Option<(&str, bool)>) {
        let (target, met) = target.map_or(("", ""), |(target, met)| (target, if met { "yes" } else { "**no**" }));
        println!("| {measure} | {measured} | {baseline} | {target} | {met} |");
    }
}

/// The time, in milliseconds, within which this share of the samples fall.
pub fn percentile_ms(samples: &mut [Duration], share: f64) -> f64 {
    samples.sort();
    samples[((samples.len() as f64 * share).ceil() as usize).clamp(1, samples.len()) - 1].as_secs_f64() * 1e3
}

/// What a command took.
#[derive(Clone, Copy)]
pub struct Cost {
    pub time: Duration,
    pub peak_mb: f64,
}

impl Cost {
    /// It must end with one of these statuses.
    pub fn of(command: &mut Command, statuses: &[i32]) -> Self {
        let (started, mut peak_mb) = (Instant::now(), 0.0);
        let mut process = command.stdout(Stdio::null()).spawn().unwrap();
        while process.try_wait().unwrap().is_none() {
            peak_mb = peak_resident_mb(process.id()).unwrap_or(peak_mb);
            std::thread::sleep(Duration::from_millis(2));
        }
        let status = process.wait().unwrap().code();
        assert!(status.is_some_and(|code| statuses.contains(&code)), "{:?} ended with {status:?}", command.get_args());
        Self { time: started.elapsed(), peak_mb }
    }
}
