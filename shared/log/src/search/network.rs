use std::{net::IpAddr, str::FromStr};

use crate::canonical_ip;

/// One address, or a range of them in CIDR notation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Network {
    address: IpAddr,
    /// The bits at the end that may differ.
    host_bits: u32,
}

impl FromStr for Network {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (host, prefix) = text.split_once('/').map_or((text, None), |(host, prefix)| (host, Some(prefix)));
        let address = canonical_ip(host).ok_or("must be an IP address, or a range such as 203.0.113.0/24")?;
        // An IPv4 address that is spelled within IPv6 has its prefix counted in 128 bits.
        let (width, fault) = match host.matches(':').count() > 1 {
            true => (128_u32, "an IPv6 range must end in /0 to /128"),
            false => (32, "an IPv4 range must end in /0 to /32"),
        };
        let host_bits = prefix.map_or(Some(0), |prefix| width.checked_sub(prefix.parse().ok()?)).ok_or(fault)?;
        match address {
            IpAddr::V4(mapped) if host_bits > 32 => Ok(Self { address: mapped.to_ipv6_mapped().into(), host_bits }),
            _ => Ok(Self { address, host_bits }),
        }
    }
}

impl Network {
    pub(super) fn only_address(self) -> Option<IpAddr> {
        (self.host_bits == 0).then_some(self.address)
    }

    pub(super) fn contains(self, address: IpAddr) -> bool {
        let differing = match (self.address, address) {
            (IpAddr::V4(own), IpAddr::V4(other)) => u128::from(own.to_bits() ^ other.to_bits()),
            (IpAddr::V6(own), IpAddr::V6(other)) => own.to_bits() ^ other.to_bits(),
            _ => return false,
        };
        differing.checked_shr(self.host_bits).unwrap_or(0) == 0
    }
}
