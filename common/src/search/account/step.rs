//! What a search really ran, in order, and the work in each step.

use crate::search::Strategy;

/// A part of a search that went one way for one reason.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Step {
    /// How it found its candidates.
    pub method: Method,
    /// Why it ran.
    pub cause: Cause,
    /// The segment that it searched, counted from 0.
    pub segment: u32,
    /// The best matches that it looked for.
    pub depth: usize,
    /// Clusters whose matches it listed.
    pub clusters_read: usize,
    /// Short codes that it read. Under an AND or an OR, some are of no match or of the same one.
    pub short_codes_scored: usize,
    /// Points that it estimated from their codes.
    pub codes_scored: usize,
    /// Points whose rows it read.
    pub rows_rescored: usize,
    /// Points that it scored at sixteen bits or more.
    pub final_scores: usize,
    /// Postings of words that it decoded or looked up.
    pub postings_read: usize,
    /// Where it stopped reading clusters, if that ended it.
    pub stop: Option<ScanState>,
    /// The state after each round of a scan, if the observer wants hops.
    pub rounds: Vec<ScanState>,
}

/// How a step finds its candidates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Method {
    /// Every match at full precision.
    #[default]
    Exact,
    /// Every match on its row.
    Rows,
    /// Every match on its code, or on its short code and the best on their codes.
    Codes,
    /// The matches of the best clusters on their codes.
    Clusters,
    /// A walk from the matches of the nearest clusters.
    Walk,
    /// Further clusters as in a scan, once a walk has handed over.
    Restarts,
    /// Every match that the bounds of its cluster and its code do not put past the threshold.
    Bounds,
    /// The paper's beam walks.
    Beam,
    /// The paper's guided walks.
    Guided,
    /// By BM25, in all segments at once, skipping the postings that cannot give a hit.
    Text,
}

impl Method {
    /// The strategy that it belongs to.
    pub fn strategy(self) -> Strategy {
        match self {
            Self::Exact | Self::Text => Strategy::Exact,
            Self::Rows | Self::Codes | Self::Clusters | Self::Bounds => Strategy::Scan,
            Self::Walk | Self::Restarts => Strategy::Walk,
            Self::Beam => Strategy::Beam,
            Self::Guided => Strategy::Guided,
        }
    }
}

/// Why a step ran.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Cause {
    /// It is the first, and follows the plan.
    #[default]
    Planned,
    /// The walk may have missed too many, or a scan had become cheaper.
    WalkRanOut,
    /// The best points lay farther above their clusters' levels than calibration had seen.
    LongStretch,
    /// The codes' estimates told too little of this query, so every candidate is rescored from here on.
    UnreliableCodes,
    /// No walk is known to reach the target on this index.
    OutOfReach,
    /// Full groups left the page short.
    Groups,
    /// The page lies past the hits so far.
    LaterPage,
    /// The threshold left the page short, and only a search that misses nothing shows that no more pass.
    Threshold,
    /// A segment that an update added may hold some of the best points.
    Segment,
    /// Points past both rankings of a hybrid search could still be hits.
    Fusion,
}

/// What a scan knows of the clusters that it has not read. It reads on while `best_unread` reaches `needed`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ScanState {
    /// The score that a cluster must promise: about the k-th best so far. There is none until k points are held.
    pub needed: Option<f32>,
    /// The best score that an unread cluster promises. There is none if every cluster with a match has been read.
    pub best_unread: Option<f32>,
}
