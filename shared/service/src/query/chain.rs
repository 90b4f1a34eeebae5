//! Reading by position: in chain order, and by id. Both are strongly consistent.

use axum::response::{IntoResponse, Response};
use indelible_proof::EventId;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Filter, RecordBody, json_reply};
use crate::{
    Error, Result,
    access::Scope,
    http::List,
    log::{self, PARTITION_ROWS, Row},
    tokens,
};

/// Reads for one page. It ends a page early only when the filter, or the reader's projects, pass a small part of the log.
const MAX_READS: usize = 40;

#[derive(Serialize, ToSchema)]
pub(super) struct EventPage {
    #[serde(flatten)]
    pub list: List<RecordBody>,
    /// In chain order, when the page should have begun earlier: events below this position are archived or purged, and
    /// the page begins here. An export reaches the archived ones.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub archived_before: Option<u64>,
}

impl From<List<RecordBody>> for EventPage {
    fn from(list: List<RecordBody>) -> Self {
        Self { list, archived_before: None }
    }
}

impl IntoResponse for EventPage {
    fn into_response(mut self) -> Response {
        let records: Vec<_> = self.list.data.drain(..).map(|record| record.0).collect();
        match serde_json::to_string(&self) {
            Ok(page) => json_reply(page.replacen("[]", &format!("[{}]", records.join(",")), 1)),
            Err(error) => Error::from(error).into_response(),
        }
    }
}

/// Up to `limit` records from `from_seq` on, or from where `cursor` left off.
pub(super) async fn page(
    scope: &Scope,
    filter: &Filter,
    from_seq: u64,
    cursor: Option<&str>,
    limit: usize,
) -> Result<EventPage> {
    let context = ["chain", scope.tenant().as_str(), &from_seq.to_string(), &serde_json::to_string(filter)?];
    let mut next = match cursor {
        Some(cursor) => tokens::open_cursor(scope.app(), &context, cursor).await?,
        None => from_seq,
    };
    let head = log::head(scope).await?;
    let archived_before = (next < head.state.archived).then_some(head.state.archived);
    next = next.max(head.state.archived);
    let (first, mut data, mut bytes) = (next, Vec::new(), 0);
    'page: for reads in 0..MAX_READS {
        if next >= head.tip.size || data.len() == limit || (reads > 0 && scope.out_of_time()) {
            break;
        }
        let skips_rows = scope.projects().is_some() || !filter.is_empty();
        let wanted = if skips_rows { PARTITION_ROWS } else { (limit - data.len()) as u64 };
        let batch = log::read_active(scope, &head, next..next + wanted).await?;
        next = batch.next;
        for row in batch.rows {
            if !filter.matches(&row)? {
                continue;
            }
            bytes += row.text.len();
            if data.len() == limit || bytes > List::<()>::MAX_BYTES {
                next = row.seq;
                break 'page;
            }
            data.push(RecordBody::of(row)?);
        }
    }
    if data.len() as u64 != next - first && log::head(scope).await?.state.archived > first {
        return Err(Error::Unavailable("events were archived while their page was being read".into()));
    }
    let next_cursor = match next < head.tip.size {
        true => Some(tokens::seal(scope.app(), &context, &next).await?),
        false => None,
    };
    Ok(EventPage { list: List { data, next_cursor }, archived_before })
}

/// The event with this id, active or archived, if it is in scope.
pub(crate) async fn find_by_id(scope: &Scope, id: &str) -> Result<Row> {
    let id = parse_id(id)?;
    match log::read_one(scope, id.seq()).await? {
        None if id.seq() < log::head(scope).await?.state.purged => Err(purged()),
        row => with_id(row, id),
    }
}

/// Like [`find_by_id`], without touching the archive.
pub(super) async fn find_active(scope: &Scope, id: &str) -> Result<Row> {
    let (id, head) = (parse_id(id)?, log::head(scope).await?);
    match id.seq() {
        seq if seq < head.state.purged => Err(purged()),
        seq if seq < head.state.archived => {
            Err(Error::NotFound("the event at this position is archived; an export or a proof reaches it".into()))
        }
        seq => with_id(log::read_active(scope, &head, seq..seq + 1).await?.rows.pop(), id),
    }
}

fn purged() -> Error {
    Error::NotFound("the event at this position was purged".into())
}

fn parse_id(id: &str) -> Result<EventId> {
    id.to_ascii_uppercase().parse().map_err(|_| Error::no_such("event"))
}

fn with_id(row: Option<Row>, id: EventId) -> Result<Row> {
    match row {
        Some(row) if row.parsed()?["id"] == id.to_string() => Ok(row),
        _ => Err(Error::no_such("event")),
    }
}
