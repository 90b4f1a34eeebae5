//! Filtering, sorting and paging policies, for the service's own route and GoodMem's.

use std::collections::BTreeMap;

use indelible_proof::Timestamp;
use serde::Serialize;

use super::{Policy, store};
use crate::{
    Error, Result,
    scope::Scope,
    tokens,
    web::{List, page_size},
};

/// Policies in memory at once, besides the page being gathered.
const READ_AT_ONCE: usize = 500;

#[derive(Clone, Copy, Default, Serialize)]
enum SortBy {
    #[default]
    CreatedAt,
    UpdatedAt,
    DisplayName,
}

/// A cursor is good for the listing that it came from.
#[derive(Default, Serialize)]
pub(super) struct Listing {
    include_deleted: bool,
    active_at: Option<Timestamp>,
    /// In lower case.
    name: String,
    labels: Vec<(String, String)>,
    sort_by: SortBy,
    ascending: bool,
    #[serde(skip)]
    limit: Option<usize>,
    #[serde(skip)]
    cursor: Option<String>,
}

/// The sort field as text, and the id.
type Position = (String, String);

fn label_name(parameter: &str) -> Option<&str> {
    parameter.strip_prefix("label.").or_else(|| parameter.strip_prefix("label[")?.strip_suffix(']'))
}

impl Listing {
    /// Takes one query parameter, under the service's own name for it.
    pub fn set(&mut self, parameter: &str, value: &str) -> Result<(), String> {
        match (parameter, value) {
            ("include_deleted", _) => {
                self.include_deleted = value.to_ascii_lowercase().parse().map_err(|_| "must be true or false")?;
            }
            ("active_at", _) => self.active_at = Some(value.parse::<Timestamp>().map_err(|why| why.to_string())?),
            ("name", _) => self.name = value.to_lowercase(),
            ("label", _) => {
                let (name, value) = value.split_once('=').ok_or("must be NAME=VALUE")?;
                self.labels.push((name.into(), value.into()));
            }
            ("sort_by", "created_at") => self.sort_by = SortBy::CreatedAt,
            ("sort_by", "updated_at") => self.sort_by = SortBy::UpdatedAt,
            ("sort_by", "display_name") => self.sort_by = SortBy::DisplayName,
            ("sort_by", _) => return Err("must be created_at, updated_at or display_name".into()),
            ("order", "asc" | "desc") => self.ascending = value == "asc",
            ("order", _) => return Err("must be asc or desc".into()),
            ("limit", _) => {
                let limit = value.parse().ok().and_then(|limit| page_size(Some(limit)).ok());
                self.limit = Some(limit.ok_or("must be 1 to 1000")?);
            }
            ("cursor", _) => self.cursor = Some(value.into()),
            _ => self
                .labels
                .push((label_name(parameter).ok_or("is not a parameter of this route")?.into(), value.into())),
        }
        Ok(())
    }

    /// Reads a query string, giving each parameter to `set`.
    pub fn parse(
        mut self,
        query: Option<String>,
        set: impl Fn(&mut Self, &str, &str) -> Result<(), String>,
    ) -> Result<Self> {
        for (parameter, value) in form_urlencoded::parse(query.unwrap_or_default().as_bytes()) {
            set(&mut self, &parameter, &value).map_err(|why| Error::invalid(parameter, why))?;
        }
        self.labels.sort();
        Ok(self)
    }

    pub fn with_limit(limit: usize) -> Self {
        Self { limit: Some(limit), ..Self::default() }
    }

    fn admits(&self, policy: &Policy) -> bool {
        self.active_at.is_none_or(|time| policy.is_active_at(time))
            && policy.display_name.to_lowercase().contains(&self.name)
            && self.labels.iter().all(|(name, value)| policy.labels.get(name) == Some(value))
    }

    fn position(&self, policy: &Policy) -> Position {
        let field = match self.sort_by {
            SortBy::CreatedAt => policy.created_at.to_string(),
            SortBy::UpdatedAt => policy.updated_at().to_string(),
            SortBy::DisplayName => policy.display_name.to_lowercase(),
        };
        (field, policy.id.clone())
    }

    /// The first `count` policies past `start`. No index has these orders, so it reads them all and keeps the best.
    async fn gather(&self, scope: &Scope, start: Option<Position>, count: usize) -> Result<Vec<(Position, Policy)>> {
        let is_past =
            |at: &Position| start.as_ref().is_none_or(|start| if self.ascending { at > start } else { at < start });
        let (mut best, mut after) = (BTreeMap::new(), None);
        loop {
            let batch = store::read(scope, self.include_deleted, after.as_deref(), READ_AT_ONCE).await?;
            after = batch.get(READ_AT_ONCE - 1).map(|last| last.id.clone());
            let admitted = batch.into_iter().filter(|policy| self.admits(policy));
            best.extend(admitted.map(|policy| (self.position(&policy), policy)).filter(|(at, _)| is_past(at)));
            while best.len() > count {
                _ = if self.ascending { best.pop_last() } else { best.pop_first() };
            }
            if after.is_none() {
                return Ok(if self.ascending { best.into_iter().collect() } else { best.into_iter().rev().collect() });
            }
        }
    }

    pub async fn page(&self, scope: &Scope) -> Result<List<Policy>> {
        let (limit, own) = (page_size(self.limit)?, serde_json::to_string(self)?);
        let context = ["policies", scope.tenant().as_str(), &own];
        let start = match &self.cursor {
            Some(cursor) => Some(tokens::open_cursor(scope.app(), &context, cursor).await?),
            None => None,
        };
        let (mut data, mut bytes, mut last) = (Vec::new(), 0, None);
        for (position, policy) in self.gather(scope, start, limit + 1).await? {
            bytes += serde_json::to_vec(&policy)?.len();
            if data.len() == limit || bytes > List::<()>::MAX_BYTES {
                return Ok(List { data, next_cursor: Some(tokens::seal(scope.app(), &context, &last).await?) });
            }
            data.push(policy);
            last = Some(position);
        }
        Ok(List { data, next_cursor: None })
    }
}
