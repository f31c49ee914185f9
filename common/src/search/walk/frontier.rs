//! Chooses the points that a walk expands.

use super::marks::Marks;
use crate::fiber::MaskedFiber;
use crate::kernels::{self, Buffer, Pool};
use crate::search::cascade::{Projection, Scored};

/// The points that a walk may expand next.
#[derive(Debug, Default)]
pub(super) struct Frontier {
    /// Points with their estimates. Some have been expanded since they were added.
    open: Pool,
    /// Points outside the fiber that have been seen, and not estimated.
    outsiders: Buffer<u32>,
    bridges: Buffer<u32>,
    keys: Buffer<f32>,
    positions: Buffer<u32>,
}

impl Frontier {
    pub(super) fn clear(&mut self) {
        self.open.clear();
        self.outsiders.clear();
    }

    /// Adds some matches.
    pub(super) fn add(&mut self, estimates: Scored<'_>) {
        self.open.ids.extend(estimates.points);
        self.open.keys.extend(estimates.keys);
        self.open.bounds.extend(estimates.keys);
    }

    /// Notes some points that have just been seen, whether or not they match.
    pub(super) fn note(&mut self, points: &[u32]) {
        self.outsiders.extend(points);
    }

    /// Adds the noted points outside the fiber that two expanded points link to, and counts them. Such a point lies
    /// among the best matches, so its edges may cross a gap in the fiber.
    pub(super) fn add_bridges(
        &mut self,
        projection: &mut Projection<'_>,
        fiber: MaskedFiber<'_>,
        marks: &Marks,
    ) -> usize {
        let is_bridge = |point| marks.get(point).sightings() >= 2;
        self.bridges.clear();
        self.bridges.extend(&self.outsiders);
        self.bridges.retain(is_bridge);
        self.outsiders.retain(|point| !is_bridge(point));
        fiber.retain_outside(&mut self.bridges);
        projection.measure_around(&self.bridges);
        projection.estimate(&self.bridges, f32::NEG_INFINITY, &mut self.open);
        self.bridges.len()
    }

    /// Appends about `count` of the `best` points that have not been expanded, or all of those if they are fewer.
    pub(super) fn choose_hits(&mut self, best: Scored<'_>, count: usize, marks: &mut Marks, out: &mut Buffer<u32>) {
        let points = best.points;
        for ((slot, &point), &key) in self.keys.reset(points.len()).iter_mut().zip(points).zip(best.keys) {
            *slot = if marks.get(point).is_expanded() { f32::NEG_INFINITY } else { key };
        }
        self.positions.clear();
        kernels::positions_at_least(
            &self.keys,
            kernels::kth_largest(&self.keys, count, count / 3, f32::MIN),
            &mut self.positions,
        );
        // Copies of one vector all tie.
        for &at in self.positions.iter().take(2 * count) {
            marks.expand(points[at as usize]);
            out.extend(&[points[at as usize]]);
        }
    }

    /// Appends about `count` unexpanded points with the best estimates, or all if they are fewer.
    pub(super) fn choose_open(&mut self, count: usize, marks: &mut Marks, out: &mut Buffer<u32>) {
        let wanted = out.len() + count;
        while out.len() < wanted && !self.open.ids.is_empty() {
            let lacking = wanted - out.len();
            let least = kernels::kth_largest(&self.open.keys, lacking, lacking / 2, f32::NEG_INFINITY);
            self.positions.clear();
            kernels::positions_at_least(&self.open.keys, least, &mut self.positions);
            if self.positions.is_empty() {
                break;
            }
            for &at in self.positions.iter().take(2 * lacking).rev() {
                let point = self.open.ids[at as usize];
                self.open.swap_remove(at as usize);
                if !marks.get(point).is_expanded() {
                    marks.expand(point);
                    out.extend(&[point]);
                }
            }
        }
    }
}
