//! The fields that searches go by, as columns.
//!
//! Verification derives them from the records again and compares, so what a record gives here is part of the stored
//! format, and must not change.

use std::{borrow::Cow, net::IpAddr, ops::Range};

use indelible_proof::{
    Timestamp,
    json::{self, Member},
};

/// An empty cell of a column of numbers.
pub(crate) const NULL: i64 = i64::MIN;
const NAME_CHARS: usize = 200;

/// A column of text. One that is a list has any number of values in a row, and the others at most one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Text {
    Action,
    Category,
    Outcome,
    Project,
    ActorId,
    /// Cut to 200 characters.
    ActorName,
    ActorEmail,
    TargetType,
    TargetId,
    RequestId,
    /// As [`canonical_ip`] spells it.
    Ip,
    ExternalId,
    RelatedIds,
    SpaceIds,
    PolicyIds,
}

impl Text {
    pub(crate) const ALL: [Self; 15] = [
        Self::Action,
        Self::Category,
        Self::Outcome,
        Self::Project,
        Self::ActorId,
        Self::ActorName,
        Self::ActorEmail,
        Self::TargetType,
        Self::TargetId,
        Self::RequestId,
        Self::Ip,
        Self::ExternalId,
        Self::RelatedIds,
        Self::SpaceIds,
        Self::PolicyIds,
    ];

    pub(crate) fn is_list(self) -> bool {
        self >= Self::RelatedIds
    }
}

/// A column of numbers. Parquet's nanosecond timestamps span only the years 1677 to 2262, so a time is two columns:
/// microseconds, and the nanoseconds beyond them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Number {
    Seq,
    /// Empty only where the record is lost or cannot be read.
    OccurredAt,
    OccurredNanos,
    RecordedAt,
    RecordedNanos,
    /// The position of the signed event that erased the record.
    ErasedBy,
}

impl Number {
    pub const ALL: [Self; 6] =
        [Self::Seq, Self::OccurredAt, Self::OccurredNanos, Self::RecordedAt, Self::RecordedNanos, Self::ErasedBy];
    pub const OCCURRED: [Self; 2] = [Self::OccurredAt, Self::OccurredNanos];
    pub const RECORDED: [Self; 2] = [Self::RecordedAt, Self::RecordedNanos];
}

/// The values of one column of text, in the order of their rows.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Cells {
    text: String,
    /// Each value's row, and where it ends in `text`.
    values: Vec<(u32, u32)>,
}

impl Cells {
    pub fn push(&mut self, row: usize, value: &str) {
        self.text.push_str(value);
        self.values.push((row as u32, self.text.len() as u32));
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, &str)> {
        self.values.iter().scan(0, |start, (row, end)| {
            Some((*row as usize, &self.text[std::mem::replace(start, *end as usize)..*end as usize]))
        })
    }

    /// For each row, whether it has a value that `names` picks.
    pub fn rows_naming(&self, rows: usize, names: &dyn Fn(&str) -> bool) -> Vec<bool> {
        let mut is_named = vec![false; rows];
        self.iter().filter(|(_, value)| names(value)).for_each(|(row, _)| is_named[row] = true);
        is_named
    }

    /// The value in each row of a column that is no list.
    pub fn by_row(&self) -> impl Iterator<Item = Option<&str>> {
        let mut values = self.iter().peekable();
        (0..).map(move |row| values.next_if(|(its_row, _)| *its_row == row).map(|(_, value)| value))
    }

    pub fn bytes(&self) -> usize {
        self.text.len() + size_of_val(self.values.as_slice())
    }
}

/// Consecutive rows. A reader fills only the columns that it needs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Columns {
    pub rows: Range<u64>,
    pub numbers: [Vec<i64>; Number::ALL.len()],
    pub texts: [Cells; Text::ALL.len()],
}

