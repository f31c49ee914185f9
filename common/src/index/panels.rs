//! Byte vectors laid out to be multiplied all at once.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};
use rkyv::{Archive, Serialize};

use super::Array;
use crate::kernels::{Columns, Line, PANEL, Row, TILE_COLUMNS};

/// Owns what [`Columns`] borrows, padded to whole tiles with columns that score −∞.
#[derive(Archive, Serialize, Default)]
pub struct Panels {
    lines: Array<Line>,
    scales: Array<f32>,
    biases: Array<f32>,
}

impl Panels {
    /// Room for `count` vectors of `dimensions`.
    fn blank(dimensions: usize, count: usize) -> Self {
        let padded = count.next_multiple_of(TILE_COLUMNS);
        let lines = Array(vec![Line::default(); padded / PANEL * dimensions.div_ceil(4)]);
        Self { lines, scales: Array(vec![0.0; padded]), biases: Array(vec![f32::NEG_INFINITY; padded]) }
    }

    /// From vectors of `dimensions`, each with its bias.
    pub fn new<'a>(dimensions: usize, columns: impl ExactSizeIterator<Item = (Row<'a>, f32)>) -> Self {
        let mut panels = Self::blank(dimensions, columns.len());
        columns.enumerate().for_each(|(at, (row, bias))| panels.set(at, row, bias));
        panels
    }

    /// Replaces one column.
    fn set(&mut self, at: usize, row: Row<'_>, bias: f32) {
        let depth = self.columns().depth();
        let panel = cast_slice_mut::<Line, [i32; PANEL]>(&mut self.lines.0[at / PANEL * depth..][..depth]);
        panel.iter_mut().zip(cast_slice(row.lines)).for_each(|(line, &four)| line[at % PANEL] = four);
        (self.scales.0[at], self.biases.0[at]) = (row.scale, bias);
    }

    /// Every column.
    pub fn columns(&self) -> Columns<'_> {
        Columns { lines: &self.lines, scales: &self.scales, biases: &self.biases }
    }

    /// How many tiles wide it is.
    pub fn tiles(&self) -> usize {
        self.scales.len() / TILE_COLUMNS
    }

    /// The columns of one tile.
    pub fn tile(&self, at: usize) -> Columns<'_> {
        let part = |width: usize| -> Range<usize> { at * width..(at + 1) * width };
        let (lines, columns) = (part(self.lines.len() / self.tiles()), part(TILE_COLUMNS));
        Columns { lines: &self.lines[lines], scales: &self.scales[columns.clone()], biases: &self.biases[columns] }
    }
}

impl ArchivedPanels {
    #[inline]
    pub(crate) fn columns(&self) -> Columns<'_> {
        Columns { lines: &self.lines, scales: &self.scales, biases: &self.biases }
    }

    pub(super) fn is_sound(&self, columns: usize, dimensions: usize) -> bool {
        let padded = columns.next_multiple_of(TILE_COLUMNS);
        [self.scales.len(), self.biases.len()] == [padded; 2]
            && self.lines.len() == padded / PANEL * dimensions.div_ceil(4)
    }
}
