//! The strategies, and the planner that chooses among them.
//!
//! `run` takes a query from its plan to its page. Each stage that it calls owns its buffers, takes what it reads and
//! returns what it makes.

mod account;
mod atlas;
mod binomial;
mod bounds;
mod budget;
mod cascade;
mod exact;
mod facets;
mod gather;
mod observer;
mod paging;
mod paper;
mod planner;
mod progress;
mod query;
mod rank;
mod ranker;
mod run;
mod scan;
mod segment;
mod trial;
mod vector;
mod visited;
mod walk;
mod walk_trial;

pub use account::{Cause, Method, Outlook, Step};
pub use exact::POINTS_AT_ONCE as EXACT_POINTS_PER_LOOK;
pub use facets::{Counts, count, matching, matching_in, tally};
pub use observer::{Hop, Observer, Phase, Plan, Reason, Regime, Silent, Stall, Termination, Walk};
pub use paging::next_page_depth;
pub use paper::{BEAM_WIDTH, GUIDED_WIDTH};
pub use planner::walk_width;
pub use progress::Progress;
pub use query::{Answer, Grouping, Hit, Origin, Query, SearchError, Strategy, WalkOptions};
pub use run::{Scratch, reads_disk, search};
pub use trial::{Need, Needs, Trial, trial};
pub use walk_trial::{WIDENINGS, walk_trial};

/// The stages of a query, for the benchmarks that time each alone.
pub mod stages {
    pub use super::atlas::{ClusterRanker, ClusterRanking, Taken};
    pub use super::budget::{Aim, Budget};
    pub use super::cascade::{Accuracy, Estimator, Projection, Rescorer};
    pub use super::exact::ExactScorer;
    pub use super::gather::Gatherer;
    pub use super::planner::Walking;
    pub use super::rank::Rank;
    pub use super::vector::QueryVector;
}
