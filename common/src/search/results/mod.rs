//! From the rankings of the segments to a query's page.

mod paging;
mod ranker;
mod run;

pub use paging::next_page_depth;
pub use run::{Scratch, reads_disk, search};
