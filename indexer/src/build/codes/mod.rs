//! Gives every point its code and its short code, on the points' own axes or on axes that are fitted to some queries.

mod axes;
mod encoded;
mod encoder;
mod fitted;
mod forecast;
mod principal;
mod short;
mod whitening;

use encoded::Encoded;
use fiber_common::schema::Metric;
use rand::RngExt;

use super::matrix::evenly_spaced;
use super::quantize::QuantizedVectors;

/// The most queries that codes are fitted to, and that an archive keeps.
const MOST_QUERIES: usize = 1024;

/// Those of a sample of queries, row after row.
pub fn kept(queries: &[f32], dimensions: usize) -> Vec<f32> {
    let rows = evenly_spaced(queries.len() / dimensions, MOST_QUERIES).into_iter();
    rows.flat_map(|row| &queries[row as usize * dimensions..][..dimensions]).copied().collect()
}

/// Encodes every point of the clusters that begin at `cluster_starts`. The points have had `center` taken off them, and
/// the `queries` have not.
pub fn encode(
    quantized: &QuantizedVectors,
    center: &[f32],
    cluster_starts: &[u32],
    queries: &[f32],
    metric: Metric,
    rng: &mut impl RngExt,
) -> Encoded {
    match fitted::Axes::if_better(quantized.rows(), center, queries, metric, rng) {
        Some(axes) => axes.encode(quantized, cluster_starts),
        None => principal::encode(quantized, cluster_starts, metric, rng),
    }
}
