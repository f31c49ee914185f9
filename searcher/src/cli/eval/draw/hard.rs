//! Queries that are harder than stored points, made from an index's own vectors.
//!
//! A stored point has close neighbours, and most lie where the index is at its best. A mean over those can pass an index
//! that fails real questions, or one part of its points. So each kind here is measured, and gated, by itself.

use std::io::{self, Write};

use anyhow::Context;
use fiber_common::kernels;
use fiber_common::schema::MAX_COORDINATE;
use fiber_proto::v1::{self, Diagnostics, Metric};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;

use crate::cli::eval::draw::pool;
use crate::cli::eval::figures::{fixed, mean};
use crate::cli::eval::test_file::Test;
use crate::cli::eval::truth::Truth;
use crate::cli::source::Source;
use crate::cli::terminal::Align::{Left, Right};
use crate::cli::terminal::Table;

/// The sample holds this many points for each query of a kind, so the remote ones are the farthest twentieth.
const SAMPLED_PER_QUERY: usize = 20;
/// Differences of so many pairs of points add up to a vector that varies as the points do, and lies near none.
const PAIRS: usize = 4;

/// What one kind of query came to.
pub struct Kind {
    pub name: &'static str,
    queries: usize,
    /// Absent where there was nothing to find.
    pub recall: Option<f64>,
}

/// Runs up to `count` queries of each kind. Each is `options` with an origin.
pub fn measure(
    source: &Source,
    index: &v1::DescribeIndexResponse,
    options: &v1::Query,
    count: usize,
    seed: u64,
) -> anyhow::Result<Vec<Kind>> {
    let mut sample = pool::with_vectors(source, SAMPLED_PER_QUERY * count, seed)?;
    if index.metric() == Metric::Cosine {
        sample.iter_mut().for_each(|point| point.vector = direction(&point.vector));
    }
    let middle = medians(&sample, index.dimensions as usize);
    let rng = &mut SmallRng::seed_from_u64(seed);
    let by_vector = |vector: Vec<f32>| v1::Query { vector, ..options.clone() };
    let blends = Vec::from_iter((0..count).map(|at| by_vector(blend(&sample, 2 + at % 3, &middle, rng))));
    let strangers = Vec::from_iter((0..count).map(|_| by_vector(stranger(&sample, &middle, rng))));
    sample.sort_by_cached_key(|point| std::cmp::Reverse(kernels::squared_distance(&point.vector, &middle).to_bits()));
    let remote =
        sample.iter().take(count).map(|point| v1::Query { like_id: Some(point.id.clone()), ..options.clone() });

    let kinds = [("blends", blends), ("strangers", strangers), ("remote points", remote.collect())];
    let run = |(name, mut queries): (&'static str, Vec<v1::Query>)| {
        // Points can cancel each other out, and no metric ranks by a vector of zeros as it does by others.
        queries.retain(|query| query.like_id.is_some() || kernels::norm(&query.vector).is_normal());
        let recalls = queries.iter().map(|query| recall(source, query)).collect::<anyhow::Result<Vec<_>>>();
        let recalls = recalls.with_context(|| format!("one of the hard queries, among the {name}"))?;
        Ok(Kind { name, queries: queries.len(), recall: mean(recalls.into_iter().flatten()) })
    };
    kinds.into_iter().map(run).collect()
}

/// Its rows are indented, so that a script which finds a bin by the start of a line finds none here.
pub fn write(out: &mut impl Write, kinds: &[Kind]) -> io::Result<()> {
    let mut table = Table::new([("hard queries", Left), ("tests", Right), ("recall", Right)]);
    for kind in kinds {
        table.push([format!("  {}", kind.name), kind.queries.to_string(), fixed(kind.recall, 3)]);
    }
    write!(out, "\n{table}")
}

fn recall(source: &Source, query: &v1::Query) -> anyhow::Result<Option<f64>> {
    let test = Test { query: query.clone(), ..Test::default() };
    let truth = Truth::find(source, &test, query.k() as usize)?;
    Ok(truth.recall(&source.search(test.query, Diagnostics::None)?.hits))
}

fn direction(vector: &[f32]) -> Vec<f32> {
    let factor = kernels::norm(vector).max(f32::MIN_POSITIVE).recip();
    vector.iter().map(|value| value * factor).collect()
}

/// The median of each coordinate, which no outlier moves.
fn medians(sample: &[v1::Point], dimensions: usize) -> Vec<f32> {
    let median = |at: usize| {
        let mut values = Vec::from_iter(sample.iter().map(|point| point.vector[at]));
        *values.select_nth_unstable_by(sample.len() / 2, f32::total_cmp).1
    };
    (0..dimensions).map(median).collect()
}

/// The mean of so many points at random.
fn blend(sample: &[v1::Point], points: usize, middle: &[f32], rng: &mut SmallRng) -> Vec<f32> {
    let mut sum = vec![0.0; middle.len()];
    let share = (points.min(sample.len()) as f32).recip();
    sample.sample(rng, points).for_each(|point| kernels::add_scaled(&mut sum, share, &point.vector));
    sum
}

fn stranger(sample: &[v1::Point], middle: &[f32], rng: &mut SmallRng) -> Vec<f32> {
    let mut sum = middle.to_vec();
    let weight = (2.0 * PAIRS as f32).sqrt().recip();
    for (point, sign) in sample.sample(rng, 2 * PAIRS).zip([1.0, -1.0].into_iter().cycle()) {
        kernels::add_scaled(&mut sum, sign * weight, &point.vector);
    }
    sum.iter().map(|value| value.clamp(-MAX_COORDINATE, MAX_COORDINATE)).collect()
}
