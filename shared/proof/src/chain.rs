//! Checking records and the links between them.

use serde::{Deserialize, Serialize};

use crate::{
    EventId, Hash, TenantId, Timestamp,
    hash::lowercase_hex,
    json::{self, Member},
    limits::RESERVED_PREFIX,
    record::{Draft, Receipt, in_content, in_skeleton, write_subset},
};

/// The ways in which a log fails verification.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum MismatchKind {
    Hash,
    PrevHashPointer,
    Missing,
    Truncated,
    Checkpoint,
    Index,
    UnauthorizedRemoval,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct Fault {
    pub kind: MismatchKind,
    pub reason: &'static str,
}

const fn altered(reason: &'static str) -> Fault {
    Fault { kind: MismatchKind::Hash, reason }
}

/// What the next record must follow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tip {
    /// Records so far, which is the next `seq`. The default is the empty log.
    pub size: u64,
    pub hash: Hash,
    pub time: Timestamp,
}

impl Tip {
    /// Checks that a record with this `prev_hash`, which makes the log's tip `next`, comes straight after this tip.
    pub fn admits(&self, prev_hash: Hash, next: &Self) -> Result<(), Fault> {
        let broken = |reason| Err(Fault { kind: MismatchKind::PrevHashPointer, reason });
        if next.size.checked_sub(1) != Some(self.size) {
            Err(Fault { kind: MismatchKind::Missing, reason: "another record stands in this one's place" })
        } else if prev_hash != self.hash {
            broken("prev_hash is not the hash of the record before")
        } else if next.time < self.time {
            broken("recorded_at is earlier than that of the record before")
        } else {
            Ok(())
        }
    }
}

/// A record whose bytes are canonical and whose hashes hold. Whether it belongs to a log is a further question.
#[derive(Debug)]
pub struct Record<'a> {
    pub tenant: &'a str,
    pub seq: u64,
    pub id: EventId,
    pub recorded_at: Timestamp,
    pub occurred_at: Timestamp,
    pub prev_hash: Hash,
    pub hash: Hash,
    /// As written: escapes are not undone.
    pub action: &'a str,
    /// Only the skeleton is left. That is valid only if a signed erasure names the record.
    pub erased: bool,
    members: Vec<Member<'a>>,
}

impl<'a> Record<'a> {
    pub fn check(text: &'a str) -> Result<Self, Fault> {
        let members = json::members(text).ok_or(altered("the record is not canonical JSON"))?;
        let named = Named::of(&members);
        if named.v != Some("1") {
            return Err(altered("the record's format version is unknown"));
        }
        let content_hash = named.content_hash.and_then(Hash::from_hex);
        let salt = named.salt;
        let record = named.into_record(members).ok_or(altered("a required field is absent or misspelled"))?;
        if record.id.seq() != record.seq || record.id.unix_millis() != record.recorded_at.unix_millis() {
            return Err(altered("the id does not hold recorded_at and seq"));
        }
        let mut subset = String::with_capacity(text.len());
        match salt {
            Some(salt) => {
                let salt: [u8; 16] = lowercase_hex(salt).ok_or(altered("the salt is not 16 bytes of lowercase hex"))?;
                write_subset(&mut subset, &record.members, in_content);
                if Some(Hash::of(&[&salt, subset.as_bytes()])) != content_hash {
                    return Err(altered("the content does not match content_hash"));
                }
            }
            None => record.check_erased(content_hash)?,
        }
        subset.clear();
        write_subset(&mut subset, &record.members, in_skeleton);
        if Hash::of(&[&record.prev_hash.0, subset.as_bytes()]) != record.hash {
            return Err(altered("the record does not match its hash"));
        }
        Ok(record)
    }

    fn check_erased(&self, content_hash: Option<Hash>) -> Result<(), Fault> {
        if content_hash.is_none() || !self.members.iter().all(|member| survives_erasure(member.key)) {
            return Err(altered("the record has details but no salt"));
        }
        if self.is_service_event() {
            let reason = "an event of the service itself was stripped to its skeleton";
            return Err(Fault { kind: MismatchKind::UnauthorizedRemoval, reason });
        }
        Ok(())
    }

