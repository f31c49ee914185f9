//! The upper level of the atlas: when there is one, and what a region's center says of its best cluster.

use fiber_common::index::{Codes, Panels, Regions};
use fiber_common::kernels;
use fiber_common::schema::Metric;
use rayon::prelude::*;

use super::matrix::{BLOCK, Matrix, Rows, spread};

/// Points that stand in for queries, per region.
const QUERIES_PER_REGION: usize = 64;
/// Points whose mean is a region's center.
const CENTER_SAMPLE: usize = 4096;
/// The share of queries for which a forecast is no less than the truth. The calibrated reach covers the others.
const COVERED: f32 = 0.85;

/// How many levels the atlas has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Levels {
    /// A search ranks every cluster.
    Flat,
    /// A search ranks regions first, and then the clusters of the promising ones.
    TwoLevel,
}

impl Levels {
    /// The regions over so many clusters, if any.
    pub(super) fn regions(self, clusters: usize) -> Option<usize> {
        (self == Self::TwoLevel).then(|| (clusters as f64).sqrt().ceil() as usize)
    }
}

/// Gives the regions their centers and forecasts, from stored points that stand in for queries.
pub fn forecast(regions: &mut Regions, codes: &Codes, rows: Rows<'_>, metric: Metric) {
    let (count, axes, clusters) = (regions.firsts.len() - 1, codes.steps.len(), codes.lifts.len());
    let means = regions.starts.par_windows(2).flat_map_iter(|range| {
        rows.mean(spread((range[1] - range[0]) as usize, CENTER_SAMPLE).into_iter().map(|at| range[0] + at))
    });
    let means = Matrix::new(&means.collect::<Vec<f32>>(), rows.dimensions);
    let centers = means.rows().table(&spread(count, count), &codes.axes, axes);
    let (narrowed, biases) =
        (Matrix::new(&centers, axes), centers.chunks(axes).map(|at| metric.bias(kernels::dot(at, at))));
    regions.centers = Panels::new(axes, (0..count as u32).map(|at| narrowed.rows().row(at)).zip(biases));

    let run = |region: usize| regions.firsts[region] as usize..regions.firsts[region + 1] as usize;
    // Query after query, for each region: the key of its center, and the level of its best cluster.
    let seen = spread(rows.len(), count * QUERIES_PER_REGION);
    let seen = seen.par_chunks(BLOCK).flat_map_iter(|queries| {
        let (projected, each) =
            (Matrix::new(&rows.table(queries, &codes.axes, axes), axes), spread(queries.len(), BLOCK));
        let (upper, lower) = (
            projected.rows().table(&each, &regions.centers, count),
            projected.rows().table(&each, &codes.centers, clusters),
        );
        let mut pairs = Vec::new();
        for ((&query, upper), lower) in queries.iter().zip(upper.chunks(count)).zip(lower.chunks(clusters)) {
            let squared_norm = -2.0 * rows.bias(query);
            let bias = metric.bias(squared_norm);
            let unit = if metric == Metric::Dot { Metric::Cosine.factor(squared_norm.sqrt()) } else { 1.0 };
            let level = |at: usize| codes.lifts[at] * (lower[at] + bias) + codes.offsets[at];
            let best = |region| run(region).map(level).fold(f32::MIN, f32::max);
            pairs.extend((0..count).map(|region| [unit * (upper[region] + bias), unit * best(region)]));
        }
        pairs
    });
    let seen: Vec<[f32; 2]> = seen.collect();
    let forecasts = (0..count).map(|region| {
        let [lift, margin] = upper_line(seen.iter().copied().skip(region).step_by(count).collect(), count);
        [lift, margin, codes.spreads[run(region)].iter().copied().fold(0.0, f32::max)]
    });
    regions.forecasts = forecasts.collect();
}

/// The slope and height of a line over most of the points `[x, y]`, both of the one in `share` with the largest x and
/// of the others. Queries within a region find a far better cluster than its center suggests, and are too few to
/// shape a plain fit.
fn upper_line(mut points: Vec<[f32; 2]>, share: usize) -> [f32; 2] {
    points.sort_by(|a, b| b[0].total_cmp(&a[0]));
    let (near, far) = points.split_at(points.len().div_ceil(share.max(2)));
    let far = if far.is_empty() { near } else { far };
    let mean = |points: &[[f32; 2]], axis: usize| points.iter().map(|at| at[axis] / points.len() as f32).sum::<f32>();
    let slope = (mean(near, 1) - mean(far, 1)) / (mean(near, 0) - mean(far, 0));
    let slope = if slope.is_finite() { slope.clamp(0.0, 10.0) } else { 1.0 };
    let height = |points: &[[f32; 2]]| {
        let mut heights: Vec<f32> = points.iter().map(|[x, y]| y - slope * x).collect();
        *heights.select_nth_unstable_by((points.len() as f32 * COVERED) as usize, f32::total_cmp).1
    };
    [slope, height(near).max(height(far))]
}
