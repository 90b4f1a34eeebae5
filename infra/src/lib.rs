//! The local stack: the real storage code over an embedded DynamoDB engine, with folders for buckets and queues and a
//! timer for schedules. It is for evaluation, development and tests; production is the SAM stack.

pub mod engine;
pub mod wire;

mod files;
mod first_name;
mod folder;
mod keys;
mod queues;
mod stack;
mod workers;

pub use folder::Folder;
pub use keys::KeyFiles;
pub use queues::FolderQueues;
pub use stack::{Options, Stack, TABLE_NAME};
