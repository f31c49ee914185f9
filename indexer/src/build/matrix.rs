//! Byte matrices and their products.

use std::ops::Range;

use fiber_common::index::Panels;
use fiber_common::kernels::{self, Line, QuantizedVector, Row, TILE_COLUMNS, TILE_ROWS, Tile};
use rayon::prelude::*;

/// Rows that meet one tile of columns while it is in the cache.
pub const BLOCK: usize = 16 * TILE_ROWS;

/// What a row needs besides its bytes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Terms {
    pub sum: i32,
    pub scale: f32,
    /// Minus half its squared length.
    pub bias: f32,
}

impl Terms {
    pub fn of(split: &QuantizedVector) -> Self {
        Self { sum: split.sums[0], scale: split.scale, bias: -0.5 * split.squared_norm }
    }
}

/// Rows of bytes, borrowed.
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    pub dimensions: usize,
    pub lines: &'a [Line],
    pub terms: &'a [Terms],
}

impl<'a> Rows<'a> {
    pub fn len(&self) -> usize {
        self.terms.len()
    }

    pub fn row(&self, at: u32) -> Row<'a> {
        let (width, Terms { sum, scale, .. }) = (self.dimensions.div_ceil(64), self.terms[at as usize]);
        Row { lines: &self.lines[at as usize * width..][..width], sum, scale }
    }

    /// Some consecutive rows, counted from 0.
    pub fn part(&self, rows: Range<u32>) -> Self {
        let (width, start, end) = (self.dimensions.div_ceil(64), rows.start as usize, rows.end as usize);
        Self { lines: &self.lines[start * width..end * width], terms: &self.terms[start..end], ..*self }
    }

    pub fn bias(&self, at: u32) -> f32 {
        self.terms[at as usize].bias
    }

    /// The coordinates of a row.
    pub fn values(&self, at: u32) -> impl Iterator<Item = f32> + use<'a> {
        let Row { lines, scale, .. } = self.row(at);
        bytemuck::cast_slice::<Line, i8>(lines)[..self.dimensions].iter().map(move |&step| scale * f32::from(step))
    }

    /// The mean of some rows; zeros for none.
    pub fn mean(&self, rows: impl ExactSizeIterator<Item = u32>) -> Vec<f32> {
        let (mut mean, share) = (vec![0.0; self.dimensions], 1.0 / rows.len().max(1) as f32);
        rows.for_each(|row| mean.iter_mut().zip(self.values(row)).for_each(|(sum, value)| *sum += value));
        mean.iter_mut().for_each(|sum| *sum *= share);
        mean
    }

    /// Some rows as columns, whose products with a row rank them by distance from it.
    pub fn keyed(&self, rows: impl ExactSizeIterator<Item = u32>) -> Panels {
        Panels::new(self.dimensions, rows.map(|at| (self.row(at), self.bias(at))))
    }

    /// Every row as a column, for plain products.
    pub fn plain(&self) -> Panels {
        Panels::new(self.dimensions, (0..self.len() as u32).map(|at| (self.row(at), 0.0)))
    }

    /// Multiplies some rows with every column. `take` gets a row's position in `rows`, the first of some columns, their
    /// scores, and a bit for each that reached the row's floor; it may raise that floor.
    pub fn products(
        &self,
        rows: &[u32],
        columns: &Panels,
        floors: &mut [f32],
        mut take: impl FnMut(usize, usize, &[f32; TILE_COLUMNS], u64, &mut f32),
    ) {
        let mut tile = Tile::default();
        for (block, rows) in rows.chunks(BLOCK).enumerate() {
            let groups =
                rows.chunks(TILE_ROWS).map(|six| std::array::from_fn(|at| self.row(six[at.min(six.len() - 1)])));
            let groups: Vec<[Row<'_>; TILE_ROWS]> = groups.collect();
            for at in 0..columns.tiles() {
                let columns = columns.tile(at);
                for (group, six) in groups.iter().enumerate() {
                    let first = block * BLOCK + group * TILE_ROWS;
                    let floors = &mut floors[first..(first + TILE_ROWS).min(block * BLOCK + rows.len())];
                    kernels::tile(six, columns, &std::array::from_fn(|at| floors[at.min(floors.len() - 1)]), &mut tile);
                    for (row, floor) in floors.iter_mut().enumerate().filter(|&(row, _)| tile.reached[row] != 0) {
                        take(first + row, at * TILE_COLUMNS, &tile.scores[row], tile.reached[row], floor);
                    }
                }
            }
        }
    }

    /// The first `width` products of each of some rows, row after row.
    pub fn table(&self, rows: &[u32], columns: &Panels, width: usize) -> Vec<f32> {
        let mut table = vec![0.0; rows.len() * width];
        self.products(rows, columns, &mut vec![f32::MIN; rows.len()], |row, first, scores, _, _| {
            let count = width.saturating_sub(first).min(TILE_COLUMNS);
            table[row * width + first.min(width)..][..count].copy_from_slice(&scores[..count]);
        });
        table
    }

    /// As [`Rows::table`], on every core.
    pub fn parallel_table(&self, rows: &[u32], columns: &Panels, width: usize) -> Vec<f32> {
        rows.par_chunks(BLOCK / 2).map(|rows| self.table(rows, columns, width)).collect::<Vec<_>>().concat()
    }
}

/// The positions of a word's set bits.
pub fn bits(mut word: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let at = (word != 0).then_some(word.trailing_zeros() as usize);
        word &= word.wrapping_sub(1);
        at
    })
}

/// `count` of the numbers below `len`, evenly spread; all of them if there are no more.
pub fn spread(len: usize, count: usize) -> Vec<u32> {
    let count = count.min(len);
    (0..count).map(|at| (at * len / count) as u32).collect()
}

/// Rows of bytes, owned.
pub struct Matrix {
    dimensions: usize,
    lines: Vec<Line>,
    terms: Vec<Terms>,
}

impl Matrix {
    /// Narrows rows of reals.
    pub fn new(values: &[f32], dimensions: usize) -> Self {
        let (count, width) = (values.len() / dimensions, dimensions.div_ceil(64));
        let (mut lines, mut terms) = (vec![Line::default(); count * width], vec![Terms::default(); count]);
        let rows = lines.par_chunks_mut(width).zip(&mut terms).zip(values.par_chunks(dimensions));
        rows.for_each_init(QuantizedVector::default, |split, ((lines, terms), values)| {
            kernels::quantize(values, 1.0, &[], split);
            lines.copy_from_slice(&split.coarse);
            *terms = Terms::of(split);
        });
        Self { dimensions, lines, terms }
    }

    pub fn rows(&self) -> Rows<'_> {
        Rows { dimensions: self.dimensions, lines: &self.lines, terms: &self.terms }
    }
}
