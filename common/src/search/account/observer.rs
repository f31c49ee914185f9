//! What a search tells of itself as it goes: its plan, and each walk.

use std::fmt;

use super::binomial;
use crate::index::PointId;
use crate::search::{Cause, Strategy};

/// Hears a search's plan and each of its walks. A search skips the work of whatever is not wanted.
pub trait Observer {
    /// Whether to describe the plan and the walks at all.
    fn wants_walks(&self) -> bool {
        true
    }

    /// Whether each walk should list its hops.
    fn wants_hops(&self) -> bool {
        false
    }

    /// Called once, before any walk.
    fn plan(&mut self, plan: Plan);

    /// Called when a walk ends; the next starts after this returns.
    fn walk(&mut self, walk: Walk);

    /// Polled between pieces of work; true ends the search with [`crate::search::SearchError::Cancelled`].
    fn cancelled(&self) -> bool {
        false
    }
}

/// The observer that wants nothing.
#[derive(Clone, Copy, Debug)]
pub struct Silent;

impl Observer for Silent {
    fn wants_walks(&self) -> bool {
        false
    }

    fn plan(&mut self, _: Plan) {}

    fn walk(&mut self, _: Walk) {}
}

/// What the planner knew and chose.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    /// Never `Auto`.
    pub strategy: Strategy,
    /// Points that satisfy the filter.
    pub matches: u64,
    /// Whether `matches` is an estimate.
    pub matches_estimated: bool,
    /// Matches as a share of all points.
    pub selectivity: f64,
    /// Why this strategy; its `Display` is for people.
    pub reason: Reason,
    /// What in the query may call for more passes than this one.
    pub follow_up: Option<Cause>,
}

impl Plan {
    /// The reason, and what may follow, for people.
    pub fn explanation(&self) -> String {
        let follow_up = match self.follow_up {
            Some(Cause::Threshold) => "; if the threshold leaves the page short, every match is then held against it",
            Some(Cause::Groups) => "; deeper passes follow if groups leave the page short",
            Some(Cause::LaterPage) => "; deeper passes follow to reach the offset",
            _ => "",
        };
        format!("{}{follow_up}", self.reason)
    }
}

/// Why the planner chose as it did.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reason {
    /// The query named the strategy.
    Requested,
    /// The target recall is 1.
    ExactWanted,
    /// No approximate way was seen to reach the target on this index.
    OutOfReach,
    /// Choosing among the matches would cost more than scoring them.
    FewMatches,
    /// Choosing among the clusters would cost more than reading every match's code.
    ThinFiber,
    /// It ranks by a text alone.
    Text,
    /// The nearest clusters hold enough of the answer.
    NearClusters {
        /// The share of the matches that calibration expects to be read.
        read: f32,
    },
    /// The fiber is dense enough around the query that a walk reads less than the rest of a scan.
    DenseFiber {
        /// The share of the nearest clusters' points that match.
        density: f32,
    },
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Requested => "the query asked for this strategy",
            Self::ExactWanted => "a target recall of 1 asks for every match at full precision",
            Self::OutOfReach => "no approximate search reached this target recall when the index was calibrated",
            Self::FewMatches => "few points match, so scoring them all is cheapest",
            Self::ThinFiber => "each cluster holds few matches, so all are scored on codes and the best rescored",
            Self::Text => "a text is ranked exactly, by the postings of its words",
            Self::NearClusters { read } => {
                let percent = (100.0 * read).ceil();
                return write!(
                    f,
                    "the nearest clusters, with about {percent}% of the matches, reach the target recall"
                );
            }
            Self::DenseFiber { density } => {
                let percent = (100.0 * density).ceil();
                return write!(
                    f,
                    "about {percent}% of the points near the query match, so a walk costs less than a scan"
                );
            }
        })
    }
}

/// One finished walk.
#[derive(Clone, Debug, PartialEq)]
pub struct Walk {
    /// Counts from 1.
    pub number: u32,
    /// The atlas clusters that supplied the seeds.
    pub clusters: Vec<u32>,
    /// Points that it started from.
    pub seeds: u32,
    /// Expansions in phase 1.
    pub fiber_hops: u32,
    /// Expansions in phase 2.
    pub beam_hops: u32,
    /// Changes of phase, either way.
    pub phase_switches: u32,
    /// Matching points that no earlier walk had found.
    pub new_matches: u32,
    /// Why it ended.
    pub termination: Termination,
    /// The geometry where it ended.
    pub stall: Stall,
    /// Every expansion in order, if the observer wants them.
    pub hops: Vec<Hop>,
}

/// Why a walk ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Termination {
    /// Nothing was left to expand.
    Converged,
    /// The best candidate could not improve the top k.
    EarlyStop,
    /// Too many expansions in a row met no new matching point.
    StallBudget,
    /// The walk used all its expansions.
    MaxHops,
}

/// The geometry at the last point that a walk expanded.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stall {
    /// Which of the paper's three it is.
    pub regime: Regime,
    /// The point and its local signals.
    pub at: Hop,
    /// Neighbours outside the filter that are closer to the query than the point is.
    pub boundary_improving: u32,
    /// Its neighbours.
    pub degree: u32,
    /// Those that satisfy the filter.
    pub matching_neighbours: u32,
    /// Matches as a share of all points.
    pub selectivity: f64,
    /// Whether that share is an estimate. The regime and the chance are then estimates too.
    pub selectivity_estimated: bool,
}

impl Stall {
    /// The chance of so few matching neighbours, if matches were scattered at random.
    pub fn chance(&self) -> f64 {
        binomial::at_most(self.matching_neighbours, self.degree, self.selectivity)
    }
}

/// The paper's three kinds of stall.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Regime {
    /// Fiber density is under half the selectivity.
    TopologicalCut,
    /// The fiber is present, and a way down leads outside it.
    GeometricFold,
    /// The fiber is present, and no neighbour outside it is closer.
    GenuineBasin,
}

/// One expansion.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hop {
    /// The point expanded.
    pub point: PointId,
    /// The phase that chose it.
    pub phase: Phase,
    /// Its distance to the query: 1 − cos, the negated inner product, or the Euclidean distance.
    pub potential: f32,
    /// The share of its neighbours that satisfy the filter.
    pub fiber_density: f32,
    /// Mean change of potential towards the matching neighbours, if it has any.
    pub drift: Option<f32>,
}

/// The two phases of a walk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// Descent along matching neighbours.
    Fiber,
    /// Beam search on the whole graph.
    Beam,
}
