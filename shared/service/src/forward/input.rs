//! Checking what an admin sends, and folding it into a forwarder.

use std::{collections::BTreeMap, ops::RangeInclusive, time::Duration};

use http::{HeaderName, HeaderValue};
use indelible_platform::{Secret, egress::check_ca};
use indelible_proof::{input::CATEGORIES, limits::NAME_BYTES};
use serde::Deserialize;
use url::Url;
use utoipa::ToSchema;

use super::{
    settings::{Credentials, Forwarder, Kind, Sealed, Seek, Settings},
    sinks::{datadog, splunk, webhook},
};
use crate::{
    Error, Result,
    destinations::{self, Destination},
    log::Head,
    scope::Scope,
    web::check_text,
};

const DAY_SECONDS: u64 = 24 * 60 * 60;
/// Lambda leaves a job's last step 30 seconds.
const MAX_TIMEOUT_SECONDS: u64 = 25;
const MAX_HEADERS: usize = 20;
/// Long enough for a signed token.
const SECRET_BYTES: usize = 4_096;
/// These go into every event's envelope, for which [`super::sinks`] keeps room.
const LABEL_BYTES: usize = 100;
const TAGS_BYTES: usize = 400;
/// Headers that the client or a sink sets, by the start of their names.
const OWN_HEADERS: [&str; 6] =
    ["content-", "webhook-", "indelible-", "proxy-", "x-splunk-request-channel", "dd-api-key"];
const HOP_HEADERS: [&str; 8] =
    ["host", "connection", "keep-alive", "transfer-encoding", "te", "trailer", "upgrade", "expect"];

/// A new forwarder, or the changes to one. Empty text, `[]` or `{}` clears a field.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct ForwarderInput {
    name: Option<String>,
    /// It cannot change.
    kind: Option<Kind>,
    enabled: Option<bool>,
    /// A change needs `secret` and `headers` again.
    url: Option<String>,
    /// Splunk's token, Datadog's API key, or a webhook's `whsec_` secret.
    #[schema(value_type = Option<String>)]
    secret: Option<Secret>,
    /// How long a webhook's former secret goes on signing: a day by default, at most 7.
    grace_seconds: Option<u64>,
    #[schema(value_type = Option<BTreeMap<String, String>>)]
    headers: Option<BTreeMap<String, Secret>>,
    /// PEM certificates to trust in place of the system's. A change needs `secret` and `headers` again.
    ca: Option<String>,
    /// For `s3`.
    destination: Option<Destination>,
    /// Where delivery starts, or goes on. A new forwarder starts at its own creation.
    from_seq: Option<u64>,
    categories: Option<Vec<String>>,
    batch_size: Option<u64>,
    /// The least time between runs; 0 delivers at once.
    cadence_seconds: Option<u64>,
    timeout_seconds: Option<u64>,
    /// For Splunk.
    index: Option<String>,
    /// For Splunk.
    sourcetype: Option<String>,
    /// For Splunk: wait for indexer acknowledgement.
    acknowledge: Option<bool>,
    /// For Datadog, in place of `url`; `datadoghq.com` by default.
    site: Option<String>,
    /// For Datadog.
    service: Option<String>,
    /// For Datadog.
    tags: Option<Vec<String>>,
}

impl ForwarderInput {
    pub async fn create(self, scope: &Scope, head: &Head) -> Result<Forwarder> {
        let settings = Settings {
            id: scope.random().hex::<8>(),
            name: self.name.clone().ok_or_else(|| required("name"))?,
            kind: self.kind.ok_or_else(|| required("kind"))?,
            enabled: true,
            url: None,
            destination: None,
            header_names: Vec::new(),
            has_ca: false,
            categories: Vec::new(),
            batch_size: 100,
            cadence_seconds: 0,
            timeout_seconds: 15,
            index: None,
            sourcetype: None,
            acknowledge: false,
            service: None,
            tags: Vec::new(),
            created_at: scope.now(),
            credentials_set_at: scope.now(),
        };
        let seek = Seek { revision: 1, to_seq: self.position(head)?.unwrap_or(head.tip.size) };
        let (settings, sealed) = self.apply(scope, settings, None).await?;
        Ok(Forwarder { settings, sealed, revision: 1, seek, replays: Vec::new() })
    }

