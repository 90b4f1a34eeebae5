//! Where AWS's services are. No URL here ends in a slash.

use aws_types::SdkConfig;

use crate::{Error, Result};

/// How a partition's regions begin, its domain, and its domain for IPv4 and IPv6 together. These are the SDK's.
const PARTITIONS: [(&str, &str, &str); 6] = [
    ("cn-", "amazonaws.com.cn", "api.amazonwebservices.com.cn"),
    ("eusc-", "amazonaws.eu", "api.amazonwebservices.eu"),
    ("us-iso-", "c2s.ic.gov", "api.aws.ic.gov"),
    ("us-isob-", "sc2s.sgov.gov", "api.aws.scloud"),
    ("eu-isoe-", "cloud.adc-e.uk", "api.cloud-aws.adc-e.uk"),
    ("us-isof-", "csp.hci.ic.gov", "api.aws.hci.ic.gov"),
];
/// The commercial regions and GovCloud.
const OTHERWISE: (&str, &str, &str) = ("", "amazonaws.com", "api.aws");

pub(super) fn region(config: &SdkConfig) -> Result<&str> {
    config.region().map(AsRef::as_ref).ok_or_else(|| Error::Refused("no region is set".into()))
}

pub(super) fn of_service(config: &SdkConfig, service: &str) -> Result<String> {
    match config.endpoint_url() {
        Some(emulator) => Ok(emulator.trim_end_matches('/').into()),
        None => Ok(format!("https://{}", host(config, service)?)),
    }
}

pub(super) fn of_bucket(config: &SdkConfig, bucket: &str) -> Result<String> {
    // S3's certificate does not cover a name with a dot in it.
    let is_label = bucket.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'));
    match config.endpoint_url() {
        None if is_label => Ok(format!("https://{bucket}.{}", host(config, "s3")?)),
        _ => Ok(format!("{}/{bucket}", of_service(config, "s3")?)),
    }
}

fn host(config: &SdkConfig, service: &str) -> Result<String> {
    let (region, is_dual) = (region(config)?, config.use_dual_stack() == Some(true));
    let (_, domain, dual_domain) = PARTITIONS.into_iter().find(|one| region.starts_with(one.0)).unwrap_or(OTHERWISE);
    let is_fips_anyway = region.starts_with("us-gov-") && matches!(service, "sqs" | "sts") && !is_dual;
    let fips = if config.use_fips() == Some(true) && !is_fips_anyway { "-fips" } else { "" };
    Ok(match (is_dual, service) {
        (false, _) => format!("{service}{fips}.{region}.{domain}"),
        (true, "s3") => format!("s3{fips}.dualstack.{region}.{domain}"),
        (true, _) => format!("{service}{fips}.{region}.{dual_domain}"),
    })
}
