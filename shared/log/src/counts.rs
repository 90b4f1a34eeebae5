//! How often each actor, action and category occurs in each project. A segment carries its own, for the facets.

use std::{
    collections::{BTreeMap, HashMap},
    ops::Range,
};

use indelible_proof::Timestamp;
use serde::{Deserialize, Serialize};

use crate::columns::{Columns, Number, Text};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Count {
    pub events: u64,
    /// An actor's latest name, after the `occurred_at` and `seq` of the event that gave it.
    pub name: Option<(Timestamp, u64, String)>,
}

/// Actors, actions and categories, in that order.
type OfProject = [BTreeMap<String, Count>; 3];

/// In order of project, with the events that have none first.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Counts(pub Vec<(Option<String>, OfProject)>);

impl Counts {
    pub const COLUMNS: [Text; 5] = [Text::Project, Text::ActorId, Text::ActorName, Text::Action, Text::Category];

    pub fn of(columns: &Columns, rows: &Range<u64>) -> Self {
        type Borrowed<'a> = (u64, Option<(Timestamp, u64, &'a str)>);
        let mut projects = BTreeMap::<Option<&str>, [HashMap<&str, Borrowed<'_>>; 3]>::new();
        let mut cells = Self::COLUMNS.map(|column| columns.text(column).by_row());
        for (row, seq) in columns.rows.clone().enumerate() {
            let [project, actor, name, action, category] = cells.each_mut().map(|column| column.next().flatten());
            let Some(time) = columns.time(Number::OCCURRED, row).filter(|_| rows.contains(&seq)) else { continue };
            let name = name.filter(|name| !name.trim().is_empty()).map(|name| (time, seq, name));
            let values = [(actor, name), (action, None), (category, None)];
            for (counts, (value, name)) in projects.entry(project).or_default().iter_mut().zip(values) {
                if let Some((events, latest)) = value.map(|value| counts.entry(value).or_default()) {
                    (*events, *latest) = (*events + 1, name.max(*latest));
                }
            }
        }
        let owned = |(value, (events, name)): (&str, Borrowed<'_>)| {
            (value.to_owned(), Count { events, name: name.map(|(time, seq, name)| (time, seq, name.to_owned())) })
        };
        let project = |(project, all): (Option<&str>, [HashMap<_, _>; 3])| {
            (project.map(Into::into), all.map(|counts| counts.into_iter().map(owned).collect()))
        };
        Self(projects.into_iter().map(project).collect())
    }
}