    /// Checks that this record comes straight after `previous`.
    pub fn follows(&self, previous: &Tip) -> Result<(), Fault> {
        previous.admits(self.prev_hash, &self.tip())
    }

    /// The log up to and including this record.
    pub fn tip(&self) -> Tip {
        Tip { size: self.seq + 1, hash: self.hash, time: self.recorded_at }
    }

    pub fn receipt(&self) -> Receipt {
        Receipt { id: self.id, seq: self.seq, hash: self.hash }
    }

    pub fn is_service_event(&self) -> bool {
        self.action.starts_with(RESERVED_PREFIX)
    }

    /// The JSON text of a top-level field.
    pub fn raw(&self, field: &str) -> Option<&'a str> {
        self.members.iter().find(|member| member.key == field).map(Member::value)
    }

    /// A top-level field, parsed. Canonical text always parses, so `None` means that the field is absent.
    pub fn field(&self, field: &str) -> Option<serde_json::Value> {
        json::read(self.raw(field)?).ok()
    }

    /// The same content and salt, and so the same `content_hash`, for another position. `None` if it is erased.
    pub fn to_draft(&self) -> Option<Draft> {
        let (salt, mut content) = (lowercase_hex(self.raw("salt")?.trim_matches('"'))?, String::new());
        write_subset(&mut content, &self.members, in_content);
        Draft::from_content(content, salt).ok()
    }

    /// The record as erasure leaves it.
    pub fn to_erased(&self) -> String {
        let mut text = String::new();
        write_subset(&mut text, &self.members, survives_erasure);
        text
    }
}

fn survives_erasure(key: &str) -> bool {
    in_skeleton(key) || matches!(key, "prev_hash" | "hash")
}

/// The fields that the check itself reads, found in one pass.
#[derive(Default)]
struct Named<'a> {
    v: Option<&'a str>,
    seq: Option<&'a str>,
    tenant: Option<&'a str>,
    id: Option<&'a str>,
    action: Option<&'a str>,
    recorded_at: Option<&'a str>,
    occurred_at: Option<&'a str>,
    salt: Option<&'a str>,
    content_hash: Option<&'a str>,
    prev_hash: Option<&'a str>,
    hash: Option<&'a str>,
}

impl<'a> Named<'a> {
    fn of(members: &[Member<'a>]) -> Self {
        let mut named = Self::default();
        for member in members {
            match member.key {
                "v" => named.v = Some(member.value()),
                "seq" => named.seq = Some(member.value()),
                "tenant" => named.tenant = member.unquoted(),
                "id" => named.id = member.unquoted(),
                "action" => named.action = member.unquoted(),
                "recorded_at" => named.recorded_at = member.unquoted(),
                "occurred_at" => named.occurred_at = member.unquoted(),
                "salt" => named.salt = Some(member.unquoted().unwrap_or_default()),
                "content_hash" => named.content_hash = member.unquoted(),
                "prev_hash" => named.prev_hash = member.unquoted(),
                "hash" => named.hash = member.unquoted(),
                _ => {}
            }
        }
        named
    }

    fn into_record(self, members: Vec<Member<'a>>) -> Option<Record<'a>> {
        Some(Record {
            tenant: self.tenant.filter(|tenant| TenantId::is_valid(tenant))?,
            seq: self.seq?.parse().ok()?,
            id: self.id?.parse().ok()?,
            recorded_at: Timestamp::from_canonical(self.recorded_at?)?,
            occurred_at: Timestamp::from_canonical(self.occurred_at?)?,
            prev_hash: Hash::from_hex(self.prev_hash?)?,
            hash: Hash::from_hex(self.hash?)?,
            action: self.action?,
            erased: self.salt.is_none(),
            members,
        })
    }
}
