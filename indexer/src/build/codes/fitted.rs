//! Codes that are fitted to a sample of queries, for queries that do not resemble the points.

use fiber_common::index::{Array, Codes, Fit, Panels};
use fiber_common::kernels::{self, CODE_COLUMNS, Code, MAX_PLANES, SHORT_AXES};
use fiber_common::schema::Metric;
use rand::RngExt;
use rayon::prelude::*;

use super::encoded::Encoded;
use super::encoder::{Encoder, choose_widths, inflate_outlier_errors};
use super::forecast::ClusterBound;
use super::whitening::{Whitening, mean_row};
use super::{axes, short};
use crate::build::matrix::{Matrix, Rows, evenly_spaced};
use crate::build::quantize::QuantizedVectors;
use crate::progress::Stage;

/// The points that the axes are found from: at most so many, with at most so many coordinates in all.
const SAMPLE: [usize; 2] = [6000, 1 << 23];
/// The points, and the queries, whose products show what a choice of axes loses.
const JUDGES: usize = 128;
/// The share of a product's variance on the leading axes that rounding loses.
const ROUNDING_LOSS: f32 = 0.2;
/// Fitted axes are taken if they lose no more than this share of what the points' own do. Those have a merit that this
/// measure does not see: their codes err least for a query that lies near the point.
const BETTER: f32 = 0.7;

/// The principal axes of the points, in the coordinates where the queries are white.
pub(super) struct Axes {
    metric: Metric,
    whitening: Whitening,
    mean_point: Vec<f32>,
    /// Row after row, the leading one first.
    axes: Vec<f32>,
}

/// A point as a code sees it.
struct Placed {
    coordinates: Vec<f32>,
    /// In all directions, those off the axes too.
    squared_norm: f32,
    /// The part of its key that the mean query gives, and that no query changes.
    bias: f32,
}

/// The mean squared error in the products of some queries and points, all row after row, if only the leading `axes` count.
fn loss(queries: &[f32], points: &[f32], axes: &[f32], dimensions: usize) -> f32 {
    let judges = |rows: &[f32]| -> Vec<(Vec<f32>, Vec<f32>)> {
        let chosen = evenly_spaced(rows.len() / dimensions, JUDGES).into_iter();
        let on_axes =
            |row: &[f32]| axes.chunks(dimensions).take(SHORT_AXES).map(|axis| kernels::dot(row, axis)).collect();
        chosen
            .map(|at| &rows[at as usize * dimensions..][..dimensions])
            .map(|row| (row.to_vec(), on_axes(row)))
            .collect()
    };
    let points = judges(points);
    let mut sum = 0.0;
    for (query, query_on_axes) in judges(queries) {
        for (point, point_on_axes) in &points {
            let kept = kernels::dot(&query_on_axes, point_on_axes);
            let lost = kernels::dot(&query, point) - kept;
            sum += lost * lost + ROUNDING_LOSS * kept * kept;
        }
    }
    sum
}

impl Axes {
    /// There are none if the points' own axes would serve these queries about as well.
    pub(super) fn if_better(
        rows: Rows<'_>,
        center: &[f32],
        given: &[f32],
        metric: Metric,
        rng: &mut impl RngExt,
    ) -> Option<Self> {
        let dimensions = rows.dimensions;
        let centered = |query: &[f32]| {
            // Under dot, a query's length changes no ranking.
            let factor = if metric == Metric::L2 { 1.0 } else { kernels::norm(query).max(f32::MIN_POSITIVE).recip() };
            Vec::from_iter(query.iter().zip(center).map(|(value, center)| value * factor - center))
        };
        let queries = Vec::from_iter(given.chunks(dimensions).flat_map(centered));
        let (whitening, mut whitened) = Whitening::of(queries.clone(), dimensions, metric, rng)?;
        whitened.chunks_mut(dimensions).for_each(|query| whitening.whiten(query));

        let sample = rows.usual_sample(SAMPLE[0].min(SAMPLE[1] / dimensions));
        let mut points = Vec::from_iter(sample.into_iter().flat_map(|point| rows.values(point)));
        let mean_point = mean_row(&points, dimensions);
        points.chunks_mut(dimensions).for_each(|point| kernels::add_scaled(point, -1.0, &mean_point));
        let own_loss =
            loss(&queries, &points, &axes::principal_of_reals(&points, dimensions, SHORT_AXES, rng), dimensions);

        points.par_chunks_mut(dimensions).for_each(|point| whitening.colour(point));
        let count = dimensions.next_multiple_of(CODE_COLUMNS).min(MAX_PLANES * CODE_COLUMNS);
        let axes = axes::principal_of_reals(&points, dimensions, count, rng);
        let share = loss(&whitened, &points, &axes, dimensions) / own_loss;
        let is_better = share <= BETTER;
        let verdict = if is_better { "are fitted to the queries" } else { "stay on the points' own axes" };
        if crate::progress::is_shown() {
            tracing::info!("the codes {verdict}: a fit leaves {share:.2} of their squared error");
        }
        is_better.then_some(Self { metric, whitening, mean_point, axes })
    }

    /// On so many of the leading axes.
    fn place(&self, mut point: Vec<f32>, count: usize) -> Placed {
        let bias = kernels::dot(&point, &self.whitening.mean_query) + self.metric.bias(kernels::dot(&point, &point));
        kernels::add_scaled(&mut point, -1.0, &self.mean_point);
        self.whitening.colour(&mut point);
        let coordinates = self.axes.chunks(point.len()).take(count).map(|axis| kernels::dot(&point, axis)).collect();
        Placed { coordinates, squared_norm: kernels::dot(&point, &point), bias }
    }