impl Columns {
    pub fn new(rows: Range<u64>) -> Self {
        Self { rows, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        (self.rows.end - self.rows.start) as usize
    }

    pub fn text(&self, column: Text) -> &Cells {
        &self.texts[column as usize]
    }

    pub fn number(&self, column: Number) -> &[i64] {
        &self.numbers[column as usize]
    }

    pub fn text_bytes(&self) -> usize {
        self.texts.iter().map(Cells::bytes).sum()
    }

    #[inline]
    pub fn time(&self, [micros, nanos]: [Number; 2], row: usize) -> Option<Timestamp> {
        let (micros, nanos) = (*self.number(micros).get(row)?, *self.number(nanos).get(row)?);
        (micros != NULL).then(|| Timestamp::from_unix_nanos(i128::from(micros) * 1_000 + i128::from(nanos)))
    }

    /// The positions whose records are lost or cannot be read.
    pub fn unreadable(&self) -> Vec<Range<u64>> {
        let mut ranges: Vec<Range<u64>> = Vec::new();
        for (seq, _) in self.rows.clone().zip(self.number(Number::OccurredAt)).filter(|(_, time)| **time == NULL) {
            match ranges.last_mut() {
                Some(last) if last.end == seq => last.end += 1,
                _ => ranges.push(seq..seq + 1),
            }
        }
        ranges
    }

    /// Adds the next row. Text that is no record leaves its cells empty.
    pub fn push(&mut self, record: &str, erased_by: Option<u64>) {
        let (row, fields) = (self.len(), json::members(record).unwrap_or_default());
        let time = |name| Timestamp::from_canonical(member(&fields, name)?.unquoted()?).map(Timestamp::unix_nanos);
        let times = time("occurred_at").zip(time("recorded_at"));
        let split = |nanos: i128| [nanos.div_euclid(1_000) as i64, nanos.rem_euclid(1_000) as i64];
        let [occurred, recorded] = times.map_or([[NULL; 2]; 2], |(one, other)| [split(one), split(other)]);
        let erased_by = erased_by.filter(|_| member(&fields, "salt").is_none()).map_or(NULL, |seq| seq as i64);
        let numbers = [self.rows.end as i64, occurred[0], occurred[1], recorded[0], recorded[1], erased_by];
        self.numbers.iter_mut().zip(numbers).for_each(|(column, value)| column.push(value));
        self.rows.end += 1;
        if times.is_some() {
            for_each_value(&fields, |column, value| self.texts[column as usize].push(row, value));
        }
    }
}

/// Only strings count. An empty key or pointer stands for the field itself.
fn for_each_value(fields: &[Member<'_>], mut take: impl FnMut(Text, &str)) {
    let mut take = |column, value: &str| match column {
        Text::ActorName => take(column, value.char_indices().nth(NAME_CHARS).map_or(value, |(end, _)| &value[..end])),
        Text::Ip => canonical_ip(value).iter().for_each(|address| take(column, &address.to_string())),
        _ => take(column, value),
    };
    for field in fields {
        let (keys, list): (&[(&str, Text)], _) = match field.key {
            "action" => (&[("", Text::Action)], None),
            "category" => (&[("", Text::Category)], None),
            "outcome" => (&[("", Text::Outcome)], None),
            "project" => (&[("", Text::Project)], None),
            "external_id" => (&[("", Text::ExternalId)], None),
            "actor" => (&[("id", Text::ActorId), ("name", Text::ActorName), ("email", Text::ActorEmail)], None),
            "target" => (&[("type", Text::TargetType), ("id", Text::TargetId)], None),
            "context" => (&[("request_id", Text::RequestId), ("ip", Text::Ip)], None),
            "related" => (&[], Some(("", Text::RelatedIds))),
            "spaces" => (&[], Some(("", Text::SpaceIds))),
            "logging" => (&[], Some(("/matched_policies", Text::PolicyIds))),
            _ => continue,
        };
        if let Some((pointer, column)) = list {
            let value = json::read(field.value()).unwrap_or_default();
            let items = value.pointer(pointer).and_then(|list| list.as_array()).into_iter().flatten();
            items.filter_map(|item| item.get("id")?.as_str()).for_each(|id| take(column, id));
        } else if let [("", column)] = keys {
            unescaped(field.value()).iter().for_each(|value| take(*column, value));
        } else {
            let inner = json::members(field.value()).unwrap_or_default();
            for (key, column) in keys {
                member(&inner, key)
                    .and_then(|one| unescaped(one.value()))
                    .iter()
                    .for_each(|value| take(*column, value));
            }
        }
    }
}

fn member<'a>(fields: &[Member<'a>], key: &str) -> Option<Member<'a>> {
    fields.iter().find(|field| field.key == key).copied()
}

/// The text of a JSON string.
pub(crate) fn unescaped(json: &str) -> Option<Cow<'_, str>> {
    let inner = json.strip_prefix('"')?.strip_suffix('"')?;
    if inner.contains('\\') { serde_json::from_str(json).ok().map(Cow::Owned) } else { Some(Cow::Borrowed(inner)) }
}

/// The address in any of its usual spellings: with a port, brackets, a zone or leading zeros, or IPv4 within IPv6.
pub fn canonical_ip(text: &str) -> Option<IpAddr> {
    let text = text.trim_ascii();
    let is_port = |digits: &str| digits.parse::<u16>().is_ok();
    let host = match text.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((host, rest)) => (rest.is_empty() || rest.strip_prefix(':').is_some_and(is_port)).then_some(host)?,
        None => text.split_once(':').filter(|(_, port)| is_port(port)).map_or(text, |(host, _)| host),
    };
    let host = host.split_once('%').map_or(host, |(host, _zone)| host);
    let padded = || {
        let octet = |digits: &str| digits.parse::<u8>().ok().filter(|_| digits.len() <= 3 && !digits.starts_with('+'));
        <[u8; 4]>::try_from(host.splitn(5, '.').map(octet).collect::<Option<Vec<_>>>()?).ok().map(IpAddr::from)
    };
    host.parse().ok().or_else(padded).map(|address: IpAddr| address.to_canonical())
}
