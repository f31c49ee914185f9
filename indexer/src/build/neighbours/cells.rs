//! Divides the clusters into small cells, so that the search for a point's neighbours can skip most other points.

use std::ops::Range;

use fiber_common::index::{Lists, Panels};
use fiber_common::schema::Metric;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use crate::build::clusters::{Training, k_means};
use crate::build::matrix::{Matrix, Rows};

/// The usual number of points in a cell. Smaller cells fit a neighbourhood better, but waste more of their last tile
/// of columns.
const CELL_SIZE: usize = 200;
/// A larger group is divided again, so that probing a cell has a bounded cost.
const LARGEST_CELL: usize = 2 * CELL_SIZE;
/// One division makes at most so many parts, and a point goes through at most so many divisions.
const MOST_PARTS: usize = 64;
const MOST_DIVISIONS: usize = 5;
const TRAINING: Training = Training { iterations: 5, sample_per_group: 64 };

/// A partition of the points in which each cell lies within one cluster.
pub struct Cells {
    /// Each cell's points, in ascending order.
    pub members: Lists,
    /// Each cell's mean.
    pub centers: Matrix,
    /// The mean squared distance of each cell's points from its center.
    squared_radii: Vec<f32>,
    /// Each point's cell.
    pub of_point: Vec<u32>,
    /// Each cluster's first cell, and then the number of cells.
    firsts: Vec<usize>,
}

impl Cells {
    /// Divides the clusters that begin at `cluster_starts`.
    pub fn new(rows: Rows<'_>, cluster_starts: &[u32], rng: &mut impl RngExt) -> Self {
        let seed: u32 = rng.random();
        let by_cluster: Vec<Lists> =
            cluster_starts.par_windows(2).map(|bounds| cells_of(rows, bounds[0]..bounds[1], seed)).collect();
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
        let centers = rows.alike(&means);
        let mut of_point = vec![0; rows.len()];
        let mut squared_radii = Vec::with_capacity(count);
        for cell in 0..count as u32 {
            let points = members.get(cell as usize);
            points.iter().for_each(|&point| of_point[point as usize] = cell);
            let mean_square: f32 = points.iter().map(|&point| rows.squared_norm(point) / points.len() as f32).sum();
            squared_radii.push((mean_square - centers.rows().squared_norm(cell)).max(0.0));
        }
        Self { members, centers, squared_radii, of_point, firsts }
    }

    pub fn len(&self) -> usize {
        self.centers.rows().len()
    }

    /// The cells of one cluster.
    pub fn of_cluster(&self, cluster: usize) -> Range<u32> {
        self.firsts[cluster] as u32..self.firsts[cluster + 1] as u32
    }

    /// Some cells as columns. A point scores highest against the one with the least `distance² + weight × radius²`.
    ///
    /// At a weight of 1 that is its mean squared distance from the cell's points. But the nearest of a wide cell's points
    /// are much nearer than their mean, so the best weight is less.
    pub fn columns(&self, cells: impl ExactSizeIterator<Item = u32>, weight: f32) -> Panels {
        let centers = self.centers.rows();
        let bias = |cell: u32| centers.bias(cell) - 0.5 * weight * self.squared_radii[cell as usize];
        Panels::new(centers.dimensions, cells.map(|cell| (centers.row(cell), bias(cell))))
    }
}

/// The members of each cell of one cluster.
fn cells_of(rows: Rows<'_>, cluster: Range<u32>, seed: u32) -> Lists {
    // The shared seed fills the high half and the cluster's first point the low half. Each cluster then has its own
    // stream of draws, whichever thread runs it.
    let mut rng = SmallRng::seed_from_u64(u64::from(seed) << 32 | u64::from(cluster.start));
    let mut cells = Lists::default();
    divide(rows.slice(cluster.clone()), &Vec::from_iter(cluster), MOST_DIVISIONS, &mut rng, &mut cells);
    cells
}

/// Appends the cells of some points, whose rows are given in the same order.
fn divide(rows: Rows<'_>, points: &[u32], divisions_left: usize, rng: &mut SmallRng, cells: &mut Lists) {
    let count = (points.len() + CELL_SIZE / 2) / CELL_SIZE;
    if count <= 1 {
        return cells.push(points.iter().copied());
    }
    // No division parts copies of one vector.
    if divisions_left == 0 {
        return points.chunks(CELL_SIZE).for_each(|chunk| cells.push(chunk.iter().copied()));
    }
    for group in k_means(rows, &[], Metric::L2, count.min(MOST_PARTS), TRAINING, rng, || ()) {
        let members: Vec<u32> = group.members.iter().map(|&at| points[at as usize]).collect();
        if members.len() <= LARGEST_CELL {
            cells.push(members);
        } else {
            divide(rows.gather(&group.members).rows(), &members, divisions_left - 1, rng, cells);
        }
    }
}
