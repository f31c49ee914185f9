//! The best estimates of a scan, which say how good a cluster's forecast must be for it to be read.

use crate::kernels::{self, Buffer};
use crate::search::cascade::Projection;

/// About the best k estimates so far.
#[derive(Debug, Default)]
pub struct BestEstimates {
    best: Vec<f32>,
    /// About the k-th of them, or none while there are fewer.
    kth: Option<f32>,
    positions: Buffer<u32>,
}

impl BestEstimates {
    /// Forgets the last query.
    pub fn clear(&mut self) {
        self.best.clear();
        self.kth = None;
    }

    pub(in crate::search) fn add(&mut self, estimates: &[f32], k: usize) {
        let old_kth = self.kth.unwrap_or(f32::NEG_INFINITY);
        self.positions.clear();
        let least = self.kth.unwrap_or_else(|| kernels::kth_largest(estimates, k, k, old_kth));
        kernels::positions_at_least(estimates, least, &mut self.positions);
        self.best.extend(self.positions.iter().map(|&at| estimates[at as usize]));
        if !self.positions.is_empty() && self.best.len() >= k {
            let kth = kernels::kth_largest(&self.best, k, k / 12, old_kth);
            self.best.retain(|&estimate| estimate >= kth);
            self.kth = Some(kth);
        }
    }

    /// What a forecast must be for its cluster to be read: about the k-th best estimate, or −∞ until there are k.
    pub(in crate::search) fn floor(&self, projection: &Projection<'_>) -> f32 {
        self.kth.map_or(f32::NEG_INFINITY, |kth| kth - projection.noise)
    }
}
