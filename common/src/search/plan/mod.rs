//! Decides, before any point is read, how a segment is searched and how much each stage may miss.

mod access_path;
mod fitted;
mod misses;
mod short_codes;

pub(super) use access_path::{AccessPath, breadth, plan, reads_cover, walk_cost};
pub use access_path::{ClusterPlan, Walking, walk_width};
pub(super) use fitted::FITTED;
pub use misses::{MissBudget, TopK};
pub(super) use short_codes::BY_ID as SHORT_CODE_BY_ID;
