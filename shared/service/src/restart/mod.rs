//! Starting a new epoch, and getting back what a restore of the table lost.
//!
//! A restore leaves three kinds of event out of place. *Recovered* events had been sealed, and are taken up again from
//! the bucket at their own positions. *Moved* events were recorded at those positions after the restore, and are
//! recorded again after them. *Lost* events were in neither place, and can be put back from a copy.

mod plan;
mod put_back;
mod recording;
mod restoring;
mod routes;
mod steps;

pub(crate) use routes::routes;
