//! The leading principal axes, by orthogonal iteration on a sample.
//!
//! They need only be orthonormal and roughly in order, because the encoder measures the variance along each itself.

use fiber_common::index::Panels;
use fiber_common::kernels::{self, Row};
use rand::RngExt;
use rayon::prelude::*;

use crate::build::matrix::{Matrix, Rows};

const ITERATIONS: usize = 7;
/// The most points in the sample.
const MAX_SAMPLE: usize = 12_000;
/// The most coordinates in the sample, which bounds its memory for long vectors.
const MAX_VALUES: usize = 1 << 25;
/// The dimensions that one task transposes.
const DIMENSIONS_PER_TASK: usize = 16;
/// The axes that one task iterates on reals. They stay in the cache while the sample passes.
const AXES_PER_TASK: usize = 4;
/// The axes that are made orthogonal to an earlier one together.
const AXES_PER_BLOCK: usize = 16;
/// An axis that keeps no more than this share of its length counts as spanned by the earlier ones.
const MIN_RESIDUAL: f32 = 1e-5;

/// Finds `count` axes and returns them row after row. Past the number that the points span, they may be zeros.
pub fn principal(rows: Rows<'_>, count: usize, rng: &mut impl RngExt) -> Vec<f32> {
    let dimensions = rows.dimensions;
    let sample = rows.usual_sample(MAX_SAMPLE.min(MAX_VALUES / dimensions));
    // Products of four coordinates must stay within f32, so the sample is scaled to about 1.
    let factor = sample.iter().map(|&row| rows.row(row).scale).fold(0.0, f32::max).recip() / 127.0;
    let scaled = |row: u32| Row { scale: rows.row(row).scale * factor, ..rows.row(row) };
    let sample: Vec<Row<'_>> = sample.into_iter().map(scaled).collect();
    let by_point = Panels::new(dimensions, sample.iter().map(|&row| (row, 0.0)));
    let by_dimension = Matrix::new(&transpose(&sample, dimensions), sample.len()).rows().dot_columns();

    // With the sample as the matrix X, an iteration multiplies the axes by Xᵀ and then by X.
    let iterated = count.min(dimensions).min(sample.len());
    let every_axis: Vec<u32> = (0..iterated as u32).collect();
    let mut axes: Vec<f32> = (0..iterated * dimensions).map(|_| rng.random_range(-1.0..1.0)).collect();
    for _ in 0..ITERATIONS {
        let projections = Matrix::new(&axes, dimensions).rows().par_scores(&every_axis, &by_point, sample.len());
        axes = Matrix::new(&projections, sample.len()).rows().par_scores(&every_axis, &by_dimension, dimensions);
        orthonormalise(&mut axes, dimensions);
    }
    // After one pass, an axis that the earlier ones nearly spanned is not yet orthogonal to them.
    orthonormalise(&mut axes, dimensions);
    axes.resize(count * dimensions, 0.0);
    axes
}

/// The same for a sample of reals, given row after row. It is slower, and keeps axes whose variance is tiny.
pub(super) fn principal_of_reals(sample: &[f32], dimensions: usize, count: usize, rng: &mut impl RngExt) -> Vec<f32> {
    // The sample is scaled to about 1 here too.
    let factor = sample.iter().fold(f32::MIN_POSITIVE, |most, value| most.max(value.abs())).recip();
    let mut axes: Vec<f32> = (0..count.min(dimensions) * dimensions).map(|_| rng.random_range(-1.0..1.0)).collect();
    for _ in 0..ITERATIONS {
        axes.par_chunks_mut(AXES_PER_TASK * dimensions).for_each(|axes| {
            let mut next = vec![0.0; axes.len()];
            for row in sample.chunks(dimensions) {
                for (axis, next) in axes.chunks(dimensions).zip(next.chunks_mut(dimensions)) {
                    kernels::add_scaled(next, kernels::dot(row, axis) * factor * factor, row);
                }
            }
            axes.copy_from_slice(&next);
        });
        orthonormalise(&mut axes, dimensions);
    }
    orthonormalise(&mut axes, dimensions);
    axes.resize(count * dimensions, 0.0);
    axes
}

/// The coordinates of the rows, dimension after dimension.
fn transpose(rows: &[Row<'_>], dimensions: usize) -> Vec<f32> {
    let mut transposed = vec![0.0; dimensions * rows.len()];
    transposed.par_chunks_mut(DIMENSIONS_PER_TASK * rows.len()).enumerate().for_each(|(task, out)| {
        for (column, row) in rows.iter().enumerate() {
            let steps = &bytemuck::cast_slice::<_, i8>(row.lines)[DIMENSIONS_PER_TASK * task..];
            for (slot, &step) in out[column..].iter_mut().step_by(rows.len()).zip(steps) {
                *slot = row.scale * f32::from(step);
            }
        }
    });
    transposed
}

/// Applies modified Gram-Schmidt. An axis that the earlier ones span becomes zeros.
fn orthonormalise(axes: &mut [f32], dimensions: usize) {
    debug_assert!(axes.len().is_multiple_of(dimensions));
    let norms_before = Vec::from_iter(axes.chunks(dimensions).map(kernels::norm));
    for (block, norms_before) in norms_before.chunks(AXES_PER_BLOCK).enumerate() {
        let (own, later) = axes[block * AXES_PER_BLOCK * dimensions..].split_at_mut(norms_before.len() * dimensions);
        for (at, norm_before) in norms_before.iter().enumerate() {
            let (axis, others) = own[at * dimensions..].split_at_mut(dimensions);
            let norm_after = kernels::norm(axis);
            let is_independent = norm_after > MIN_RESIDUAL * norm_before && norm_after.is_normal();
            let factor = if is_independent { norm_after.recip() } else { 0.0 };
            axis.iter_mut().for_each(|value| *value *= factor);
            take_off(axis, others);
        }
        let own = &*own;
        later
            .par_chunks_mut(AXES_PER_BLOCK * dimensions)
            .for_each(|others| own.chunks(dimensions).for_each(|axis| take_off(axis, others)));
    }
}

/// Takes from each of at most a block of `others` its part along an axis. No product waits for the one before.
fn take_off(axis: &[f32], others: &mut [f32]) {
    let mut products = [0.0; AXES_PER_BLOCK];
    products
        .iter_mut()
        .zip(others.chunks(axis.len()))
        .for_each(|(product, other)| *product = kernels::dot(other, axis));
    others.chunks_mut(axis.len()).zip(products).for_each(|(other, product)| kernels::add_scaled(other, -product, axis));
}
