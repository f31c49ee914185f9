//! Chooses the cheapest path to the target recall. Each choice changes where two costs are equal, so time has no step.
//!
//! It chooses twice. The size of the fiber says whether to rank clusters at all. If so, the first of them show the
//! fiber around the query, which says whether to go on scanning or to walk.

use super::misses::MissBudget;
use super::short_codes;
use crate::fiber::Outline;
use crate::index::{Index, SPACING_RANK, ScanEffort, WalkEffort};
use crate::search::fitted::{BITS_PER_CODE, FALLS_APART, VALUES_PER_CODE, WALK_COST, WORTH_A_LOOK};
use crate::search::{Reason, Strategy};

/// How a query will be run.
#[derive(Clone, Copy, Debug)]
pub(in crate::search) enum AccessPath {
    /// Every match at full precision.
    Exact,
    /// Every match on its coarse row.
    Rows { is_certain: bool },
    /// Every match on its code.
    Codes,
    /// Every match on its short code, and the best on their codes.
    ShortCodes,
    /// The matches of the nearest clusters on their codes, and then more clusters, a walk or short codes.
    Clusters(ClusterPlan),
    /// Every match that may pass the threshold, by the bounds of its cluster and its code, on its coarse row.
    Bounds,
    /// A walk for a target that no scan is known to reach. Every match is scored after it.
    WalkThenRows,
    /// One of the paper's two strategies.
    Paper(Strategy),
}

impl AccessPath {
    /// Whether its ranking holds the very best points, down to any threshold.
    pub(in crate::search) fn misses_nothing(self) -> bool {
        matches!(self, Self::Exact | Self::Rows { is_certain: true } | Self::Bounds | Self::WalkThenRows)
    }
}

/// How a search may go on once it has read its first clusters.
#[derive(Clone, Copy, Debug)]
pub struct ClusterPlan {
    /// How far a scan of clusters looks.
    pub effort: ScanEffort,
    /// Whether it walks.
    pub walking: Walking,
    /// What it costs to turn to short codes, which may be ∞.
    pub by_short_codes: f32,
}

/// Whether a search that has read its first clusters goes on by walking.
#[derive(Clone, Copy, Debug)]
pub enum Walking {
    /// It scans.
    Never,
    /// It walks if the rest of the scan would cost more.
    IfCheaper(WalkEffort),
    /// It walks.
    Always(WalkEffort),
}

/// The cost of a walk that keeps `breadth` matches, where this share of the points around the query match.
///
/// A hop costs less where fewer neighbours match, but more of them are needed. On the benchmark kit's sets, the product
/// grows as the square root until the fiber begins to fall apart.
pub(in crate::search) fn walk_cost(index: &Index, breadth: usize, density: f32) -> f32 {
    let apart = FALLS_APART / density;
    // It also reads about one more row than a scan for each match that it keeps.
    let rows = breadth as f32 * index.costs().row;
    (WALK_COST[0] + WALK_COST[1] * breadth as f32) / density.sqrt() * (1.0 + apart * apart) + rows
}

/// The fewest matches that a walk keeps, unless a walk would cost more than reading so many `matches`.
pub fn walk_width(index: &Index, matches: usize, k: usize, target_recall: f32) -> Option<usize> {
    let is_cheaper = walk_cost(index, breadth(k), matches as f32 / index.points() as f32) < matches as f32;
    (is_cheaper && index.walk_calibration().effort(k, target_recall).farthest > 0.0).then_some(breadth(k))
}

/// The best matches that a walk keeps, for `k` hits. A narrower walk would stall in the first dip.
pub(in crate::search) fn breadth(k: usize) -> usize {
    k.max(SPACING_RANK)
}

/// Whether the best path may read a fiber's cover. If not, the fiber is worked out, and planned by its true size.
pub(in crate::search) fn reads_cover(
    index: &Index,
    strategy: Strategy,
    target_recall: f32,
    fiber: Outline,
    k: usize,
) -> bool {
    short_codes::cover_beats_list(index, fiber, k, target_recall)
        && match plan(index, strategy, target_recall, fiber, k).0 {
            AccessPath::Clusters(ClusterPlan { by_short_codes, .. }) => by_short_codes.is_finite(),
            path => matches!(path, AccessPath::ShortCodes),
        }
}

/// The path to the best `k` points of a fiber.
pub(in crate::search) fn plan(
    index: &Index,
    strategy: Strategy,
    target_recall: f32,
    fiber: Outline,
    k: usize,
) -> (AccessPath, Reason) {
    match strategy {
        Strategy::Exact => return (AccessPath::Exact, Reason::Requested),
        Strategy::Beam | Strategy::Guided => return (AccessPath::Paper(strategy), Reason::Requested),
        _ if target_recall >= 1.0 => return (AccessPath::Exact, Reason::ExactWanted),
        _ => {}
    }
    let costs = index.costs();
    let budget = MissBudget::new(target_recall);
    let matches = fiber.matches as f32;
    let rows = AccessPath::Rows { is_certain: budget.needs_certain_rows() };
    let rows_win = |rescored: f32| matches * costs.row <= costs.projection + matches + rescored * k as f32 * costs.row;
    // Any path reads the row of each hit.
    if strategy != Strategy::Walk && (rows_win(1.0) || index.calibration().bands.is_empty()) {
        return (rows, Reason::FewMatches);
    }

    let effort = index.calibration().effort(fiber.matches, k, target_recall);
    let walk = index.walk_calibration().effort(k, target_recall);
    let effort = match (effort, strategy) {
        (Some(effort), Strategy::Walk) => {
            return (
                AccessPath::Clusters(ClusterPlan {
                    effort,
                    walking: Walking::Always(walk),
                    by_short_codes: f32::INFINITY,
                }),
                Reason::Requested,
            );
        }
        (Some(effort), _) => effort,
        (None, Strategy::Walk) => return (AccessPath::WalkThenRows, Reason::Requested),
        (None, Strategy::Auto) => return (AccessPath::Exact, Reason::OutOfReach),
        (None, _) => return (AccessPath::Rows { is_certain: true }, Reason::OutOfReach),
    };

    let points = index.points() as f32;
    let comparing = fiber.fields_read as f32 * points / VALUES_PER_CODE;
    let by_clusters = costs.clusters(matches, effort.read) + effort.read * comparing;
    let listing = if fiber.is_listed { 0.0 } else { points / BITS_PER_CODE + comparing };
    let by_short_codes =
        short_codes::cost(index, fiber, listing, k, target_recall).filter(|&cost| cost < matches + listing);
    let by_codes = matches + listing;
    let may_walk = strategy == Strategy::Auto && walk.farthest > 0.0;
    let by_walking = costs.ranking + walk_cost(index, breadth(k), matches / points);
    let looks_at_clusters = match by_short_codes {
        Some(cost) => by_clusters < cost || (may_walk && WORTH_A_LOOK * by_walking < cost),
        None => by_clusters < by_codes || (may_walk && by_walking < by_codes),
    };
    if looks_at_clusters {
        let walking = if may_walk { Walking::IfCheaper(walk) } else { Walking::Never };
        let by_short_codes = by_short_codes.unwrap_or(f32::INFINITY);
        (
            AccessPath::Clusters(ClusterPlan { effort, walking, by_short_codes }),
            Reason::NearClusters { read: effort.read },
        )
    } else if rows_win(effort.rescored) {
        (rows, Reason::FewMatches)
    } else if by_short_codes.is_some() {
        (AccessPath::ShortCodes, Reason::ThinFiber)
    } else {
        (AccessPath::Codes, Reason::ThinFiber)
    }
}
