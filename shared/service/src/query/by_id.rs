//! Reading one event, by the position that its id holds.

use indelible_proof::{EventId, json};

use crate::{
    Error, Result,
    log::{self, Row},
    scope::Scope,
};

/// The event with this id, active or archived, if it is in scope.
pub(crate) async fn find_by_id(scope: &Scope, id: &str) -> Result<Row> {
    let id = parse_id(id)?;
    match log::read_one(scope, id.seq()).await? {
        None if id.seq() < log::head(scope).await?.state.purged => Err(purged()),
        row => with_id(row, id),
    }
}

/// Like [`find_by_id`], among the active events.
pub(super) async fn find_active(scope: &Scope, id: &str) -> Result<Row> {
    let (id, head) = (parse_id(id)?, log::head(scope).await?);
    match id.seq() {
        seq if seq < head.state.purged => Err(purged()),
        seq if seq < head.state.archived => {
            Err(Error::NotFound("the event at this position is archived; an export or a proof reaches it".into()))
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
