//! One query of a calibration: its true neighbours, and the least effort that would have found each.
//!
//! A scan is not run at each effort. Its two tests are thresholds, so the effort at which a cluster is read or a point
//! rescored follows from the estimates.

use super::state::{Scratch, Search};
use super::{SearchError, Silent};
use crate::fiber::Fiber;
use crate::index::{CALIBRATED_KS, Index};
use crate::kernels::{self, Buffer};

/// The widths at which walks are tried.
pub const WALK_WIDTHS: [usize; 10] = [8, 14, 22, 34, 50, 75, 110, 165, 250, 400];

/// Rescoring more than this many points counts as this many.
const MAX_RESCORED: usize = 4000;

/// The least effort that finds one true neighbour.
#[derive(Clone, Copy, Debug)]
pub struct Need {
    /// At which its cluster is read.
    pub reach: f32,
    /// At which it is rescored.
    pub slack: f32,
    /// A bit for each of the [`WALK_WIDTHS`] at which a walk saw it.
    pub walked: u16,
}

/// The needs of one k.
#[derive(Clone, Debug, Default)]
pub struct Needs {
    /// One per true neighbour.
    pub neighbours: Vec<Need>,
    /// For each cluster, the reach at which it is read, and its matches.
    pub clusters: Vec<(f32, u32)>,
    /// For the likeliest points, the slack at which each is rescored.
    pub points: Vec<f32>,
}

/// What one query showed.
#[derive(Clone, Debug, Default)]
pub struct Trial {
    /// By [`CALIBRATED_KS`].
    pub needs: [Needs; CALIBRATED_KS.len()],
    /// For each width tried, the cost of the walk, and whether it handed over to the scan.
    pub walks: Vec<(f32, bool)>,
}

/// The effort at which `level + effort * gain` reaches the floor.
fn effort_for(floor: f32, level: f32, gain: f32) -> f32 {
    if level >= floor { 0.0 } else { (floor - level) / gain }
}

/// Tries a vector on a fiber, given as its distinct points, with walks if they are wanted.
///
/// A trial of walks has the needs of a scan too, since a walk is rescored like one and may hand over to one.
pub fn trial(
    index: &Index,
    vector: &[f32],
    points: &[u32],
    walks: bool,
    scratch: &mut Scratch,
) -> Result<Trial, SearchError> {
    let (mut observer, mut trial) = (Silent, Trial::default());
    let mut search = Search::new(index, vector, scratch, &mut observer)?;
    search.rescore(points, CALIBRATED_KS[CALIBRATED_KS.len() - 1], true)?;
    let truth: Vec<u32> = search.scratch.ranked.iter().map(|&rank| rank as u32).collect();

    search.project(1.0);
    let (atlas, codes) = (&index.contents().atlas, &index.contents().codes.points[..]);
    let mut walked = vec![0; truth.len()];
    let mut listed = Buffer::default();
    listed.extend(points);
    let mut fiber = Fiber::listed(index, listed);
    fiber.mask(&mut search.scratch.spare);
    if walks {
        // The path of a walk does not depend on the slack, and without any it keeps the fewest candidates.
        search.project(0.0);
        for (step, width) in WALK_WIDTHS.into_iter().enumerate() {
            let footprint = search.walk(&fiber, width)?;
            let found = truth.iter().map(|&point| footprint.is_cut() || search.scratch.seen.contains(point));
            walked.iter_mut().zip(found).for_each(|(steps, found)| *steps |= u16::from(found) << step);
            trial.walks.push((index.costs().walk(&footprint), footprint.is_cut()));
        }
        search.project(1.0);
    }

    search.measure_all();
    // A cluster is read once it promises a hit and its region does too.
    let mut prospects: Vec<[(f32, f32); 2]> = search.prospects(0..index.clusters()).map(|own| [own; 2]).collect();
    if let Some(regions) = search.regions {
        for region in 0..regions.len() {
            prospects[regions.clusters(region)].iter_mut().for_each(|both| both[1] = search.forecast(regions, region));
        }
    }
    let Scratch { estimator, estimated: pool, rescored: true_ones, spare, batch, picked, .. } = &mut *search.scratch;
    let mut matches = Vec::with_capacity(index.clusters());
    pool.clear();
    batch.clear();
    for cluster in 0..index.clusters() {
        let before = batch.len();
        fiber.within(&[index.members(cluster)], spare, batch);
        matches.push((batch.len() - before) as u32);
    }
    fiber.recycle(spare);
    kernels::estimate(codes, batch, &estimator.query, f32::NEG_INFINITY, pool);
    true_ones.clear();
    kernels::estimate(codes, &truth, &estimator.query, f32::NEG_INFINITY, true_ones);
    picked.clear();
    kernels::positions_at_least(
        &pool.keys,
        kernels::kth_largest(&pool.keys, MAX_RESCORED, MAX_RESCORED / 8, f32::MIN),
        picked,
    );
    let likeliest: Vec<f32> = picked.iter().map(|&at| pool.keys[at as usize]).collect();

    for (needs, k) in trial.needs.iter_mut().zip(CALIBRATED_KS) {
        let floor = kernels::kth_largest(&likeliest, k, 0, f32::NEG_INFINITY) - estimator.noise;
        let reach = |cluster: usize| {
            let [own, region] = prospects[cluster].map(|(level, gain)| effort_for(floor, level, gain));
            own.max(region)
        };
        let slack = |pool: &kernels::Pool, at: usize| effort_for(floor, pool.keys[at], pool.bounds[at] - pool.keys[at]);
        let neighbours = true_ones.ids.iter().zip(&walked).enumerate().take(k);
        needs.neighbours.extend(neighbours.map(|(at, (&point, &walked))| Need {
            reach: reach(atlas.cluster_of(point)),
            slack: slack(true_ones, at),
            walked,
        }));
        needs.clusters.extend(matches.iter().enumerate().map(|(cluster, &matches)| (reach(cluster), matches)));
        needs.points.extend(picked.iter().take(MAX_RESCORED).map(|&at| slack(pool, at as usize)));
    }
    Ok(trial)
}
