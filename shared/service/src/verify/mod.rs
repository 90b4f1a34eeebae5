//! Proving a log: re-hashing its rows, signing and pinning checkpoints, and saying so when they disagree.
//!
//! Whoever can rewrite the table can recompute a chain, so nothing here starts from the table. It starts from the
//! [`pins`] in the locked bucket.

mod check_routes;
mod checkpointing;
mod epoch;
mod full_check;
mod job;
mod mismatch;
mod pin_copies;
mod pins;
mod proof_routes;
mod purged_leaves;
mod removals;
mod signing;
mod state;
mod tree;
mod walk;

pub(crate) use job::{consume, request_checkpoint, request_checkpoint_to_seal, schedule};
pub(crate) use pins::{halted, latest_pin, pin_before, purged_at_restart};
pub(crate) use signing::{sign_note, verifier_keys};
pub(crate) use tree::Tree;
pub(crate) use walk::VOID_LEAF;

use crate::web::Routes;

pub(crate) fn routes() -> Routes {
    check_routes::routes().merge(proof_routes::routes()).merge(pin_copies::routes())
}
