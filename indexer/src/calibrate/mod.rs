//! Measures the effort that a scan needs for each recall, and how far a walk must look, by searching the finished index.
//!
//! It counts work and never time, so a build is repeatable.

mod case;
mod depths;
mod fibers;
mod groups;
mod tally;
mod walks;

use case::{Case, FIBERS_PER_BAND, Truth, Truths};
use fiber_common::index::{Band, Calibration, Depths, Index, WalkCalibration, cluster_spacing};
use fiber_common::search::{self, Scratch, SearchError};
use fibers::BAND_RATIO;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;
use tally::Tally;

use crate::progress::Stage;

/// No band is narrower, unless it is the whole index: such fibers are scored whole.
const NARROWEST: f64 = 150.0;
/// Walks are tried on this many of the broadest bands. In narrower ones they mostly end as scans.
const WALKED_BANDS: usize = 2;
/// The points of each cluster whose spacing is measured.
const SPACING_SAMPLE: usize = 32;

/// What is measured. Each takes a time that does not shrink with the number of points.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measured {
    /// Nothing, so every match is read on its row.
    Nothing,
    /// Only scans, so `auto` never walks.
    Scans,
    /// Scans and walks.
    All,
}

/// Calibrates on the user's `queries`, row after row. With none, stored points stand in, each left out of its own
/// answer together with its [group](groups).
pub fn calibrate(
    index: &Index,
    queries: &[f32],
    seed: u64,
    measured: Measured,
) -> (Calibration, Vec<Depths>, WalkCalibration) {
    if measured == Measured::Nothing {
        return Default::default();
    }
    let mut rng = SmallRng::seed_from_u64(seed);
    let queries: Vec<&[f32]> = queries.chunks(index.schema().dimensions as usize).collect();
    let narrower = |size: &f64| Some(size / BAND_RATIO).filter(|&size| size >= NARROWEST);
    let mut sizes: Vec<f64> = std::iter::successors(Some(index.points() as f64), narrower).collect();
    sizes.reverse();
    let stage = Stage::start("calibration", sizes.iter().map(|&size| size as usize * FIBERS_PER_BAND).sum());

    let mut bands = Vec::new();
    let mut depths = Vec::new();
    let mut tried = Vec::new();
    for (fibers, &size) in fibers::draw(index, &sizes, FIBERS_PER_BAND, &mut rng).into_iter().zip(&sizes) {
        let seed: u32 = rng.random();
        let cases = fibers.into_iter().zip(u64::from(seed)..).map(|(fiber, seed)| Case { fiber, size, seed });
        let cases: Vec<Case> = cases.collect();
        let outcomes = cases.par_iter().map_init(Scratch::default, |scratch, case| {
            let outcome = try_case(index, case, &queries, scratch);
            stage.advance(size as usize);
            outcome
        });
        let (tallies, truths): (Vec<Tally>, Vec<Truths>) = outcomes.unzip();
        let tally = tallies.into_iter().fold(Tally::default(), Tally::join);
        bands.push(Band { matches: size as f32, levels: tally.levels(*index.costs(), size as f32) });
        let of_families = cases
            .iter()
            .zip(&truths)
            .flat_map(|(case, truths)| truths.iter().map(|truth| (case.fiber.family(), &truth.depths[..])));
        depths.push(depths::needed(&Vec::from_iter(of_families)));
        tried.extend(cases.into_iter().zip(truths));
    }
    let calibration = Calibration { bands, given_queries: queries.len() as u32 };
    let broadest = &tried[tried.len().saturating_sub(WALKED_BANDS * FIBERS_PER_BAND)..];
    let spacings = (0..index.clusters()).into_par_iter().map(|cluster| cluster_spacing(index, cluster, SPACING_SAMPLE));
    let mut walk = WalkCalibration { spacings: spacings.collect(), ..WalkCalibration::default() };
    // The answers to the queries that codes are fitted to are seldom each other's neighbours.
    if measured == Measured::All && !index.has_fitted_codes() {
        let index = index.with_calibrations(calibration.clone(), walk.clone());
        walk.efforts = walks::efforts(&index, broadest, &queries, &mut rng);
    }
    (calibration, depths, walk)
}

fn try_case(index: &Index, case: &Case, given: &[&[f32]], scratch: &mut Scratch) -> (Tally, Truths) {
    let (members, queries) = case.draw(index, given);
    let mut tally = Tally::default();
    let mut try_query = |query: &[f32]| -> Result<Truth, SearchError> {
        let mut trial = search::trial(index, query, &members, scratch)?;
        let own_group =
            if given.is_empty() { groups::own_group(index, query, &trial.truth).to_vec() } else { Vec::new() };
        if !own_group.is_empty() {
            trial = search::trial(index, query, &groups::without(&members, &own_group), scratch)?;
        }
        tally.add(case.fiber.family(), &trial);
        Ok(Truth { own_group, neighbours: trial.truth, depths: trial.depths })
    };
    // Only a vector that no search would accept fails.
    let truths = queries.map(|query| try_query(&query).unwrap_or_default());
    (tally, truths)
}
