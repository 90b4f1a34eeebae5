use axum::{Json, extract::Path};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{
    Filter, RecordBody,
    activity::{self, Activity},
    by_id,
    page::{self, EventPage, Order},
    params::Filtered,
};
use crate::{
    Error, Result,
    access::{Caller, Permission},
    log,
    web::{Routes, page_size},
};

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_events))
        .routes(routes!(get_event))
        .routes(routes!(get_head))
        .routes(routes!(get_activity))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct EventParams {
    /// By `occurred_at`, then `seq`. The default is `desc`, the newest first.
    #[param(inline)]
    order: Option<Order>,
    /// Read in chain order from this position instead.
    from_seq: Option<u64>,
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<usize>,
    cursor: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct ActivityParams {
    /// How many intervals to divide the time into, at most; 48 by default.
    #[param(minimum = 1, maximum = 1000)]
    buckets: Option<usize>,
}

/// Where the log ends now. Nothing has signed or checked it.
#[derive(Serialize, ToSchema)]
struct LogHead {
    size: u64,
    hash: String,
    recorded_at: String,
}

/// List events
#[utoipa::path(get, path = "/v1/audit/events", tag = "reading", params(Filter, EventParams), responses((status = 200, description = "A page of records", body = EventPage)))]
async fn list_events(caller: Caller, Filtered(filter, params): Filtered<EventParams>) -> Result<EventPage> {
    let scope = caller.within_grants(Permission::EventsRead)?;
    let (cursor, limit) = (params.cursor.as_deref(), page_size(params.limit)?);
    Ok(match (params.from_seq, params.order) {
        (Some(_), Some(Order::Desc)) => return Err(Error::invalid("order", "with `from_seq`, the order is ascending")),
        (Some(from_seq), _) => page::in_chain_order(&scope, &filter, from_seq, cursor, limit).await?,
        (None, order) => page::by_time(&scope, &filter, order.unwrap_or_default(), cursor, limit).await?,
    })
}

/// Count events over time
#[utoipa::path(get, path = "/v1/audit/activity", tag = "reading", params(Filter, ActivityParams), responses((status = 200, description = "The counts", body = Activity)))]
async fn get_activity(caller: Caller, Filtered(filter, params): Filtered<ActivityParams>) -> Result<Json<Activity>> {
    let scope = caller.within_grants(Permission::EventsRead)?;
    Ok(Json(activity::count(&scope, &filter, params.buckets).await?))
}

/// Get an event
#[utoipa::path(get, path = "/v1/audit/events/{id}", tag = "reading", responses((status = 200, description = "The record", body = RecordBody)))]
async fn get_event(caller: Caller, Path(id): Path<String>) -> Result<RecordBody> {
    let scope = caller.within_grants(Permission::EventsRead)?;
    RecordBody::of(by_id::find_active(&scope, &id).await?)
}

/// Get the end of the log
#[utoipa::path(get, path = "/v1/audit/head", tag = "reading", responses((status = 200, description = "The head", body = LogHead)))]
async fn get_head(caller: Caller) -> Result<Json<LogHead>> {
    let scope = caller.within_grants(Permission::EventsRead)?;
    let tip = log::head(&scope).await?.tip;
    Ok(Json(LogHead { size: tip.size, hash: tip.hash.to_string(), recorded_at: tip.time.to_string() }))
}
