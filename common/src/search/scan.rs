//! The scan: estimates the matches on their codes, either all of them or those of the best clusters.

use super::atlas::{ClusterRanker, MatchLister};
use super::cascade::{LINES_IN_FLIGHT, Projection, Shortlist};
use super::{Progress, SearchError};
use crate::fiber::MaskedFiber;
use crate::index::{Index, ScanEffort};
use crate::kernels::{self, Buffer};

/// Codes read before the floor is first raised. Each later stretch is four times as long, up to the longest.
const FIRST_STRETCH: usize = 256;
const LONGEST_STRETCH: usize = 1 << 16;

/// The first round of clusters, as a share of those that a scan usually reads. Each later round is twice as large.
const FIRST_ROUND: f32 = 0.08;
/// The first round is also large enough to hold about this many matches per hit.
const FIRST_MATCHES_PER_HIT: f32 = 3.0;

/// Starts fetching the first codes of a list, so that they arrive while the query is projected.
pub(super) fn prefetch_codes(index: &Index, points: &[u32]) {
    let codes = &index.contents().codes.points[..];
    points.iter().take(LINES_IN_FLIGHT).for_each(|&point| kernels::prefetch(&codes[point as usize]));
}

/// Makes a shortlist by reading codes in bulk.
#[derive(Debug, Default)]
pub struct Scanner {
    ranker: ClusterRanker,
    lister: MatchLister,
    /// The matches of one round's clusters.
    matches: Buffer<u32>,
    shortlist: Shortlist,
}

impl Scanner {
    /// Reads the code of every one of some points.
    pub fn scan_points(
        &mut self,
        projection: &mut Projection<'_>,
        points: &[u32],
        k: usize,
        progress: &mut Progress<'_>,
    ) -> Result<&Shortlist, SearchError> {
        projection.measure_around(points);
        self.shortlist.clear();
        estimate(projection, points, k, &mut self.shortlist, progress)?;
        Ok(&self.shortlist)
    }

    /// Reads the matches of the best clusters, in rounds.
    ///
    /// Each round raises the shortlist's floor to about the k-th best estimate. The scan stops when no unread cluster's
    /// forecast, at the calibrated reach, is as high as that floor.
    pub fn scan_clusters(
        &mut self,
        projection: &mut Projection<'_>,
        fiber: MaskedFiber<'_>,
        k: usize,
        effort: ScanEffort,
        progress: &mut Progress<'_>,
    ) -> Result<&Shortlist, SearchError> {
        let index = projection.index();
        let mut ranking = self.ranker.rank(projection, fiber, effort.reach);
        self.shortlist.clear();
        // Growing rounds need no sort of the clusters, and give the kernels long lists.
        let least_share = FIRST_MATCHES_PER_HIT * k as f32 / fiber.matches.max(1) as f32;
        let mut round = ranking.present as f32 * (FIRST_ROUND * effort.read).max(least_share);
        loop {
            let clusters =
                ranking.take(projection, (round as usize).saturating_add(1), self.shortlist.floor()).clusters;
            if clusters.is_empty() {
                return Ok(&self.shortlist);
            }
            self.lister.list(fiber, clusters.iter().map(|&cluster| index.members(cluster)), &mut self.matches);
            estimate(projection, &self.matches, k, &mut self.shortlist, progress)?;
            round = round.max(1.0) * 2.0;
        }
    }
}

/// Adds points to the shortlist in growing stretches, and raises its floor after each.
fn estimate(
    projection: &Projection<'_>,
    mut points: &[u32],
    k: usize,
    shortlist: &mut Shortlist,
    progress: &mut Progress<'_>,
) -> Result<(), SearchError> {
    let mut stretch = FIRST_STRETCH.max(k.saturating_mul(8));
    // Once there is a floor, few points pass it, and raising it is less urgent.
    if shortlist.floor().is_finite() {
        stretch *= 16;
    }
    while !points.is_empty() {
        let (now, later) = points.split_at(if points.len() < 3 * stretch { points.len() } else { stretch });
        shortlist.add(projection, now);
        progress.points_scored += now.len();
        progress.check_cancelled()?;
        // Only the last floor decides what is rescored, so the earlier ones may be rough.
        shortlist.tighten(projection, k, if later.is_empty() { k / 12 } else { k / 2 });
        points = later;
        stretch = (4 * stretch).min(LONGEST_STRETCH);
    }
    Ok(())
}
