//! Decides, before any point is read, how a segment is searched and how much each stage may miss.

mod access_path;
mod misses;
mod short_codes;

pub(super) use access_path::{AccessPath, breadth, plan, reads_cover, walk_cost};
pub use access_path::{ClusterPlan, Walking, walk_width};
pub use misses::{MissBudget, TopK};
