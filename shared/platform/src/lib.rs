//! What the service needs from the world: a table, objects, queues, keys, time and randomness.
//!
//! This layer knows nothing of audit logs. It is a crate apart so that the SDK's generic code is compiled once.

pub mod aws;
pub mod egress;
pub mod table;

mod account;
mod error;
mod keys;
mod objects;
mod queues;
mod sigv4;
mod time;

use std::sync::Arc;

pub use account::{Account, RoleRequest};
pub use error::{Error, Result};
pub use keys::{Keys, Secret, Signed, open_sealed, seal};
pub use objects::Objects;
pub use queues::{MESSAGE_BYTES, Message, QueueName, Queues};
pub use time::{Clock, Random, SystemClock, SystemRandom};

#[derive(Clone)]
pub struct Platform {
    pub tables: Arc<dyn table::Tables>,
    /// Tiles, archives, exports, dead letters and requests that wait.
    pub data: Arc<dyn Objects>,
    /// Pinned checkpoints. On AWS, a bucket with Object Lock that only the verifier writes.
    pub pins: Arc<dyn Objects>,
    pub queues: Arc<dyn Queues>,
    pub keys: Arc<dyn Keys>,
    /// Every request to an address that a tenant chose.
    pub egress: Arc<dyn egress::Egress>,
    /// `None` away from AWS.
    pub account: Option<Arc<dyn Account>>,
    pub clock: Arc<dyn Clock>,
    pub random: Arc<dyn Random>,
}
