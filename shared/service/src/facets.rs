//! Which actors, actions, projects and categories the active log holds, and how often.

use std::{cmp::Reverse, collections::HashMap};

use axum::Json;
use indelible_proof::limits::NAME_BYTES;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use crate::{
    Result,
    access::Caller,
    log::search::{self, Count, Search},
    query::Reach,
    viewing,
    web::{Params, Routes, check_text},
};

const NAMES: [&str; 4] = ["actors", "actions", "projects", "categories"];
const LIST_VALUES: usize = 1_000;
/// Of one list's values and names. Escaped twice at worst, three lists stay within Lambda's reply.
const LIST_BYTES: usize = 250_000;

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(get_facets))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct FacetParams {
    /// Count only this project's events.
    project: Option<String>,
    /// Also read archived events. It needs the permission `export:create`.
    include_archived: Option<bool>,
}

/// Each list has its largest counts first.
#[derive(Serialize, ToSchema)]
struct Facets {
    actors: Vec<FacetValue>,
    actions: Vec<FacetValue>,
    projects: Vec<FacetValue>,
    categories: Vec<FacetValue>,
    /// Whether the counts are those of the active log as it is now.
    caught_up: bool,
    /// The lists that have more values than are shown.
    truncated: Vec<String>,
}

#[derive(Serialize, ToSchema)]
struct FacetValue {
    value: String,
    /// An actor's latest name; else the value.
    display_name: String,
    count: u64,
}

/// Count actors, actions, projects and categories
#[utoipa::path(get, path = "/v1/audit/facets", tag = "reading", params(FacetParams), responses((status = 200, description = "The largest counts", body = Facets)))]
async fn get_facets(caller: Caller, Params(params): Params<FacetParams>) -> Result<Json<Facets>> {
    let (reach, mut scope) = Reach::of(&caller, params.include_archived)?;
    let filters = reach.among(params.project.iter().map(|_| "project".into()).collect());
    if let Some(project) = params.project.filter(|project| !project.is_empty()) {
        check_text("project", &project, NAME_BYTES)?;
        scope = scope.limited_to([project].into());
    }
    let count = async {
        let search = Search::begin(&scope).await?;
        Ok(search::facets(&search, reach.first_seq(&search.head)).await?)
    };
    Ok(Json(viewing::noted(&scope, filters, count).await?.into()))
}

impl From<search::Facets> for Facets {
    fn from(counted: search::Facets) -> Self {
        let lists = counted.lists.map(largest);
        let cut = (0..NAMES.len()).filter(|list| counted.is_cut[*list] || lists[*list].1);
        let truncated = cut.map(|list| NAMES[list].to_owned()).collect();
        let [actors, actions, projects, categories] = lists.map(|(list, _)| list);
        Self { actors, actions, projects, categories, caught_up: !counted.is_partial, truncated }
    }
}

/// The list to show, and whether it leaves values out.
fn largest(counts: HashMap<String, Count>) -> (Vec<FacetValue>, bool) {
    let (length, mut all, mut bytes) = (counts.len(), Vec::from_iter(counts), 0);
    all.sort_unstable_by(|one, other| (Reverse(one.1.events), &one.0).cmp(&(Reverse(other.1.events), &other.0)));
    let shown = |(value, Count { events, name }): (String, Count)| FacetValue {
        display_name: name.map_or_else(|| value.clone(), |(.., name)| name),
        value,
        count: events,
    };
    let fits = |one: &FacetValue| {
        bytes += serde_json::to_vec(one).map_or(0, |json| json.len());
        bytes <= LIST_BYTES
    };
    let list: Vec<_> = all.into_iter().take(LIST_VALUES).map(shown).take_while(fits).collect();
    let is_cut = list.len() < length;
    (list, is_cut)
}
