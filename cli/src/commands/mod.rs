//! A module for each command, with its `Args` and its `run`.

pub mod acl;
pub mod action;
pub mod checkpoint;
pub mod completions;
pub mod demo;
pub mod erase;
pub mod export;
pub mod forwarder;
pub mod hold;
pub mod import;
pub mod key;
pub mod list;
pub mod policy;
pub mod proof;
pub mod record;
pub mod retention;
pub mod search;
pub mod serve;
pub mod show;
pub mod sql;
pub mod tail;
pub mod tenant;
pub mod verify;
pub mod viewer_token;
pub mod viewing;
pub mod whoami;
