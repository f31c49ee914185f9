//! Trains the short codes' quantizers, and encodes every point.
//!
//! The quantizers hold a point's direction from the mean. Its scale then makes the decoded point's product with the true
//! one exact, so that the error counts least for the queries that should find it.

use fiber_common::index::{Array, ShortCodes};
use fiber_common::kernels::{self, SHORT_AXES, SHORT_TABLES, ShortCode, ShortCodebook};
use rayon::prelude::*;

use crate::build::matrix::{BLOCK, evenly_spaced};
use crate::build::outliers;

/// The points that the quantizers are trained on.
const SAMPLE: usize = 8192;
/// A direction that the quantizers miss is stretched no further than this.
const MOST_STRETCH: f32 = 4.0;
/// A point is an outlier if its code holds less of it than this share of what all but one code in a hundred do.
const OUTLYING: f32 = 0.5;
/// The share of the points whose biases are raised to the lowest step, so that a few outliers do not widen every step.
const RAISED_SHARE: usize = 1000;

/// A point on the leading axes, and the part of its key that does not depend on the query.
pub(super) struct Point {
    coordinates: [f32; SHORT_AXES],
    /// Its squared length in the other directions.
    off_axes: f32,
    bias: f32,
}

impl Point {
    /// Any coordinates beyond those of a short code are left out, and any that it lacks are zeros.
    pub(super) fn new(given: &[f32], squared_norm: f32, bias: f32) -> Self {
        let (mut coordinates, held) = ([0.0; SHORT_AXES], given.len().min(SHORT_AXES));
        coordinates[..held].copy_from_slice(&given[..held]);
        Self { coordinates, off_axes: (squared_norm - kernels::dot(&coordinates, &coordinates)).max(0.0), bias }
    }

    fn squared_length(&self) -> f32 {
        kernels::dot(&self.coordinates, &self.coordinates) + self.off_axes
    }

    /// Becomes its direction from the mean, and gives its distance from there.
    fn turn_to_direction(&mut self, mean: &[f32; SHORT_AXES]) -> f32 {
        kernels::add_scaled(&mut self.coordinates, -1.0, mean);
        let length = kernels::norm(&self.coordinates);
        let offset = std::mem::replace(&mut self.coordinates, [0.0; SHORT_AXES]);
        kernels::add_scaled(&mut self.coordinates, length.max(f32::MIN_POSITIVE).recip(), &offset);
        length
    }
}

/// What a code stores beside its entries, before it is rounded.
struct Terms {
    scale: f32,
    bias: f32,
    /// About the share of the point's squared length that the entries stand for.
    held: f32,
}

/// Encodes so many points, of which `place` gives any block.
pub(super) fn encode(count: usize, place: impl Fn(&[u32]) -> Vec<Point> + Sync) -> ShortCodes {
    let mut sample: Vec<Point> = evenly_spaced(count, SAMPLE).par_chunks(BLOCK).flat_map_iter(&place).collect();
    let longest = outliers::limit(sample.iter().map(Point::squared_length));
    sample.retain(|point| point.squared_length() <= longest);
    let [whole, off] =
        [Point::squared_length, |point: &Point| point.off_axes].map(|part| sample.iter().map(part).sum::<f32>());
    let off_axes = off / (whole - off).max(f32::MIN_POSITIVE);
    let mut mean = [0.0; SHORT_AXES];
    sample.iter().for_each(|point| kernels::add_scaled(&mut mean, 1.0 / sample.len() as f32, &point.coordinates));
    for point in &mut sample {
        point.turn_to_direction(&mean);
    }
    let directions = Vec::from_iter(sample.iter().map(|point| point.coordinates));
    let tables: Vec<_> =
        (0..SHORT_TABLES).into_par_iter().map(|table| kernels::train_table(&directions, table)).collect();
    let mut codebook: ShortCodebook = std::array::from_fn(|table| tables[table]);

    let usual_bias = sample[0].bias;
    let encoded = |mut point: Point| {
        if point.squared_length() > longest {
            // It is marked as an outlier below, and must not set the range of the scales or of the biases.
            return (ShortCode::default(), Terms { scale: 0.0, bias: usual_bias, held: -1.0 });
        }
        let length = point.turn_to_direction(&mean);
        let (code, agreement) = kernels::quantize_short(&point.coordinates, &codebook);
        let held = agreement * length * length / (length * length + point.off_axes).max(f32::MIN_POSITIVE);
        (code, Terms { scale: length / agreement.max(MOST_STRETCH.recip()), bias: point.bias, held })
    };
    let every_point = Vec::from_iter(0..count as u32);
    let (mut codes, terms): (Vec<ShortCode>, Vec<Terms>) =
        every_point.par_chunks(BLOCK).flat_map_iter(|block| place(block).into_iter().map(encoded)).unzip();

    let nth_least = |term: fn(&Terms) -> f32, nth: usize| {
        *Vec::from_iter(terms.iter().map(term)).select_nth_unstable_by(nth, f32::total_cmp).1
    };
    let largest_scale = nth_least(|terms| terms.scale, count - 1).max(f32::MIN_POSITIVE);
    let [least_bias, largest_bias] = [count / RAISED_SHARE, count - 1].map(|nth| nth_least(|terms| terms.bias, nth));
    let bias_step = (largest_bias - least_bias) / f32::from(ShortCode::OUTLIER - 1);
    let least_held = OUTLYING * nth_least(|terms| terms.held, count / 100);
    for (code, Terms { scale, bias, held }) in codes.iter_mut().zip(terms) {
        let steps = ((bias - least_bias) / bias_step.max(f32::MIN_POSITIVE) + 0.5) as u8;
        code.bias = if held < least_held.max(0.0) { ShortCode::OUTLIER } else { steps.min(ShortCode::OUTLIER - 1) };
        code.scale = ShortCode::narrow_scale(scale / largest_scale);
    }
    codebook.as_flattened_mut().as_flattened_mut().iter_mut().for_each(|value| *value *= largest_scale);
    ShortCodes { codebook: Array(vec![codebook]), bias_step, off_axes, points: Array(codes) }
}
