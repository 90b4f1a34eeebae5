use std::time::Duration;

use indelible_platform::aws::setting;
use indelible_proof::TenantId;

use crate::{Error, Result};

const DAY: u64 = 24 * 60 * 60;

/// What the operator decides. None of it is in the table, where a database admin could change it.
#[derive(Clone, Debug)]
pub struct Config {
    /// The first part of every checkpoint's origin. It must never change.
    pub deployment: String,
    /// How long a request may work before it answers with a cursor. API Gateway gives up at 30 seconds.
    pub request_budget: Duration,
    /// Every row is hashed again at least this often.
    pub full_check_period: Duration,
    /// How long an announced purge or erasure waits.
    pub removal_delay: Duration,
    /// A tail is sealed each time its log has grown by this many events, 1 to 4,096. A segment holds 16 times as many.
    pub seal_rows: u64,
    /// Events are also sealed once they are this old, for those who read the segments with SQL.
    pub seal_after: Option<Duration>,
    /// Lets tenants' URLs name private and loopback addresses.
    pub allow_private_destinations: bool,
    /// Buckets that a tenant may name without a role. The functions write to them as themselves.
    pub tenant_buckets: Vec<(TenantId, String)>,
    /// Origins that may frame the viewer.
    pub frame_ancestors: Vec<String>,
    /// Writes CloudWatch metrics to standard output.
    pub emit_metrics: bool,
    pub export_quotas: ExportQuotas,
    /// The Object Lock mode of the pins, where they have one. Only `indelible doctor` is told.
    pub pin_lock_mode: Option<String>,
    /// Whether the stack mails its alarms to anybody. Only `indelible doctor` is told.
    pub mails_alarms: bool,
}

/// The most exports that may be started. A user is the one that a viewer token names.
#[derive(Clone, Copy, Debug)]
pub struct ExportQuotas {
    pub unfinished_for_a_user: usize,
    pub hourly_for_a_user: usize,
    pub unfinished_for_a_tenant: usize,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            deployment: "indelible.local".into(),
            request_budget: Duration::from_secs(20),
            full_check_period: Duration::from_secs(7 * DAY),
            removal_delay: Duration::from_secs(7 * DAY),
            seal_rows: indelible_log::SEAL_ROWS,
            seal_after: None,
            allow_private_destinations: false,
            tenant_buckets: Vec::new(),
            frame_ancestors: Vec::new(),
            emit_metrics: false,
            export_quotas: ExportQuotas {
                unfinished_for_a_user: 5,
                hourly_for_a_user: 60,
                unfinished_for_a_tenant: 100,
            },
            pin_lock_mode: None,
            mails_alarms: false,
        }
    }
}

impl Config {
    /// The settings that `template.yaml` passes to every function.
    pub fn from_env() -> Result<Self> {
        let defaults = Self::default();
        let days = |name: &str, default: Duration| match setting(name).map(|text| text.parse::<u32>()) {
            None => Ok(default),
            Some(Ok(days)) => Ok(Duration::from_secs(u64::from(days) * DAY)),
            Some(Err(_)) => Err(Error::internal(format!("{name} is not a whole number of days"))),
        };
        let minutes = |text: String| text.parse().map(|minutes: u32| Duration::from_mins(minutes.into()));
        let seal_after = setting("INDELIBLE_SEAL_AFTER_MINUTES").map(minutes).transpose();
        let origins = setting("INDELIBLE_FRAME_ANCESTORS").unwrap_or_default();
        Ok(Self {
            deployment: setting("INDELIBLE_DEPLOYMENT").ok_or(Error::internal("INDELIBLE_DEPLOYMENT is not set"))?,
            full_check_period: days("INDELIBLE_FULL_CHECK_DAYS", defaults.full_check_period)?,
            removal_delay: days("INDELIBLE_REMOVAL_DELAY_DAYS", defaults.removal_delay)?,
            seal_after: seal_after
                .map_err(|_| Error::internal("INDELIBLE_SEAL_AFTER_MINUTES is not a whole number"))?,
            allow_private_destinations: setting("INDELIBLE_ALLOW_PRIVATE_DESTINATIONS").as_deref() == Some("true"),
            tenant_buckets: tenant_buckets(&setting("INDELIBLE_TENANT_BUCKETS").unwrap_or_default())?,
            frame_ancestors: origins.split([',', ' ']).filter(|origin| !origin.is_empty()).map(Into::into).collect(),
            emit_metrics: true,
            export_quotas: setting("INDELIBLE_EXPORT_QUOTAS").map_or(Ok(defaults.export_quotas), export_quotas)?,
            pin_lock_mode: setting("INDELIBLE_PIN_LOCK_MODE"),
            mails_alarms: setting("INDELIBLE_MAILS_ALARMS").as_deref() == Some("true"),
            ..defaults
        })
    }
}

fn export_quotas(list: String) -> Result<ExportQuotas> {
    match list.split(',').map(str::parse).collect::<Vec<_>>()[..] {
        [Ok(unfinished_for_a_user), Ok(hourly_for_a_user), Ok(unfinished_for_a_tenant)] => {
            Ok(ExportQuotas { unfinished_for_a_user, hourly_for_a_user, unfinished_for_a_tenant })
        }
        _ => Err(Error::internal("INDELIBLE_EXPORT_QUOTAS is not three whole numbers, such as 5,60,100")),
    }
}

fn tenant_buckets(list: &str) -> Result<Vec<(TenantId, String)>> {
    let pair = |entry: &str| {
        let (tenant, bucket) = entry.split_once('=')?;
        Some((tenant.parse().ok()?, bucket.to_owned()))
    };
    let pairs: Option<_> = list.split([',', ' ']).filter(|entry| !entry.is_empty()).map(pair).collect();
    pairs.ok_or(Error::internal("INDELIBLE_TENANT_BUCKETS is not a list of tenant=bucket"))
}
