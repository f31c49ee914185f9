//! The leading principal axes, by orthogonal iteration on a sample.
//!
//! They need only be orthonormal and roughly in order: the codes measure the spread along each for themselves.

use fiber_common::kernels;
use rand::Rng;
use rayon::prelude::*;

use super::matrix::{Matrix, Rows, spread};

const ROUNDS: usize = 7;
const MAX_SAMPLE: usize = 12_000;
/// Coordinates in the sample, which bounds its memory for long vectors.
const MAX_VALUES: usize = 1 << 25;

/// `count` axes, row after row. Past the number that the points span they may be zeros.
pub fn principal(rows: Rows<'_>, count: usize, rng: &mut impl Rng) -> Vec<f32> {
    let (dimensions, found) = (rows.dimensions, count.min(rows.dimensions));
    let sample = spread(rows.len(), MAX_SAMPLE.min(MAX_VALUES / dimensions));
    // Products of four coordinates must stay within f32, so the sample is scaled to about 1.
    let unit = sample.iter().map(|&row| rows.row(row).scale).fold(0.0, f32::max).recip() / 127.0;
    let scaled = |at: u32| kernels::Row { scale: rows.row(at).scale * unit, ..rows.row(at) };
    let by_point = fiber_common::index::Panels::new(dimensions, sample.iter().map(|&row| (scaled(row), 0.0)));
    let mut transposed = vec![0.0; dimensions * sample.len()];
    transposed.par_chunks_mut(16 * sample.len()).enumerate().for_each(|(part, out)| {
        for (column, &row) in sample.iter().enumerate() {
            let kernels::Row { lines, scale, .. } = scaled(row);
            let steps = &bytemuck::cast_slice::<_, i8>(lines)[16 * part..];
            out[column..]
                .iter_mut()
                .step_by(sample.len())
                .zip(steps)
                .for_each(|(slot, &step)| *slot = scale * f32::from(step));
        }
    });
    let by_dimension = Matrix::new(&transposed, sample.len()).rows().plain();
    drop(transposed);

    let each: Vec<u32> = (0..found as u32).collect();
    let mut axes: Vec<f32> = (0..found * dimensions).map(|_| rng.random_range(-1.0..1.0)).collect();
    for _ in 0..ROUNDS {
        let along = Matrix::new(&axes, dimensions).rows().parallel_table(&each, &by_point, sample.len());
        axes = Matrix::new(&along, sample.len()).rows().parallel_table(&each, &by_dimension, dimensions);
        orthonormalise(&mut axes, dimensions);
    }
    // One pass leaves an axis that was nearly spanned by the earlier ones askew.
    orthonormalise(&mut axes, dimensions);
    axes.resize(count * dimensions, 0.0);
    axes
}

/// Modified Gram-Schmidt. An axis that the earlier ones span becomes zeros.
fn orthonormalise(axes: &mut [f32], dimensions: usize) {
    for at in (0..axes.len()).step_by(dimensions) {
        let (earlier, rest) = axes.split_at_mut(at);
        let axis = &mut rest[..dimensions];
        let before = kernels::norm(axis);
        earlier.chunks(dimensions).for_each(|other| kernels::add_scaled(axis, -kernels::dot(axis, other), other));
        let after = kernels::norm(axis);
        let factor = if after > 1e-5 * before && after.is_normal() { after.recip() } else { 0.0 };
        axis.iter_mut().for_each(|value| *value *= factor);
    }
}
