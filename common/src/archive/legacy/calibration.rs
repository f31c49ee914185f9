//! The calibration of formats 1 and 2, which has the walk's widening among the scan's efforts.

use rkyv::{Archive, Deserialize};

use crate::index::{self, Index, WALKED_TARGETS, WalkCalibration, WalkEffort};

/// At each calibrated target, the margin that stands for a walk which was not widened.
const MARGINS: [f32; WALKED_TARGETS.len()] = [0.02, 0.04];
/// The points of each cluster whose spacing is measured.
const SPACING_SAMPLE: usize = 6;

#[derive(Default, Archive, Deserialize)]
pub(super) struct Calibration {
    bands: Vec<Band>,
    given_queries: u32,
}

#[derive(Archive, Deserialize)]
struct Band {
    matches: f32,
    levels: [[Efforts; 11]; 5],
}

#[derive(Clone, Copy, Archive, Deserialize)]
struct Efforts {
    /// The reach, the share that is read, a slack that no search reads, and the points that are rescored.
    scan: Option<[f32; 4]>,
    /// A width and a cost. If the cost is infinite, the width is the widening times k. Otherwise it is of no use.
    walk: Option<[f32; 2]>,
}

impl Calibration {
    pub(super) fn of_scans(&self) -> index::Calibration {
        let effort = |[reach, read, _, rescored]: [f32; 4]| index::ScanEffort { reach, read, rescored };
        let band = |band: &Band| index::Band {
            matches: band.matches,
            levels: band.levels.map(|at_k| at_k.map(|efforts| efforts.scan.map(effort))),
        };
        index::Calibration { bands: self.bands.iter().map(band).collect(), given_queries: self.given_queries }
    }

    /// Without spacings. Format 1 measured nothing that shows whether a walk may end by itself.
    pub(super) fn of_walks(&self) -> WalkCalibration {
        let efforts = match self.bands.last().and_then(|band| band.levels[0][0].walk) {
            Some([widening, f32::INFINITY]) if widening.is_finite() => {
                MARGINS.map(|margin| WalkEffort { margin: (margin * widening).clamp(0.0, 1.0), farthest: 1.0 })
            }
            _ => [WalkEffort::UNTRUSTED; _],
        };
        WalkCalibration { efforts: [efforts; _], spacings: Vec::new() }
    }
}

/// Measures the spacings, which these formats do not store. It reads the rows of some hundred points for each cluster.
pub(in crate::archive) fn with_spacings(index: &Index) -> Index {
    let spacings =
        (0..index.clusters()).map(|cluster| index::cluster_spacing(index, cluster, SPACING_SAMPLE)).collect();
    let walk = WalkCalibration { spacings, ..index.walk_calibration().clone() };
    index.with_calibrations(index.calibration().clone(), walk)
}
