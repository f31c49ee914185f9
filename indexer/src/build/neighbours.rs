//! Stage 1 of the paper's Algorithm 1, the k nearest neighbours of every point, without comparing all pairs.
//!
//! Each point probes only the cells nearest to it, as a query does in an inverted file. The number of probes is
//! measured first, on a sample whose true neighbours are found by brute force.

use std::cmp::Reverse;

use fiber_common::index::{Lists, Panels};
use fiber_common::kernels::{self, Buffer, TILE_COLUMNS};
use rand::Rng;
use rayon::prelude::*;

use super::cells::Cells;
use super::matrix::{BLOCK, Rows, evenly_spaced, set_bits};
use crate::progress::Stage;

/// The points on which the number of probes is measured.
const SAMPLE: usize = 6 * BLOCK;
/// The share of the sample's true neighbours that must lie in the probed cells. Quantization loses a few more.
const PROBE_COVERAGE: f64 = 0.965;
/// The share that must lie in the candidate cells, from which the probed ones are chosen.
const CANDIDATE_COVERAGE: f64 = 0.995;
/// The most points that are searched for together.
const MAX_BATCH: usize = 2048;

/// A score in the high half and a point in the low half, so that the order of the integers puts the nearest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Neighbour(u64);

impl Neighbour {
    fn new(score: f32, point: u32) -> Self {
        Self(u64::from(descending(score.to_bits())) << 32 | u64::from(point))
    }

    fn score(self) -> f32 {
        f32::from_bits(descending((self.0 >> 32) as u32))
    }

    fn point(self) -> u32 {
        self.0 as u32
    }
}

/// Maps the bits of a float to an integer that is smaller for a larger float. It is its own inverse.
///
/// The bits of negative floats are in that order already, and above those of all others. The others need every bit but
/// the sign flipped.
fn descending(bits: u32) -> u32 {
    let ones_unless_negative = (!bits as i32 >> 31) as u32;
    bits ^ (ones_unless_negative >> 1)
}

/// The nearest neighbours of one point so far, in no order. Trimming it to `k` only when it has doubled is cheaper than
/// keeping a heap.
struct TopK {
    point: u32,
    k: usize,
    neighbours: Vec<Neighbour>,
}

impl TopK {
    fn new(point: u32, k: usize) -> Self {
        Self { point, k, neighbours: Vec::with_capacity(2 * k + TILE_COLUMNS) }
    }

    /// Adds those of `others` whose bit is set in `reached`, except the point itself. A trim raises `floor` to just above
    /// the k-th best score.
    fn add(&mut self, others: &[u32], scores: &[f32], reached: u64, floor: &mut f32) {
        let columns = set_bits(reached).filter(|&column| others[column] != self.point);
        self.neighbours.extend(columns.map(|column| Neighbour::new(scores[column], others[column])));
        if self.neighbours.len() >= 2 * self.k {
            let (_, &mut kth, _) = self.neighbours.select_nth_unstable(self.k - 1);
            self.neighbours.truncate(self.k);
            *floor = kth.score().next_up();
        }
    }

    fn finish(mut self) -> impl Iterator<Item = u32> {
        if self.neighbours.len() > self.k {
            self.neighbours.select_nth_unstable(self.k);
        }
        self.neighbours.into_iter().take(self.k).map(Neighbour::point)
    }
}

/// How many cells the search for each point looks at.
#[derive(Clone, Copy)]
struct ProbeCounts {
    /// A point's candidates are this many cells nearest to the center of its own cell.
    candidates: usize,
    /// It probes this many of them, the nearest to the point itself.
    probes: usize,
}

/// Where the cell of a point's true neighbour ranks among all cells, counting from 1 for the nearest.
struct CellRank {
    from_own_cell: usize,
    from_point: usize,
}

/// An approximate k-nearest-neighbour join of the points with themselves.
struct KnnJoin<'a> {
    rows: Rows<'a>,
    cluster_starts: &'a [u32],
    cells: Cells,
    /// The centers of the cells, as columns.
    center_columns: Panels,
    /// For each cell, its points as columns.
    member_columns: Vec<Panels>,
    k: usize,
}

/// Writes the positions of the `count` largest values, and of those that tie with the last.
fn positions_of_largest(values: &[f32], count: usize, out: &mut Buffer<u32>) {
    out.clear();
    kernels::positions_at_least(values, kernels::kth_largest(values, count, 0, f32::MIN), out);
}

/// The rank that `share` of the ranks do not exceed, or 1 if there are none.
fn quantile(mut ranks: Vec<usize>, share: f64) -> usize {
    ranks.sort_unstable();
    ranks.get((ranks.len() as f64 * share) as usize).copied().unwrap_or(1)
}

