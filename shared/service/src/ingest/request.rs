//! A validated request: drafts, split into parts that each fit a transaction.

use indelible_platform::table::TRANSACTION_ITEMS;
use indelible_proof::{
    Hash, TenantId, Timestamp,
    input::{self, Event, Normalizer, Reading, Remark},
    json,
    limits::{EVENT_BYTES, REQUEST_EVENTS},
    record::Draft,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::{Delivery, NamedTenants};
use crate::{
    Error, FieldError, Result,
    actions::{Checker, Finding},
    log::{
        Unit,
        requests::{self, RequestKey},
    },
    scope::Scope,
};

/// Release 0.1 gave each event an item. A request that it began to record is finished in the same parts.
const PART_EVENTS_OF_0_1: usize = TRANSACTION_ITEMS - 2;
/// Of a transaction's 4 MB, this leaves 1 MB for positions, hashes and receipts, even if nothing compresses.
pub(super) const PART_BYTES: usize = 3_000_000;
/// Warnings in one reply; one more counts the rest.
const MAX_WARNINGS: usize = 2_000;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Request {
    pub tenant: TenantId,
    pub key: RequestKey,
    pub parts: Vec<Vec<Draft>>,
}

impl Request {
    pub fn units(&self) -> impl Iterator<Item = Unit<'_>> {
        self.parts.iter().enumerate().map(|(part, drafts)| Unit { request: &self.key, part, drafts })
    }
}

/// Gathers events, and everything that is wrong with them, before anything is written.
pub(crate) struct RequestBuilder<'a> {
    scope: &'a Scope,
    delivery: &'a Delivery,
    normalizer: Normalizer,
    named_tenants: NamedTenants,
    catalogue: Checker,
    accepted_at: Timestamp,
    count: usize,
    digest: Sha256,
    first_project: Option<String>,
    parts: Vec<Vec<Draft>>,
    last_part_bytes: usize,
    warnings: Vec<FieldError>,
    unlisted_warnings: usize,
    invalid: Vec<FieldError>,
    too_large: Vec<FieldError>,
    /// What the catalogue of actions refuses.
    mismatched: Vec<FieldError>,
}

impl<'a> RequestBuilder<'a> {
    pub async fn new(scope: &'a Scope, delivery: &'a Delivery) -> Self {
        Self {
            scope,
            delivery,
            normalizer: Normalizer::new(delivery.reading()),
            first_project: None,
            named_tenants: NamedTenants::default(),
            catalogue: Checker::of(scope).await,
            accepted_at: scope.now(),
            count: 0,
            digest: Sha256::new(),
            parts: Vec::new(),
            last_part_bytes: 0,
            warnings: Vec::new(),
            unlisted_warnings: 0,
            invalid: Vec::new(),
            too_large: Vec::new(),
            mismatched: Vec::new(),
        }
    }

    pub fn reading(&self) -> Reading {
        self.delivery.reading()
    }

    /// The index that the next event will have.
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn warn(&mut self, index: usize, remark: Remark) {
        match self.warnings.len() < MAX_WARNINGS {
            true => self.warnings.push(FieldError::of_event(index, remark)),
            false => self.unlisted_warnings += 1,
        }
    }

    /// A gateway that reads a body as UTF-8 puts this character in place of each byte that is not, and says nothing.
    pub fn warn_of_replaced_bytes(&mut self, body: &[u8]) {
        if memchr::memmem::find(body, "\u{fffd}".as_bytes()).is_some() {
            let message = "the body holds U+FFFD, which stands for text that was not UTF-8; it was kept as it came";
            self.warnings.push(FieldError::new("", message));
        }
    }

    pub fn count_unlisted_warnings(&mut self, count: usize) {
        self.unlisted_warnings += count;
    }

    /// Adds an event as a caller sent it.
    pub fn add_input(&mut self, input: Value) -> Result<()> {
        // Refused before the input rules copy it into a diff.
        if json::least_bytes(&input) > EVENT_BYTES {
            let index = self.next_index()?;
            let message = format!("the event is over the limit of {EVENT_BYTES} bytes (256 KiB)");
            self.too_large.push(FieldError::of_event(index, Remark::new("", message)));
            return Ok(());
        }
        let needs_category = self.catalogue.may_categorise(&input);
        match self.normalizer.normalize(input) {
            Ok((event, mut warnings)) => {
                warnings.retain(|warning| !self.catalogue.explains(&event, warning));
                warnings.into_iter().for_each(|warning| self.warn(self.count, warning));
                self.push(event, needs_category)
            }
            Err(refusal) => {
                let index = self.next_index()?;
                self.invalid.push(FieldError::of_event(index, refusal));
                Ok(())
            }
        }
    }

