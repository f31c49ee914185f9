//! One query of a calibration: its true neighbours, and the least effort that would have found each.
//!
//! A scan is not run at each effort. Its two tests are thresholds, so the effort at which a cluster is read or a point
//! rescored follows from the estimates.

use crate::fiber::Fiber;
use crate::index::{CALIBRATED_KS, ClusterId, Fetcher, Index, Piece};
use crate::kernels::{self, Buffer, Pool};
use crate::search::atlas::{Forecast, cluster_forecasts, region_forecast};
use crate::search::cascade::{Accuracy, Projection, QueryVector, Rescorer};
use crate::search::nearest::Stages;
use crate::search::results::Scratch;
use crate::search::{Progress, SearchError, Silent};

/// Rescoring more than this many points counts as this many.
const MAX_RESCORED: usize = 4000;
/// The search for the true neighbours reads this many rows first, and then this many times as deep each time.
const FIRST_ROWS: usize = 300;
const DEEPER: usize = 4;
/// It ends once going so much deeper has changed no more than this many of them.
const FEW_NEWCOMERS: usize = 2;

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
    /// The true neighbours, best first.
    pub truth: Vec<u32>,
    /// For each of those, how many matches have a short estimate as good as its own. Empty without short codes.
    pub depths: Vec<u32>,
    /// By [`CALIBRATED_KS`].
    pub needs: [Needs; CALIBRATED_KS.len()],
}

/// The effort at which `level + effort * gain` reaches the floor.
fn effort_for(floor: f32, level: f32, gain: f32) -> f32 {
    if level >= floor { 0.0 } else { (floor - level) / gain }
}

/// Tries a vector on a fiber, given as its distinct points.
pub fn trial(index: &Index, vector: &[f32], points: &[u32], scratch: &mut Scratch) -> Result<Trial, SearchError> {
    let scratch = scratch.of_one_segment();
    let fetcher = Fetcher::default();
    let Stages { filter, estimator, gatherer, rescorer, .. } = &mut scratch.stages;
    let vector = QueryVector::new(index, vector, &mut scratch.quantized, &fetcher)?;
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
    let estimated = |points: &[u32]| {
        let mut pool = Pool::default();
        projection.estimate(points, f32::NEG_INFINITY, &mut pool);
        pool
    };
    let estimates = estimated(&in_order);
    trial.truth = true_neighbours(vector, &estimates, rescorer)?;
    if index.short_codes().is_some() {
        let short = &mut gatherer.short_scan.estimates;
        short.start(projection, &[Piece { points: &in_order, run: None }], &mut Progress::new(&mut Silent))?;
        trial.depths = short.depths_of(projection, &trial.truth);
    }
    let true_estimates = estimated(&trial.truth);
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
            reach: reach(index.atlas().cluster_of(point)),
            slack: slack(&true_estimates, at),
        }));
        needs.clusters.extend(matches_by_cluster.iter().enumerate().map(|(at, &matches)| (reach(at), matches)));
        needs.points.extend(likeliest.iter().take(MAX_RESCORED).map(|&at| slack(&estimates, at as usize)));
    }
    Ok(trial)
}

/// The best points, best first. Rows are read in the order of the estimates, until the later ones hold none of the best.
pub(super) fn true_neighbours(
    vector: QueryVector<'_>,
    estimates: &Pool,
    rescorer: &mut Rescorer,
) -> Result<Vec<u32>, SearchError> {
    let k = CALIBRATED_KS[CALIBRATED_KS.len() - 1];
    let certain = Accuracy { is_certain: true, has_exact_scores: false };
    let mut best: Vec<u32> = Vec::new();
    let mut positions = Buffer::default();
    let mut least_read = f32::INFINITY;
    let mut depth = FIRST_ROWS;
    loop {
        let least = kernels::kth_largest(&estimates.keys, depth, depth / 8, f32::NEG_INFINITY);
        positions.clear();
        kernels::positions_at_least(&estimates.keys, least, &mut positions);
        let unread = positions.iter().filter(|&&at| estimates.keys[at as usize] < least_read);
        let points: Vec<u32> = best.iter().copied().chain(unread.map(|&at| estimates.ids[at as usize])).collect();
        let ranked = rescorer.rank(vector, &points, k, certain, &mut Progress::new(&mut Silent))?;
        let newcomers = ranked.iter().filter(|rank| !best.contains(&rank.point())).count();
        best = ranked.iter().map(|rank| rank.point()).collect();
        // Where many estimates tie, a deeper look may read nothing new, and then shows nothing.
        if depth >= estimates.ids.len() || (newcomers <= FEW_NEWCOMERS && least < least_read) {
            return Ok(best);
        }
        least_read = least;
        depth *= DEEPER;
    }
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
