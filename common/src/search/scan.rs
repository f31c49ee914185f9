//! The atlas scan: the codes of the matches, most promising cluster first, until no cluster promises a hit.

use super::SearchError;
use super::state::{Scratch, Search};
use crate::fiber::Fiber;
use crate::index::ScanEffort;
use crate::kernels;
use crate::schema::Metric;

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

    /// Each cluster's likely best key as `level + reach * gain`.
    pub(super) fn prospects(&self) -> impl Iterator<Item = (f32, f32)> {
        let (codes, bases) = (&self.index.contents().codes, &self.scratch.estimator.query.bases);
        let length = if self.metric == Metric::Dot { self.scratch.split.squared_norm.sqrt() } else { 1.0 };
        let clusters = bases.iter().zip(&codes.lifts[..]).zip(&codes.offsets[..]).zip(&codes.spreads[..]);
        clusters.map(move |(((base, lift), offset), spread)| (lift * base + offset, spread * length))
    }

    /// Fills `scratch.promise`, and counts the clusters that may hold a match.
    pub(super) fn promise(&mut self, fiber: &Fiber<'_>, reach: f32) -> usize {
        let mut promise = std::mem::take(&mut self.scratch.promise);
        let slots = promise.reset(self.index.clusters());
        slots.iter_mut().zip(self.prospects()).for_each(|(slot, (level, gain))| *slot = level + reach * gain);
        let Scratch { cluster_map, estimator, picked, nearest, .. } = &mut *self.scratch;

        // An outlier lies in the cluster whose center is nearest, however far that is, and so does a query beside it.
        let bases = &estimator.query.bases;
        picked.clear();
        kernels::positions_at_least(bases, kernels::kth_largest(bases, 1, 0, f32::MIN), picked);
        *nearest = picked.first().copied().unwrap_or_default();
        slots[*nearest as usize] = kernels::kth_largest(slots, 1, 0, f32::MIN);

        fiber.clusters(cluster_map);
        let mut present = 0;
        for (slots, &word) in slots.chunks_mut(64).zip(cluster_map.iter()) {
            let mut absent = !word & u64::MAX >> (64 - slots.len());
            present += slots.len() - absent.count_ones() as usize;
            while absent != 0 {
                slots[absent.trailing_zeros() as usize] = f32::NEG_INFINITY;
                absent &= absent - 1;
            }
        }
        self.scratch.promise = promise;
        present
    }

    /// Leaves about `count` of the most promising unread clusters that reach the floor in `scratch.picked`, and marks them read.
    pub(super) fn pick_clusters(&mut self, count: usize, floor: f32) {
        let Scratch { promise, picked, .. } = &mut *self.scratch;
        picked.clear();
        kernels::positions_at_least(
            promise,
            kernels::kth_largest(promise, count, 1 + count / 2, floor.max(f32::MIN)),
            picked,
        );
        picked.iter().for_each(|&cluster| promise[cluster as usize] = f32::NEG_INFINITY);
    }

    /// Leaves in `scratch.batch` the matches among the first `span` points of each picked cluster, and all those of the
    /// nearest.
    pub(super) fn list_picked(&mut self, fiber: &Fiber<'_>, span: u32) {
        let Scratch { picked, nearest, ranges, spare, batch, .. } = &mut *self.scratch;
        let starts = &self.index.contents().atlas.starts[..];
        ranges.clear();
        ranges.extend(picked.iter().map(|&cluster| {
            let (start, end) = (starts[cluster as usize], starts[cluster as usize + 1]);
            start..if cluster == *nearest { end } else { end.min(start.saturating_add(span)) }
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
            self.pick_clusters((round as usize).saturating_add(1), floor);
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
