//! A change of coordinates in which a sample of queries varies alike in every direction.
//!
//! Points take the opposite change, so products stay as they were. A point's coordinates are then large just where they
//! matter to those queries, and its principal axes are the ones that codes should have.

use fiber_common::kernels;
use fiber_common::schema::Metric;
use rand::RngExt;

use super::axes;

/// Fewer queries say too little of how they vary.
const LEAST_QUERIES: usize = 64;
/// Nor do queries that differ from their mean by no more than this share of their squared length.
const LEAST_OWN_SHARE: f32 = 1e-6;
/// The directions whose own variance is measured: at most so many, and one for so many queries.
const MOST_DIRECTIONS: usize = 128;
const QUERIES_PER_DIRECTION: usize = 8;
/// No variance counts as less than this share of the largest, so that other queries are still estimated somehow.
const LEAST_VARIANCE: f32 = 1e-4;

pub(super) struct Whitening {
    /// As in [`Fit`](fiber_common::index::Fit).
    pub(super) mean_query: Vec<f32>,
    pub(super) weights: Vec<f32>,
    /// Orthonormal, row after row. Weighted queries vary `gains` times as widely along these as along the others.
    directions: Vec<f32>,
    gains: Vec<f32>,
    /// What makes the mean squared length of a whitened query 1.
    unit: f32,
    /// That of a weighted one.
    pub(super) squared_length: f32,
}

fn mean_of(values: impl ExactSizeIterator<Item = f32>) -> f32 {
    let share = 1.0 / values.len() as f32;
    values.map(|value| share * value).sum()
}

/// The mean of some rows.
pub(super) fn mean_row(rows: &[f32], dimensions: usize) -> Vec<f32> {
    let mut mean = vec![0.0; dimensions];
    rows.chunks(dimensions).for_each(|row| kernels::add_scaled(&mut mean, dimensions as f32 / rows.len() as f32, row));
    mean
}

impl Whitening {
    /// From queries that are centered like the points, row after row. It also gives them without their mean, and weighted.
    pub(super) fn of(
        mut queries: Vec<f32>,
        dimensions: usize,
        metric: Metric,
        rng: &mut impl RngExt,
    ) -> Option<(Self, Vec<f32>)> {
        let count = Some(queries.len() / dimensions).filter(|&count| count >= LEAST_QUERIES)?;
        let given_squares = kernels::dot(&queries, &queries);
        let mut mean_query = mean_row(&queries, dimensions);
        if metric == Metric::Dot {
            let length = kernels::norm(&mean_query).max(f32::MIN_POSITIVE);
            mean_query.iter_mut().for_each(|value| *value /= length);
        }
        for query in queries.chunks_mut(dimensions) {
            let gain = if metric == Metric::Dot { kernels::dot(query, &mean_query) } else { 1.0 };
            kernels::add_scaled(query, -gain, &mean_query);
        }

        if kernels::dot(&queries, &queries) <= LEAST_OWN_SHARE * given_squares {
            return None;
        }

        let variances = mean_row(&Vec::from_iter(queries.iter().map(|value| value * value)), dimensions);
        let median = *variances.clone().select_nth_unstable_by(dimensions / 2, f32::total_cmp).1;
        let added = median + LEAST_VARIANCE * mean_of(variances.iter().copied());
        let weights = Vec::from_iter(variances.iter().map(|variance| (variance + added).sqrt().recip()));
        queries.iter_mut().zip(weights.iter().cycle()).for_each(|(value, weight)| *value *= weight);

        // A direction's variance is measured on other queries than those that suggested it, which would overrate it.
        let half = |first: usize| queries.chunks(dimensions).skip(first).step_by(2);
        let direction_count = (count / QUERIES_PER_DIRECTION).min(MOST_DIRECTIONS).min(dimensions / 2);
        let directions =
            axes::principal_of_reals(&Vec::from_iter(half(0).flatten().copied()), dimensions, direction_count, rng);
        let along = |direction: &[f32]| mean_of(half(1).map(|query| kernels::dot(query, direction)).map(|x| x * x));
        let own = Vec::from_iter(directions.chunks(dimensions).map(along));
        let squared_length = mean_of(half(1).map(|query| kernels::dot(query, query)));
        let other = (squared_length - own.iter().sum::<f32>()) / (dimensions - direction_count) as f32;
        let other = other.max(LEAST_VARIANCE * own.iter().copied().fold(0.0, f32::max));
        let gains = Vec::from_iter(own.iter().map(|variance| (variance / other).max(1.0).sqrt()));
        let unit = (other * dimensions as f32).sqrt();
        let is_sound = weights.iter().chain(&gains).chain([&unit]).all(|value| value.is_normal());
        is_sound.then_some((Self { mean_query, weights, directions, gains, unit, squared_length }, queries))
    }

    fn stretch(&self, vector: &mut [f32], by: impl Fn(f32) -> f32) {
        for (direction, &gain) in self.directions.chunks(vector.len()).zip(&self.gains) {
            kernels::add_scaled(vector, (by(gain) - 1.0) * kernels::dot(vector, direction), direction);
        }
        vector.iter_mut().for_each(|value| *value *= by(self.unit));
    }

    /// Whitens a weighted query. This also turns an axis into what a weighted query is multiplied by.
    pub(super) fn whiten(&self, weighted: &mut [f32]) {
        self.stretch(weighted, f32::recip);
    }

    /// Makes the opposite change to a point.
    pub(super) fn colour(&self, point: &mut [f32]) {
        point.iter_mut().zip(&self.weights).for_each(|(value, weight)| *value /= weight);
        self.stretch(point, |gain| gain);
    }
}
