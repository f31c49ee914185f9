//! Divides the clusters into small cells, so that the search for a point's neighbours can skip most other points.

use std::ops::Range;

use fiber_common::index::Lists;
use fiber_common::schema::Metric;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rayon::prelude::*;

use super::clusters::{Training, k_means};
use super::matrix::{Matrix, Rows};

/// The usual number of points in a cell. Smaller cells fit a neighbourhood better, but waste more of their last tile
/// of columns.
const CELL_SIZE: usize = 200;
const TRAINING: Training = Training { iterations: 5, sample_per_group: 64 };

/// A partition of the points in which each cell lies within one cluster.
pub struct Cells {
    /// Each cell's points, in ascending order.
    pub members: Lists,
    /// Each cell's mean.
    pub centers: Matrix,
    /// Each cluster's first cell, and then the number of cells.
    firsts: Vec<usize>,
}

impl Cells {
    /// Divides the clusters that begin at `cluster_starts`.
    pub fn new(rows: Rows<'_>, cluster_starts: &[u32], rng: &mut impl Rng) -> Self {
        let seed: u32 = rng.random();
        let by_cluster: Vec<Lists> =
            cluster_starts.par_windows(2).map(|bounds| divide(rows, bounds[0]..bounds[1], seed)).collect();
        let mut firsts = vec![0];
        let mut count = 0;
        for cells in &by_cluster {
            count += cells.starts.len() - 1;
            firsts.push(count);
        }
        let members = Lists::concat(by_cluster);
        debug_assert_eq!(members.items.len(), rows.len(), "every point is in one cell");
        let means: Vec<f32> =
            (0..count).into_par_iter().flat_map_iter(|cell| rows.mean(members.get(cell).iter().copied())).collect();
        Self { members, centers: Matrix::new(&means, rows.dimensions), firsts }
    }

    pub fn len(&self) -> usize {
        self.centers.rows().len()
    }

    /// The cells of one cluster.
    pub fn of_cluster(&self, cluster: usize) -> Range<u32> {
        self.firsts[cluster] as u32..self.firsts[cluster + 1] as u32
    }

    /// Each point's cell.
    pub fn by_point(&self) -> Vec<u32> {
        let mut cells = vec![0; self.members.items.len()];
        for cell in 0..self.len() {
            for &point in self.members.get(cell) {
                cells[point as usize] = cell as u32;
            }
        }
        cells
    }
}

/// The members of each cell of one cluster.
fn divide(rows: Rows<'_>, cluster: Range<u32>, seed: u32) -> Lists {
    let mut cells = Lists::default();
    let count = (cluster.len() + CELL_SIZE / 2) / CELL_SIZE;
    if count <= 1 {
        cells.push(cluster);
        return cells;
    }
    // The shared seed fills the high half and the cluster's first point the low half. Each cluster then has its own
    // stream of draws, whichever thread runs it.
    let mut rng = SmallRng::seed_from_u64(u64::from(seed) << 32 | u64::from(cluster.start));
    for group in k_means(rows.slice(cluster.clone()), &[], Metric::L2, count, TRAINING, &mut rng, || ()) {
        cells.push(group.members.into_iter().map(|offset| cluster.start + offset));
    }
    cells
}
