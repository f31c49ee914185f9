//! Small parts of the clusters, which let a point meet few others in the search for its neighbours.

use fiber_common::index::Lists;
use fiber_common::schema::Metric;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rayon::prelude::*;

use super::clusters::{Rounds, k_means};
use super::matrix::{Matrix, Rows};

/// The usual points in a cell. Smaller cells fit a neighbourhood better, but fill their last tile of columns worse.
const SIZE: usize = 200;
const ROUNDS: Rounds = Rounds { count: 5, sample_per_group: 64 };

/// A division of the points that refines the clusters.
pub struct Cells {
    /// Each cell's points, in order.
    pub members: Lists,
    /// Each cell's mean.
    pub centers: Matrix,
    /// Each cluster's first cell, and then the number of cells.
    pub firsts: Vec<usize>,
}

impl Cells {
    /// Divides the clusters that begin at `starts`.
    pub fn new(rows: Rows<'_>, starts: &[u32], rng: &mut impl Rng) -> Self {
        let seed: u32 = rng.random();
        let divided = starts.par_windows(2).map(|range| {
            let (part, mut cells) = (rows.part(range[0]..range[1]), Lists::default());
            let rng = &mut SmallRng::seed_from_u64(u64::from(seed) << 32 | u64::from(range[0]));
            match (part.len() + SIZE / 2) / SIZE {
                0 | 1 => cells.push(range[0]..range[1]),
                count => k_means(part, &[], Metric::L2, count, ROUNDS, rng, || ())
                    .into_iter()
                    .for_each(|group| cells.push(group.members.into_iter().map(|at| range[0] + at))),
            }
            cells
        });
        let (divided, mut firsts): (Vec<Lists>, _) = (divided.collect(), vec![0]);
        divided.iter().for_each(|cells| firsts.push(firsts[firsts.len() - 1] + cells.starts.len() - 1));
        let members = Lists::concat(divided);
        let each = (0..firsts[firsts.len() - 1]).into_par_iter();
        let means: Vec<f32> = each.flat_map_iter(|cell| rows.mean(members.get(cell).iter().copied())).collect();
        Self { members, centers: Matrix::new(&means, rows.dimensions), firsts }
    }

    pub fn len(&self) -> usize {
        self.centers.rows().len()
    }

    /// Each point's cell.
    pub fn by_point(&self) -> Vec<u32> {
        let mut cells = vec![0; self.members.items.len()];
        for cell in 0..self.len() {
            self.members.get(cell).iter().for_each(|&point| cells[point as usize] = cell as u32);
        }
        cells
    }
}
