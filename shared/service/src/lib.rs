//! The audit log's capabilities, a module each, and the functions that serve them.
//!
//! The Lambdas and the local server both mount [`functions::ALL`], so there is one implementation.
//!
//! Modules import one way: the plumbing (`app`, `scope`, `documents`, `log`, `jobs`, `web`), then `access`, then the
//! capabilities, then the adapters for other products' clients, then `functions` and `http`.

pub mod actions;
pub mod functions;
pub mod http;
pub mod ingest;
pub mod jobs;
pub mod policy;

mod access;
mod agenda;
mod app;
mod config;
mod destinations;
mod documents;
mod error;
mod export;
mod facets;
mod forward;
mod log;
mod metrics;
mod overview;
mod query;
mod refusals;
mod restart;
mod restored;
mod retention;
mod retrievals;
mod scope;
mod tenants;
mod tokens;
mod verify;
mod viewer;
mod viewing;
mod web;
mod workos;

pub use app::App;
pub use config::{Config, ExportQuotas};
pub use error::{Error, FieldError, Result};
pub use indelible_log::row_key;
