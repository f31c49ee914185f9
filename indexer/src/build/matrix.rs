//! Matrices quantized to bytes, and their products.
//!
//! The score of a row against a column is their inner product plus the column's bias.

use std::ops::Range;

use fiber_common::index::Panels;
use fiber_common::kernels::{self, Line, QuantizedVector, Row, TILE_COLUMNS, TILE_ROWS, Tile};
use rayon::prelude::*;

use super::outliers;

/// The rows that are multiplied with one tile of columns while it is in the cache.
pub const BLOCK: usize = 16 * TILE_ROWS;

/// The cache lines that a row of bytes takes.
pub fn lines_per_row(dimensions: usize) -> usize {
    dimensions.div_ceil(size_of::<Line>())
}

/// Lines of zeros, made on every core, since most of the time goes to page faults.
pub fn zeroed(count: usize) -> Vec<Line> {
    rayon::iter::repeat_n(Line::default(), count).collect()
}

/// What a product needs of a row besides its bytes.
#[derive(Clone, Copy, Debug, Default)]
pub struct RowTerms {
    /// The sum of the bytes.
    pub sum: i32,
    /// The value that a byte of 1 stands for.
    pub scale: f32,
    /// Minus half the row's squared length.
    pub bias: f32,
}

impl RowTerms {
    pub fn of(vector: &QuantizedVector) -> Self {
        Self { sum: vector.sums[0], scale: vector.scale, bias: -0.5 * vector.squared_norm }
    }

    pub fn squared_norm(&self) -> f32 {
        -2.0 * self.bias
    }
}

/// Borrowed rows of bytes.
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    pub dimensions: usize,
    pub lines: &'a [Line],
    pub terms: &'a [RowTerms],
    /// Whether they are sketches. The columns that they meet must then be sketches too.
    pub are_sketches: bool,
}

impl<'a> Rows<'a> {
    pub fn len(&self) -> usize {
        self.terms.len()
    }

    /// The number of every row, for the methods that take a list of rows.
    pub fn numbers(&self) -> Vec<u32> {
        (0..self.len() as u32).collect()
    }

