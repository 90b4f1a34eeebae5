//! A restored table has forgotten the changes since its backup, and their events say what they were. Each capability
//! has a function `restore`, which is given one of the service's events and says what makes its change hold again.

use indelible_platform::table::Write;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{Result, documents::Expect, scope::Scope};

/// The default is for an event that changed nothing of the capability's, or whose change the table has.
#[derive(Default)]
pub(crate) struct Restored {
    pub writes: Vec<Write>,
    /// What the operator must still do.
    pub warning: Option<String>,
    /// The same thing has been changed again since the restore, and the later change stands.
    pub is_superseded: bool,
}

impl Restored {
    pub fn by(writes: impl IntoIterator<Item = impl Into<Write>>) -> Self {
        Self { writes: writes.into_iter().map(Into::into).collect(), ..Self::default() }
    }

    pub fn with_warning(warning: String) -> Self {
        Self { warning: Some(warning), ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.writes.is_empty() && self.warning.is_none() && !self.is_superseded
    }

    /// For a document that an event quotes whole, in `before` and `after`.
    pub async fn setting(scope: &Scope, (collection, id): (&str, &str), event: &Value) -> Result<Self> {
        let stored = scope.document::<Value>(collection, id).await?;
        match stored.as_ref().map(|stored| &stored.value) {
            Some(now) if *now == event["after"] => Ok(Self::default()),
            Some(now) if *now != event["before"] => Ok(Self { is_superseded: true, ..Self::default() }),
            _ if event["after"].is_null() => Ok(Self::by([scope.delete_document(collection, id, Expect::Anything)])),
            _ => {
                Ok(Self::by([scope.put_document(collection, id, &event["after"], Expect::as_read(stored.as_ref()))?]))
            }
        }
    }
}

pub(crate) fn parsed<T: DeserializeOwned>(snapshot: &Value) -> Option<T> {
    T::deserialize(snapshot).ok()
}
