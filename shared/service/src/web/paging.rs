use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use utoipa::{IntoParams, ToSchema};

use crate::{Error, Result, documents::Document, scope::Scope};

const MAX_LIMIT: usize = 1_000;
const DEFAULT_LIMIT: usize = 100;
/// Lambda's reply is at most 6 MB, in which the body is escaped once more and can double.
const PAGE_BYTES: usize = 2_500_000;

#[derive(Serialize, ToSchema)]
pub(crate) struct List<T> {
    pub data: Vec<T>,
    /// Present while more may remain.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next_cursor: Option<String>,
}

impl<T> List<T> {
    /// A page ends early once it holds this much.
    pub const MAX_BYTES: usize = PAGE_BYTES;

    pub fn map<U>(self, convert: impl FnMut(T) -> U) -> List<U> {
        List { data: self.data.into_iter().map(convert).collect(), next_cursor: self.next_cursor }
    }
}

pub(crate) fn page_size(limit: Option<usize>) -> Result<usize> {
    let limit = limit.unwrap_or(DEFAULT_LIMIT);
    (1..=MAX_LIMIT).contains(&limit).then_some(limit).ok_or_else(|| Error::invalid("limit", "must be 1 to 1000"))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(crate) struct Paging {
    #[param(minimum = 1, maximum = 1000)]
    pub limit: Option<usize>,
    pub cursor: Option<String>,
}

impl Paging {
    /// A page of a collection, in order of id.
    pub async fn documents<T: DeserializeOwned + Serialize>(&self, scope: &Scope, collection: &str) -> Result<List<T>> {
        let limit = page_size(self.limit)?;
        Ok(Self::page(scope.documents::<T>(collection, self.after().as_deref(), limit + 1).await?, limit))
    }

    /// The id after which the page begins. A cursor that cannot be read gives one that no list accepts.
    pub fn after(&self) -> Option<String> {
        let decode = |cursor| String::from_utf8(BASE64_URL_SAFE_NO_PAD.decode(cursor).ok()?).ok();
        self.cursor.as_ref().map(|cursor| decode(cursor).unwrap_or_default())
    }

    /// As many of `found` as a page holds, with a cursor if any are left.
    pub fn page<T: Serialize>(mut found: Vec<Document<T>>, limit: usize) -> List<T> {
        let sizes = found.iter().map(|one| serde_json::to_vec(&one.value).map_or(0, |json| json.len()));
        let fits = sizes.scan(0, |total, size| (std::mem::replace(total, *total + size) < PAGE_BYTES).then_some(()));
        let kept = fits.take(limit).count();
        let has_more = kept < found.len();
        found.truncate(kept);
        let next_cursor = found.last().filter(|_| has_more).map(|last| BASE64_URL_SAFE_NO_PAD.encode(&last.id));
        List { data: found.into_iter().map(|one| one.value).collect(), next_cursor }
    }
}