impl KnnJoin<'_> {
    /// Finds the neighbours of some points. `probes` gives cells, each with the positions in `points` of those that
    /// probe it.
    fn search<'p>(&self, points: &[u32], probes: impl Iterator<Item = (usize, &'p [u32])>) -> Lists {
        let mut nearest: Vec<TopK> = points.iter().map(|&point| TopK::new(point, self.k)).collect();
        let mut floors = vec![f32::MIN; points.len()];
        for (cell, positions) in probes {
            let probers: Vec<u32> = positions.iter().map(|&position| points[position as usize]).collect();
            let mut prober_floors: Vec<f32> = positions.iter().map(|&position| floors[position as usize]).collect();
            let members = self.cells.members.get(cell);
            let columns = &self.member_columns[cell];
            self.rows.for_each_tile(&probers, columns, &mut prober_floors, |prober, first, scores, reached, floor| {
                nearest[positions[prober] as usize].add(&members[first..], scores, reached, floor);
            });
            for (&position, floor) in positions.iter().zip(prober_floors) {
                floors[position as usize] = floor;
            }
        }
        let mut found = Lists::default();
        for top in nearest {
            found.push(top.finish());
        }
        found
    }

    /// Finds the true neighbours of some points, and ranks the cell of each. `cell_of` gives every point's cell.
    fn rank_true_neighbours(&self, points: &[u32], cell_of: &[u32]) -> Vec<CellRank> {
        let cell_count = self.cells.len();
        let every_position: Vec<u32> = (0..points.len() as u32).collect();
        let truth = self.search(points, (0..cell_count).map(|cell| (cell, &every_position[..])));
        let own_cells: Vec<u32> = points.iter().map(|&point| cell_of[point as usize]).collect();
        let own_cell_scores = self.cells.centers.rows().scores(&own_cells, &self.center_columns, cell_count);
        let point_scores = self.rows.scores(points, &self.center_columns, cell_count);

        let mut ranks = Vec::new();
        let scores = own_cell_scores.chunks(cell_count).zip(point_scores.chunks(cell_count));
        for (position, (own_cell_scores, point_scores)) in scores.enumerate() {
            for &neighbour in truth.get(position) {
                let cell = cell_of[neighbour as usize] as usize;
                let rank = |scores: &[f32]| scores.iter().filter(|&&other| other >= scores[cell]).count();
                ranks.push(CellRank { from_own_cell: rank(own_cell_scores), from_point: rank(point_scores) });
            }
        }
        ranks
    }

    /// Measures on a sample how many cells it takes to cover nearly all true neighbours.
    fn measure_probe_counts(&self) -> ProbeCounts {
        let sample = evenly_spaced(self.rows.len(), SAMPLE);
        let cell_of = self.cells.by_point();
        let ranks: Vec<CellRank> =
            sample.par_chunks(BLOCK).flat_map_iter(|points| self.rank_true_neighbours(points, &cell_of)).collect();
        let candidates = quantile(ranks.iter().map(|rank| rank.from_own_cell).collect(), CANDIDATE_COVERAGE);
        // A cell that is not a candidate is never probed, so it counts as the last.
        let probes_needed =
            |rank: &CellRank| if rank.from_own_cell <= candidates { rank.from_point } else { self.cells.len() };
        ProbeCounts { candidates, probes: quantile(ranks.iter().map(probes_needed).collect(), PROBE_COVERAGE) }
    }

    /// Pairs each point of a cell with each cell that it probes. `center_scores` are those of this cell's center against
    /// every cell's.
    fn choose_probes(&self, cell: u32, center_scores: &[f32], counts: ProbeCounts) -> Vec<(u32, u32)> {
        debug_assert_eq!(center_scores.len(), self.cells.len());
        let mut candidates = Buffer::default();
        positions_of_largest(center_scores, counts.candidates, &mut candidates);
        let candidate_columns = self.cells.centers.rows().distance_columns(candidates.iter().copied());

        let mut chosen = Buffer::default();
        let mut pairs = Vec::new();
        for points in self.cells.members.get(cell as usize).chunks(BLOCK) {
            let scores = self.rows.scores(points, &candidate_columns, candidates.len());
            for (&point, scores) in points.iter().zip(scores.chunks(candidates.len())) {
                positions_of_largest(scores, counts.probes, &mut chosen);
                pairs.extend(chosen.iter().map(|&position| (point, candidates[position as usize])));
            }
        }
        pairs
    }

    /// The cells that each point of a cluster probes, in order of the points.
    fn probes_of_cluster(&self, cluster: usize, counts: ProbeCounts) -> Lists {
        let cell_count = self.cells.len();
        let cells: Vec<u32> = self.cells.of_cluster(cluster).collect();
        let pairs = cells.par_chunks(BLOCK / 4).flat_map_iter(|cells| {
            let scores = self.cells.centers.rows().scores(cells, &self.center_columns, cell_count);
            cells.iter().enumerate().map(move |(position, &cell)| {
                self.choose_probes(cell, &scores[position * cell_count..][..cell_count], counts)
            })
        });
        let pairs: Vec<Vec<(u32, u32)>> = pairs.collect();
        let first_point = self.cluster_starts[cluster];
        let point_count = (self.cluster_starts[cluster + 1] - first_point) as usize;
        Lists::from_pairs(point_count, || pairs.iter().flatten().map(|&(point, cell)| (point - first_point, cell)))
    }

    /// Finds the neighbours of one cluster's points, in order of the points. They are searched for in large batches, so
    /// that a cell which is fetched from memory serves many of them.
    fn search_cluster(&self, cluster: usize, counts: ProbeCounts, stage: &Stage) -> Lists {
        let cell_count = self.cells.len();
        let first_point = self.cluster_starts[cluster];
        let points: Vec<u32> = (first_point..self.cluster_starts[cluster + 1]).collect();
        debug_assert!(!points.is_empty(), "no cluster is empty");
        let probes = self.probes_of_cluster(cluster, counts);

        let batch_count = points.len().div_ceil(MAX_BATCH);
        let batches = points.par_chunks(points.len().div_ceil(batch_count)).map(|points| {
            let probes_of = |(&point, position): (&u32, u32)| {
                probes.get((point - first_point) as usize).iter().map(move |&cell| (cell, position))
            };
            let probers = Lists::from_pairs(cell_count, || points.iter().zip(0..).flat_map(probes_of));
            // The cells that most points probe are the nearest, so taking them first raises the floors soonest.
            let mut cells: Vec<usize> = (0..cell_count).filter(|&cell| !probers.get(cell).is_empty()).collect();
            cells.sort_by_key(|&cell| Reverse(probers.get(cell).len()));
            let found = self.search(points, cells.into_iter().map(|cell| (cell, probers.get(cell))));
            stage.advance(points.len());
            found
        });
        Lists::concat(batches.collect())
    }
}