    pub fn row(&self, row: u32) -> Row<'a> {
        let width = lines_per_row(self.dimensions);
        let RowTerms { sum, scale, .. } = self.terms[row as usize];
        Row { lines: &self.lines[row as usize * width..][..width], sum, scale }
    }

    /// Some consecutive rows, numbered again from 0.
    pub fn slice(&self, rows: Range<u32>) -> Self {
        let width = lines_per_row(self.dimensions);
        let start = rows.start as usize;
        let end = rows.end as usize;
        Self { lines: &self.lines[start * width..end * width], terms: &self.terms[start..end], ..*self }
    }

    /// A copy of some rows, numbered again from 0.
    pub fn gather(&self, rows: &[u32]) -> Matrix {
        Matrix {
            dimensions: self.dimensions,
            lines: rows.iter().flat_map(|&row| self.row(row).lines).copied().collect(),
            terms: rows.iter().map(|&row| self.terms[row as usize]).collect(),
            are_sketches: self.are_sketches,
        }
    }

    /// Minus half a row's squared length.
    pub fn bias(&self, row: u32) -> f32 {
        self.terms[row as usize].bias
    }

    pub fn squared_norm(&self, row: u32) -> f32 {
        self.terms[row as usize].squared_norm()
    }

    /// About `count` evenly spaced rows, none of them an [outlier](outliers).
    pub fn usual_sample(&self, count: usize) -> Vec<u32> {
        outliers::without(evenly_spaced(self.len(), count), |row| self.squared_norm(row))
    }

    /// The coordinates of a row.
    pub fn values(&self, row: u32) -> impl Iterator<Item = f32> + use<'a> {
        let Row { lines, scale, .. } = self.row(row);
        bytemuck::cast_slice::<Line, i8>(lines)[..self.dimensions].iter().map(move |&step| scale * f32::from(step))
    }

    /// Adds a row's coordinates to a sum.
    pub fn add_to(&self, sum: &mut [f32], row: u32) {
        let Row { lines, scale, .. } = self.row(row);
        kernels::add_scaled_bytes(sum, scale, bytemuck::cast_slice(lines));
    }

    /// The mean of some rows, or zeros if there are none.
    pub fn mean(&self, rows: impl ExactSizeIterator<Item = u32>) -> Vec<f32> {
        let share = 1.0 / rows.len().max(1) as f32;
        let mut mean = vec![0.0; self.dimensions];
        for row in rows {
            self.add_to(&mut mean, row);
        }
        mean.iter_mut().for_each(|sum| *sum *= share);
        mean
    }

    /// Some rows as columns with their biases, so that a row scores highest against the nearest by Euclidean distance.
    pub fn distance_columns(&self, rows: impl ExactSizeIterator<Item = u32>) -> Panels {
        Panels::new(self.dimensions, rows.map(|row| (self.row(row), self.bias(row))))
    }

    /// Every row as a column with no bias, so that a score is an inner product.
    pub fn dot_columns(&self) -> Panels {
        Panels::new(self.dimensions, (0..self.len() as u32).map(|row| (self.row(row), 0.0)))
    }

    /// Scores some rows against every column, and calls `visit` for each row and tile of columns in which a score
    /// reaches that row's floor.
    ///
    /// `visit` gets the row's position in `rows`, the tile's first column, the tile's scores, a bit for each score that
    /// reached the floor, and the floor itself, which it may raise.
    pub fn for_each_tile(
        &self,
        rows: &[u32],
        columns: &Panels,
        floors: &mut [f32],
        mut visit: impl FnMut(usize, usize, &[f32; TILE_COLUMNS], u64, &mut f32),
    ) {
        debug_assert_eq!(rows.len(), floors.len());
        let mut tile = Tile::default();
        let kernel = if self.are_sketches { kernels::sketch_tile } else { kernels::tile };
        for (block, (rows, floors)) in rows.chunks(BLOCK).zip(floors.chunks_mut(BLOCK)).enumerate() {
            let strips: Vec<[Row<'_>; TILE_ROWS]> =
                rows.chunks(TILE_ROWS).map(|strip| pad_strip(strip).map(|row| self.row(row))).collect();
            for column_tile in 0..columns.tiles() {
                let tile_columns = columns.tile(column_tile);
                for (strip, (rows, floors)) in strips.iter().zip(floors.chunks_mut(TILE_ROWS)).enumerate() {
                    kernel(rows, tile_columns, &pad_strip(floors), &mut tile);
                    for (row, floor) in floors.iter_mut().enumerate().filter(|&(row, _)| tile.reached[row] != 0) {
                        let position = block * BLOCK + strip * TILE_ROWS + row;
                        visit(position, column_tile * TILE_COLUMNS, &tile.scores[row], tile.reached[row], floor);
                    }
                }
            }
        }
    }

    /// The scores of some rows against the first `width` columns, row after row.
    pub fn scores(&self, rows: &[u32], columns: &Panels, width: usize) -> Vec<f32> {
        let mut table = vec![0.0; rows.len() * width];
        self.for_each_tile(rows, columns, &mut vec![f32::MIN; rows.len()], |position, first_column, scores, _, _| {
            let count = width.saturating_sub(first_column).min(TILE_COLUMNS);
            table[position * width + first_column.min(width)..][..count].copy_from_slice(&scores[..count]);
        });
        table
    }

    /// As [`Rows::scores`], on every core.
    pub fn par_scores(&self, rows: &[u32], columns: &Panels, width: usize) -> Vec<f32> {
        rows.par_chunks(BLOCK / 2).map(|rows| self.scores(rows, columns, width)).collect::<Vec<_>>().concat()
    }
}

/// The kernel takes a strip of exactly [`TILE_ROWS`] rows, so a shorter one repeats its last item.
fn pad_strip<T: Copy>(items: &[T]) -> [T; TILE_ROWS] {
    std::array::from_fn(|position| items[position.min(items.len() - 1)])
}

/// The positions of a word's set bits, from the lowest.
pub fn set_bits(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (word != 0).then_some(word.trailing_zeros() as usize);
        // Subtracting one flips the lowest set bit and the zeros below it, so this clears that bit.
        word &= word.wrapping_sub(1);
        lowest
    })
}

/// `count` evenly spaced numbers below `len`, or all of them if there are no more.
pub fn evenly_spaced(len: usize, count: usize) -> Vec<u32> {
    let count = count.min(len);
    (0..count).map(|position| (position * len / count) as u32).collect()
}

/// Owned rows of bytes.
pub struct Matrix {
    pub dimensions: usize,
    pub lines: Vec<Line>,
    pub terms: Vec<RowTerms>,
    pub are_sketches: bool,
}

impl Matrix {
    /// Quantizes floats that are given row after row.
    pub fn new(values: &[f32], dimensions: usize) -> Self {
        debug_assert!(values.len().is_multiple_of(dimensions));
        let count = values.len() / dimensions;
        let width = lines_per_row(dimensions);
        let mut lines = vec![Line::default(); count * width];
        let mut terms = vec![RowTerms::default(); count];
        let rows = lines.par_chunks_mut(width).zip(&mut terms).zip(values.par_chunks(dimensions));
        rows.for_each_init(QuantizedVector::default, |quantized, ((lines, terms), values)| {
            kernels::quantize(values, 1.0, &[], quantized);
            lines.copy_from_slice(&quantized.coarse);
            *terms = RowTerms::of(quantized);
        });
        Self { dimensions, lines, terms, are_sketches: false }
    }

    pub fn rows(&self) -> Rows<'_> {
        Rows { dimensions: self.dimensions, lines: &self.lines, terms: &self.terms, are_sketches: self.are_sketches }
    }
}
