//! The calibration of formats 1 and 2, which has the walk's widening among the scan's efforts.

use rkyv::{Archive, Deserialize};

use crate::index::{self, WalkCalibration};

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

    pub(super) fn of_walks(&self) -> WalkCalibration {
        match self.bands.last().and_then(|band| band.levels[0][0].walk) {
            Some([width, f32::INFINITY]) => WalkCalibration { widening: (width != f32::INFINITY).then_some(width) },
            _ => WalkCalibration::default(),
        }
    }
}
