//! For an application's own tests: what did the code under test record?

use serde_json::Value;

use crate::{Client, Result};

/// Sees the events recorded after it was started. It reads the chain itself, so there is no index to wait for.
#[derive(Clone, Debug)]
pub struct Watch {
    client: Client,
    from_seq: u64,
}

impl Watch {
    /// Starts at the present end of the log. The client's key must be able to read.
    pub async fn start(client: &Client) -> Result<Self> {
        Ok(Self::from_seq(client, client.head().await?.size))
    }

    pub fn from_seq(client: &Client, from_seq: u64) -> Self {
        Self { client: client.clone(), from_seq }
    }

    /// The records, oldest first.
    pub async fn events(&self) -> Result<Vec<Value>> {
        self.client.events_from(self.from_seq).values().await
    }

    pub async fn count(&self, action: &str) -> Result<usize> {
        Ok(self.events().await?.iter().filter(|event| event["action"] == action).count())
    }

    pub async fn latest(&self, action: &str) -> Result<Option<Value>> {
        Ok(self.events().await?.into_iter().rfind(|event| event["action"] == action))
    }
}