    pub async fn update(self, scope: &Scope, head: &Head, before: &Forwarder) -> Result<Forwarder> {
        if self.kind.is_some_and(|kind| kind != before.settings.kind) {
            return Err(Error::invalid("kind", "cannot change; create another forwarder"));
        }
        let revision = before.revision + 1;
        let seek = self.position(head)?.map_or(before.seek, |to_seq| Seek { revision, to_seq });
        let (settings, sealed) = self.apply(scope, before.settings.clone(), Some(&before.sealed)).await?;
        Ok(Forwarder { settings, sealed, revision, seek, replays: before.replays.clone() })
    }

    fn position(&self, head: &Head) -> Result<Option<u64>> {
        let position = self.from_seq.map(|seq| within("from_seq", seq, 0..=head.tip.size)).transpose()?;
        Ok(position.map(|seq| seq.max(head.state.purged)))
    }

    async fn apply(self, scope: &Scope, mut settings: Settings, old: Option<&Sealed>) -> Result<(Settings, Sealed)> {
        self.check_fits(settings.kind)?;
        self.apply_plain(&mut settings)?;
        let sets_credentials = [&self.url, &self.site, &self.ca].iter().any(|text| text.is_some())
            || self.secret.is_some()
            || self.headers.is_some()
            || self.destination.is_some();
        if let Some(old) = old.filter(|_| !sets_credentials) {
            return Ok((settings, old.clone()));
        }
        settings.credentials_set_at = scope.now();
        if settings.kind == Kind::S3 {
            let sealed = self.destination.ok_or_else(|| required("destination"))?.seal(scope).await?;
            settings.destination = Some(sealed.describe());
            return Ok((settings, Sealed::Store(sealed)));
        }
        let old = match old {
            Some(Sealed::Http(sealed)) => Some(destinations::decrypt(scope, sealed).await?),
            _ => None,
        };
        let credentials = self.credentials(scope, settings.kind, old)?;
        settings.url = credentials.url.expose().split('?').next().map(Into::into);
        settings.header_names = credentials.headers.keys().cloned().collect();
        settings.has_ca = credentials.ca.is_some();
        Ok((settings, Sealed::Http(destinations::encrypt(scope, &credentials).await?)))
    }

    /// A field that this kind would ignore is a mistake.
    fn check_fits(&self, kind: Kind) -> Result<()> {
        let is_http = kind != Kind::S3;
        let fields = [
            ("url", self.url.is_some(), is_http),
            ("secret", self.secret.is_some(), is_http),
            ("headers", self.headers.is_some(), is_http),
            ("ca", self.ca.is_some(), is_http),
            ("destination", self.destination.is_some(), !is_http),
            ("grace_seconds", self.grace_seconds.is_some(), kind == Kind::Webhook),
            ("index", self.index.is_some(), kind == Kind::Splunk),
            ("sourcetype", self.sourcetype.is_some(), kind == Kind::Splunk),
            ("acknowledge", self.acknowledge.is_some(), kind == Kind::Splunk),
            ("site", self.site.is_some(), kind == Kind::Datadog),
            ("service", self.service.is_some(), kind == Kind::Datadog),
            ("tags", self.tags.is_some(), kind == Kind::Datadog),
        ];
        match fields.into_iter().find(|(_, is_given, fits)| *is_given && !fits) {
            Some((field, ..)) => Err(Error::invalid(field, "does not apply to this kind of forwarder")),
            None if self.grace_seconds.is_some() && self.secret.is_none() => {
                Err(Error::invalid("grace_seconds", "goes with a new secret"))
            }
            None => Ok(()),
        }
    }

