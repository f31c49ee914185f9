//! Sketches: rows rounded so coarsely that the product of any two fits sixteen bits.
//!
//! AVX2 multiplies them twice as fast as whole bytes. A product errs by about 0.2% of the two lengths, in any number of
//! dimensions, which is enough to find clusters and neighbours. Nothing that is stored is a sketch.

use std::ops::RangeInclusive;

use fiber_common::kernels::{self, QuantizedVector, SKETCH_COORDINATE, SKETCH_SQUARED_NORM};
use rayon::prelude::*;

use super::matrix::{Matrix, RowTerms, Rows, lines_per_row, zeroed};

/// Shorter vectors need every bit of their few coordinates, and longer ones would be left with under two bits for each.
const DIMENSIONS: RangeInclusive<usize> = 65..=8192;
/// A sketch that its rounding made too long is made again at this share of its length.
const SHRINK: f32 = 0.98;
/// The rows that are asked for before any is multiplied.
const FIRST_ROWS: usize = 8;

impl Rows<'_> {
    /// Quantizes some floats, given row after row, so that they can meet these rows.
    pub fn alike(&self, values: &[f32]) -> Matrix {
        let matrix = Matrix::new(values, self.dimensions);
        if self.are_sketches { of(matrix.rows()) } else { matrix }
    }
}

/// The sketches of some rows, unless the rows themselves serve better.
pub fn if_faster(rows: Rows<'_>) -> Option<Matrix> {
    DIMENSIONS.contains(&rows.dimensions).then(|| of(rows))
}

/// The sketches of some rows. Each keeps its row's length.
pub fn of(rows: Rows<'_>) -> Matrix {
    let dimensions = rows.dimensions;
    let width = lines_per_row(dimensions);
    let mut lines = zeroed(rows.len() * width);
    let terms = lines.par_chunks_mut(width).enumerate().map_init(Vec::new, |steps, (row, out)| {
        let bytes: &[i8] = bytemuck::cast_slice(rows.row(row as u32).lines);
        steps.clear();
        steps.resize(dimensions, 0.0);
        kernels::add_scaled_bytes(steps, 1.0, bytes);
        let [sum, squares] = shorten(steps, bytemuck::cast_slice_mut(out));
        let bias = rows.bias(row as u32);
        RowTerms { sum, scale: (-2.0 * bias / squares.max(1) as f32).sqrt(), bias }
    });
    let terms = terms.collect();
    Matrix { dimensions, lines, terms, are_sketches: true }
}

/// Rounds whole steps to the longest sketch in their direction. It gives the sketch's sum and the sum of its squares.
fn shorten(steps: &[f32], out: &mut [i8]) -> [i32; 2] {
    // Rounding adds a twelfth to each coordinate's square.
    let room = SKETCH_SQUARED_NORM as f32 - steps.len() as f32 / 12.0;
    let by_length = (room / kernels::dot(steps, steps).max(1.0)).sqrt();
    // The largest coordinate of a row is 127.
    let mut factor = (SHRINK * by_length).min(f32::from(SKETCH_COORDINATE) / 127.0);
    loop {
        let [sum, squares] = kernels::round_to_bytes(steps, factor, out);
        if squares <= SKETCH_SQUARED_NORM {
            return [sum, squares];
        }
        factor *= SHRINK;
    }
}

/// Measures from one row to any others.
#[derive(Default)]
pub struct Ruler {
    integers: Vec<i32>,
    distances: Vec<f32>,
}

impl Ruler {
    /// Half the squared Euclidean distance from a row to each of some others.
    pub fn distances(&mut self, rows: Rows<'_>, from: u32, others: &[u32]) -> &[f32] {
        // The kernel asks for each later row while it multiplies the earlier ones.
        let width = lines_per_row(rows.dimensions);
        let first_rows =
            others.iter().take(FIRST_ROWS).flat_map(|&other| &rows.lines[other as usize * width..][..width]);
        first_rows.for_each(kernels::prefetch);
        others.iter().for_each(|&other| kernels::prefetch(&rows.terms[other as usize]));
        self.distances_again(rows, from, others)
    }

    /// The same for rows that have just been measured, and so are in the cache.
    pub fn distances_again(&mut self, rows: Rows<'_>, from: u32, others: &[u32]) -> &[f32] {
        let row = rows.row(from);
        self.distances.clear();
        if rows.are_sketches {
            self.integers.resize(others.len(), 0);
            kernels::sketch_dots(rows.lines, others, row, &mut self.integers);
            self.distances.extend(self.integers.iter().map(|&product| product as f32));
        } else {
            self.distances.resize(others.len(), 0.0);
            let plane = kernels::RowPlane { lines: rows.lines, stride: row.lines.len() };
            kernels::row_dots(plane, others, &QuantizedVector::from_row(row), &mut self.distances);
        }
        let own_bias = rows.bias(from);
        for (slot, &other) in self.distances.iter_mut().zip(others) {
            let RowTerms { scale, bias, .. } = rows.terms[other as usize];
            *slot = -(*slot * row.scale * scale + bias + own_bias);
        }
        &self.distances
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn sketches_of_flat_spiked_and_empty_rows_stay_within_their_limits_and_keep_their_distances() {
        let mut rng = SmallRng::seed_from_u64(0);
        for dimensions in [65, 384, 8192] {
            let mut values: Vec<f32> = (0..2 * dimensions).map(|_| rng.random_range(-1.0..1.0)).collect();
            values.extend((0..dimensions).map(|at| if at % 3 == 0 { -0.5 } else { 0.5 }));
            values.extend((0..dimensions).map(|at| if at == 7 { 5.0 } else { 0.0 }));
            values.extend(vec![0.0; dimensions]);
            let sketches = of(Matrix::new(&values, dimensions).rows());
            let vectors: Vec<&[f32]> = values.chunks(dimensions).collect();
            for (from, vector) in (0..).zip(&vectors) {
                let bytes: &[i8] = bytemuck::cast_slice(sketches.rows().row(from).lines);
                assert!(bytes.iter().all(|byte| byte.abs() <= SKETCH_COORDINATE));
                assert!(bytes.iter().map(|&byte| i32::from(byte).pow(2)).sum::<i32>() <= SKETCH_SQUARED_NORM);
                let mut ruler = Ruler::default();
                for (found, other) in ruler.distances(sketches.rows(), from, &[0, 1, 2, 3, 4]).iter().zip(&vectors) {
                    let error = found - 0.5 * kernels::squared_distance(vector, other);
                    assert!(error.abs() <= 0.01 * (kernels::dot(vector, vector) + kernels::dot(other, other)));
                }
            }
        }
    }
}
