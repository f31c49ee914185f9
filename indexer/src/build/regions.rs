//! The upper level of the atlas: how many regions it has, and how a region's center predicts its best cluster's score.

use fiber_common::index::{Codes, Panels, Regions};
use fiber_common::kernels;
use fiber_common::schema::Metric;
use rayon::prelude::*;

use super::matrix::{BLOCK, Matrix, Rows, evenly_spaced};

/// The points that stand in for queries, for each region.
const QUERIES_PER_REGION: usize = 64;
/// A region's center is the mean of this many of its points.
const CENTER_SAMPLE: usize = 4096;
/// The share of queries for which a forecast is no less than the truth. The calibrated margin covers the others.
const COVERAGE: f32 = 0.85;
/// The steepest line that a fit may give.
const MAX_SLOPE: f32 = 10.0;

/// How many levels the atlas has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Levels {
    /// A search ranks every cluster.
    Flat,
    /// A search ranks regions first, and then the clusters of the promising ones.
    TwoLevel,
}

impl Levels {
    /// The number of regions over so many clusters, if the atlas has regions.
    pub(super) fn region_count(self, clusters: usize) -> Option<usize> {
        (self == Self::TwoLevel).then(|| (clusters as f64).sqrt().ceil() as usize)
    }
}

/// How one query scores one region. For dot, both scores are per unit of the query's length.
#[derive(Clone, Copy)]
struct Observation {
    center_score: f32,
    /// The best score of the region's clusters, each with its lift and offset.
    best_score: f32,
}

/// Gives each region its center and its forecast, which is a line from the center's score to the best cluster's. The
/// lines are fitted on stored points that stand in for queries.
pub fn fit_forecasts(regions: &mut Regions, codes: &Codes, rows: Rows<'_>, metric: Metric) {
    let region_count = regions.firsts.len() - 1;
    regions.centers = centers(&regions.starts, codes, rows, metric);

    let queries = evenly_spaced(rows.len(), region_count * QUERIES_PER_REGION);
    let observations: Vec<Observation> =
        queries.par_chunks(BLOCK).flat_map_iter(|queries| observe(queries, regions, codes, rows, metric)).collect();
    let forecasts = (0..region_count).map(|region| {
        let of_region = observations.iter().copied().skip(region).step_by(region_count).collect();
        let (slope, intercept) = fit_upper_line(of_region, region_count);
        let spread = codes.spreads[clusters_of(regions, region)].iter().copied().fold(0.0, f32::max);
        [slope, intercept, spread]
    });
    regions.forecasts = forecasts.collect();
}

fn clusters_of(regions: &Regions, region: usize) -> std::ops::Range<usize> {
    regions.firsts[region] as usize..regions.firsts[region + 1] as usize
}

/// The mean of each region on the codes' axes, as columns.
fn centers(region_starts: &[u32], codes: &Codes, rows: Rows<'_>, metric: Metric) -> Panels {
    let axis_count = codes.steps.len();
    let means = region_starts.par_windows(2).flat_map_iter(|bounds| {
        let sample = evenly_spaced((bounds[1] - bounds[0]) as usize, CENTER_SAMPLE);
        rows.mean(sample.into_iter().map(|offset| bounds[0] + offset))
    });
    let means = Matrix::new(&means.collect::<Vec<f32>>(), rows.dimensions);
    let centers = means.rows().scores(&means.rows().numbers(), &codes.axes, axis_count);
    let biases = centers.chunks(axis_count).map(|center| metric.bias(kernels::dot(center, center)));
    let quantized = Matrix::new(&centers, axis_count);
    let quantized = quantized.rows();
    Panels::new(axis_count, (0..quantized.len() as u32).map(|region| quantized.row(region)).zip(biases))
}

/// Scores every region for each of some points, query after query.
fn observe(queries: &[u32], regions: &Regions, codes: &Codes, rows: Rows<'_>, metric: Metric) -> Vec<Observation> {
    let region_count = regions.firsts.len() - 1;
    let cluster_count = codes.lifts.len();
    let axis_count = codes.steps.len();
    let projections = Matrix::new(&rows.scores(queries, &codes.axes, axis_count), axis_count);
    let projections = projections.rows();
    let region_scores = projections.scores(&projections.numbers(), &regions.centers, region_count);
    let cluster_scores = projections.scores(&projections.numbers(), &codes.centers, cluster_count);

    let mut observations = Vec::new();
    let scores = region_scores.chunks(region_count).zip(cluster_scores.chunks(cluster_count));
    for (&query, (region_scores, cluster_scores)) in queries.iter().zip(scores) {
        let squared_norm = rows.squared_norm(query);
        let bias = metric.bias(squared_norm);
        let factor = if metric == Metric::Dot { Metric::Cosine.factor(squared_norm.sqrt()) } else { 1.0 };
        let lifted = |cluster: usize| codes.lifts[cluster] * (cluster_scores[cluster] + bias) + codes.offsets[cluster];
        observations.extend((0..region_count).map(|region| Observation {
            center_score: factor * (region_scores[region] + bias),
            best_score: factor * clusters_of(regions, region).map(lifted).fold(f32::MIN, f32::max),
        }));
    }
    observations
}

/// Returns the slope and intercept of a line that lies above most of one region's observations.
///
/// Queries within the region find a far better cluster than its center suggests, but are too few to shape a plain fit.
/// So the nearest queries, one in `region_count`, and the others are taken apart. The slope joins the means of the two
/// sets, and the line is raised until it covers most of each.
fn fit_upper_line(mut observations: Vec<Observation>, region_count: usize) -> (f32, f32) {
    debug_assert!(!observations.is_empty());
    observations.sort_by(|a, b| b.center_score.total_cmp(&a.center_score));
    let (near, far) = observations.split_at(observations.len().div_ceil(region_count.max(2)));
    let far = if far.is_empty() { near } else { far };

    let mean = |set: &[Observation]| Observation {
        center_score: set.iter().map(|each| each.center_score / set.len() as f32).sum(),
        best_score: set.iter().map(|each| each.best_score / set.len() as f32).sum(),
    };
    let near_mean = mean(near);
    let far_mean = mean(far);
    let slope = (near_mean.best_score - far_mean.best_score) / (near_mean.center_score - far_mean.center_score);
    let slope = if slope.is_finite() { slope.clamp(0.0, MAX_SLOPE) } else { 1.0 };

    let covering_intercept = |set: &[Observation]| {
        let mut intercepts: Vec<f32> = set.iter().map(|each| each.best_score - slope * each.center_score).collect();
        *intercepts.select_nth_unstable_by((set.len() as f32 * COVERAGE) as usize, f32::total_cmp).1
    };
    (slope, covering_intercept(near).max(covering_intercept(far)))
}
