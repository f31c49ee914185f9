//! The paper's Algorithm 2: walks from the atlas's nearest fiber-present clusters, until k matches are held.

use std::ops::Range;

use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;

use super::marks::Marks;
use super::state::{Scratch, Search};
use super::walker::{Terrain, Trail, Walker};
use super::{Observer, PointId, Query, SearchError, Strategy, Walk, WalkOptions, beam, guided};
use crate::fiber::Fiber;
use crate::index::{Index, Tier};
use crate::kernels::{self, Columns, QuantizedVector};
use crate::schema::Metric;

/// The nearest cluster need not lie in the nearest region.
const REGIONS_AT_ONCE: usize = 6;

/// The index's graph, with potentials from its coarse rows.
pub(super) struct IndexTerrain<'a> {
    pub(super) index: &'a Index,
    pub(super) fiber: &'a Fiber<'a>,
    pub(super) split: &'a QuantizedVector,
    pub(super) query_bias: f32,
    /// A walk may cross it, as it may any point outside the filter.
    pub(super) left_out: Option<PointId>,
}

impl Terrain for IndexTerrain<'_> {
    fn points(&self) -> usize {
        self.index.points()
    }

    fn selectivity(&self) -> f64 {
        self.fiber.matches as f64 / self.points() as f64
    }

    fn neighbours(&self, point: u32) -> &[u32] {
        self.index.neighbours(PointId(point))
    }

    fn matches(&self, point: u32) -> bool {
        self.fiber.contains(point) && self.left_out != Some(PointId(point))
    }

    fn left_out(&self) -> Option<PointId> {
        self.left_out
    }

    fn potentials(&self, points: &[u32], out: &mut [f32]) {
        let vectors = &self.index.contents().vectors;
        points.iter().for_each(|&point| kernels::prefetch(&vectors.scales_and_biases[point as usize]));
        kernels::row_dots(&vectors.coarse, points, self.split, out);
        for (slot, &point) in out.iter_mut().zip(points) {
            let [scale, bias] = vectors.scales_and_biases[point as usize];
            let key = *slot * self.split.scale * scale + bias + self.query_bias;
            *slot = match self.index.schema().metric {
                Metric::Cosine => (-key).max(0.0),
                Metric::Dot => -key,
                Metric::L2 => (-2.0 * key).max(0.0).sqrt(),
            };
        }
    }
}

/// The outer loop's settings.
pub(super) struct Restarts {
    pub(super) strategy: Strategy,
    pub(super) options: WalkOptions,
    pub(super) k: usize,
    pub(super) rng: SmallRng,
}

impl Restarts {
    /// Walks from `clusters`, nearest first with their matches, and adds what it finds to `results`. Gives the number
    /// of walks and of points scored.
    pub(super) fn run(
        mut self,
        terrain: &impl Terrain,
        clusters: impl Iterator<Item = (u32, Vec<u32>)>,
        trail: &mut Trail,
        results: &mut Marks,
        observer: &mut dyn Observer,
    ) -> Result<(u32, usize), SearchError> {
        let (mut clusters, mut walks, mut scored) = (clusters.filter(|(_, matches)| !matches.is_empty()), 0, 0);
        results.reset(terrain.points());
        while walks <= self.options.jump_budget && results.members().len() < self.k {
            let (mut seeds, mut used) = (Vec::new(), Vec::new());
            while seeds.len() < self.options.seed_budget as usize
                && used.len() < self.options.cluster_budget as usize
                && let Some((cluster, mut matches)) = clusters.next()
            {
                let room = self.options.seed_budget as usize - seeds.len();
                seeds.extend_from_slice(matches.partial_shuffle(&mut self.rng, room).0);
                used.push(cluster);
            }
            let mut walker = Walker::new(terrain, trail, self.k, observer.wants_hops());
            let go_on = || if observer.cancelled() { Err(SearchError::Cancelled) } else { Ok(()) };
            let termination = match self.strategy {
                Strategy::Beam => beam::walk(&mut walker, &seeds, self.options, go_on)?,
                _ => guided::walk(&mut walker, &seeds, self.options, go_on)?,
            };
            if walker.hops() == 0 {
                break;
            }
            let walk = if observer.wants_walks() { walker.finish(termination) } else { None };
            let new_matches = trail.results.iter().filter(|&&point| results.insert(point)).count() as u32;
            (walks, scored) = (walks + 1, scored + trail.scored());
            if let Some(walk) = walk {
                observer.walk(Walk { number: walks, clusters: used, seeds: seeds.len() as u32, new_matches, ..walk });
            }
        }
        Ok((walks, scored))
    }
}

/// The fiber-present clusters, nearest first. Of a two-level atlas, those of a few regions at a time.
fn nearest_clusters<'a>(
    index: &'a Index,
    fiber: &'a Fiber<'_>,
    query: &'a QuantizedVector,
) -> impl Iterator<Item = usize> + 'a {
    let ranked = move |tier: Tier, centroids: Columns<'_>, runs: &[Range<usize>]| {
        let (mut present, mut map, mut nearness) = (Vec::new(), Vec::new(), Vec::new());
        for run in runs {
            let (columns, held) = centroids.around(run.clone());
            nearness.resize(held.len(), 0.0);
            kernels::column_dots(query.row(), columns, &mut nearness);
            fiber.cells(tier, run.clone(), &mut map);
            let cells = run.clone().filter(|at| map[at / 64] >> (at % 64) & 1 == 1);
            present.extend(cells.map(|at| (nearness[at - held.start], at)));
        }
        present.sort_by(|a, b| b.0.total_cmp(&a.0));
        present.into_iter().map(|(_, at)| at)
    };
    let atlas = &index.contents().atlas;
    let runs: Vec<Range<usize>> = match atlas.regions.as_ref() {
        Some(regions) => ranked(Tier::Regions, regions.centroids.columns(), std::slice::from_ref(&(0..regions.len())))
            .map(|region| regions.clusters(region))
            .collect(),
        None => std::iter::once(0..index.clusters()).collect(),
    };
    (0..runs.len()).step_by(REGIONS_AT_ONCE).flat_map(move |at| {
        ranked(Tier::Clusters, atlas.centroids.columns(), &runs[at..runs.len().min(at + REGIONS_AT_ONCE)])
    })
}

impl Search<'_> {
    pub(super) fn paper(
        &mut self,
        fiber: &mut Fiber<'_>,
        query: &Query,
        strategy: Strategy,
        k: usize,
    ) -> Result<(), SearchError> {
        let (index, query_bias, left_out) = (self.index, self.query_bias(), self.left_out);
        let Scratch { spare, split, batch, trail, seen: results, .. } = &mut *self.scratch;
        fiber.mask(spare);
        let clusters = nearest_clusters(index, fiber, split).map(|cluster| {
            batch.clear();
            fiber.within(&[index.members(cluster)], spare, batch);
            (cluster as u32, batch.iter().copied().filter(|&point| left_out != Some(PointId(point))).collect())
        });

        let rng = SmallRng::seed_from_u64(crc32fast::hash(bytemuck::cast_slice(self.vector)).into());
        let terrain = IndexTerrain { index, fiber, split, query_bias, left_out };
        let restarts = Restarts { strategy, options: query.walk, k, rng };
        (self.walks, self.scored) = restarts.run(&terrain, clusters, trail, results, self.observer)?;
        let results = results.members().to_vec();
        self.rescore(&results, if query.grouping.is_some() { results.len().max(1) } else { k }, true)
    }
}
