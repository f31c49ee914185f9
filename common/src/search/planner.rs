//! Chooses the cheapest way to the target recall. Each choice changes where two costs are equal, so time has no step.

use super::walk::Footprint;
use super::{Query, Reason, Strategy};
use crate::fiber::Outline;
use crate::index::{Index, ScanEffort};

/// Points rescored per hit, before calibration has said.
const RESCORED_GUESS: f32 = 1.3;
/// The query for which it is decided, once, which fibers to list. A wrong guess costs a little time.
const USUAL_K: usize = 25;
const USUAL_TARGET: f32 = Query::DEFAULT_TARGET;

/// How a query will be run.
#[derive(Clone, Copy, Debug)]
pub(super) enum Way {
    Exact,
    /// Every match on its coarse row.
    Whole {
        certain: bool,
    },
    /// Every match on its code.
    Codes(ScanEffort),
    /// The matches of the nearest clusters on their codes.
    Clusters(ScanEffort),
    /// Without a calibrated width, a walk always hands over.
    Walk(Option<ScanEffort>, Option<usize>),
    Paper(Strategy),
}

impl Way {
    pub(super) fn strategy(self) -> Strategy {
        match self {
            Self::Exact => Strategy::Exact,
            Self::Whole { .. } | Self::Codes(_) | Self::Clusters(_) => Strategy::Scan,
            Self::Walk(..) => Strategy::Walk,
            Self::Paper(strategy) => strategy,
        }
    }
}

/// The cost of each step on one index, where 1 is a code fetched at random and scored.
#[derive(Clone, Copy, Debug, Default)]
pub struct Costs {
    /// A coarse row.
    pub row: f32,
    /// Turning a query to the codes' axes.
    projection: f32,
    /// Ranking the clusters.
    ranking: f32,
    /// Listing the matches of every cluster.
    listing: f32,
    points: f32,
    /// The size up to which a fiber is likely to be read whole.
    pub(super) worth_listing: usize,
}

impl Costs {
    pub(crate) fn of(index: &Index) -> Self {
        let (dimensions, axes) = (index.schema().dimensions as usize, index.contents().codes.steps.len());
        let (clusters, points) = (index.clusters() as f32, index.points() as f32);
        // A search enters about a third of the regions.
        let ranked = if index.regions() > 0 { index.regions() + index.clusters() / 3 } else { index.clusters() };
        let mut costs = Self {
            row: 1.5 + 1.2 * dimensions.div_ceil(64) as f32,
            projection: 100.0 + 0.25 * (axes * (dimensions + ranked) / 64) as f32,
            ranking: 500.0 + ranked as f32,
            listing: 8.0 * clusters + points / 64.0,
            points,
            worth_listing: 0,
        };
        let is_thin = |&size: &usize| {
            let read = index.calibration().effort(size, USUAL_K, USUAL_TARGET).map_or(1.0, |effort| effort.scan.read);
            size < index.points() && size as f32 <= costs.clusters(size as f32, read)
        };
        let thin = std::iter::successors(Some(64), |size| Some(size + size / 8)).take_while(is_thin);
        costs.worth_listing = thin.last().unwrap_or(64);
        costs
    }

    /// Reading a share of the clusters. Codes that lie close together cost less.
    pub fn clusters(&self, matches: f32, read: f32) -> f32 {
        self.ranking + read * (self.listing + matches * (1.0 - 0.45 * (matches / self.points).sqrt()))
    }

    pub(super) fn walk(&self, footprint: &Footprint) -> f32 {
        let Footprint { seeds, hops, neighbours, matching_neighbours, discovered } = *footprint;
        let listed = 0.4 * neighbours as f32 + 0.5 * matching_neighbours as f32;
        1.5 * self.ranking + 1.2 * seeds as f32 + 35.0 * hops as f32 + listed + 1.5 * discovered as f32
    }

    pub(super) fn plan(&self, index: &Index, query: &Query, fiber: Outline, k: usize) -> (Way, Reason) {
        let Outline { matches, is_listed, fields_read } = fiber;
        let is_auto = query.strategy == Strategy::Auto;
        match query.strategy {
            Strategy::Exact => return (Way::Exact, Reason::Requested),
            Strategy::Beam | Strategy::Guided => return (Way::Paper(query.strategy), Reason::Requested),
            _ if query.target_recall >= 1.0 => return (Way::Exact, Reason::ExactWanted),
            _ => {}
        }
        let (size, whole) = (matches as f32, Way::Whole { certain: query.target_recall > 0.98 });
        let whole_wins = |rescored: f32| size * self.row <= self.projection + size + rescored * k as f32 * self.row;
        if query.strategy != Strategy::Walk && whole_wins(RESCORED_GUESS) {
            return (whole, Reason::FewMatches);
        }
        let effort = index.calibration().effort(matches, k, query.target_recall);
        let walk = effort.and_then(|effort| effort.walk);
        let walking = Way::Walk(effort.map(|effort| effort.scan), walk.map(|walk| walk.width.ceil() as usize));
        let scan = match effort {
            _ if query.strategy == Strategy::Walk => return (walking, Reason::Requested),
            None if is_auto => return (Way::Exact, Reason::OutOfReach),
            None => return (Way::Whole { certain: true }, Reason::OutOfReach),
            Some(effort) => effort.scan,
        };
        let comparing = fields_read as f32 * self.points / 24.0;
        let clusters = self.clusters(size, scan.read) + scan.read * comparing;
        let codes = size + if is_listed { 0.0 } else { self.points / 64.0 + comparing };
        if is_auto && walk.is_some_and(|walk| walk.cost < clusters.min(codes)) {
            (walking, Reason::BroadFiber)
        } else if clusters < codes {
            (Way::Clusters(scan), Reason::NearClusters { read: scan.read })
        } else if whole_wins(scan.rescored) {
            (whole, Reason::FewMatches)
        } else {
            (Way::Codes(scan), Reason::ThinFiber)
        }
    }
}
