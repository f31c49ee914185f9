//! From a dataset to the contents of an index.
//!
//! Work is divided into pieces that do not depend on the number of threads, and their results are joined in order, so
//! the same input and seed give the same bytes.

mod axes;
mod cells;
mod clusters;
mod codes;
mod columns;
mod graph;
mod halves;
mod matrix;
mod neighbours;
mod quantize;
mod regions;

use fiber_common::archive::Array;
use fiber_common::index::{Contents, Full, Lists, MAX_CLUSTERS, Precision};
use fiber_common::schema::{Metric, Schema};
pub use graph::{Graph, GraphShape};
use quantize::QuantizedVectors;
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rayon::prelude::*;
pub use regions::Levels;

use crate::dataset::Dataset;

/// What a build may be told.
pub struct Settings {
    /// How vectors are compared.
    pub metric: Metric,
    /// The atlas's K; without one, ⌈√n⌉.
    pub clusters: Option<usize>,
    /// Of the atlas.
    pub levels: Levels,
    /// Where the edges come from.
    pub graph: Graph,
    /// Of the stored vectors.
    pub precision: Precision,
    /// Of every random choice.
    pub seed: u64,
}

/// Builds all but the calibration, on the current rayon pool.
pub fn build(dataset: Dataset, settings: Settings) -> Contents {
    let Dataset { dimensions, vectors: mut given, ids, columns } = dataset;
    let (points, metric, mut rng) = (ids.len(), settings.metric, SmallRng::seed_from_u64(settings.seed));
    let center = quantize::center(&given, dimensions, metric, &mut rng);

    let wanted = settings.clusters.unwrap_or((points as f64).sqrt().ceil() as usize).min(points).min(MAX_CLUSTERS);
    let unordered = QuantizedVectors::new(&given, &center, metric, false);
    let (members, mut atlas): (Lists, _) =
        clusters::atlas(unordered.geometry(), &center, metric, wanted, settings.levels, &mut rng);
    drop(unordered);
    let (order, starts) = (&members.items[..], &atlas.starts[..]);

    let ((), (fields, columns)) = rayon::join(
        || reorder(&mut given, dimensions, order),
        || columns.into_par_iter().map(|column| columns::index(column, order, atlas.tiers())).unzip(),
    );
    let ordered_ids = order.iter().map(|&row| ids.get(row as usize)).collect();
    drop(ids);
    let halves = (settings.precision == Precision::F16).then(|| halves::round(&mut given, dimensions));
    let with_fine = halves.is_none() && quantize::has_fine_plane(metric, dimensions);
    let narrowed = QuantizedVectors::new(&given, &center, metric, with_fine);
    let full = halves.unwrap_or(Full::F32(Array(given)));
    let graph = match settings.graph {
        Graph::Given(by_row) => graph::renumbered(&by_row, order),
        Graph::AlphaKnn(shape) => {
            let nearest = neighbours::nearest(narrowed.geometry(), starts, shape.neighbours, &mut rng);
            graph::alpha_knn(narrowed.geometry(), nearest, shape)
        }
    };
    let codes = codes::encode(&narrowed, starts, metric, &mut rng);
    if let Some(regions) = &mut atlas.regions {
        regions::forecast(regions, &codes, narrowed.rows(), metric);
    }

    Contents {
        schema: Schema { dimensions: dimensions as u32, metric, fields },
        ids: ordered_ids,
        vectors: narrowed.into_vectors(full, center),
        codes,
        atlas,
        graph,
        columns,
    }
}

/// Makes row `i` what row `order[i]` was, in place: a copy would double the memory.
fn reorder(rows: &mut [f32], width: usize, order: &[u32]) {
    let (mut is_placed, mut first) = (vec![false; order.len()], vec![0.0; width]);
    for start in 0..order.len() {
        if !is_placed[start] {
            first.copy_from_slice(&rows[start * width..][..width]);
            let mut at = start;
            while order[at] as usize != start {
                let from = order[at] as usize;
                rows.copy_within(from * width..(from + 1) * width, at * width);
                (is_placed[at], at) = (true, from);
            }
            rows[at * width..][..width].copy_from_slice(&first);
            is_placed[at] = true;
        }
    }
}
