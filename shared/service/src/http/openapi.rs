//! The OpenAPI document, generated from the handlers.

use serde_json::{Value, json};
use utoipa::{
    PartialSchema,
    openapi::{OpenApi, RefOr, path::ParameterIn},
};

use super::merged;
use crate::{FieldError, functions, jobs::Function, web::Problem};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Operation {
    pub path: String,
    /// In capitals.
    pub method: String,
    pub(super) takes_query: bool,
}

/// The routes that a function serves.
pub fn operations(function: &Function) -> Vec<Operation> {
    operations_of(&merged(&[function]).into_openapi()).collect()
}

pub(super) fn operations_of(api: &OpenApi) -> impl Iterator<Item = Operation> {
    api.paths.paths.iter().flat_map(|(path, item)| {
        let all = [
            ("GET", &item.get),
            ("POST", &item.post),
            ("PUT", &item.put),
            ("PATCH", &item.patch),
            ("DELETE", &item.delete),
        ];
        all.into_iter().filter_map(move |(method, operation)| {
            let mut parameters = operation.as_ref()?.parameters.iter().flatten();
            let takes_query =
                parameters.any(|one| matches!(one, RefOr::T(one) if one.parameter_in == ParameterIn::Query));
            Some(Operation { path: path.clone(), method: method.into(), takes_query })
        })
    })
}

/// Handlers describe their successes; what they all share is added here.
pub fn document() -> Value {
    let mut api = json!(merged(&functions::ALL).into_openapi());
    api["info"] = json!({
        "title": "Indelible",
        "description": "A tamper-evident audit log.",
        "version": env!("CARGO_PKG_VERSION"),
        "license": {"name": "Apache-2.0", "identifier": "Apache-2.0"},
    });
    api["security"] = json!([{"bearer": []}, {"api_key": []}]);
    let components = &mut api["components"];
    components["schemas"]["Problem"] = json!(Problem::schema());
    components["schemas"]["FieldError"] = json!(FieldError::schema());
    components["securitySchemes"] = json!({
        "bearer": {"type": "http", "scheme": "bearer"},
        "api_key": {"type": "apiKey", "in": "header", "name": "x-api-key"},
    });
    components["responses"]["Problem"] = json!({
        "description": "An RFC 9457 problem. 429 and 503 come with Retry-After.",
        "content": {"application/problem+json": {"schema": {"$ref": "#/components/schemas/Problem"}}},
    });
    components["parameters"]["Tenant"] = json!({
        "name": "X-Tenant", "in": "header", "schema": {"type": "string"},
        "description": "The tenant, for the root key and service keys. A tenant's key implies its own.",
    });
    let paths = api["paths"].as_object_mut().into_iter().flat_map(|paths| paths.values_mut());
    paths.filter_map(Value::as_object_mut).flat_map(|item| item.values_mut()).for_each(add_shared_parts);
    api
}

fn add_shared_parts(operation: &mut Value) {
    for failure in ["4XX", "5XX"] {
        if operation["responses"].get(failure).is_none() {
            operation["responses"][failure] = json!({"$ref": "#/components/responses/Problem"});
        }
    }
    if operation.get("security").is_none() {
        let mut parameters = operation["parameters"].as_array().cloned().unwrap_or_default();
        parameters.push(json!({"$ref": "#/components/parameters/Tenant"}));
        operation["parameters"] = parameters.into();
    }
}
