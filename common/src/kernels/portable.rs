//! The kernels for any processor, as plain loops that the compiler can vectorise.

use std::ops::Range;

use bytemuck::cast_slice;

use super::lanes::{self, pack_singly as pack, word_bits_singly as word_bits};
use super::{Buffer, Code, CodeQuery, Columns, Line, PANEL, Pool, Row, Split, TILE_ROWS, Tile};

lanes::compile_lanes!();

fn at_least(values: &[f32; 16], floor: f32) -> u16 {
    (0..16).fold(0, |mask, at| mask | u16::from(values[at] >= floor) << at)
}

fn in_range(values: &[u32; 64], start: u32, len: u32) -> u64 {
    (0..64).fold(0, |mask, at| mask | u64::from(values[at].wrapping_sub(start) < len) << at)
}

fn product(a: &[i8], b: &[i8]) -> i32 {
    a.iter().zip(b).fold(0, |sum: i32, (&a, &b)| sum.wrapping_add(i32::from(i16::from(a) * i16::from(b))))
}

pub(super) fn row_dots(plane: &[Line], ids: &[u32], query: &Split, out: &mut [f32]) {
    let planes = [&query.coarse, &query.fine];
    lanes::row_dots(plane, ids, query, out, |row| planes.map(|plane| product(cast_slice(row), cast_slice(plane))));
}

fn panel_dots(row: Row<'_>, columns: Columns<'_>, panel: usize) -> [i32; PANEL] {
    let (depth, mut sums) = (columns.depth(), [0i32; 64]);
    for (line, four) in columns.lines[panel * depth..][..depth].iter().zip(cast_slice::<Line, [i8; 4]>(row.lines)) {
        let repeated: [i8; 64] = bytemuck::cast([*four; PANEL]);
        for at in 0..64 {
            sums[at] = sums[at].wrapping_add(i32::from(i16::from(line.0[at]) * i16::from(repeated[at])));
        }
    }
    std::array::from_fn(|column| sums[4 * column..][..4].iter().sum())
}

pub(super) fn column_dots(row: Row<'_>, columns: Columns<'_>, out: &mut [f32]) {
    for (panel, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
        *out = lanes::panel_scores(panel_dots(row, columns, panel), row.scale, columns, panel);
    }
}

pub(super) fn tile(rows: &[Row<'_>; TILE_ROWS], columns: Columns<'_>, floors: &[f32; TILE_ROWS], out: &mut Tile) {
    for (at, &row) in rows.iter().enumerate() {
        let dots = std::array::from_fn(|panel| panel_dots(row, columns, panel));
        let reaching = |scores: &[f32; 16]| at_least(scores, floors[at]);
        out.reached[at] = lanes::tile_row(dots, row.scale, columns, &mut out.scores[at], reaching);
    }
}

pub(super) fn estimate(codes: &[Code], ids: &[u32], query: &CodeQuery, floor: f32, pool: &mut Pool) {
    lanes::estimate(codes, ids, query, floor, pool, |code| {
        let bytes: [u8; 64] = bytemuck::cast(*code);
        let planes = query.planes.iter().map(|plane| {
            let levels = bytes.map(|byte| (byte >> plane.shift & plane.mask) as i8);
            product(&levels, &plane.weights.0) * i32::from(plane.gain)
        });
        planes.sum()
    });
}