/// Finds nearly all of each point's `k` nearest neighbours, in no order.
pub fn nearest(rows: Rows<'_>, cluster_starts: &[u32], k: usize, rng: &mut impl Rng) -> Lists {
    let stage = Stage::start("neighbours", rows.len());
    let cells = Cells::new(rows, cluster_starts, rng);
    let cell_count = cells.len();
    let columns_of = |cell: usize| rows.distance_columns(cells.members.get(cell).iter().copied());
    let member_columns = (0..cell_count).into_par_iter().map(columns_of).collect();
    let center_columns = cells.centers.rows().distance_columns(0..cell_count as u32);
    let join = KnnJoin { rows, cluster_starts, cells, center_columns, member_columns, k: k.min(rows.len()) };

    let counts = join.measure_probe_counts();
    tracing::debug!("each point probes {} of the nearest {} of {cell_count} cells", counts.probes, counts.candidates);
    let clusters = (0..cluster_starts.len() - 1).into_par_iter().with_max_len(1);
    let found = clusters.map(|cluster| join.search_cluster(cluster, counts, &stage)).collect();
    // Joining the lists copies them, so the columns are freed first.
    drop(join);
    Lists::concat(found)
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::build::matrix::Matrix;

    /// The clusters are slabs across the first axis, of one cell or several, so many true neighbours lie in another one.
    #[test]
    fn nearly_all_true_neighbours_are_found_across_clusters() {
        let points = 3000;
        let dimensions = 5;
        let k = 20;
        let mut rng = SmallRng::seed_from_u64(1);
        let mut vectors: Vec<[f32; 5]> = (0..points).map(|_| rng.random::<[f32; 5]>().map(|x| x - 0.5)).collect();
        vectors.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let matrix = Matrix::new(vectors.as_flattened(), dimensions);
        let found = nearest(matrix.rows(), &[0, 100, 200, 300, 1200, 1300, 2900, 3000], k, &mut rng);

        let mut true_neighbours = 0;
        for point in (0..points).step_by(30) {
            let distance = |other: u32| kernels::squared_distance(&vectors[point], &vectors[other as usize]);
            let mut distances: Vec<f32> = (0..points as u32).map(distance).collect();
            let kth = *distances.select_nth_unstable_by(k, f32::total_cmp).1;
            assert!(found.get(point).len() == k && !found.get(point).contains(&(point as u32)));
            true_neighbours += found.get(point).iter().filter(|&&other| distance(other) <= kth).count();
        }
        assert!(true_neighbours >= 95 * k, "{true_neighbours} of {}", 100 * k);
    }
}
