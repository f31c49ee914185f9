//! What a search is asked, and why it may fail.

use std::fmt;

use super::text_query::Text;
use crate::fiber::Cancelled;
use crate::filter::Predicate;
use crate::index::{self, PointId};
use crate::schema::{FieldId, MAX_COORDINATE, Value};

/// How a query is answered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Strategy {
    /// The planner picks the cheapest way to reach the target recall.
    #[default]
    Auto,
    /// Scores every match at full precision.
    Exact,
    /// Scores the matches of the nearest clusters, on compact codes first.
    Scan,
    /// Walks the graph until the target recall is reached.
    Walk,
    /// The paper's beam walk (Algorithms 2 and 3).
    Beam,
    /// The paper's drift-guided walk (Algorithms 2 and 4).
    Guided,
}

impl fmt::Display for Strategy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Auto => "auto",
            Self::Exact => "exact",
            Self::Scan => "scan",
            Self::Walk => "walk",
            Self::Beam => "beam",
            Self::Guided => "guided",
        })
    }
}

/// What the hits are to be near.
#[derive(Clone, Debug, PartialEq)]
pub enum Origin {
    /// A vector of the caller's.
    Vector(Vec<f32>),
    /// A stored point, which is left out of the answer.
    Like(PointId),
    /// Nothing: the query's text alone ranks them.
    Text,
}

/// The paper's parameters. All but `jump_budget` are at least 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WalkOptions {
    /// The points that a beam keeps (B). Without one, 40 for the beam walk and 2 for the guided one.
    pub beam_width: Option<u32>,
    /// The descending matches that one expansion adds to the frontier (K_f).
    pub frontier_width: u32,
    /// Expansions in a row that may meet no new match (T).
    pub stall_budget: u32,
    /// Expansions per guided walk.
    pub max_hops: u32,
    /// Restarts after the first walk (J).
    pub jump_budget: u32,
    /// The most points that a walk starts from (n_s).
    pub seed_budget: u32,
    /// The most clusters that supply them (C_max).
    pub cluster_budget: u32,
}

impl Default for WalkOptions {
    fn default() -> Self {
        Self {
            beam_width: None,
            frontier_width: 5,
            stall_budget: 100,
            max_hops: 100,
            jump_budget: 3,
            seed_budget: 10,
            cluster_budget: 5,
        }
    }
}

/// At most `size` hits share a value of `field`. A point without a value is in no group, and one with
/// several is in each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grouping {
    /// Whose values make the groups.
    pub field: FieldId,
    /// At least 1.
    pub size: u32,
}

/// What a search must not give, because the page that it adds to has no room for it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PassedOver {
    /// Points that are hits already.
    pub points: Vec<PointId>,
    /// Values of the grouping's field whose groups are full.
    pub groups: Vec<Value>,
}

/// One search, bound to the index that it will run on.
#[derive(Clone, Debug, PartialEq)]
pub struct Query {
    /// What to be near.
    pub origin: Origin,
    /// Words to rank by. With a vector or a stored point too, the search is hybrid.
    pub text: Option<Box<Text>>,
    /// Which points may be hits.
    pub filter: Predicate,
    /// Hits wanted, at least 1.
    pub k: usize,
    /// Hits to skip first.
    pub offset: usize,
    /// How to search.
    pub strategy: Strategy,
    /// In (0, 1]; 1 means exact.
    pub target_recall: f32,
    /// Hits with a worse score are dropped.
    pub score_threshold: Option<f32>,
    /// A cap on hits that share a value.
    pub grouping: Option<Grouping>,
    /// Empty, except in a later round of a search of several shards.
    pub passed_over: PassedOver,
    /// For the paper's two strategies.
    pub walk: WalkOptions,
}

impl Query {
    /// The recall that a query aims for unless it names another.
    pub const DEFAULT_TARGET: f32 = index::DEFAULT_TARGET;

    /// The ten nearest points at the default recall, with no filter.
    pub fn new(origin: Origin) -> Self {
        Self {
            origin,
            text: None,
            filter: Predicate::EVERYTHING,
            k: 10,
            offset: 0,
            strategy: Strategy::Auto,
            target_recall: Self::DEFAULT_TARGET,
            score_threshold: None,
            grouping: None,
            passed_over: PassedOver::default(),
            walk: WalkOptions::default(),
        }
    }
}

impl From<Cancelled> for SearchError {
    fn from(_: Cancelled) -> Self {
        Self::Cancelled
    }
}

/// Why a search gave no answer.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum SearchError {
    /// The vector has the wrong length.
    #[error("the vector has {given} dimensions and the index has {expected}: embed the query with the index's model")]
    Dimensions {
        /// The query's.
        given: usize,
        /// The index's.
        expected: usize,
    },
    /// A coordinate is NaN, infinite or too large.
    #[error("value {position} of the vector is {value:e}: give finite numbers within ±{MAX_COORDINATE:e}")]
    Coordinate {
        /// Counted from 1.
        position: usize,
        /// What stands there.
        value: f32,
    },
    /// Cosine has no meaning for a vector of zeros.
    #[error("the vector is all zeros, which has no cosine with anything: give one with a direction")]
    ZeroVector,
    /// Its origin is a text that it lacks.
    #[error("the query has nothing to rank by: give a vector, like_id or text")]
    NothingToRankBy,
    /// The observer asked for the search to end.
    #[error("the search was cancelled")]
    Cancelled,
}
