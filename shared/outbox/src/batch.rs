//! From a batch's rows to the body of a request. The same rows always give the same bytes.

use indelible_proof::{TenantId, input, json, limits::NESTING};

use crate::table::{self, Claim, ROW_BYTES, Refusal, Row};

/// Names that the service reads a time from. A row's time takes the first that its event does not hold empty.
const TIME_NAMES: [&str; 4] = ["occurred_at", "at", "timestamp", "created_at"];

pub(crate) struct Batch {
    pub claim: Claim,
    pub is_full: bool,
    /// Each row's id, and its line of the body.
    lines: Vec<(i64, String)>,
    /// Rows that cannot be sent. They are not among the lines, and have yet to be set aside in the table.
    pub refusals: Vec<Refusal>,
}

impl Batch {
    pub fn new(claim: Claim, rows: &[Row]) -> Self {
        let (mut lines, mut refusals) = (Vec::new(), Vec::new());
        for row in rows {
            match check_tenant(&claim.tenant).and_then(|()| line(row)) {
                Ok(line) => lines.push((row.id, line)),
                Err(cause) => refusals.push(Refusal { id: row.id, cause }),
            }
        }
        Self { claim, is_full: table::fill_a_batch(rows), lines, refusals }
    }

    pub fn events(&self) -> usize {
        self.lines.len()
    }

    pub fn body(&self) -> String {
        self.lines.iter().map(|(_, line)| line.as_str()).collect()
    }

    /// The id of the row that has this index in the request.
    pub fn id_at(&self, index: usize) -> Option<i64> {
        self.lines.get(index).map(|(id, _)| *id)
    }

    /// Refuses the rows for which `cause_at`, given an index in the request, has a cause.
    pub fn refuse(&mut self, cause_at: impl Fn(usize) -> Option<String>) {
        for (index, (id, line)) in std::mem::take(&mut self.lines).into_iter().enumerate() {
            match cause_at(index) {
                Some(cause) => self.refusals.push(Refusal { id, cause }),
                None => self.lines.push((id, line)),
            }
        }
    }
}

/// A tenant that may yet be created is no reason to refuse a row, but a name that none can have is.
fn check_tenant(name: &str) -> Result<(), String> {
    match name.parse::<TenantId>() {
        Ok(tenant) if tenant.is_system() => Err("tenant: only the service itself writes to _system".into()),
        Ok(_) => Ok(()),
        Err(error) => Err(format!("tenant: {error}")),
    }
}

/// The event's own text, so that no number changes. It goes in an array of its own, so that a row is exactly one event
/// to the service even if it looks like a list of them.
fn line(row: &Row) -> Result<String, String> {
    let text = row.event.as_deref().ok_or_else(|| format!("the event's text is over {ROW_BYTES} bytes"))?;
    let event = json::parse(text.as_bytes(), NESTING).map_err(|error| error.to_string())?.value;
    let (fields, members) =
        event.as_object().zip(text.trim_start().strip_prefix('{')).ok_or("an event must be a JSON object")?;
    let free_name = TIME_NAMES.iter().find(|name| !fields.contains_key(**name));
    Ok(match (input::time_field(&event), free_name, &row.created_at) {
        (None, Some(name), Some(time)) if !fields.is_empty() => format!("[{{\"{name}\":\"{time}\",{members}]\n"),
        _ => format!("[{text}]\n"),
    })
}
