//! Chooses the cells around each point, with whose points it will be compared.

use fiber_common::index::Lists;
use fiber_common::kernels::{self, Buffer};
use rayon::prelude::*;

use super::cells::Cells;
use super::sample::Sample;
use crate::build::matrix::{BLOCK, Rows};

/// The weights of a cell's radius that are tried. The best is near 0.7 on `tokens`, where 0 finds a fifth less.
const RADIUS_WEIGHTS: [f32; 7] = [0.0, 0.3, 0.5, 0.625, 0.75, 0.875, 1.0];
/// A point probes enough cells to hold this share of the true neighbours. Descent finds the rest more cheaply.
const COVERAGE: f64 = 0.85;
/// The fewest and the most cells that it probes. Descent cannot make up for too few: it finds only what is linked.
const PROBES: [usize; 2] = [6, 40];
/// A larger k needs a cell for every so many neighbours.
const NEIGHBOURS_PER_PROBE: usize = 8;
/// A point chooses among the cells nearest to its own cell's center, of which it scores this many for each probe.
const CANDIDATES_PER_PROBE: usize = 64;

/// How each point chooses its cells.
#[derive(Clone, Copy, Debug)]
pub struct Probing {
    /// See [`Cells::columns`].
    radius_weight: f32,
    /// The cells that it takes.
    probes: usize,
}

/// The positions of the `count` largest values. Of those that tie with the last, the first are taken.
fn largest<'a>(values: &[f32], count: usize, buffer: &'a mut Buffer<u32>) -> &'a [u32] {
    buffer.clear();
    let least = kernels::kth_largest(values, count, 0, f32::MIN);
    kernels::positions_at_least(values, least, buffer);
    if buffer.len() > count {
        buffer.sort_by_key(|&at| values[at as usize] == least);
        buffer.truncate(count);
    }
    buffer
}

impl Probing {
    /// The choice that finds most of the sample's true neighbours, with as few cells as will do.
    pub fn fit(rows: Rows<'_>, cells: &Cells, sample: &Sample, k: usize) -> Self {
        let least = PROBES[0].max(k / NEIGHBOURS_PER_PROBE);
        let most = PROBES[1].max(least);
        // For each weight, how many true neighbours lie in a point's first cell, in its first two, and so on.
        let coverages = RADIUS_WEIGHTS.par_iter().map(|&weight| {
            let scores = rows.scores(&sample.points, &cells.columns(0..cells.len() as u32, weight), cells.len());
            let mut covered = vec![0; most];
            for (scores, truth) in scores.chunks(cells.len()).zip(&sample.truths) {
                let mut best = largest(scores, most, &mut Buffer::default()).to_vec();
                best.sort_by(|&a, &b| scores[b as usize].total_cmp(&scores[a as usize]));
                let rank = |&point: &u32| best.iter().position(|&cell| cell == cells.of_point[point as usize]);
                truth.iter().filter_map(rank).for_each(|rank| covered[rank..].iter_mut().for_each(|sum| *sum += 1));
            }
            (weight, covered)
        });
        let coverages: Vec<(f32, Vec<usize>)> = coverages.collect();
        let (radius_weight, covered) =
            coverages.into_iter().max_by_key(|(_, covered)| covered.iter().sum::<usize>()).expect("some weight");
        let enough = (COVERAGE * sample.neighbours() as f64) as usize;
        Self { radius_weight, probes: (1 + covered.partition_point(|&count| count < enough)).clamp(least, most) }
    }

    /// For each point, the cells that it probes.
    pub fn choose(self, rows: Rows<'_>, cells: &Cells, cluster_starts: &[u32]) -> Lists {
        let every_cell = cells.columns(0..cells.len() as u32, self.radius_weight);
        let by_cluster = cluster_starts.par_windows(2).enumerate().map(|(cluster, bounds)| {
            let own: Vec<u32> = cells.of_cluster(cluster).collect();
            let pairs = own.par_chunks(BLOCK / 4).flat_map_iter(|own| {
                let scores = cells.centers.rows().scores(own, &every_cell, cells.len());
                let scores = scores.chunks(cells.len());
                Vec::from_iter(own.iter().zip(scores).map(|(&cell, scores)| self.of_cell(rows, cells, cell, scores)))
            });
            let pairs: Vec<Vec<(u32, u32)>> = pairs.collect();
            let in_cluster = || pairs.iter().flatten().map(|&(point, cell)| (point - bounds[0], cell));
            Lists::from_pairs((bounds[1] - bounds[0]) as usize, in_cluster)
        });
        Lists::concat(by_cluster.collect())
    }

    /// Pairs each point of a cell with each cell that it probes. `center_scores` are those of this cell's center against
    /// every cell.
    fn of_cell(self, rows: Rows<'_>, cells: &Cells, cell: u32, center_scores: &[f32]) -> Vec<(u32, u32)> {
        let buffer = &mut Buffer::default();
        let candidates = largest(center_scores, CANDIDATES_PER_PROBE * self.probes, buffer).to_vec();
        let columns = cells.columns(candidates.iter().copied(), self.radius_weight);
        let mut pairs = Vec::new();
        for points in cells.members.get(cell as usize).chunks(BLOCK) {
            let scores = rows.scores(points, &columns, candidates.len());
            for (&point, scores) in points.iter().zip(scores.chunks(candidates.len())) {
                pairs.extend(largest(scores, self.probes, buffer).iter().map(|&at| (point, candidates[at as usize])));
            }
        }
        pairs
    }
}