    fn apply_plain(&self, settings: &mut Settings) -> Result<()> {
        if let Some(name) = &self.name {
            check_text("name", name, NAME_BYTES)?;
            settings.name.clone_from(name);
        }
        settings.enabled = self.enabled.unwrap_or(settings.enabled);
        settings.acknowledge = self.acknowledge.unwrap_or(settings.acknowledge);
        if let Some(size) = self.batch_size {
            let most = if settings.kind == Kind::S3 { 10_000 } else { 1_000 };
            settings.batch_size = within("batch_size", size, 1..=most)? as usize;
        }
        let cadence = self.cadence_seconds.unwrap_or(settings.cadence_seconds);
        settings.cadence_seconds = within("cadence_seconds", cadence, 0..=DAY_SECONDS)?;
        let timeout = self.timeout_seconds.unwrap_or(settings.timeout_seconds);
        settings.timeout_seconds = within("timeout_seconds", timeout, 1..=MAX_TIMEOUT_SECONDS)?;
        if let Some(given) = &self.categories {
            if !given.iter().all(|category| CATEGORIES.contains(&category.as_str())) {
                return Err(Error::invalid("categories", format!("must be among {}", CATEGORIES.join(", "))));
            }
            settings.categories = CATEGORIES.map(String::from).into_iter().filter(|one| given.contains(one)).collect();
        }
        for (field, given, kept) in [
            ("index", &self.index, &mut settings.index),
            ("sourcetype", &self.sourcetype, &mut settings.sourcetype),
            ("service", &self.service, &mut settings.service),
        ] {
            if let Some(text) = given {
                check_label(field, text)?;
                *kept = (!text.is_empty()).then(|| text.clone());
            }
        }
        if let Some(tags) = &self.tags {
            tags.iter().try_for_each(|tag| check_label("tags", tag))?;
            if tags.join(",").len() > TAGS_BYTES {
                return Err(Error::invalid("tags", format!("longer together than the limit of {TAGS_BYTES} bytes")));
            }
            settings.tags = tags.iter().filter(|tag| !tag.is_empty()).cloned().collect();
        }
        Ok(())
    }

    fn credentials(self, scope: &Scope, kind: Kind, old: Option<Credentials>) -> Result<Credentials> {
        let url = self.address(scope, kind, old.as_ref())?;
        let ca = self.ca.map(|pem| Some(pem).filter(|pem| !pem.is_empty()));
        let ca = ca.unwrap_or_else(|| old.as_ref().and_then(|old| old.ca.clone()));
        ca.iter().try_for_each(|pem| check_ca(pem)).map_err(|error| Error::invalid("ca", error))?;

        // Whoever cannot read a secret must not be able to have it sent somewhere new.
        let kept = match old {
            Some(old) if old.url.expose() == url.as_str() && old.ca == ca => Some(old),
            Some(_) if self.secret.is_none() => return Err(needed_again("secret")),
            Some(old) if !old.headers.is_empty() && self.headers.is_none() => return Err(needed_again("headers")),
            _ => None,
        };
        let headers = self.headers.map(|headers| checked_headers(kind, headers)).transpose()?;
        let headers = headers.or_else(|| Some(kept.as_ref()?.headers.clone())).unwrap_or_default();
        let grace = within("grace_seconds", self.grace_seconds.unwrap_or(DAY_SECONDS), 0..=7 * DAY_SECONDS)?;
        let (secret, previous) = match (self.secret.map(|secret| checked_secret(kind, &secret)).transpose()?, kept) {
            (None, None) => return Err(required("secret")),
            (Some(new), Some(kept)) if new.expose() != kept.secret.expose() => {
                let until = scope.now() + Duration::from_secs(grace);
                (new, (kind == Kind::Webhook).then_some((kept.secret, until)))
            }
            (Some(new), Some(_)) if grace == 0 => (new, None),
            (_, Some(kept)) => (kept.secret, kept.previous),
            (Some(new), None) => (new, None),
        };
        Ok(Credentials { url: Secret::new(url), secret, previous, headers, ca })
    }

