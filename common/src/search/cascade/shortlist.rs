//! The candidates that their codes have not ruled out.

use super::Projection;
use crate::kernels::{self, Pool};

/// Points with their estimated keys, and the floor that a point's bound must reach to stay.
#[derive(Debug)]
pub struct Shortlist {
    pool: Pool,
    floor: f32,
}

impl Default for Shortlist {
    fn default() -> Self {
        Self { pool: Pool::default(), floor: f32::NEG_INFINITY }
    }
}

impl Shortlist {
    /// The candidates, in no particular order.
    pub fn points(&self) -> &[u32] {
        &self.pool.ids
    }

    /// Each candidate's estimated key.
    pub(in crate::search) fn keys(&self) -> &[f32] {
        &self.pool.keys
    }

    /// About the k-th best estimate so far, or −∞ while there are fewer than k.
    pub(in crate::search) fn floor(&self) -> f32 {
        self.floor
    }

    pub(in crate::search) fn clear(&mut self) {
        self.pool.clear();
        self.floor = f32::NEG_INFINITY;
    }

    /// Estimates some points of measured clusters, and keeps those that may reach the floor.
    pub(in crate::search) fn add(&mut self, projection: &Projection<'_>, points: &[u32]) {
        projection.estimate(points, self.floor, &mut self.pool);
    }

    /// Raises the floor to the k-th best estimate, and drops the candidates whose bounds are under it. The floor is
    /// found sooner if `spare` more estimates may pass it.
    pub(in crate::search) fn tighten(&mut self, projection: &Projection<'_>, k: usize, spare: usize) {
        let kth = kernels::kth_largest(&self.pool.keys, k, spare, self.floor);
        self.floor = self.floor.max(kth - projection.noise);
        kernels::prune(&mut self.pool, self.floor);
    }

    /// As [`Shortlist::tighten`], with no regard to the floor so far.
    pub(in crate::search) fn tighten_afresh(&mut self, projection: &Projection<'_>, k: usize, spare: usize) {
        self.floor = f32::NEG_INFINITY;
        self.tighten(projection, k, spare);
    }
}
