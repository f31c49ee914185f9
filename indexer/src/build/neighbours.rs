//! Stage 1 of the paper's Algorithm 1, without comparing all pairs: each point meets only the cells nearest to it.
//!
//! How many is measured first, on a sample whose true neighbours are found by a full pass.

use std::cmp::Reverse;

use fiber_common::index::{Lists, Panels};
use fiber_common::kernels::{self, Buffer};
use rand::Rng;
use rayon::prelude::*;

use super::cells::Cells;
use super::matrix::{BLOCK, Rows, bits, spread};
use crate::progress::Stage;

const SAMPLE: usize = 6 * BLOCK;
/// The share of the sample's true neighbours that must lie in the cells met. Rounding loses a few more.
const COVERAGE: f64 = 0.965;
/// The share that must lie in the cells from which those are chosen.
const VICINITY_COVERAGE: f64 = 0.995;
/// The most points whose searches advance together.
const MAX_BATCH: usize = 2048;

/// The best candidates so far, as keys that sort nearest first.
#[derive(Clone)]
struct Shortlist(Vec<u64>);

impl Shortlist {
    /// Takes the marked scores, other than the point's own, and raises the floor once `k` are well above it.
    fn take(&mut self, own: u32, points: &[u32], scores: &[f32], reached: u64, k: usize, floor: &mut f32) {
        let descending = |bits: u32| bits ^ (!bits as i32 >> 31) as u32 >> 1;
        let others = bits(reached).filter(|&at| points[at] != own);
        self.0.extend(others.map(|at| u64::from(descending(scores[at].to_bits())) << 32 | u64::from(points[at])));
        if self.0.len() >= 2 * k {
            let kth = *self.0.select_nth_unstable(k - 1).1;
            self.0.truncate(k);
            *floor = f32::from_bits(descending((kth >> 32) as u32)).next_up();
        }
    }

    fn finish(mut self, k: usize) -> impl Iterator<Item = u32> {
        if self.0.len() > k {
            self.0.select_nth_unstable(k);
        }
        self.0.into_iter().take(k).map(|key| key as u32)
    }
}

/// How far the search of each point looks.
#[derive(Clone, Copy)]
struct Reach {
    /// The cells nearest to its own cell's center, among which it chooses.
    vicinity: usize,
    /// Those that it meets.
    probes: usize,
}

struct Join<'a> {
    rows: Rows<'a>,
    starts: &'a [u32],
    cells: Cells,
    centers: Panels,
    /// The points of each cell.
    columns: Vec<Panels>,
    k: usize,
}

/// The positions of the `count` largest values, and of those that tie with the last.
fn largest(values: &[f32], count: usize, out: &mut Buffer<u32>) {
    out.clear();
    kernels::positions_at_least(values, kernels::kth_largest(values, count, 0, f32::MIN), out);
}

fn quantile(mut ranks: Vec<usize>, share: f64) -> usize {
    ranks.sort_unstable();
    ranks.get((ranks.len() as f64 * share) as usize).copied().unwrap_or(1)
}

