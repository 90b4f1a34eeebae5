//! Pauses between the requests of a batch. DynamoDB throttles one by handing items back, in a reply that the SDK takes
//! for a success and so neither repeats nor waits after.

use aws_sdk_dynamodb::{Config, config::AsyncSleep};

use super::Table;

/// Replies in a row that may hand back everything. The pauses after them add up to between 1.5 and 3 seconds.
const MAX_FRUITLESS: u32 = 6;
const MAX_DOUBLINGS: u32 = 4;

pub(super) struct Backoff<'a> {
    config: &'a Config,
    /// Replies in a row that handed back something, and everything.
    partial: u32,
    fruitless: u32,
}

impl<'a> Backoff<'a> {
    pub fn of(table: &'a Table) -> Self {
        Self { config: table.client.config(), partial: 0, fruitless: 0 }
    }

    /// Waits if items were handed back, and says whether another request is worth sending.
    pub async fn may_go_on(&mut self, sent: usize, handed_back: usize) -> bool {
        self.fruitless = if handed_back < sent { 0 } else { self.fruitless + 1 };
        self.partial = if handed_back == 0 { 0 } else { self.partial + 1 };
        if self.fruitless > MAX_FRUITLESS {
            return false;
        }
        if let (1.., Some(retries), Some(timer)) = (self.partial, self.config.retry_config(), self.config.sleep_impl())
        {
            // Shorter at first than after a throttled call, since a large reply alone can leave items over.
            let longest = retries.initial_backoff() / 8 * (1 << (self.partial - 1).min(MAX_DOUBLINGS));
            timer.sleep(longest.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
        }
        true
    }
}
