//! Codes on the points' own principal axes, which suit queries that resemble the points.

use fiber_common::index::{Array, Codes, Panels};
use fiber_common::kernels::{self, CODE_COLUMNS, Code, MAX_PLANES, SHORT_AXES};
use fiber_common::schema::Metric;
use fiber_common::search::cluster_radii;
use rand::RngExt;
use rayon::prelude::*;

use super::encoded::Encoded;
use super::encoder::{Encoder, choose_widths, inflate_outlier_errors};
use super::forecast::ClusterBound;
use super::{axes, short};
use crate::build::matrix::{BLOCK, Matrix, Rows};
use crate::build::outliers;
use crate::build::quantize::QuantizedVectors;
use crate::progress::Stage;

/// The points whose residuals give the variance along each axis.
const VARIANCE_SAMPLE: usize = 8000;

/// The variance of a sample's residuals along each of `axes`, which are given row after row.
fn residual_variances(rows: Rows<'_>, cluster_starts: &[u32], means: Rows<'_>, axes: &[f32]) -> Vec<f32> {
    let axis_count = axes.len() / rows.dimensions;
    let axes = Matrix::new(axes, rows.dimensions).rows().dot_columns();
    let centers = means.par_scores(&means.numbers(), &axes, axis_count);
    let sample = rows.usual_sample(VARIANCE_SAMPLE);
    let projections = rows.par_scores(&sample, &axes, axis_count);

    let mut variances = vec![0.0; axis_count];
    for (&point, projection) in sample.iter().zip(projections.chunks(axis_count)) {
        let cluster = cluster_starts.partition_point(|&start| start <= point) - 1;
        let center = &centers[cluster * axis_count..];
        for ((variance, value), center) in variances.iter_mut().zip(projection).zip(center) {
            *variance += (value - center).powi(2) / sample.len() as f32;
        }
    }
    variances
}

/// Encodes every point of the clusters that begin at `cluster_starts`.
pub(super) fn encode(
    quantized: &QuantizedVectors,
    cluster_starts: &[u32],
    metric: Metric,
    rng: &mut impl RngExt,
) -> Encoded {
    let rows = quantized.rows();
    let dimensions = rows.dimensions;
    let cluster_count = cluster_starts.len() - 1;
    let stage = Stage::start("codes", rows.len());
    let usual = |bounds: &[u32]| outliers::without(Vec::from_iter(bounds[0]..bounds[1]), |row| rows.squared_norm(row));
    let means: Vec<f32> =
        cluster_starts.par_windows(2).flat_map_iter(|bounds| rows.mean(usual(bounds).into_iter())).collect();
    let means = Matrix::new(&means, dimensions);

    // The codes keep those principal axes along which the residuals vary most.
    let candidate_count = dimensions.next_multiple_of(CODE_COLUMNS).min(MAX_PLANES * CODE_COLUMNS);
    let candidates = axes::principal(rows, candidate_count, rng);
    let variances = residual_variances(rows, cluster_starts, means.rows(), &candidates);
    let mut by_variance: Vec<usize> = (0..candidate_count).collect();
    by_variance.sort_by(|&a, &b| variances[b].total_cmp(&variances[a]));
    let variances: Vec<f32> = by_variance.iter().map(|&axis| variances[axis]).collect();
    let widths = choose_widths(&variances, dimensions);
    tracing::debug!("code planes of {widths:?} bits");
    let axis_count = widths.len() * CODE_COLUMNS;
    let candidate = |axis: &usize| &candidates[axis * dimensions..][..dimensions];
    let chosen: Vec<f32> = by_variance[..axis_count].iter().flat_map(candidate).copied().collect();
    let axes = Matrix::new(&chosen, dimensions).rows().dot_columns();

    let encoder = Encoder::new(metric, widths, &variances[..axis_count]);
    let centers = Matrix::new(&means.rows().par_scores(&means.rows().numbers(), &axes, axis_count), axis_count);
    let center_of = |cluster: usize| centers.rows().values(cluster as u32).collect::<Vec<f32>>();
    let encoded = cluster_starts.par_windows(2).enumerate().map(|(cluster, bounds)| {
        let members: Vec<u32> = (bounds[0]..bounds[1]).collect();
        let center = center_of(cluster);
        let mut codes = Vec::new();
        let mut decoded = vec![0.0; axis_count];
        let mut squared_radius = 0.0;
        for block in members.chunks(BLOCK) {
            let mut projections = rows.scores(block, &axes, axis_count);
            for (&point, projection) in block.iter().zip(projections.chunks_mut(axis_count)) {
                let (code, squared_distance) =
                    encoder.encode(projection, &center, rows.squared_norm(point), cluster, &mut decoded);
                codes.push(code);
                squared_radius += squared_distance / members.len() as f32;
            }
        }
        stage.advance(members.len());
        (codes, f32::sqrt(squared_radius))
    });
    let (codes, radii): (Vec<Vec<Code>>, Vec<f32>) = encoded.unzip();
    let mut codes = codes.concat();
    debug_assert_eq!(codes.len(), rows.len());
    inflate_outlier_errors(&mut codes, &quantized.norms, metric);

    let usual_radii = outliers::without(radii.clone(), |radius| radius * radius);
    let mean_radius = usual_radii.iter().map(|radius| radius / usual_radii.len() as f32).sum::<f32>();
    let bound_of = |cluster: usize| {
        let members = cluster_starts[cluster] as usize..cluster_starts[cluster + 1] as usize;
        ClusterBound::new(metric, radii[cluster], mean_radius, &quantized.norms[members])
    };
    let bounds: Vec<ClusterBound> = (0..cluster_count).map(bound_of).collect();
    let center_columns = (0..cluster_count).map(|cluster| {
        let center = center_of(cluster);
        (centers.rows().row(cluster as u32), metric.bias(kernels::dot(&center, &center)))
    });
    let leading = Matrix::new(&chosen[..dimensions * axis_count.min(SHORT_AXES)], dimensions).rows().dot_columns();
    let short = short::encode(rows.len(), |block| {
        let coordinates = rows.scores(block, &leading, axis_count.min(SHORT_AXES));
        let placed = block.iter().zip(coordinates.chunks(axis_count.min(SHORT_AXES)));
        placed
            .map(|(&point, coordinates)| {
                short::Point::new(coordinates, rows.squared_norm(point), metric.bias(rows.squared_norm(point)))
            })
            .collect()
    });
    let codes = Codes {
        widths: Array(encoder.widths),
        axes,
        steps: Array(encoder.steps),
        centers: Panels::new(axis_count, center_columns),
        lifts: bounds.iter().map(|bound| bound.lift).collect(),
        offsets: bounds.iter().map(|bound| bound.offset).collect(),
        spreads: bounds.iter().map(|bound| bound.spread).collect(),
        points: Array(codes),
    };
    let radii = cluster_radii(&codes.widths, &codes.steps, &codes.points, cluster_starts);
    Encoded { codes, short, radii, fit: None }
}
