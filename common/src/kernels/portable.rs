//! The kernels for any processor, as plain loops that the compiler can vectorise.

use std::ops::Range;

use bytemuck::cast_slice;

use super::lanes::{self, CODES_AHEAD};
pub(super) use super::short_codes::portable::{estimate_run, estimate_short};
use super::{
    Buffer, Code, CodeQuery, Columns, Line, PANEL, Pool, QuantizedVector, Row, RowPlane, TILE_ROWS, Tables, Tile,
    prefetch,
};

lanes::compile_lanes!();

fn count_at_least(values: &[f32], floor: f32) -> usize {
    values.iter().filter(|&&value| value >= floor).count()
}

fn extremes(values: &[f32], least: f32) -> [f32; 2] {
    let reaching = values.iter().filter(|&&value| value >= least);
    reaching.fold([f32::MAX, f32::MIN], |[low, high], &value| [low.min(value), high.max(value)])
}

fn group_maxima(values: &[f32]) -> [f32; lanes::GROUPS] {
    let mut maxima = [f32::NEG_INFINITY; lanes::GROUPS];
    for chunk in values.as_chunks::<{ lanes::GROUPS }>().0 {
        maxima.iter_mut().zip(chunk).for_each(|(most, &value)| *most = lanes::larger(*most, value));
    }
    maxima
}

fn at_least(values: &[f32; 16], floor: f32) -> u16 {
    (0..16).fold(0, |mask, at| mask | u16::from(values[at] >= floor) << at)
}

fn in_range(values: &[u32; 64], start: u32, len: u32) -> u64 {
    (0..64).fold(0, |mask, at| mask | u64::from(values[at].wrapping_sub(start) < len) << at)
}

fn pack(values: [u32; 16], mask: u16, out: &mut [u32]) {
    let (out, mut kept) = (&mut out[..16], 0);
    for (at, value) in values.into_iter().enumerate() {
        out[kept % 16] = value;
        kept += usize::from(mask >> at & 1);
    }
}

fn word_bits(mut word: u64, first: u32, out: &mut [u32]) {
    for group in out.as_chunks_mut::<4>().0 {
        for slot in group {
            *slot = first.wrapping_add(word.trailing_zeros());
            word &= word.wrapping_sub(1);
        }
        if word == 0 {
            break;
        }
    }
}

fn product(a: &[i8], b: &[i8]) -> i32 {
    a.iter().zip(b).fold(0, |sum: i32, (&a, &b)| sum.wrapping_add(i32::from(i16::from(a) * i16::from(b))))
}

pub(super) fn row_dots(plane: RowPlane<'_>, ids: &[u32], query: &QuantizedVector, out: &mut [f32]) {
    let planes = [&query.coarse, &query.fine];
    lanes::rows_by_four(plane, ids, query, out, |rows, later| {
        later.into_iter().flat_map(|row| row.iter().take(8)).for_each(prefetch);
        planes.map(|plane| rows.map(|row| product(cast_slice(row), cast_slice(plane))))
    });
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
        column_dots(row, columns, &mut out.scores[at]);
        let panels = out.scores[at].as_chunks().0.iter().rev();
        out.reached[at] = panels.fold(0, |reached, scores| reached << PANEL | u64::from(at_least(scores, floors[at])));
    }
}

pub(super) use self::tile as sketch_tile;

pub(super) fn sketch_dots(plane: &[Line], ids: &[u32], row: Row<'_>, out: &mut [i32]) {
    let lines = row.lines.len();
    for (out, &id) in out.iter_mut().zip(ids) {
        *out = product(cast_slice(&plane[id as usize * lines..][..lines]), cast_slice(row.lines));
    }
}

pub(super) fn estimate(codes: &[Code], ids: &[u32], query: &CodeQuery, floor: f32, pool: &mut Pool) {
    estimate_from(codes, ids, query, floor, pool, |code| {
        let bytes: [u8; 64] = bytemuck::cast(*code);
        let planes = query.planes.iter().map(|plane| {
            let levels = bytes.map(|byte| (byte >> plane.shift & plane.mask) as i8);
            product(&levels, &plane.weights.0) * i32::from(plane.gain)
        });
        planes.sum()
    });
}

pub(super) fn look_up(codes: &[Code], ids: &[u32], query: &CodeQuery, floor: f32, pool: &mut Pool) {
    estimate_from(codes, ids, query, floor, pool, |code| {
        let entries = code.bytes.iter().enumerate().map(|(column, &byte)| {
            let (row, lane) = Tables::place(column);
            let [low, high] = &query.tables.0[row];
            i32::from(low[lane][usize::from(byte & 0x0f)]) + i32::from(high[lane][usize::from(byte >> 4)])
        });
        entries.sum()
    });
}

fn estimate_from(
    codes: &[Code],
    ids: &[u32],
    query: &CodeQuery,
    floor: f32,
    pool: &mut Pool,
    sum: impl Fn(&Code) -> i32,
) {
    let (kept_ids, keys, bounds) = pool.spare(ids.len());
    let mut kept = 0;
    for (at, &id) in ids.iter().enumerate() {
        if let Some(&ahead) = ids.get(at + CODES_AHEAD) {
            prefetch(&codes[ahead as usize]);
        }
        let code = &codes[id as usize];
        let base = query.bases[usize::from(code.cluster).min(query.bases.len() - 1)];
        let sum = query.unit * sum(code) as f32 + query.offset;
        let key = sum * Code::widen(code.scale) + Code::widen(code.bias) * query.bias_gain + base;
        let bound = key + Code::widen(code.error) * lanes::larger(0.0, query.slope * base + query.level).sqrt();
        (kept_ids[kept], keys[kept], bounds[kept]) = (id, key, bound);
        kept += usize::from(bound >= floor);
    }
    pool.advance(kept);
}
