//! The strategies, and the planner that chooses among them.

mod observer;
mod query;

pub use observer::{Hop, Observer, Phase, Plan, Reason, Regime, Silent, Stall, Termination, Walk};
pub use query::{Answer, Grouping, Hit, Origin, Query, SearchError, Strategy, WalkOptions};

/// A point's position in the index, in cluster order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PointId(pub u32);
