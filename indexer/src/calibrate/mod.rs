//! Measures the effort that a scan needs for each recall, by searching the finished index.
//!
//! It counts work and never time, so a build is repeatable.

mod fibers;
mod tally;

use fiber_common::index::{Band, Calibration, Index, PointId};
use fiber_common::search::{self, Scratch};
use fibers::Fiber;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rayon::prelude::*;
use tally::Tally;

use crate::progress::Stage;

/// Each band's fibers are this many times the size of those of the one before.
const BAND_RATIO: f64 = 3.0;
/// No band is narrower, unless it is the whole index: such fibers are scored whole.
const NARROWEST: f64 = 150.0;
const FIBERS_PER_BAND: usize = 200;
const QUERIES_PER_FIBER: usize = 2;

/// Calibrates on the user's `queries`, row after row. With none, stored points stand in, each left out of its own
/// answer.
pub fn calibrate(index: &Index, queries: &[f32], seed: u64) -> Calibration {
    let mut rng = SmallRng::seed_from_u64(seed);
    let queries: Vec<&[f32]> = queries.chunks(index.schema().dimensions as usize).collect();
    let narrower = |size: &f64| Some(size / BAND_RATIO).filter(|&size| size >= NARROWEST);
    let mut sizes: Vec<f64> = std::iter::successors(Some(index.points() as f64), narrower).collect();
    sizes.reverse();
    let stage = Stage::start("calibration", sizes.iter().map(|&size| size as usize * FIBERS_PER_BAND).sum());

    let bands =
        fibers::draw(index, &sizes, FIBERS_PER_BAND, &mut rng).into_iter().zip(&sizes).map(|(fibers, &size)| {
            let seed: u32 = rng.random();
            let tallies = fibers.par_iter().enumerate().map_init(Scratch::default, |scratch, (at, fiber)| {
                let tally = try_fiber(index, fiber, size, &queries, u64::from(seed) + at as u64, scratch);
                stage.advance(size as usize);
                tally
            });
            let tally = tallies.collect::<Vec<Tally>>().into_iter().fold(Tally::default(), Tally::join);
            Band { matches: size as f32, levels: tally.levels(*index.costs(), size as f32) }
        });
    Calibration { bands: bands.collect(), given_queries: queries.len() as u32 }
}

/// The trials on one fiber. Consecutive seeds take consecutive queries.
fn try_fiber(index: &Index, fiber: &Fiber, size: f64, queries: &[&[f32]], seed: u64, scratch: &mut Scratch) -> Tally {
    let mut rng = SmallRng::seed_from_u64(seed);
    let mut members = fiber.points(index, size, &mut rng);
    let stand_ins = [(); QUERIES_PER_FIBER].map(|()| rng.random_range(0..index.points() as u32));
    members.retain(|point| !queries.is_empty() || !stand_ins.contains(point));
    let mut tally = Tally::default();
    for (turn, point) in stand_ins.into_iter().enumerate() {
        let given = queries.get((seed as usize * QUERIES_PER_FIBER + turn) % queries.len().max(1));
        let vector = given.map_or_else(|| index.vector(PointId(point)), |given| given.to_vec());
        // Only a vector that no search would accept fails.
        if let Ok(trial) = search::trial(index, &vector, &members, scratch) {
            tally.add(fiber.family(), &trial);
        }
    }
    tally
}
