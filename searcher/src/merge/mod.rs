//! Answers requests from the shards of one version, wherever they are, as one index would.
//!
//! Every request comes through here. An unsharded version is the case of one shard, whose own answer needs no merging.

mod description;
mod facets;
mod in_process;
mod page;
mod points;
mod ranking;
mod rounds;
mod scan;
mod search;
mod shards;

pub use description::describe;
pub use facets::count;
pub use in_process::InProcess;
pub use page::Page;
pub use points::get_points;
pub use scan::scan;
pub use search::search;
pub use shards::{EventSink, Shards};
