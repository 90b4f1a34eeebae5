//! Searching by columns. Each search visits the segments and the tail side by side, passes over what times, statistics
//! and Bloom filters rule out, and reads only the records that it returns or must look into.

mod chart;
mod facets;
mod network;
mod page;
mod scan;
mod selection;
mod source;
mod text;

pub use chart::{Histogram, histogram};
pub use facets::{Facets, facets};
pub use network::Network;
pub use page::{Order, Page, Rank, page};
pub use scan::Search;
pub use selection::{Selection, Test};
pub use text::{TextQuery, Words};

pub use crate::counts::Count;
