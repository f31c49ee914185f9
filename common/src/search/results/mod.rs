//! From a ranked source to a query's page.
//!
//! The `pager` decides how deep each ranking goes and which candidates are hits, under the limit of `groups`. It knows
//! no kind of ranking, and serves the merge of shards too. Within one shard it reads a `source`: `by_vector`,
//! `by_text` or `hybrid`. `run` picks the source for a query.

mod by_text;
mod by_vector;
mod groups;
mod hybrid;
mod pager;
mod ranker;
mod run;
mod source;

pub use by_vector::score_sort_key;
pub use pager::{Candidate, Extent, Pager, Paging, Pass};
pub use run::{Scratch, reads_disk, search};
