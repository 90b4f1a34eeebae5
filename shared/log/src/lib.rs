//! A tenant's log.