    /// Adds an event that the input rules have been applied to.
    pub fn add(&mut self, event: Event) -> Result<()> {
        self.push(event, false)
    }

    fn push(&mut self, event: Event, needs_category: bool) -> Result<()> {
        let (scope, index) = (self.scope, self.next_index()?);
        if !scope.allows(event.project()) {
            let refusal = Remark::new("project", "this key may write only to the projects granted to it");
            return Err(Error::ForbiddenEvents(vec![FieldError::of_event(index, refusal)]));
        }
        if self.reading() == Reading::Current {
            for warning in self.named_tenants.note(scope, index, &event) {
                self.warnings.retain(|general| general.index != Some(index) || general.field != warning.field);
                self.warn(index, warning);
            }
        }
        if let Some(warning) = input::future_time(&event, self.accepted_at) {
            self.warn(index, warning);
        }
        match self.catalogue.check(&event) {
            Some(Finding::Warning(warning)) => self.warn(index, warning),
            Some(Finding::Refusal(refusal)) => self.mismatched.push(FieldError::of_event(index, refusal)),
            None => {}
        }
        if index == 0 {
            self.first_project = event.project().map(Into::into);
        }
        // The digest and the split depend on what was sent alone, so a retry gets the same ones.
        let as_sent = json::canonical_object(event.fields());
        self.digest.update(&as_sent);
        let event = if needs_category { self.catalogue.categorised(event) } else { event };
        let event = event.with("submitted_by", scope.principal_id());
        match Draft::new(event, scope.tenant(), self.accepted_at, scope.random().bytes()) {
            Ok(draft) => self.place(draft, as_sent.len()),
            Err(error) => self.too_large.push(FieldError::of_event(index, Remark::new("", error))),
        }
        Ok(())
    }

    fn next_index(&mut self) -> Result<usize> {
        if self.count == REQUEST_EVENTS {
            return Err(Error::too_large(format!("the request is over the limit of {REQUEST_EVENTS} events")));
        }
        self.count += 1;
        Ok(self.count - 1)
    }

    fn place(&mut self, draft: Draft, bytes: usize) {
        self.last_part_bytes += bytes;
        let most = if self.reading() == Reading::Release01 { PART_EVENTS_OF_0_1 } else { REQUEST_EVENTS };
        match self.parts.last_mut() {
            Some(part) if part.len() < most && self.last_part_bytes <= PART_BYTES => part.push(draft),
            _ => {
                self.parts.push(vec![draft]);
                self.last_part_bytes = bytes;
            }
        }
    }

    /// The request and its warnings. Without a key from the caller, it gets one that nobody else has.
    pub async fn finish(self) -> Result<(Request, Vec<FieldError>)> {
        let sent = Hash(self.digest.clone().finalize().into());
        self.finish_as(sent).await
    }

    /// Like [`Self::finish`], where a retry is known by something other than its events.
    pub async fn finish_as(mut self, sent: Hash) -> Result<(Request, Vec<FieldError>)> {
        if !self.invalid.is_empty() {
            self.invalid.append(&mut self.too_large);
            self.invalid.append(&mut self.mismatched);
            self.invalid.sort_by_key(|error| error.index);
            return Err(Error::Invalid(self.invalid));
        }
        if !self.too_large.is_empty() {
            return Err(Error::TooLarge(self.too_large));
        }
        if self.parts.is_empty() {
            return Err(Error::invalid("", "the request holds no events"));
        }
        if self.scope.tenant().is_system() {
            return Err(Error::Forbidden("only the service itself writes to _system".into()));
        }
        self.named_tenants.check(self.scope).await?;
        self.warnings.extend(self.catalogue.caveat().map(|message| FieldError::new("", message)));
        self.warnings.sort_by_key(|warning| warning.index);
        if self.unlisted_warnings > 0 {
            self.warnings.push(FieldError::new("", format!("{} more warnings are not listed", self.unlisted_warnings)));
        }
        let key = self.delivery.request_key(self.scope, sent, self.first_project).await?;
        // The catalogue may have changed since a request was accepted, and its retry must not be told otherwise.
        if !self.mismatched.is_empty() && !was_accepted(self.scope, self.delivery, &key).await? {
            return Err(Error::Invalid(self.mismatched));
        }
        let key = RequestKey { parts: self.parts.len(), ..key };
        Ok((Request { tenant: self.scope.tenant().clone(), key, parts: self.parts }, self.warnings))
    }
}

async fn was_accepted(scope: &Scope, delivery: &Delivery, request: &RequestKey) -> Result<bool> {
    let earlier = if delivery.has_key() { requests::under_key(scope, &request.key).await? } else { Vec::new() };
    Ok(earlier.iter().any(|one| one.digest == request.digest))
}
