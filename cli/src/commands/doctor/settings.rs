//! Settings that work but are risky, and schedules that have fallen silent.

use std::{collections::BTreeMap, time::Duration};

use indelible_client::Client;
use indelible_platform::{Clock, SystemClock};
use indelible_proof::Timestamp;
use serde::Deserialize;

use super::Finding;

const DAY_SECONDS: u64 = 24 * 60 * 60;
const LONGEST_FULL_CHECK_DAYS: u64 = 31;
/// Twice the longest period that the template allows.
const LONGEST_SILENCE: Duration = Duration::from_hours(2);

#[derive(Deserialize)]
struct Deployment {
    deployment: String,
    removal_delay_seconds: u64,
    full_check_seconds: u64,
    allow_private_destinations: bool,
    frame_ancestors: Vec<String>,
    /// `None` anywhere but on AWS.
    pin_lock_mode: Option<String>,
    mails_alarms: bool,
    schedules: BTreeMap<String, Option<Timestamp>>,
}

pub(super) async fn review(root: &Client) -> Vec<Finding> {
    let deployment: Deployment = match root.get("/v1/deployment").send().await {
        Ok(deployment) => deployment,
        Err(error) => {
            let remedy =
                "Read the log of the verify function. A 404 means that the deployment is older than this command.";
            return vec![Finding::failed("settings", &error.into(), remedy)];
        }
    };
    let mut findings = deployment.risks();
    if findings.is_empty() {
        findings.push(Finding::ok("settings", format!("{} has no risky setting", deployment.deployment)));
    }
    findings.push(deployment.schedules(SystemClock.now()));
    findings
}

impl Deployment {
    fn risks(&self) -> Vec<Finding> {
        let lock = self.pin_lock_mode.as_deref();
        let is_any_site =
            |origin: &String| matches!(origin.trim_start_matches("https:").trim_start_matches("//"), "*" | "");
        let risks = [
            (
                lock.is_none(),
                "nothing locks the pins, so whoever can write the data folder can rewrite history",
                "Use `indelible serve` for trials and development, and the AWS stack for real logs.",
            ),
            (
                lock.is_some_and(|mode| mode != "COMPLIANCE"),
                "an administrator of the account can lift the lock on the pins",
                "For production, deploy with PinLockMode=COMPLIANCE. That cannot be undone for the pins that it locks.",
            ),
            (
                lock.is_some() && !self.mails_alarms,
                "the stack mails its alarms to nobody",
                "Deploy with AlarmEmail, unless you have subscribed to the output AlarmTopic yourself.",
            ),
            (
                self.removal_delay_seconds < DAY_SECONDS,
                "a purge, erasure or deletion waits less than a day, so a stolen key could finish one unnoticed",
                "Raise RemovalDelayDays, or --removal-delay of `indelible serve`.",
            ),
            (
                self.full_check_seconds > LONGEST_FULL_CHECK_DAYS * DAY_SECONDS,
                "a changed event could go unnoticed for over a month, which is as long as the table's backups last",
                "Lower FullCheckDays.",
            ),
            (
                self.allow_private_destinations,
                "tenants can make the service call private and loopback addresses",
                "Turn AllowPrivateDestinations off, unless you trust every tenant's administrators.",
            ),
            (
                self.frame_ancestors.iter().any(is_any_site),
                "any site may frame the viewer",
                "Name your own origins in FrameAncestors.",
            ),
        ];
        let found = risks.into_iter().filter(|(applies, ..)| *applies);
        found.map(|(_, risk, remedy)| Finding::warning("settings", risk, remedy)).collect()
    }

    fn schedules(&self, now: Timestamp) -> Finding {
        let silence = |(name, last_run): (&String, &Option<Timestamp>)| match last_run {
            None => Some(format!("{name} has never run")),
            Some(time) => (now.since(*time) > LONGEST_SILENCE).then(|| format!("{name} last ran at {time}")),
        };
        let silent: Vec<_> = self.schedules.iter().filter_map(silence).collect();
        if silent.is_empty() {
            return Finding::ok("schedules", "each has run in the last two hours");
        }
        let remedy = "A new deployment's schedules first run after ScheduleMinutes. Otherwise see that the schedule \
                      is enabled in EventBridge Scheduler, and read the log of its function.";
        Finding::warning("schedules", silent.join("; "), remedy)
    }
}
