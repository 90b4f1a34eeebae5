use std::{fs::File, io::Read, path::Path};

use anyhow::{Context as _, Result, bail};
use indelible_offline::{Completeness, Error, Report, verify_export};
use indelible_proof::{checkpoint::Checkpoint, note::VerifierKey};
use serde_json::json;

use super::Verdict;

pub fn check(path: &Path, keys: &[VerifierKey], saved: Option<&str>) -> Result<Verdict> {
    saved.map(Checkpoint::unverified).transpose().context("--checkpoint does not name a checkpoint")?;
    let saved = match saved.map(|note| Checkpoint::open(note, keys)).transpose() {
        Ok(saved) => saved,
        Err(error) => return Ok(Verdict::failed(format!("the saved checkpoint is refused: {error}"))),
    };
    match verify_export(path, keys, saved.as_ref()) {
        Ok(report) => {
            let mut json = json!(report);
            json["verified"] = json!(true);
            Ok(Verdict { verified: true, lines: in_words(&report, saved.as_ref()), json })
        }
        Err(Error::Failed(failure)) => {
            let mut verdict = Verdict::failed(&failure);
            (verdict.json["mismatch_kind"], verdict.json["file"]) = (json!(failure.kind), json!(failure.file));
            verdict.json["first_mismatch_seq"] = json!(failure.seq);
            if has_windows_line_ends(&path.join(&failure.file)) {
                verdict
                    .lines
                    .push("The file's lines end in CRLF, and an export's end in LF. Copy it as binary.".into());
            }
            Ok(verdict)
        }
        Err(Error::Unusable(reason)) => bail!(reason),
    }
}

fn has_windows_line_ends(path: &Path) -> bool {
    let mut start = Vec::new();
    // Opening a pipe would wait for ever.
    path.is_file()
        && File::open(path).and_then(|file| file.take(1 << 20).read_to_end(&mut start)).is_ok()
        && start.windows(2).any(|pair| pair == b"\r\n")
}

fn in_words(report: &Report, saved: Option<&Checkpoint>) -> Vec<String> {
    let Report { origin, checkpoint_size, from_seq, to_seq, events, erased, purged, .. } = report;
    let as_of = report.as_of.map(|time| format!(", as of {time}")).unwrap_or_default();
    let mut lines = vec![
        format!("verified: {events} events are in {origin}, under a signed checkpoint of {checkpoint_size} events"),
        match report.completeness {
            Completeness::WholeLog => format!("None is missing from the whole log, seq 0 to {to_seq}{as_of}."),
            Completeness::Range => {
                format!("None is missing from seq {from_seq} to {to_seq}{as_of}. The rest of the log is not shown.")
            }
            Completeness::Manifest => format!(
                "They were filtered from seq {from_seq} to {to_seq}{as_of}. That no matching event is missing is NOT \
                 proved: completeness rests on the manifest, which the operator signs."
            ),
        },
    ];
    if report.epoch > 1 {
        lines.push(format!(
            "WARNING: this is epoch {}. The operator accepted a break, and events from before it may have been lost or \
             changed; see the event indelible.log.restarted.",
            report.epoch
        ));
    }
    if *purged > 0 {
        lines.push(format!("A signed purge accounts for seq {from_seq} to {}.", from_seq + purged - 1));
    }
    if *erased > 0 {
        lines.push(format!("Signed erasures account for the details of {erased} events."));
    }
    lines.extend(saved.map(|saved| format!("The log extends the saved checkpoint of {} events.", saved.size)));
    lines
}
