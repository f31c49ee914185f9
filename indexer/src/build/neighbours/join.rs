//! Compares points with every point of some cells, as a query does in an inverted file.

use std::cmp::Reverse;

use fiber_common::index::{Lists, Panels};
use fiber_common::kernels::TILE_COLUMNS;
use rayon::prelude::*;

use super::cells::Cells;
use super::nearest::{Neighbour, Table};
use crate::build::matrix::{Rows, set_bits};
use crate::progress::Stage;

/// The points that are searched for together. A cell that is fetched from memory serves many of them.
const BATCH: usize = 2048;

/// The nearest neighbours of one point so far, in no order. Trimming it to `k` only when it has doubled is cheaper than
/// keeping a heap.
struct TopK {
    point: u32,
    /// What turns a score into a distance.
    bias: f32,
    k: usize,
    neighbours: Vec<Neighbour>,
}

impl TopK {
    fn new(point: u32, bias: f32, k: usize) -> Self {
        Self { point, bias, k, neighbours: Vec::with_capacity(2 * k + TILE_COLUMNS) }
    }

    /// Adds those of `others` whose bit is set in `reached`, except the point itself. A trim raises `floor` to just above
    /// the k-th best score.
    fn add(&mut self, others: &[u32], scores: &[f32], reached: u64, floor: &mut f32) {
        let columns = set_bits(reached).filter(|&column| others[column] != self.point);
        self.neighbours.extend(columns.map(|column| Neighbour::new(-(scores[column] + self.bias), others[column])));
        if self.neighbours.len() >= 2 * self.k {
            let (_, &mut kth, _) = self.neighbours.select_nth_unstable(self.k - 1);
            self.neighbours.truncate(self.k);
            *floor = (-kth.distance() - self.bias).next_up();
        }
    }

    fn finish(mut self, out: &mut [Neighbour]) {
        self.neighbours.sort_unstable();
        out.iter_mut().zip(self.neighbours).for_each(|(place, neighbour)| *place = neighbour);
    }
}

/// The points, and the same points as columns.
pub struct Join<'a> {
    rows: Rows<'a>,
    cells: &'a Cells,
    /// For each cell, its points.
    columns: Vec<Panels>,
    k: usize,
}

impl<'a> Join<'a> {
    pub fn new(rows: Rows<'a>, cells: &'a Cells, k: usize) -> Self {
        let columns_of = |cell: usize| rows.distance_columns(cells.members.get(cell).iter().copied());
        Self { rows, cells, columns: (0..cells.len()).into_par_iter().map(columns_of).collect(), k }
    }

    /// The true neighbours of some points.
    pub fn with_every_cell(&self, points: &[u32]) -> Table {
        let positions: Vec<u32> = (0..points.len() as u32).collect();
        let mut table = Table::empty(points.len(), self.k);
        self.search(points, (0..self.cells.len()).map(|cell| (cell, &positions[..])), &mut table.places);
        table
    }

    /// Each point's nearest neighbours among the cells that it probes.
    pub fn with_probes(&self, probes: &Lists, stage: &Stage) -> Table {
        let cell_count = self.cells.len();
        let mut table = Table::empty(self.rows.len(), self.k);
        table.places.par_chunks_mut(BATCH * self.k).enumerate().with_max_len(1).for_each(|(batch, out)| {
            let points: Vec<u32> = ((batch * BATCH) as u32..).take(out.len() / self.k).collect();
            let cells_of =
                |(&point, position): (&u32, u32)| probes.get(point as usize).iter().map(move |&cell| (cell, position));
            let probers = Lists::from_pairs(cell_count, || points.iter().zip(0..).flat_map(cells_of));
            // The cells that most points probe are the nearest, so taking them first raises the floors soonest.
            let mut cells: Vec<usize> = (0..cell_count).filter(|&cell| !probers.get(cell).is_empty()).collect();
            cells.sort_by_key(|&cell| Reverse(probers.get(cell).len()));
            self.search(&points, cells.into_iter().map(|cell| (cell, probers.get(cell))), out);
            stage.advance(points.len());
        });
        table
    }

    /// Writes the neighbours of some points. `probes` gives cells, each with the positions in `points` of those that
    /// probe it.
    fn search<'p>(&self, points: &[u32], probes: impl Iterator<Item = (usize, &'p [u32])>, out: &mut [Neighbour]) {
        let mut nearest = Vec::from_iter(points.iter().map(|&point| TopK::new(point, self.rows.bias(point), self.k)));
        let mut floors = vec![f32::MIN; points.len()];
        for (cell, positions) in probes {
            let probers: Vec<u32> = positions.iter().map(|&position| points[position as usize]).collect();
            let mut prober_floors: Vec<f32> = positions.iter().map(|&position| floors[position as usize]).collect();
            let members = self.cells.members.get(cell);
            let columns = &self.columns[cell];
            self.rows.for_each_tile(&probers, columns, &mut prober_floors, |prober, first, scores, reached, floor| {
                nearest[positions[prober] as usize].add(&members[first..], scores, reached, floor);
            });
            for (&position, floor) in positions.iter().zip(prober_floors) {
                floors[position as usize] = floor;
            }
        }
        nearest.into_iter().zip(out.chunks_mut(self.k)).for_each(|(top, out)| top.finish(out));
    }
}
