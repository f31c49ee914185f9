//! How the kernels' operands lie in memory.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

/// Columns in a panel.
pub const PANEL: usize = 16;
/// Rows in a tile.
pub const TILE_ROWS: usize = 6;
/// Columns in a tile.
pub const TILE_COLUMNS: usize = 4 * PANEL;
/// Steps of a fine plane in one step of its coarse plane.
pub const FINE_STEPS: f32 = 254.0;
/// Bytes of a code that hold coordinates, and so the coordinates in each of its planes.
pub const CODE_COLUMNS: usize = 56;
/// The most planes that a code's bytes divide into.
pub const MAX_PLANES: usize = 8;
/// The largest coordinate of a *sketch*, which is a row so short that its product with any other fits sixteen bits.
pub const SKETCH_COORDINATE: i8 = 63;
/// The largest squared length of a sketch.
pub const SKETCH_SQUARED_NORM: i32 = i16::MAX as i32;

/// A cache line of coordinates, each within ±127.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Line(pub [i8; 64]);

impl Default for Line {
    fn default() -> Self {
        Self::zeroed()
    }
}

/// A vector as `scale * (coarse + fine / FINE_STEPS)`, padded with zeros to whole lines.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct QuantizedVector {
    /// The leading eight bits.
    pub coarse: Vec<Line>,
    /// The next eight.
    pub fine: Vec<Line>,
    /// The worth of one coarse step.
    pub scale: f32,
    /// The sums of the coarse and of the fine plane.
    pub sums: [i32; 2],
    /// The squared length before narrowing.
    pub squared_norm: f32,
    pub(super) centered: Vec<f32>,
}

impl QuantizedVector {
    /// A row with nothing in its fine plane.
    pub fn from_row(row: Row<'_>) -> Self {
        let fine = vec![Line::default(); row.lines.len()];
        Self { coarse: row.lines.to_vec(), fine, scale: row.scale, sums: [row.sum, 0], ..Self::default() }
    }

    /// The sum of the magnitudes that are within a twentieth of the largest, or a little more.
    #[inline]
    pub fn sum_of_largest(&self) -> f32 {
        let in_line =
            |line: &Line| line.0.iter().map(|step| u8::from(step.unsigned_abs() > 120)).fold(0, u8::wrapping_add);
        self.coarse.iter().map(|line| u32::from(in_line(line))).sum::<u32>() as f32 * 127.0 * self.scale
    }

    /// The coarse plane.
    pub fn row(&self) -> Row<'_> {
        Row { lines: &self.coarse, sum: self.sums[0], scale: self.scale }
    }
}

/// A vector as `scale * lines`.
#[derive(Clone, Copy, Debug)]
pub struct Row<'a> {
    /// The coordinates.
    pub lines: &'a [Line],
    /// Their sum, which lets a kernel treat the other operand as unsigned.
    pub sum: i32,
    /// The worth of one step.
    pub scale: f32,
}

/// Vectors in panels of [`PANEL`]. Line `i` of a panel holds coordinates `4i..4i + 4` of each in turn.
#[derive(Clone, Copy, Debug)]
pub struct Columns<'a> {
    /// Panel after panel.
    pub lines: &'a [Line],
    /// The worth of one step in each column; whole panels.
    pub scales: &'a [f32],
    /// Added to each column's products.
    pub biases: &'a [f32],
}

impl Columns<'_> {
    /// The whole panels that hold some columns, and the columns of those.
    #[inline]
    pub fn around(&self, columns: Range<usize>) -> (Self, Range<usize>) {
        let (first, end, depth) = (columns.start / PANEL, columns.end.div_ceil(PANEL), self.depth());
        let (lines, held) = (&self.lines[first * depth..end * depth], first * PANEL..end * PANEL);
        (Self { lines, scales: &self.scales[held.clone()], biases: &self.biases[held.clone()] }, held)
    }

    /// Lines in one panel.
    #[inline]
    pub fn depth(&self) -> usize {
        self.lines.len() / (self.scales.len() / PANEL)
    }
}

