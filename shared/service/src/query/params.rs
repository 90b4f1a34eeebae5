//! Query strings that hold filters. `Params` cannot read them, since some repeat.

use axum::extract::FromRequestParts;
use http::request::Parts;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};
use utoipa::IntoParams;

use super::Filter;
use crate::{Error, Result, web::Params};

/// A checked filter, and the route's other parameters.
pub(super) struct Filtered<T>(pub Filter, pub T);

impl<S: Sync, T: DeserializeOwned + IntoParams> FromRequestParts<S> for Filtered<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let (filter, rest) = split(parts.uri.query().unwrap_or_default(), &names::<T>())?;
        let request = http::Request::get(format!("/?{rest}")).body(()).map_err(|error| Error::invalid("", error))?;
        let Params(rest) = Params::from_request_parts(&mut request.into_parts().0, state).await?;
        Ok(Self(filter, rest))
    }
}

fn names<T: IntoParams>() -> Vec<String> {
    T::into_params(|| None).into_iter().map(|parameter| parameter.name).collect()
}

/// The filter, and a query string of the parameters named in `others`.
fn split(query: &str, others: &[String]) -> Result<(Filter, String)> {
    let filters = names::<Filter>();
    let mut fields: Map<_, _> = Filter::REPEATABLE.into_iter().map(|name| (name.into(), json!([]))).collect();
    let mut rest = form_urlencoded::Serializer::new(String::new());
    for (name, value) in form_urlencoded::parse(query.as_bytes()).into_owned() {
        if let Some(Value::Array(values)) = fields.get_mut(&name) {
            values.push(value.into());
        } else if others.contains(&name) {
            rest.append_pair(&name, &value);
        } else if !filters.contains(&name) {
            let known = [filters.as_slice(), others].concat().join(", ");
            return Err(Error::invalid(name, format!("unknown parameter; expected one of {known}")));
        } else if fields.insert(name.clone(), value.into()).is_some() {
            return Err(Error::invalid(
                name,
                format!("is given twice; only {} may repeat", Filter::REPEATABLE.join(", ")),
            ));
        }
    }
    let filter: Filter = serde_path_to_error::deserialize(Value::Object(fields))
        .map_err(|error| Error::invalid(error.path().to_string(), error.inner()))?;
    filter.check()?;
    Ok((filter, rest.finish()))
}
