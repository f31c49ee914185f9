//! From a dataset to the contents of an index.
//!
//! Work is divided into pieces that do not depend on the number of threads, and their results are joined in order, so
//! the same input and seed give the same bytes. For the same reason, the order of the floating-point operations and of
//! the random draws is part of the output.
//!
//! These words each have one meaning here:
//!
//! - A *cluster* is one of the atlas's k-means clusters. Points are numbered so that each cluster is a range.
//! - A *region* is a run of clusters, in the upper level of a two-level atlas.
//! - A *cell* is a small part of a cluster. Cells serve only the search for neighbours, and are not stored.
//! - A *sketch* is a point's row, rounded further so that it multiplies faster.
//! - A *score* says how near two vectors are, and is larger for nearer. The search calls that a key.

mod clusters;
mod codes;
mod columns;
mod graph;
mod halves;
mod matrix;
mod neighbours;
mod outliers;
mod quantize;
mod regions;
mod sketch;
mod words;

use std::io;

use fiber_common::archive::{Built, Recipe};
use fiber_common::index::Temperature::{Cold, Hot, Warm};
use fiber_common::index::{
    ATLAS, Array, Contents, FOLDED_IDS, Full, GRAPH, ID_ORDER, IDS, MAX_CLUSTERS, OBJECTS, OWNERS, Precision, QUERIES,
    Texts, VALUES, folded_ids,
};
use fiber_common::schema::{Metric, PairedList, Schema};
pub use graph::{Graph, GraphShape};
use matrix::{Matrix, Rows};
use quantize::QuantizedVectors;
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rayon::prelude::*;
pub use regions::Levels;

use crate::dataset::{Column, Dataset, Pairing};

/// The options of a build.
pub struct Settings {
    /// How vectors are compared.
    pub metric: Metric,
    /// The number of clusters, which the paper calls K. The default is ⌈√n⌉.
    pub clusters: Option<usize>,
    /// How many levels the atlas has.
    pub levels: Levels,
    /// Where the edges come from.
    pub graph: Graph,
    /// The precision at which the vectors are stored.
    pub precision: Precision,
    /// The seed of every random choice.
    pub seed: u64,
}

impl Settings {
    /// Those that a recipe names, with an α-kNN graph.
    pub fn of(recipe: &Recipe, metric: Metric) -> Self {
        let shape = GraphShape {
            neighbours: recipe.neighbours as usize,
            max_degree: recipe.max_degree as usize,
            alpha: recipe.alpha,
        };
        Self {
            metric,
            clusters: recipe.clusters.map(|clusters| clusters as usize),
            levels: if recipe.has_regions { Levels::TwoLevel } else { Levels::Flat },
            graph: Graph::AlphaKnn(shape),
            precision: recipe.precision,
            seed: recipe.seed,
        }
    }
}

/// Builds all but the calibration, on the current rayon pool.
/// The codes may be fitted to a sample of `queries`, given row after row.
pub fn build(dataset: Dataset, queries: &[f32], settings: Settings) -> io::Result<Built> {
    let schema = schema_of(&dataset, settings.metric);
    let Dataset { dimensions, mut vectors, ids, columns, pairing } = dataset;
    let points = ids.len();
    let metric = settings.metric;
    let mut rng = SmallRng::seed_from_u64(settings.seed);
    let center = quantize::center(&vectors, dimensions, metric, &mut rng);

    let default_clusters = (points as f64).sqrt().ceil() as usize;
    let cluster_count = settings.clusters.unwrap_or(default_clusters).min(points).min(MAX_CLUSTERS);
    let (members, mut atlas) = with_sketches(&QuantizedVectors::new(&vectors, &center, metric), |rows| {
        clusters::atlas(rows, &center, metric, cluster_count, settings.levels, &mut rng)
    });

    // From here on, points are numbered in cluster order, and `order` gives each point's input row.
    let order = &members.items[..];
    let cluster_starts = &atlas.starts[..];
    let ((), of_fields) = rayon::join(
        || reorder(&mut vectors, dimensions, order),
        || index_fields(columns, pairing, order, atlas.tiers()),
    );
    let ordered_ids: Texts = order.iter().map(|&row| ids.get(row as usize)).collect();
    let folded_ids = folded_ids(order.iter().map(|&row| ids.get(row as usize)));
    let mut id_order = Vec::from_iter(0..points as u32);
    id_order.par_sort_unstable_by_key(|&point| ids.get(order[point as usize] as usize));
    drop(ids);

    let halves = (settings.precision == Precision::F16).then(|| halves::round(&mut vectors, dimensions));
    let quantized = QuantizedVectors::new(&vectors, &center, metric);
    let full = halves.unwrap_or(Full::F32(Array(vectors)));

    let graph = match settings.graph {
        Graph::Given(by_row) => graph::renumbered(&by_row, order),
        Graph::AlphaKnn(shape) => with_sketches(&quantized, |rows| {
            let nearest = neighbours::nearest(rows, cluster_starts, shape.neighbours, &mut rng);
            graph::alpha_knn(rows, nearest, shape)
        }),
    };
    let kept_queries = codes::kept(queries, dimensions);
    // The forecasts of regions are made for codes on the points' own axes.
    let fitted_to = if atlas.regions.is_some() { &[][..] } else { &kept_queries };
    let encoded = codes::encode(&quantized, &center, cluster_starts, fitted_to, metric, &mut rng);
    if let Some(regions) = &mut atlas.regions {
        regions::fit_forecasts(regions, &encoded.codes, quantized.rows(), metric);
    }

    let mut contents = Contents::default();
    contents.add(&IDS, "", Hot, ordered_ids);
    contents.add(&FOLDED_IDS, "", Cold, folded_ids);
    contents.add(&ID_ORDER, "", Cold, Array(id_order));
    quantized.into_vectors(full, center).add_to(&mut contents);
    encoded.add_to(&mut contents);
    contents.add(&ATLAS, "", Hot, atlas);
    contents.add(&GRAPH, "", Warm, graph);
    of_fields?.into_iter().for_each(|sections| contents.append(sections));
    if !kept_queries.is_empty() {
        contents.add(&QUERIES, "", Cold, Array(kept_queries));
    }
    Ok(Built { schema, points: points as u32, contents })
}