/// What [`super::tile`] gives.
#[derive(Clone, Debug, PartialEq)]
#[repr(C, align(64))]
pub struct Tile {
    /// By row and column.
    pub scores: [[f32; TILE_COLUMNS]; TILE_ROWS],
    /// For each row, a bit for each column whose score reached the floor.
    pub reached: [u64; TILE_ROWS],
}

impl Default for Tile {
    fn default() -> Self {
        Self { scores: [[0.0; TILE_COLUMNS]; TILE_ROWS], reached: [0; TILE_ROWS] }
    }
}

/// All that the first stage reads of a point, in one cache line. The three reals are `bfloat16`.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Code {
    /// Byte `i` holds coordinate `i` of every plane, each in its own bits.
    pub bytes: [u8; CODE_COLUMNS],
    /// The size of what the code leaves out.
    pub error: u16,
    /// The part of the key that does not depend on the query.
    pub bias: u16,
    /// The cluster whose center the coordinates are measured from.
    pub cluster: u16,
    /// The worth of the coordinates.
    pub scale: u16,
}

impl Code {
    /// The `bfloat16` nearest to a finite real.
    pub fn narrow(value: f32) -> u16 {
        ((value.to_bits() + 0x8000) >> 16) as u16
    }

    /// The real that a `bfloat16` stands for.
    #[inline]
    pub fn widen(bits: u16) -> f32 {
        f32::from_bits(u32::from(bits) << 16)
    }
}

/// One plane of a query against codes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Plane {
    /// One per column, then zeros.
    pub weights: Line,
    /// The plane's lowest bit in each byte.
    pub shift: u8,
    /// Its bits, once shifted down: at most seven.
    pub mask: u8,
    /// Multiplies its sum; at most 256.
    pub gain: i16,
}

/// Each row of [`Tables`] serves two columns of a code.
pub const TABLE_ROWS: usize = CODE_COLUMNS / 2;

/// What each value of each half byte of a code adds to its sum. Indexed by row, half byte, lane and value.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(64))]
pub struct Tables(pub [[[[u8; 16]; 2]; 2]; TABLE_ROWS]);

impl Tables {
    /// The row and lane of a column: a vector holds columns 0 to 31 in two lanes of 16, or the rest in two of 12.
    #[inline]
    pub fn place(column: usize) -> (usize, usize) {
        match column.checked_sub(32) {
            None => (column % 16, column / 16),
            Some(later) => (16 + later % 12, later / 12),
        }
    }
}

/// A query against codes. With `sum` the weighted sum of a code's planes and `base` that of its cluster,
///
/// ```text
/// key   = (unit * sum + offset) * scale + bias_gain * bias + base
/// bound = key + error * sqrt(max(0, slope * base + level))
/// ```
#[derive(Clone, Debug, Default)]
pub struct CodeQuery {
    /// From 1 to [`MAX_PLANES`].
    pub planes: Vec<Plane>,
    /// The other way to the sum, for codes of many planes.
    pub tables: Tables,
    /// The worth of one step of the sum.
    pub unit: f32,
    /// Centers the coordinates, which are stored unsigned.
    pub offset: f32,
    /// What a code's bias is multiplied by.
    pub bias_gain: f32,
    /// The key of each cluster's center; not empty. Only those of the codes that are read need be set.
    pub bases: Vec<f32>,
    /// With `level`, gives the square of the factor that widens a code's error into a bound.
    pub slope: f32,
    /// See `slope`.
    pub level: f32,
}

/// A row of bytes for each point, with a fixed distance from one to the next.
#[derive(Clone, Copy, Debug)]
pub struct RowPlane<'a> {
    /// From the start of the first row on.
    pub lines: &'a [Line],
    /// The lines from the start of one row to that of the next.
    pub stride: usize,
}

impl<'a> RowPlane<'a> {
    /// So many lines from the start of a point's row.
    #[inline(always)]
    pub fn row(self, point: u32, lines: usize) -> &'a [Line] {
        &self.lines[point as usize * self.stride..][..lines]
    }
}
