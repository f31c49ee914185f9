//! Measures the effort that each recall needs, by searching the finished index.
//!
//! It counts work and never time, so a build is repeatable.

mod fibers;
mod tally;

use fiber_common::index::{Band, Calibration, Index};
use fiber_common::search::{self, PointId, Scratch};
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
/// Under this selectivity a point has too few matching neighbours for a walk to be worth trying.
const WALKABLE: f64 = 0.03;

/// Calibrates on the user's `queries`, row after row. With none, stored points stand in, each left out of its own
/// answer.
pub fn calibrate(index: &Index, queries: &[f32], seed: u64) -> Calibration {
    let (points, mut rng) = (index.points() as f64, SmallRng::seed_from_u64(seed));
    let queries: Vec<&[f32]> = queries.chunks(index.schema().dimensions as usize).collect();
    let narrower = |size: &f64| Some(size / BAND_RATIO).filter(|&size| size >= NARROWEST);
    let mut sizes: Vec<f64> = std::iter::successors(Some(points), narrower).collect();
    sizes.reverse();
    let stage = Stage::start("calibration", sizes.iter().map(|&size| size as usize * FIBERS_PER_BAND).sum());

    let bands =
        fibers::draw(index, &sizes, FIBERS_PER_BAND, &mut rng).into_iter().zip(&sizes).map(|(fibers, &size)| {
            let (first_query, seeds): (usize, Vec<u64>) =
                (rng.random::<u32>() as usize, fibers.iter().map(|_| rng.random()).collect());
            let tallies =
                fibers.par_iter().zip(seeds).enumerate().map_init(Scratch::default, |scratch, (at, (fiber, seed))| {
                    let (mut rng, mut tally) = (SmallRng::seed_from_u64(seed), Tally::default());
                    let mut members = fiber.points(index, size, &mut rng);
                    let stand_ins = [(); QUERIES_PER_FIBER].map(|()| rng.random_range(0..index.points() as u32));
                    members.retain(|point| !queries.is_empty() || !stand_ins.contains(point));
                    for (turn, point) in stand_ins.into_iter().enumerate() {
                        let given = queries.get((first_query + at * QUERIES_PER_FIBER + turn) % queries.len().max(1));
                        let vector = given.copied().unwrap_or_else(|| index.vector(PointId(point)));
                        // Only a vector that no search would accept fails.
                        if let Ok(trial) = search::trial(index, vector, &members, size >= WALKABLE * points, scratch) {
                            tally.add(fiber.family(), &trial);
                        }
                    }
                    stage.advance(size as usize);
                    tally
                });
            let tally = tallies.collect::<Vec<_>>().into_iter().fold(Tally::default(), Tally::join);
            Band { matches: size as f32, levels: tally.levels(*index.costs(), size as f32) }
        });
    Calibration { bands: bands.collect(), given_queries: queries.len() as u32 }
}
