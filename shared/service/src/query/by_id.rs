//! Reading one event, by the position that its id holds.

use indelible_proof::{EventId, json};

use super::Reach;
use crate::{
    Error, Result,
    log::{self, Row},
    scope::Scope,
    viewing,
};

/// The event with this id, active or archived, if it is in scope.
pub(crate) async fn find_by_id(scope: &Scope, id: &str) -> Result<Row> {
    viewing::noted(scope, ["id".into()].into(), find(scope, id, Reach::Archived)).await
}

pub(super) async fn find(scope: &Scope, id: &str, reach: Reach) -> Result<Row> {
    let (id, head) = (parse_id(id)?, log::head_or_empty(scope).await?);
    match id.seq() {
        seq if seq < head.state.purged => Err(purged()),
        seq if seq < reach.first_seq(&head) => {
            Err(Error::NotFound("the event at this position is archived; `include_archived=true` reaches it".into()))
        }
        seq => with_id(log::read_at(scope, &head, seq).await?, id),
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
        Some(row) if json::read(&row.text).map_err(|_| Error::unreadable(row.seq))?["id"] == id.to_string() => Ok(row),
        _ => Err(Error::no_such("event")),
    }
}