/// The sections of a dataset's fields alone, for points that are in the clusters and regions of these `tiers` already.
/// `order` gives each point's row.
pub fn build_columns(dataset: Dataset, metric: Metric, order: &[u32], tiers: [&[u32]; 2]) -> io::Result<Built> {
    let schema = schema_of(&dataset, metric);
    let mut contents = Contents::default();
    index_fields(dataset.columns, dataset.pairing, order, tiers)?
        .into_iter()
        .for_each(|sections| contents.append(sections));
    Ok(Built { schema, points: order.len() as u32, contents })
}

fn schema_of(dataset: &Dataset, metric: Metric) -> Schema {
    let list = |objects: &Column| PairedList { name: objects.name.clone(), present: objects.present() as u64 };
    Schema {
        dimensions: dataset.dimensions as u32,
        metric,
        fields: dataset.columns.iter().map(Column::field).collect(),
        object_lists: dataset.pairing.objects.iter().map(list).collect(),
    }
}

/// The sections of every column: the fields' values, their words, and the pairing of objects.
fn index_fields(fields: Vec<Column>, pairing: Pairing, order: &[u32], tiers: [&[u32]; 2]) -> io::Result<Vec<Contents>> {
    let of_words = Vec::from_iter(fields.iter().map(|field| Ok(words::index(field, order))));
    let parts = [(&VALUES, fields), (&OBJECTS, pairing.objects), (&OWNERS, pairing.owners)];
    let all = parts.into_iter().flat_map(|(kinds, columns)| columns.into_iter().map(move |column| (kinds, column)));
    Vec::from_iter(all)
        .into_par_iter()
        .map(|(kinds, column)| columns::index(kinds, column, order, tiers))
        .chain(of_words)
        .collect()
}

/// Runs a stage on the fastest rows that give the distances between the points.
fn with_sketches<T>(quantized: &QuantizedVectors, stage: impl FnOnce(Rows<'_>) -> T) -> T {
    let rows = quantized.euclidean_rows();
    stage(sketch::if_faster(rows).as_ref().map_or(rows, Matrix::rows))
}

/// Makes row `i` what row `order[i]` was. It follows each cycle of the permutation in place, since a copy would double
/// the memory.
fn reorder(rows: &mut [f32], width: usize, order: &[u32]) {
    debug_assert_eq!(rows.len(), order.len() * width);
    let mut is_placed = vec![false; order.len()];
    let mut first_of_cycle = vec![0.0; width];
    for start in 0..order.len() {
        if is_placed[start] {
            continue;
        }
        first_of_cycle.copy_from_slice(&rows[start * width..][..width]);
        let mut to = start;
        while order[to] as usize != start {
            let from = order[to] as usize;
            debug_assert!(!is_placed[from], "the order must be a permutation");
            rows.copy_within(from * width..(from + 1) * width, to * width);
            is_placed[to] = true;
            to = from;
        }
        rows[to * width..][..width].copy_from_slice(&first_of_cycle);
        is_placed[to] = true;
    }
}
