//! WorkOS's audit log routes, as thin adapters. An organization is a tenant.

mod actions;
mod events;
mod exports;
mod organizations;
mod portal;

use std::collections::BTreeMap;

use axum::{
    Json,
    middleware::map_response,
    response::{IntoResponse, Response},
};
use serde_json::json;
use utoipa::{
    IntoResponses,
    openapi::{self, Content, Object, RefOr, ResponseBuilder},
};

use crate::{Error, FieldError, Result, access::Caller, web::Routes};

pub(crate) fn event_routes() -> Routes {
    events::routes().layer(map_response(reworded))
}

pub(crate) fn action_routes() -> Routes {
    actions::routes().layer(map_response(reworded))
}

pub(crate) fn export_routes() -> Routes {
    exports::routes().layer(map_response(reworded))
}

pub(crate) fn admin_routes() -> Routes {
    organizations::routes().merge(portal::routes()).layer(map_response(reworded))
}

/// The caller, in the tenant that a field of the request names.
async fn in_organization(caller: &Caller, field: &str, id: &str) -> Result<Caller> {
    caller.naming(id.parse().map_err(|why| Error::invalid(field, why))?).await
}

/// Gives a refusal the body that these clients read. Its status and headers stay.
async fn reworded(response: Response) -> Response {
    let Some(error) = response.extensions().get::<Error>() else { return response };
    let mut body = json!({"message": error.detail(), "code": error.code()});
    if let Error::Invalid(faults) | Error::TooLarge(faults) = error {
        let shown = |fault: &FieldError| {
            let within = if fault.index.is_some() { "/event" } else { "" };
            let path = format!("{within}/{}", fault.field.replace('.', "/"));
            json!({"instancePath": path.trim_end_matches('/'), "field": fault.field, "message": fault.message})
        };
        body["errors"] = faults.iter().map(shown).collect();
    }
    (response.into_parts().0, Json(body)).into_response()
}

/// [`reworded`], for the OpenAPI document.
struct Refusals;

impl IntoResponses for Refusals {
    fn responses() -> BTreeMap<String, RefOr<openapi::Response>> {
        let refusal = ResponseBuilder::new()
            .description("`code` and `message`, as WorkOS clients expect")
            .content("application/json", Content::new(Some(Object::new())))
            .content("application/problem+json", Content::new(Some(Object::new())))
            .build();
        ["4XX", "5XX"].map(|status| (status.to_owned(), refusal.clone().into())).into()
    }
}
