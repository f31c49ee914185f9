//! What a walk needs to know of one graph.

use rkyv::{Archive, Deserialize, Serialize};

use super::calibration::{DEFAULT_TARGET, between};
use super::sections::{Kind, Section};

pub(crate) static WALK_CALIBRATION: Kind<WalkCalibration> = Kind::required("calibration.walk", 1);

impl Section for WalkCalibration {}

/// A point's *spacing* is the distance to its neighbour of this rank. No walk keeps fewer matches.
pub const SPACING_RANK: usize = 10;
/// The most leading edges that a point chooses. Few points get many more from the choices of others.
pub const MOST_LEADING: usize = 32;
/// The values of k at which walks are calibrated. Any other takes the nearest, or lies between them.
pub const WALKED_KS: [usize; 2] = [SPACING_RANK, 30];
/// The same for the target recall.
pub const WALKED_TARGETS: [f32; 2] = [DEFAULT_TARGET, 0.99];

/// How far a walk looks, and for which queries that is enough.
#[derive(Clone, Copy, Debug, PartialEq, Archive, Serialize, Deserialize)]
pub struct WalkEffort {
    /// A match is expanded if it is farther than the k-th by no more than this share. A far query adds to it.
    pub margin: f32,
    /// From this farness on, a walk hands over to a scan of every code. No farness is over 1.
    pub farthest: f32,
}

impl WalkEffort {
    /// Every walk hands over to a scan of the best clusters, so `auto` begins none.
    pub const UNTRUSTED: Self = Self { margin: 0.0, farthest: 0.0 };

    /// Whether a query lies beyond the farness up to which some walks were seen to do. No forecast is trusted then either.
    pub(crate) fn is_lost_at(self, farness: f32) -> bool {
        0.0 < self.farthest && self.farthest < farness
    }
}

/// The effort that walks need on one graph.
#[derive(Clone, Debug, PartialEq, Archive, Serialize, Deserialize)]
pub struct WalkCalibration {
    /// By [`WALKED_KS`], then by [`WALKED_TARGETS`].
    pub efforts: [[WalkEffort; WALKED_TARGETS.len()]; WALKED_KS.len()],
    /// For each cluster, the mean spacing of its points. For dot it is between their directions.
    pub spacings: Vec<f32>,
}

impl Default for WalkCalibration {
    fn default() -> Self {
        Self { efforts: [[WalkEffort::UNTRUSTED; _]; _], spacings: Vec::new() }
    }
}

impl WalkCalibration {
    /// The effort for a query, interpolated so that it has no steps. Beyond the highest target, no walk is known to do.
    pub fn effort(&self, k: usize, target_recall: f32) -> WalkEffort {
        let misses = WALKED_TARGETS.map(|target| 1.0 - target);
        let mut sum = WalkEffort::UNTRUSTED;
        if target_recall > WALKED_TARGETS[WALKED_TARGETS.len() - 1] {
            return sum;
        }
        for (k_at, by_k) in between(k as f32, WALKED_KS.len(), |at| WALKED_KS[at] as f32) {
            for (miss_at, by_miss) in between(1.0 - target_recall, misses.len(), |at| misses[misses.len() - 1 - at]) {
                let WalkEffort { margin, farthest } = self.efforts[k_at][misses.len() - 1 - miss_at];
                sum.margin += by_k * by_miss * margin;
                sum.farthest += by_k * by_miss * farthest;
            }
        }
        sum
    }

    /// It is 0 where it has not been measured, which makes every query far.
    #[inline]
    pub(crate) fn spacing(&self, cluster: usize) -> f32 {
        self.spacings.get(cluster).copied().unwrap_or(0.0)
    }

    pub(super) fn is_sound(&self) -> bool {
        let is_share = |value: f32| (0.0..=1.0).contains(&value);
        self.efforts.as_flattened().iter().all(|effort| is_share(effort.margin) && is_share(effort.farthest))
    }
}

/// The edges of a point that lead in distinct directions. They come first in its list, and rise. So do the others, after
/// them. Where a list rises throughout, all its edges lead.
#[inline]
pub fn leading_edges(list: &[u32]) -> &[u32] {
    &list[..list.windows(2).position(|pair| pair[1] < pair[0]).map_or(list.len(), |last| last + 1)]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_leading_edges_end_where_the_list_first_falls() {
        assert_eq!(leading_edges(&[2, 5, 9, 3, 4, 11]), [2, 5, 9]);
        assert_eq!(leading_edges(&[2, 5, 9]), [2, 5, 9]);
        assert!(leading_edges(&[]).is_empty());
    }

    #[test]
    fn efforts_lie_between_those_that_were_calibrated() {
        let effort = |margin| WalkEffort { margin, farthest: 1.0 };
        let calibration =
            WalkCalibration { efforts: [[0.02, 0.04], [0.01, 0.03]].map(|at| at.map(effort)), spacings: vec![] };
        let margin = |k, target| calibration.effort(k, target).margin;
        assert_eq!([margin(1, 0.8), margin(10, 0.99), margin(500, 0.5)], [0.02, 0.04, 0.01]);
        assert!((0.011..0.019).contains(&margin(20, 0.95)) && (0.021..0.039).contains(&margin(10, 0.97)));
        assert_eq!(calibration.effort(10, 0.995), WalkEffort::UNTRUSTED);
    }
}