impl Join<'_> {
    /// The neighbours of some points, given for each cell the positions of those that meet it.
    fn search<'m>(&self, points: &[u32], meetings: impl Iterator<Item = (usize, &'m [u32])>) -> Lists {
        let mut lists: Vec<Shortlist> = points.iter().map(|_| Shortlist(Vec::with_capacity(2 * self.k + 64))).collect();
        let mut floors = vec![f32::MIN; points.len()];
        for (cell, positions) in meetings {
            let (rows, mut raised): (Vec<u32>, Vec<f32>) =
                positions.iter().map(|&at| (points[at as usize], floors[at as usize])).unzip();
            let members = self.cells.members.get(cell);
            self.rows.products(&rows, &self.columns[cell], &mut raised, |at, first, scores, reached, floor| {
                lists[positions[at] as usize].take(rows[at], &members[first..], scores, reached, self.k, floor);
            });
            positions.iter().zip(raised).for_each(|(&at, floor)| floors[at as usize] = floor);
        }
        let mut found = Lists::default();
        lists.into_iter().for_each(|list| found.push(list.finish(self.k)));
        found
    }

    fn reach(&self) -> Reach {
        let (sample, count, cell_of) = (spread(self.rows.len(), SAMPLE), self.cells.len(), self.cells.by_point());
        // For each true neighbour, the rank of its cell as seen from the center of the point's cell, and from the point.
        let ranks = sample.par_chunks(BLOCK).flat_map_iter(|points| {
            let everyone: Vec<u32> = (0..points.len() as u32).collect();
            let truth = self.search(points, (0..count).map(|cell| (cell, &everyone[..])));
            let homes: Vec<u32> = points.iter().map(|&point| cell_of[point as usize]).collect();
            let from_homes = self.cells.centers.rows().table(&homes, &self.centers, count);
            let (from_points, mut ranks) = (self.rows.table(points, &self.centers, count), Vec::new());
            for (at, views) in from_homes.chunks(count).zip(from_points.chunks(count)).enumerate() {
                for cell in truth.get(at).iter().map(|&neighbour| cell_of[neighbour as usize] as usize) {
                    let rank = |nearness: &[f32]| nearness.iter().filter(|&&other| other >= nearness[cell]).count();
                    ranks.push((rank(views.0), rank(views.1)));
                }
            }
            ranks
        });
        let ranks: Vec<(usize, usize)> = ranks.collect();
        let vicinity = quantile(ranks.iter().map(|ranks| ranks.0).collect(), VICINITY_COVERAGE);
        let within =
            ranks.iter().map(|&(from_home, from_point)| if from_home <= vicinity { from_point } else { count });
        Reach { vicinity, probes: quantile(within.collect(), COVERAGE) }
    }

    /// Pairs each point of a cell with the cells that it meets, given how near every center is to that cell's.
    fn choose(&self, cell: u32, nearness: &[f32], reach: Reach) -> Vec<(u32, u32)> {
        let (mut vicinity, mut near, mut pairs) = (Buffer::default(), Buffer::default(), Vec::new());
        largest(nearness, reach.vicinity, &mut vicinity);
        let (centers, count) = (self.cells.centers.rows().keyed(vicinity.iter().copied()), vicinity.len());
        for points in self.cells.members.get(cell as usize).chunks(BLOCK) {
            for (&point, nearness) in points.iter().zip(self.rows.table(points, &centers, count).chunks(count)) {
                largest(nearness, reach.probes, &mut near);
                pairs.extend(near.iter().map(|&at| (point, vicinity[at as usize])));
            }
        }
        pairs
    }

    /// The neighbours of one cluster's points, in order. The points of all its cells search together, so that a cell
    /// which is fetched from memory is met by many.
    fn cluster(&self, cluster: usize, reach: Reach, stage: &Stage) -> Lists {
        let (first, count) = (self.starts[cluster], self.cells.len());
        let cells: Vec<u32> = (self.cells.firsts[cluster] as u32..self.cells.firsts[cluster + 1] as u32).collect();
        let chosen = cells.par_chunks(BLOCK / 4).flat_map_iter(|cells| {
            let table = self.cells.centers.rows().table(cells, &self.centers, count);
            cells.iter().enumerate().map(move |(at, &cell)| self.choose(cell, &table[at * count..][..count], reach))
        });
        let (chosen, points): (Vec<_>, Vec<u32>) = (chosen.collect(), (first..self.starts[cluster + 1]).collect());
        let met =
            Lists::from_pairs(points.len(), || chosen.iter().flatten().map(|&(point, cell)| (point - first, cell)));
        drop(chosen);

        let batches = points.par_chunks(points.len().div_ceil(points.len().div_ceil(MAX_BATCH))).map(|points| {
            let cells =
                |(&point, at): (&u32, u32)| met.get((point - first) as usize).iter().map(move |&cell| (cell, at));
            let meetings = Lists::from_pairs(count, || points.iter().zip(0..).flat_map(cells));
            // The cells that most points meet are the nearest, and raise the floors soonest.
            let mut order: Vec<usize> = (0..count).filter(|&cell| !meetings.get(cell).is_empty()).collect();
            order.sort_by_key(|&cell| Reverse(meetings.get(cell).len()));
            let found = self.search(points, order.into_iter().map(|cell| (cell, meetings.get(cell))));
            stage.advance(points.len());
            found
        });
        Lists::concat(batches.collect())
    }
}

/// Each point's `k` nearest, in no order.
pub fn nearest(rows: Rows<'_>, starts: &[u32], k: usize, rng: &mut impl Rng) -> Lists {
    let (stage, cells) = (Stage::start("neighbours", rows.len()), Cells::new(rows, starts, rng));
    let columns =
        (0..cells.len()).into_par_iter().map(|at| rows.keyed(cells.members.get(at).iter().copied())).collect();
    let centers = cells.centers.rows().keyed(0..cells.len() as u32);
    let join = Join { rows, starts, cells, centers, columns, k: k.min(rows.len()) };
    let reach = join.reach();
    tracing::debug!(
        "each point meets {} of the nearest {} of {} cells",
        reach.probes,
        reach.vicinity,
        join.cells.len()
    );
    let clusters = (0..starts.len() - 1).into_par_iter().with_max_len(1);
    let found = clusters.map(|cluster| join.cluster(cluster, reach, &stage)).collect();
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
        let (points, dimensions, k, mut rng) = (3000, 5, 20, SmallRng::seed_from_u64(1));
        let mut vectors: Vec<[f32; 5]> = (0..points).map(|_| rng.random::<[f32; 5]>().map(|x| x - 0.5)).collect();
        vectors.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let matrix = Matrix::new(vectors.as_flattened(), dimensions);
        let found = nearest(matrix.rows(), &[0, 100, 200, 300, 1200, 1300, 2900, 3000], k, &mut rng);

        let mut held = 0;
        for point in (0..points).step_by(30) {
            let distance = |other: u32| kernels::squared_distance(&vectors[point], &vectors[other as usize]);
            let mut distances: Vec<f32> = (0..points as u32).map(distance).collect();
            let kth = *distances.select_nth_unstable_by(k, f32::total_cmp).1;
            assert!(found.get(point).len() == k && !found.get(point).contains(&(point as u32)));
            held += found.get(point).iter().filter(|&&other| distance(other) <= kth).count();
        }
        assert!(held >= 95 * k, "{held} of {}", 100 * k);
    }
}
