//! The atlas scan: the codes of the matches, most promising cluster first, until no cluster promises a hit.

use super::SearchError;
use super::state::{Scratch, Search};
use crate::fiber::Fiber;
use crate::index::ScanEffort;
use crate::kernels;

/// Codes read before the floor is first raised; each later stretch is four times as long.
const FIRST_STRETCH: usize = 256;

/// The first round of clusters, as a share of those that a scan usually reads. Each later round is twice as large.
const FIRST_ROUND: f32 = 0.08;

impl Search<'_> {
    /// Reads the code of every match.
    pub(super) fn all_codes(&mut self, fiber: &mut Fiber<'_>, k: usize, effort: ScanEffort) -> Result<(), SearchError> {
        let (points, codes) = (fiber.list(&mut self.scratch.spare), &self.index.contents().codes.points[..]);
        points.iter().take(super::rescore::IN_FLIGHT).for_each(|&point| kernels::prefetch(&codes[point as usize]));
        self.project(effort.slack);
        self.measure_around(points);
        self.scratch.estimated.clear();
        self.estimate_all(points, k, f32::NEG_INFINITY)?;
        self.rescore_estimated(k)
    }

    /// Adds points to the candidates, and gives the new floor.
    fn estimate_all(&mut self, mut points: &[u32], k: usize, mut floor: f32) -> Result<f32, SearchError> {
        let mut stretch = FIRST_STRETCH.max(k.saturating_mul(8)) * if floor.is_finite() { 16 } else { 1 };
        while !points.is_empty() {
            let (now, later) = points.split_at(if points.len() < 3 * stretch { points.len() } else { stretch });
            let Scratch { estimator, estimated, .. } = &mut *self.scratch;
            kernels::estimate(&self.index.contents().codes.points, now, &estimator.query, floor, estimated);
            self.scored += now.len();
            self.go_on()?;
            (floor, points, stretch) = (
                self.tighten(k, if later.is_empty() { k / 12 } else { k / 2 }, floor),
                later,
                (4 * stretch).min(1 << 16),
            );
        }
        Ok(floor)
    }

    /// Leaves in `scratch.batch` the matches among the first `span` points of each picked cluster, and all those of the
    /// nearest.
    pub(super) fn list_picked(&mut self, fiber: &Fiber<'_>, span: u32) {
        let Scratch { picked, prospects, ranges, spare, batch, .. } = &mut *self.scratch;
        let starts = &self.index.contents().atlas.starts[..];
        ranges.clear();
        ranges.extend(picked.iter().map(|&cluster| {
            let (start, end) = (starts[cluster as usize], starts[cluster as usize + 1]);
            start..if cluster == prospects.nearest { end } else { end.min(start.saturating_add(span)) }
        }));
        ranges.dedup_by(|next, last| {
            let touches = last.end == next.start;
            last.end = if touches { next.end } else { last.end };
            touches
        });
        batch.clear();
        fiber.within(ranges, spare, batch);
    }

    pub(super) fn scan(&mut self, fiber: &mut Fiber<'_>, k: usize, effort: ScanEffort) -> Result<(), SearchError> {
        fiber.mask(&mut self.scratch.spare);
        self.project(effort.slack);
        self.scratch.estimated.clear();
        let present = self.promise(fiber, effort.reach) as f32;
        // Clusters are taken in growing rounds, which needs no sort and gives the kernels long lists.
        let mut round = present * (FIRST_ROUND * effort.read).max(3.0 * k as f32 / fiber.matches.max(1) as f32);
        let mut floor = f32::NEG_INFINITY;
        loop {
            self.pick_clusters(fiber, (round as usize).saturating_add(1), floor);
            if self.scratch.picked.is_empty() {
                return self.rescore_estimated(k);
            }
            self.list_picked(fiber, u32::MAX);
            let batch = std::mem::take(&mut self.scratch.batch);
            let raised = self.estimate_all(&batch, k, floor);
            self.scratch.batch = batch;
            (floor, round) = (raised?, round.max(1.0) * 2.0);
        }
    }
}
