//! One query of a calibration: its true neighbours, and the least effort that would have found each.
//!
//! A scan is not run at each effort. Its two tests are thresholds, so the effort at which a cluster is read or a point
//! rescored follows from the estimates.

use super::atlas::{Forecast, cluster_forecasts, region_forecast};
use super::cascade::{Accuracy, Projection};
use super::run::{Scratch, Stages};
use super::vector::QueryVector;
use super::{Progress, SearchError, Silent};
use crate::fiber::Fiber;
use crate::index::{CALIBRATED_KS, ClusterId, Index};
use crate::kernels::{self, Buffer, Pool};

/// Rescoring more than this many points counts as this many.
const MAX_RESCORED: usize = 4000;

/// The least effort that finds one true neighbour.
#[derive(Clone, Copy, Debug)]
pub struct Need {
    /// At which its cluster is read.
    pub reach: f32,
    /// At which it is rescored.
    pub slack: f32,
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
}

/// The effort at which `level + effort * gain` reaches the floor.
fn effort_for(floor: f32, level: f32, gain: f32) -> f32 {
    if level >= floor { 0.0 } else { (floor - level) / gain }
}

/// Tries a vector on a fiber, given as its distinct points.
pub fn trial(index: &Index, vector: &[f32], points: &[u32], scratch: &mut Scratch) -> Result<Trial, SearchError> {
    let Stages { filter, estimator, rescorer, .. } = &mut scratch.stages;
    let vector = QueryVector::new(index, vector, &mut scratch.quantized)?;
    let mut observer = Silent;
    let progress = &mut Progress::new(&mut observer);
    let certain = Accuracy { is_certain: true, has_exact_scores: false };
    let ranked = rescorer.rank(vector, points, CALIBRATED_KS[CALIBRATED_KS.len() - 1], certain, progress)?;
    let truth: Vec<u32> = ranked.iter().map(|rank| rank.point()).collect();

    let mut trial = Trial::default();
    let mut fiber = Fiber::of_points(index, points, filter);
    let masked = fiber.masked(filter);
    let projection = &mut estimator.project(vector);

    let mut in_order = Buffer::default();
    let mut matches_by_cluster = Vec::with_capacity(index.clusters());
    for cluster in (0..index.clusters() as u32).map(ClusterId) {
        let before = in_order.len();
        masked.within(&[index.members(cluster)], filter, &mut in_order);
        matches_by_cluster.push((in_order.len() - before) as u32);
    }
    fiber.recycle(filter);

    projection.measure_all();
    let forecasts = forecasts_with_regions(projection);
    let [estimates, true_estimates] = [&in_order[..], &truth[..]].map(|points| {
        let mut pool = Pool::default();
        projection.estimate(points, f32::NEG_INFINITY, &mut pool);
        pool
    });
    let mut likeliest = Buffer::default();
    let least = kernels::kth_largest(&estimates.keys, MAX_RESCORED, MAX_RESCORED / 8, f32::MIN);
    kernels::positions_at_least(&estimates.keys, least, &mut likeliest);
    let likeliest_keys: Vec<f32> = likeliest.iter().map(|&at| estimates.keys[at as usize]).collect();

    for (needs, k) in trial.needs.iter_mut().zip(CALIBRATED_KS) {
        let floor = kernels::kth_largest(&likeliest_keys, k, 0, f32::NEG_INFINITY) - projection.noise;
        let reach = |cluster: usize| {
            let [own, region] = forecasts[cluster].map(|forecast| effort_for(floor, forecast.level, forecast.spread));
            own.max(region)
        };
        let slack = |pool: &Pool, at: usize| effort_for(floor, pool.keys[at], pool.bounds[at] - pool.keys[at]);
        let neighbours = true_estimates.ids.iter().enumerate().take(k);
        needs.neighbours.extend(neighbours.map(|(at, &point)| Need {
            reach: reach(index.contents().atlas.cluster_of(point)),
            slack: slack(&true_estimates, at),
        }));
        needs.clusters.extend(matches_by_cluster.iter().enumerate().map(|(at, &matches)| (reach(at), matches)));
        needs.points.extend(likeliest.iter().take(MAX_RESCORED).map(|&at| slack(&estimates, at as usize)));
    }
    Ok(trial)
}

/// Each cluster's own forecast and its region's, since a scan reads it only once both reach the floor.
fn forecasts_with_regions(projection: &Projection<'_>) -> Vec<[Forecast; 2]> {
    let clusters = 0..projection.index().clusters();
    let mut forecasts: Vec<[Forecast; 2]> = cluster_forecasts(projection, clusters).map(|own| [own; 2]).collect();
    if let Some(regions) = projection.regions {
        for region in 0..regions.len() {
            let forecast = region_forecast(projection, regions, region);
            forecasts[regions.clusters(region)].iter_mut().for_each(|both| both[1] = forecast);
        }
    }
    forecasts
}
