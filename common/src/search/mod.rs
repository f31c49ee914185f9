//! The strategies, and the planner that chooses among them.
//!
//! `results` takes a query from its plan to its page. Each stage that it calls owns its buffers, takes what it reads and
//! returns what it makes.

mod account;
mod atlas;
mod cascade;
mod facets;
mod fitted;
mod list;
mod nearest;
mod paper;
mod plan;
mod query;
mod results;
mod scan;
mod text;
mod text_query;
mod trial;
mod visited;
mod walk;

pub use account::{
    Answer, Cause, Halves, Hit, Hop, Method, Observer, Phase, Plan, Progress, Reason, Regime, ScanState, Silent, Stall,
    Step, Termination, Walk,
};
pub use cascade::{POINTS_AT_ONCE as EXACT_POINTS_PER_LOOK, cluster_radii};
pub use facets::{Counts, Facet, FacetCounts, Facets, count, matching, matching_in, present, tally};
pub use fitted::NEAR;
pub use list::{Position, compare, list, value_by};
pub use paper::{BEAM_WIDTH, GUIDED_WIDTH};
pub use plan::walk_width;
pub use query::{Grouping, Origin, PassedOver, Query, SearchError, Strategy, WalkOptions};
pub use results::{Candidate, Extent, Pager, Paging, Pass, Scratch, reads_disk, score_sort_key, search};
pub use text::{leading_depth, statistics};
pub use text_query::{Fusion, Leading, Statistics, Text};
pub use trial::{Need, Needs, Trial, WalkTrial, Walked, nearest_of_all, trial};

/// The stages of a query, for the benchmarks that time each alone.
pub mod stages {
    pub use super::atlas::{ClusterRanker, ClusterRanking};
    pub use super::cascade::{Accuracy, Estimator, ExactScorer, Projection, QueryVector, Rank, Rescorer};
    pub use super::nearest::Gatherer;
    pub use super::plan::{ClusterPlan, MissBudget, TopK, Walking};
}
