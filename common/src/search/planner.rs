//! Chooses the cheapest path to the target recall. Each choice changes where two costs are equal, so time has no step.

use super::{Query, Reason, Strategy};
use crate::fiber::Outline;
use crate::index::{Index, ScanEffort};

/// Points rescored per hit, before calibration has said.
const RESCORED_GUESS: f32 = 1.3;
/// Above this target, no point may be lost to the rounding of its coarse row.
const CERTAIN_ABOVE: f32 = 0.98;
/// A field's values that are compared, and the bits of a mask that are listed, in the time of one code.
const VALUES_PER_CODE: f32 = 24.0;
const BITS_PER_CODE: f32 = 64.0;

/// How a query will be run.
#[derive(Clone, Copy, Debug)]
pub(super) enum AccessPath {
    /// Every match at full precision.
    Exact,
    /// Every match on its coarse row.
    Rows { is_certain: bool },
    /// Every match on its code.
    Codes(ScanEffort),
    /// The matches of the nearest clusters on their codes.
    Clusters(ScanEffort),
    /// A walk, and the scan that it may hand over to. Without a calibrated width, it always does.
    Walk { scan: Option<ScanEffort>, width: Option<usize> },
    /// One of the paper's two strategies.
    Paper(Strategy),
}

impl AccessPath {
    /// The name under which it is reported.
    pub(super) fn strategy(self) -> Strategy {
        match self {
            Self::Exact => Strategy::Exact,
            Self::Rows { .. } | Self::Codes(_) | Self::Clusters(_) => Strategy::Scan,
            Self::Walk { .. } => Strategy::Walk,
            Self::Paper(strategy) => strategy,
        }
    }
}

/// The path to the best `k` points of a fiber.
pub(super) fn plan(index: &Index, query: &Query, fiber: Outline, k: usize) -> (AccessPath, Reason) {
    match query.strategy {
        Strategy::Exact => return (AccessPath::Exact, Reason::Requested),
        Strategy::Beam | Strategy::Guided => return (AccessPath::Paper(query.strategy), Reason::Requested),
        _ if query.target_recall >= 1.0 => return (AccessPath::Exact, Reason::ExactWanted),
        _ => {}
    }
    let costs = index.costs();
    let is_auto = query.strategy == Strategy::Auto;
    let matches = fiber.matches as f32;
    let rows = AccessPath::Rows { is_certain: query.target_recall > CERTAIN_ABOVE };
    let rows_win = |rescored: f32| matches * costs.row <= costs.projection + matches + rescored * k as f32 * costs.row;
    if query.strategy != Strategy::Walk && rows_win(RESCORED_GUESS) {
        return (rows, Reason::FewMatches);
    }

    let effort = index.calibration().effort(fiber.matches, k, query.target_recall);
    let walk = effort.and_then(|effort| effort.walk);
    let width = walk.map(|walk| walk.width.ceil() as usize);
    let walking = AccessPath::Walk { scan: effort.map(|effort| effort.scan), width };
    let scan = match effort {
        _ if query.strategy == Strategy::Walk => return (walking, Reason::Requested),
        None if is_auto => return (AccessPath::Exact, Reason::OutOfReach),
        None => return (AccessPath::Rows { is_certain: true }, Reason::OutOfReach),
        Some(effort) => effort.scan,
    };

    let points = index.points() as f32;
    let comparing = fiber.fields_read as f32 * points / VALUES_PER_CODE;
    let by_clusters = costs.clusters(matches, scan.read) + scan.read * comparing;
    let by_codes = matches + if fiber.is_listed { 0.0 } else { points / BITS_PER_CODE + comparing };
    if is_auto && walk.is_some_and(|walk| walk.cost < by_clusters.min(by_codes)) {
        (walking, Reason::BroadFiber)
    } else if by_clusters < by_codes {
        (AccessPath::Clusters(scan), Reason::NearClusters { read: scan.read })
    } else if rows_win(scan.rescored) {
        (rows, Reason::FewMatches)
    } else {
        (AccessPath::Codes(scan), Reason::ThinFiber)
    }
}
