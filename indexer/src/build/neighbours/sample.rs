//! A few points with their true neighbours, which show how much effort the search for the others' needs.

use rayon::prelude::*;

use super::join::Join;
use super::nearest::Table;
use crate::build::matrix::{BLOCK, evenly_spaced};

/// Each costs one comparison with every point.
const POINTS: usize = 2 * BLOCK;

pub struct Sample {
    pub points: Vec<u32>,
    /// For each, its true neighbours.
    pub truths: Vec<Vec<u32>>,
    /// For each, the distance of the farthest of those.
    reaches: Vec<f32>,
}

impl Sample {
    pub fn of(join: &Join<'_>, point_count: usize) -> Self {
        let points = evenly_spaced(point_count, POINTS);
        let tables: Vec<Table> = points.par_chunks(BLOCK / 2).map(|points| join.with_every_cell(points)).collect();
        let lists = || tables.iter().flat_map(|table| (0..table.points()).map(|at| table.list(at)));
        let truths = lists().map(|list| list.iter().map(|neighbour| neighbour.point()).collect()).collect();
        let reaches = lists().map(|list| list.last().map_or(0.0, |farthest| farthest.distance())).collect();
        Self { points, truths, reaches }
    }

    /// How many true neighbours its points have in all.
    pub fn neighbours(&self) -> usize {
        self.truths.iter().map(Vec::len).sum()
    }

    /// The share of them that a table holds. A point that is as near as a true neighbour counts as one.
    pub fn share_in(&self, table: &Table) -> f64 {
        let found = self.points.iter().zip(&self.reaches).zip(&self.truths).map(|((&point, &reach), truth)| {
            let list = table.list(point as usize).iter();
            list.filter(|neighbour| neighbour.distance() <= reach || truth.contains(&neighbour.point())).count()
        });
        if self.neighbours() == 0 { 1.0 } else { found.sum::<usize>() as f64 / self.neighbours() as f64 }
    }
}