    fn address(&self, scope: &Scope, kind: Kind, old: Option<&Credentials>) -> Result<Url> {
        let text = match (&self.url, &self.site, old) {
            (Some(_), Some(_), _) => return Err(Error::invalid("site", "give either site or url")),
            (Some(url), ..) => url.clone(),
            (_, Some(site), _) => datadog::site_url(site)?,
            (.., Some(old)) => old.url.expose().to_owned(),
            _ if kind == Kind::Datadog => datadog::site_url(datadog::SITES[0])?,
            _ => return Err(required("url")),
        };
        let mut url = destinations::tenant_url(scope, "url", &text)?;
        match kind {
            Kind::Splunk => splunk::complete_path(&mut url)?,
            Kind::Datadog if url.path() == "/" => url.set_path(datadog::PATH),
            _ => {}
        }
        Ok(url)
    }
}

fn required(field: &str) -> Error {
    Error::invalid(field, "is required")
}

fn needed_again(field: &str) -> Error {
    Error::invalid(field, "must be given again when the URL or CA changes")
}

fn within(field: &str, value: u64, range: RangeInclusive<u64>) -> Result<u64> {
    let error = || Error::invalid(field, format!("must be {} to {}", range.start(), range.end()));
    range.contains(&value).then_some(value).ok_or_else(error)
}

fn check_label(field: &str, text: &str) -> Result<()> {
    let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.:/".contains(&byte));
    let error = || Error::invalid(field, format!("must be at most {LABEL_BYTES} of A-Z a-z 0-9 _ - . : /"));
    (is_plain && text.len() <= LABEL_BYTES).then_some(()).ok_or_else(error)
}

fn checked_secret(kind: Kind, secret: &Secret) -> Result<Secret> {
    let text = secret.expose().trim();
    check_text("secret", text, SECRET_BYTES)?;
    if kind == Kind::Webhook && webhook::key_of(text).is_none() {
        let how = "must be whsec_ and the base64 of 24 to 64 random bytes, as from `openssl rand -base64 32`";
        return Err(Error::invalid("secret", how));
    }
    let is_token = text.bytes().all(|byte| byte.is_ascii_graphic());
    is_token
        .then(|| Secret::new(text))
        .ok_or_else(|| Error::invalid("secret", "must be the token alone, without spaces"))
}

fn checked_headers(kind: Kind, given: BTreeMap<String, Secret>) -> Result<BTreeMap<String, Secret>> {
    if given.len() > MAX_HEADERS {
        return Err(Error::invalid("headers", format!("more than the limit of {MAX_HEADERS}")));
    }
    let checked = |(name, value): (String, Secret)| {
        let name = HeaderName::try_from(name).ok().filter(|name| name.as_str().len() <= LABEL_BYTES);
        let name = name.ok_or_else(|| Error::invalid("headers", "a name is not a header's name"))?.to_string();
        let is_taken = OWN_HEADERS.iter().any(|start| name.starts_with(start))
            || HOP_HEADERS.contains(&name.as_str())
            || (kind == Kind::Splunk && name == "authorization");
        let text = value.expose();
        if is_taken {
            Err(Error::invalid(format!("headers.{name}"), "is set by the service"))
        } else if text.len() > SECRET_BYTES || !text.is_ascii() || HeaderValue::from_str(text).is_err() {
            Err(Error::invalid(
                format!("headers.{name}"),
                format!("must be one line of at most {SECRET_BYTES} ASCII characters"),
            ))
        } else {
            Ok((name, value))
        }
    };
    given.into_iter().map(checked).collect()
}
