//! Ranks the fiber-present clusters by the best key that each is likely to hold.

use std::ops::Range;

use super::state::{Scratch, Search};
use crate::fiber::Fiber;
use crate::index::Tier;
use crate::kernels::{self, Buffer};

/// The clusters that have been ranked: all of a flat atlas, and of a two-level one those of the regions entered.
#[derive(Debug, Default)]
pub(super) struct Prospects {
    /// The best key that each is likely to hold; −∞ if it has no match, or once it has been read.
    promises: Buffer<f32>,
    /// Which cluster each is, in a two-level atlas.
    clusters: Vec<u32>,
    reach: f32,
    /// The cluster whose center has the best key.
    pub(super) nearest: u32,
    nearest_key: f32,
    pub(super) map: Vec<u64>,
}

impl Search<'_> {
    /// The likely best key of each of some measured clusters, as `level + reach * gain`.
    pub(super) fn prospects(&self, clusters: Range<usize>) -> impl Iterator<Item = (f32, f32)> {
        let (codes, bases, length) = (&self.index.contents().codes, &self.scratch.estimator.query.bases, self.length());
        let [bases, lifts, offsets, spreads] =
            [&bases[..], &codes.lifts, &codes.offsets, &codes.spreads].map(|values| &values[clusters.clone()]);
        let clusters = bases.iter().zip(lifts).zip(offsets).zip(spreads);
        clusters.map(move |(((base, lift), offset), spread)| (lift * base + offset, spread * length))
    }

    /// Starts a ranking, and counts the clusters that may hold a match.
    pub(super) fn promise(&mut self, fiber: &Fiber<'_>, reach: f32) -> usize {
        let prospects = &mut self.scratch.prospects;
        prospects.promises.clear();
        prospects.clusters.clear();
        (prospects.reach, prospects.nearest, prospects.nearest_key) = (reach, 0, f32::NEG_INFINITY);
        match self.regions {
            Some(regions) => self.promise_regions(regions, fiber, reach).min(fiber.matches.max(1)),
            None => self.rank_clusters(fiber, 0..self.index.clusters()),
        }
    }

    /// Adds some measured clusters to the ranking, and counts those that may hold a match.
    fn rank_clusters(&mut self, fiber: &Fiber<'_>, clusters: Range<usize>) -> usize {
        let (mut promises, reach) =
            (std::mem::take(&mut self.scratch.prospects.promises), self.scratch.prospects.reach);
        let (first, slots) = (promises.len(), promises.spare(clusters.len()));
        slots
            .iter_mut()
            .zip(self.prospects(clusters.clone()))
            .for_each(|(slot, (level, gain))| *slot = level + reach * gain);
        promises.advance(clusters.len());
        let Scratch { prospects, estimator, picked, .. } = &mut *self.scratch;

        // An outlier lies in the cluster whose center is nearest, however far that is, and so does a query beside it.
        let bases = &estimator.query.bases[clusters.clone()];
        let best = kernels::kth_largest(bases, 1, 0, f32::MIN);
        if best > prospects.nearest_key {
            picked.clear();
            kernels::positions_at_least(bases, best, picked);
            let at = picked.first().copied().unwrap_or_default() as usize;
            (prospects.nearest, prospects.nearest_key) = ((clusters.start + at) as u32, best);
            promises[first + at] = kernels::kth_largest(&promises, 1, 0, f32::MIN);
        }

        fiber.cells(Tier::Clusters, clusters.clone(), &mut prospects.map);
        let mut present = clusters.len();
        for (word, from) in prospects.map.iter().zip((0..).step_by(64)).skip(clusters.start / 64) {
            let own =
                u64::MAX << clusters.start.saturating_sub(from) & u64::MAX >> (from + 64).saturating_sub(clusters.end);
            let mut absent = !word & own;
            present -= absent.count_ones() as usize;
            while absent != 0 {
                promises[first + from + absent.trailing_zeros() as usize - clusters.start] = f32::NEG_INFINITY;
                absent &= absent - 1;
            }
        }
        prospects.promises = promises;
        present
    }

    /// Leaves about `count` of the most promising unread clusters that reach the floor in `scratch.picked`, in order,
    /// and marks them read.
    pub(super) fn pick_clusters(&mut self, fiber: &Fiber<'_>, count: usize, floor: f32) {
        let bar = |promises: &[f32]| kernels::kth_largest(promises, count, 1 + count / 2, floor.max(f32::MIN));
        let (mut least, mut at_once) = (bar(&self.scratch.prospects.promises), 2);
        // A region is entered if it may hold a better cluster than those that would be picked without it.
        while let Some(regions) = self.regions {
            let ranked = self.scratch.prospects.promises.len();
            for _ in 0..at_once {
                let Some(clusters) = self.enter_region(regions, least) else { break };
                self.scratch.prospects.clusters.extend(clusters.start as u32..clusters.end as u32);
                self.rank_clusters(fiber, clusters);
            }
            if self.scratch.prospects.promises.len() == ranked {
                break;
            }
            (least, at_once) = (bar(&self.scratch.prospects.promises), 2 * at_once);
        }
        let Scratch { prospects: Prospects { promises, clusters, .. }, picked, .. } = &mut *self.scratch;
        picked.clear();
        kernels::positions_at_least(promises, least, picked);
        picked.iter().for_each(|&at| promises[at as usize] = f32::NEG_INFINITY);
        if self.regions.is_some() {
            picked.iter_mut().for_each(|at| *at = clusters[*at as usize]);
            picked.sort_unstable();
        }
    }
}
