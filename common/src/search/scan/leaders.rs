//! The best estimates of a scan, which say how good a cluster's forecast must be for it to be read.

use super::Stretch;
use crate::kernels::{self, Buffer, Pool};
use crate::search::cascade::{Projection, Scored};

/// About the best k estimates so far.
#[derive(Debug, Default)]
pub struct Leaders {
    /// Its bounds repeat its keys.
    best: Pool,
    /// About the k-th of them, or none while there are fewer.
    kth: Option<f32>,
    positions: Buffer<u32>,
    stretches: Buffer<f32>,
}

impl Leaders {
    /// Forgets the last query.
    pub fn clear(&mut self) {
        self.best.clear();
        self.kth = None;
    }

    pub(in crate::search) fn add(&mut self, estimates: Scored<'_>, k: usize) {
        let old_kth = self.kth.unwrap_or(f32::NEG_INFINITY);
        self.positions.clear();
        kernels::positions_at_least(
            estimates.keys,
            kernels::kth_largest(estimates.keys, k, k, old_kth),
            &mut self.positions,
        );
        let (points, keys, bounds) = self.best.spare(self.positions.len());
        for (slot, &at) in self.positions.iter().enumerate() {
            points[slot] = estimates.points[at as usize];
            keys[slot] = estimates.keys[at as usize];
            bounds[slot] = keys[slot];
        }
        self.best.advance(self.positions.len());
        if !self.positions.is_empty() && self.best.ids.len() >= k {
            let kth = kernels::kth_largest(&self.best.keys, k, k / 12, old_kth);
            kernels::prune(&mut self.best, kth);
            self.kth = Some(kth);
        }
    }

    /// What a forecast at the calibrated `reach` must be for its cluster to be read: about the k-th best estimate,
    /// nudged by the leaders' stretch. It is −∞ until there are k leaders.
    pub(in crate::search) fn floor(&mut self, projection: &Projection<'_>, reach: f32) -> f32 {
        let Some(kth) = self.kth else { return f32::NEG_INFINITY };
        let best = self.best.ids.iter().copied().zip(self.best.keys.iter().copied());
        kth - projection.noise - Stretch::of(projection, best, f32::INFINITY, reach, &mut self.stretches).nudge()
    }
}
