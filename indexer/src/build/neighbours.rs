//! Stage 1 of the paper's Algorithm 1, without comparing all pairs: each point meets only the clusters nearest to it.
//!
//! How many is measured first, on a sample whose true neighbours are found by a full pass.

use fiber_common::index::{Lists, Panels};
use fiber_common::kernels::{self, Buffer};
use rayon::prelude::*;

use super::matrix::{BLOCK, Rows, bits, spread};
use crate::progress::Stage;

const SAMPLE: usize = 6 * BLOCK;
/// The share of the sample's true neighbours that must lie in the clusters met. Rounding loses a few more.
const COVERAGE: f64 = 0.965;
/// The most points whose searches advance together.
const MAX_BATCH: usize = 2048;

/// The best candidates so far, as keys that sort nearest first.
#[derive(Clone)]
struct Shortlist(Vec<u64>);

impl Shortlist {
    /// Takes the marked scores, other than the point's own, and raises the floor once `k` are well above it.
    fn take(&mut self, own: u32, first: u32, scores: &[f32], reached: u64, k: usize, floor: &mut f32) {
        let descending = |bits: u32| bits ^ (!bits as i32 >> 31) as u32 >> 1;
        let others = bits(reached).filter(|&at| first + at as u32 != own);
        self.0
            .extend(others.map(|at| u64::from(descending(scores[at].to_bits())) << 32 | u64::from(first + at as u32)));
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

struct Join<'a> {
    rows: Rows<'a>,
    starts: &'a [u32],
    centroids: &'a Panels,
    clusters: Vec<Panels>,
    k: usize,
}

impl Join<'_> {
    /// The neighbours of some points, given for each cluster the positions of those that meet it.
    fn search<'m>(&self, points: &[u32], meetings: impl Iterator<Item = (usize, &'m [u32])>) -> Lists {
        let mut lists: Vec<Shortlist> = points.iter().map(|_| Shortlist(Vec::with_capacity(2 * self.k + 64))).collect();
        let mut floors = vec![f32::MIN; points.len()];
        for (cluster, positions) in meetings {
            let (rows, mut raised): (Vec<u32>, Vec<f32>) =
                positions.iter().map(|&at| (points[at as usize], floors[at as usize])).unzip();
            self.rows.products(&rows, &self.clusters[cluster], &mut raised, |at, first, scores, reached, floor| {
                let first = self.starts[cluster] + first as u32;
                lists[positions[at] as usize].take(rows[at], first, scores, reached, self.k, floor);
            });
            positions.iter().zip(raised).for_each(|(&at, floor)| floors[at as usize] = floor);
        }
        let mut found = Lists::default();
        lists.into_iter().for_each(|list| found.push(list.finish(self.k)));
        found
    }

    /// How many clusters each point must meet.
    fn probes(&self) -> usize {
        let (sample, count) = (spread(self.rows.len(), SAMPLE), self.clusters.len());
        let ranks = sample.par_chunks(BLOCK).flat_map_iter(|points| {
            let everyone: Vec<u32> = (0..points.len() as u32).collect();
            let truth = self.search(points, (0..count).map(|cluster| (cluster, &everyone[..])));
            let nearness = self.rows.table(points, self.centroids, count);
            let ranks = nearness.chunks(count).enumerate().flat_map(|(at, nearness)| {
                truth.get(at).iter().map(|&neighbour| {
                    let own = nearness[self.starts.partition_point(|&start| start <= neighbour) - 1];
                    nearness.iter().filter(|&&other| other >= own).count()
                })
            });
            ranks.collect::<Vec<_>>()
        });
        let mut ranks: Vec<usize> = ranks.collect();
        ranks.sort_unstable();
        ranks.get((ranks.len() as f64 * COVERAGE) as usize).copied().unwrap_or(1)
    }

    fn batch(&self, points: &[u32], probes: usize) -> Lists {
        let (count, mut pairs, mut near) = (self.clusters.len(), Vec::new(), Buffer::default());
        for (block, points) in points.chunks(BLOCK).enumerate() {
            for (at, nearness) in self.rows.table(points, self.centroids, count).chunks(count).enumerate() {
                near.clear();
                kernels::positions_at_least(nearness, kernels::kth_largest(nearness, probes, 0, f32::MIN), &mut near);
                pairs.extend(near.iter().map(|&cluster| (cluster, (block * BLOCK + at) as u32)));
            }
        }
        let meetings = Lists::from_pairs(count, || pairs.iter().copied());
        // The clusters that most points meet are the nearest, and raise the floors soonest.
        let mut order: Vec<usize> = (0..count).collect();
        order.sort_by_key(|&cluster| {
            (!(self.starts[cluster]..self.starts[cluster + 1]).contains(&points[0]), !meetings.get(cluster).len())
        });
        self.search(points, order.into_iter().map(|cluster| (cluster, meetings.get(cluster))))
    }
}

/// Each point's `k` nearest, in no order.
pub fn nearest(rows: Rows<'_>, starts: &[u32], centroids: &Panels, k: usize) -> Lists {
    let stage = Stage::start("neighbours", rows.len());
    let clusters = starts.par_windows(2).map(|range| rows.keyed(range[0]..range[1])).collect();
    let join = Join { rows, starts, centroids, clusters, k: k.min(rows.len()) };
    let probes = join.probes();
    tracing::debug!("each point meets {probes} of {} clusters", join.clusters.len());
    let all: Vec<u32> = (0..rows.len() as u32).collect();
    let batches: Vec<&[u32]> =
        starts.windows(2).flat_map(|range| all[range[0] as usize..range[1] as usize].chunks(MAX_BATCH)).collect();
    let found = batches.into_par_iter().with_max_len(1).map(|points| {
        let found = join.batch(points, probes);
        stage.advance(points.len());
        found
    });
    let found = found.collect();
    drop(join);
    Lists::concat(found)
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::build::matrix::Matrix;

    /// The clusters are slabs across the first axis, so many true neighbours lie in another one.
    #[test]
    fn nearly_all_true_neighbours_are_found_across_clusters() {
        let (points, dimensions, k, mut rng) = (3000, 5, 20, SmallRng::seed_from_u64(1));
        let mut vectors: Vec<[f32; 5]> = (0..points).map(|_| rng.random::<[f32; 5]>().map(|x| x - 0.5)).collect();
        vectors.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let (matrix, starts) =
            (Matrix::new(vectors.as_flattened(), dimensions), Vec::from_iter((0..=3000).step_by(100)));
        let means: Vec<f32> = starts.windows(2).flat_map(|range| matrix.rows().mean(range[0]..range[1])).collect();
        let found = nearest(matrix.rows(), &starts, &Matrix::new(&means, dimensions).rows().keyed(0..30), k);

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
