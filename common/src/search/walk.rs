//! The calibrated walk: descent within the fiber, on codes, from the matches of the most promising clusters.
//!
//! It tests the filter before any distance, and expands several points at once so that their memory is fetched side by
//! side. Where the fiber is too thin to hold a walk together, or the walk is lost, it hands over to the scan.

use super::restarts::IndexTerrain;
use super::state::{Scratch, Search};
use super::walker::Walker;
use super::{Phase, PointId, SearchError, Termination, Walk};
use crate::fiber::Fiber;
use crate::index::ScanEffort;
use crate::kernels;

/// Under this mean number of matching neighbours, the fiber is likely to fall apart.
const CONNECTED: usize = 4;
/// A walk starts from at least this many clusters, and from about this many matches of each but the nearest.
const SEED_CLUSTERS: usize = 6;
const SEEDS_PER_CLUSTER: usize = 48;
/// Restarts go on while they improve the best matches, up to this many.
const MAX_RESTARTS: usize = 8;

/// What a walk and its restarts read.
#[derive(Default)]
pub(super) struct Footprint {
    pub(super) seeds: usize,
    pub(super) hops: usize,
    pub(super) neighbours: usize,
    pub(super) matching_neighbours: usize,
    pub(super) discovered: usize,
}

impl Footprint {
    pub(super) fn is_cut(&self) -> bool {
        self.matching_neighbours < CONNECTED * self.hops
    }
}