    /// The variance of a sample's residuals along each axis.
    fn residual_variances(&self, rows: Rows<'_>, cluster_starts: &[u32], centers: &[Placed]) -> Vec<f32> {
        let squares = rows.usual_sample(SAMPLE[0]).into_par_iter().flat_map_iter(|point| {
            let center = &centers[cluster_starts.partition_point(|&start| start <= point) - 1];
            let own = self.place(rows.values(point).collect(), usize::MAX).coordinates;
            own.into_iter().zip(&center.coordinates).map(|(value, center)| (value - center) * (value - center))
        });
        mean_row(&squares.collect::<Vec<f32>>(), self.axes.len() / rows.dimensions)
    }

    /// The codes of one cluster, the terms of its forecast if the metric is dot, and its points' squared distances from
    /// their `mean`.
    fn encode_cluster(
        &self,
        encoder: &Encoder,
        rows: Rows<'_>,
        cluster: usize,
        mean: &[f32],
    ) -> (Vec<Code>, ClusterBound, Vec<f32>) {
        let count = encoder.steps.len();
        let center = self.place(mean.to_vec(), count);
        let (mut codes, mut distances, mut decoded, mut squared_spread) =
            (Vec::new(), Vec::new(), vec![0.0; count], 0.0);
        for point in 0..rows.len() as u32 {
            let point = Vec::from_iter(rows.values(point));
            distances.push(kernels::squared_distance(&point, mean));
            let Placed { mut coordinates, squared_norm, bias } = self.place(point, count);
            let (code, squared_distance) =
                encoder.encode(&mut coordinates, &center.coordinates, squared_norm, cluster, &mut decoded);
            let bias = bias - center.bias;
            codes.push(Code { bias: Code::narrow(bias), ..code });
            // A whitened query has one dimension's share of its length along any residual, and all of it along a bias.
            squared_spread += (squared_distance + bias * bias * mean.len() as f32) / rows.len() as f32;
        }
        (codes, ClusterBound { lift: 1.0, offset: 0.0, spread: f32::sqrt(squared_spread) }, distances)
    }

    pub(super) fn encode(self, quantized: &QuantizedVectors, cluster_starts: &[u32]) -> Encoded {
        let (rows, metric) = (quantized.rows(), self.metric);
        let dimensions = rows.dimensions;
        let stage = Stage::start("codes", rows.len());
        let means: Vec<Vec<f32>> =
            cluster_starts.par_windows(2).map(|bounds| rows.mean(bounds[0]..bounds[1])).collect();
        let centers: Vec<Placed> = means.par_iter().map(|mean| self.place(mean.clone(), usize::MAX)).collect();
        let variances = self.residual_variances(rows, cluster_starts, &centers);
        // Whitened queries weigh every axis alike, so an axis weighs its variance and not the square of that.
        let widths = choose_widths(&Vec::from_iter(variances.iter().map(|variance| variance.sqrt())), dimensions);
        let count = widths.len() * CODE_COLUMNS;
        let encoder = Encoder::new(Metric::Dot, widths, &variances[..count]);

        let clusters = cluster_starts.par_windows(2).zip(&means).enumerate().map(|(cluster, (bounds, mean))| {
            let (codes, bound, distances) =
                self.encode_cluster(&encoder, rows.slice(bounds[0]..bounds[1]), cluster, mean);
            stage.advance(codes.len());
            let usual = distances.iter().map(|distance| distance / distances.len() as f32).sum::<f32>().sqrt();
            ((codes, bound), (usual, distances.into_iter().fold(0.0, f32::max).sqrt()))
        });
        type Both<A, B> = (Vec<A>, Vec<B>);
        let ((codes, mut bounds), (usual_radii, radii)): (Both<Vec<Code>, ClusterBound>, Both<f32, f32>) =
            clusters.unzip();
        let mut codes = codes.concat();
        inflate_outlier_errors(&mut codes, &quantized.norms, metric);
        if metric != Metric::Dot {
            let mean_radius = mean_row(&usual_radii, 1)[0];
            bounds = usual_radii.iter().map(|&radius| ClusterBound::new(metric, radius, mean_radius, &[])).collect();
        }
        let short = short::encode(rows.len(), |block| {
            let placed = block.iter().map(|&point| self.place(rows.values(point).collect(), count.min(SHORT_AXES)));
            placed.map(|point| short::Point::new(&point.coordinates, point.squared_norm, point.bias)).collect()
        });

        let Self { whitening, mean_point, mut axes, .. } = self;
        axes.truncate(count * dimensions);
        axes.chunks_mut(dimensions).for_each(|axis| whitening.whiten(axis));
        let on_axes = Vec::from_iter(centers.iter().flat_map(|center| &center.coordinates[..count]).copied());
        let columns = |rows: &[f32], width: usize| -> Panels { Matrix::new(rows, width).rows().dot_columns() };
        let codes = Codes {
            widths: Array(encoder.widths),
            axes: columns(&axes, dimensions),
            steps: Array(encoder.steps),
            centers: columns(&on_axes, count),
            lifts: bounds.iter().map(|bound| bound.lift).collect(),
            offsets: bounds.iter().map(|bound| bound.offset).collect(),
            spreads: bounds.iter().map(|bound| bound.spread).collect(),
            points: Array(codes),
        };
        let fit = Fit {
            whitened_share: whitening.squared_length.recip(),
            mean_query: Array(whitening.mean_query),
            weights: Array(whitening.weights),
            mean_point: Array(mean_point),
            cluster_biases: centers.iter().map(|center| center.bias).collect(),
        };
        Encoded { codes, short, radii, fit: Some(fit) }
    }
}
