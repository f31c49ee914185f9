//! Stage 1 of the paper's Algorithm 1, the k nearest neighbours of every point, with a bound on the work for each.
//!
//! `probe` chooses a few cells around a point, and `join` compares it with all of their points. `descent` then compares
//! it with the likeliest of its neighbours' neighbours, wherever they lie. `sample` shows how much of each is needed.

mod cells;
mod descent;
mod join;
mod nearest;
mod probe;
mod reverse;
mod sample;

use cells::Cells;
use fiber_common::index::Lists;
use join::Join;
pub use nearest::Neighbour;
use probe::Probing;
use rand::RngExt;
pub use reverse::reversed;
use sample::Sample;

use super::matrix::Rows;
use crate::progress::Stage;

/// Rounds of descent go on until this share of the sample's true neighbours has been found, or for at most so many rounds.
const ENOUGH: f64 = 0.96;
const MOST_ROUNDS: usize = 3;
/// A round that adds less than this share is the last.
const LEAST_GAIN: f64 = 0.015;

/// Finds most of each point's `k` nearest neighbours, nearest first.
pub fn nearest(rows: Rows<'_>, cluster_starts: &[u32], k: usize, rng: &mut impl RngExt) -> Lists {
    let stage = Stage::start("cells", rows.len());
    let cells = Cells::new(rows, cluster_starts, rng);
    let join = Join::new(rows, &cells, k.min(rows.len()));
    let sample = Sample::of(&join, rows.len());
    let probing = Probing::fit(rows, &cells, &sample, k);
    let probes = probing.choose(rows, &cells, cluster_starts);
    let mut nearest = join.with_probes(&probes, &stage);
    drop((join, stage));

    let mut share = sample.share_in(&nearest);
    tracing::debug!("{probing:?} among {} cells finds {share:.3} of the true neighbours", cells.len());
    let mut is_settled = vec![false; rows.len()];
    for _ in 0..MOST_ROUNDS {
        if share >= ENOUGH {
            break;
        }
        descent::improve(rows, &cells, &probes, &mut nearest, &mut is_settled);
        let before = std::mem::replace(&mut share, sample.share_in(&nearest));
        if share - before < LEAST_GAIN {
            break;
        }
    }
    if crate::progress::is_shown() {
        let (percent, points) = (100.0 * share, sample.points.len());
        tracing::info!("found {percent:.1}% of the nearest neighbours of {points} points, by their rounded vectors");
    }
    nearest.into_lists()
}

#[cfg(test)]
mod tests {
    use fiber_common::kernels;
    use rand::rngs::SmallRng;
    use rand::{RngExt, SeedableRng};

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