impl Search<'_> {
    pub(super) fn walk_or_scan(
        &mut self,
        fiber: &mut Fiber<'_>,
        k: usize,
        effort: Option<ScanEffort>,
        width: Option<usize>,
    ) -> Result<(), SearchError> {
        fiber.mask(&mut self.scratch.spare);
        self.project(effort.map_or(0.0, |effort| effort.slack));
        let footprint = self.walk(fiber, width.unwrap_or(k).max(k))?;
        let Some(effort) = effort else { return self.whole(fiber, k, true) };
        let floor = self.tighten(k, k / 12, f32::NEG_INFINITY);
        if width.is_none() || footprint.is_cut() || self.scratch.estimated.ids.len() < k || self.is_lost(effort, floor)
        {
            return self.scan(fiber, k, effort);
        }
        self.rescore_estimated(k)
    }

    /// Whether most of the clusters that a scan can usually rule out still promise a hit. The query is then far from
    /// everything that the walk found, and the graph has no slope that leads to its answer.
    fn is_lost(&mut self, effort: ScanEffort, floor: f32) -> bool {
        let (clusters, promises) =
            (self.index.clusters(), |(level, gain): (f32, f32)| level + effort.reach * gain >= floor);
        let is_most = |promising: usize| promising as f32 > (0.8 + 0.2 * effort.read) * clusters as f32;
        if let Some(regions) = self.regions {
            let promising = (0..regions.len()).filter(|&region| promises(self.forecast(regions, region)));
            if !is_most(promising.map(|region| regions.clusters(region).len()).sum()) {
                return false;
            }
            self.measure_all();
        }
        is_most(self.prospects(0..clusters).filter(|&prospect| promises(prospect)).count())
    }

    /// Walks until the best `width` matches seen have all been expanded and a restart finds no better one.
    pub(super) fn walk(&mut self, fiber: &Fiber<'_>, width: usize) -> Result<Footprint, SearchError> {
        let Scratch { seen, expanded, estimated, .. } = &mut *self.scratch;
        seen.reset(self.index.points());
        expanded.reset(self.index.points());
        estimated.clear();
        let per_cluster = fiber.matches.max(1).div_ceil(self.promise(fiber, 0.0).max(1));
        let (mut footprint, mut floor) = (Footprint::default(), f32::NEG_INFINITY);
        for _ in 0..=MAX_RESTARTS {
            let (hops_before, seen_before) = (footprint.hops, self.scratch.seen.members().len());
            let clusters =
                self.seed(fiber, (3 * width).div_ceil(per_cluster.min(SEEDS_PER_CLUSTER)).max(SEED_CLUSTERS));
            let seeds = self.scratch.batch.len();
            footprint.seeds += seeds;
            while !self.scratch.batch.is_empty() {
                self.go_on()?;
                self.estimate_batch(floor);
                floor = self.tighten(width, width / 12, floor);
                while self.expand(fiber, floor, (width / 4).max(6), &mut footprint) && self.scratch.batch.is_empty() {}
            }
            if footprint.hops == hops_before {
                break;
            }
            self.walks += 1;
            if self.observer.wants_walks() {
                self.report(fiber, clusters, seeds, hops_before, seen_before);
            }
        }
        Ok(footprint)
    }

    /// Leaves in `scratch.batch` the matches of the most promising clusters that no walk has entered.
    fn seed(&mut self, fiber: &Fiber<'_>, mut clusters: usize) -> Vec<u32> {
        let span = (SEEDS_PER_CLUSTER * self.index.points() / fiber.matches.max(1)).min(u32::MAX as usize) as u32;
        self.scratch.batch.clear();
        while self.scratch.batch.is_empty() {
            self.pick_clusters(fiber, clusters, f32::NEG_INFINITY);
            let Scratch { picked, seen, .. } = &mut *self.scratch;
            if picked.is_empty() {
                break;
            }
            picked.retain(|cluster| !seen.is_near(self.index.members(cluster as usize)));
            self.list_picked(fiber, span);
            clusters += clusters.div_ceil(2);
        }
        self.scratch.seen.insert_new(&mut self.scratch.batch);
        if self.observer.wants_walks() { self.scratch.picked.to_vec() } else { Vec::new() }
    }

    /// Expands up to `count` of the best unexpanded candidates, leaving their unseen matching neighbours in
    /// `scratch.batch`. False if there was none.
    fn expand(&mut self, fiber: &Fiber<'_>, floor: f32, count: usize, footprint: &mut Footprint) -> bool {
        let Scratch { estimated: pool, expanded, seen, picked, products: open, batch, .. } = &mut *self.scratch;
        let (keys, starts) = (pool.ids.iter().zip(&pool.keys[..]), &self.index.contents().graph.starts[..]);
        for (slot, (&point, &key)) in open.reset(pool.ids.len()).iter_mut().zip(keys) {
            kernels::prefetch(&starts[point as usize]);
            *slot = if expanded.contains(point) { f32::NEG_INFINITY } else { key };
        }
        picked.clear();
        kernels::positions_at_least(open, kernels::kth_largest(open, count, count / 2, floor.max(f32::MIN)), picked);
        picked.truncate(2 * count);
        picked.iter_mut().for_each(|at| *at = pool.ids[*at as usize]);
        expanded.insert_new(picked);
        for &point in &picked[..] {
            kernels::prefetch_all(self.index.neighbours(PointId(point)));
        }
        batch.clear();
        picked.iter().for_each(|&point| batch.extend(self.index.neighbours(PointId(point))));
        footprint.hops += picked.len();
        footprint.neighbours += batch.len();
        fiber.retain(batch);
        footprint.matching_neighbours += batch.len();
        seen.insert_new(batch);
        footprint.discovered += batch.len();
        !picked.is_empty()
    }

    /// Describes the walk that just ended, with the potentials and signals of the paper's walks.
    fn report(
        &mut self,
        fiber: &Fiber<'_>,
        mut clusters: Vec<u32>,
        seeds: usize,
        first_hop: usize,
        seen_before: usize,
    ) {
        let query_bias = self.query_bias();
        let Scratch { split, trail, seen, expanded, .. } = &mut *self.scratch;
        let supplying = &seen.members()[seen_before..][..seeds];
        clusters.retain(|&cluster| {
            let members = self.index.members(cluster as usize);
            supplying
                .get(supplying.partition_point(|&seed| seed < members.start))
                .is_some_and(|&seed| seed < members.end)
        });
        let terrain = IndexTerrain { index: self.index, fiber, split, query_bias, left_out: self.left_out };
        let mut walker = Walker::new(&terrain, trail, 1, self.observer.wants_hops());
        let path = &expanded.members()[first_hop..];
        for &point in &path[if self.observer.wants_hops() { 0 } else { path.len() - 1 }..] {
            walker.see(&[point]);
            walker.expand(point, Phase::Fiber);
        }
        let all_expanded = seen.members().len() == expanded.members().len();
        let termination = if all_expanded { Termination::Converged } else { Termination::EarlyStop };
        if let Some(walk) = walker.finish(termination) {
            let (seeds, fiber_hops) = (seeds as u32, path.len() as u32);
            let new_matches = (seen.members().len() - seen_before) as u32;
            self.observer.walk(Walk { number: self.walks, clusters, seeds, fiber_hops, new_matches, ..walk });
        }
    }
}
