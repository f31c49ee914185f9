//! The kernels for NEON, which every 64-bit ARM processor has.
//!
//! Those that multiply bytes are written over [`Multiply`], so that a processor with `sdot` runs the same loops.

#![allow(clippy::needless_range_loop, reason = "counted loops over registers are unrolled")]

mod codes;
mod lookup;
mod masks;
mod multiply;
pub(super) mod planes;
pub(super) mod products;
mod selection;

use std::ops::Range;

pub(super) use lookup::look_up;
pub(super) use multiply::Multiply;

// A product of sketches takes the same instructions as one of whole bytes.
pub(super) use self::tile as sketch_tile;
use super::lanes;
pub(super) use super::short_codes::neon::{estimate_run, estimate_short};
use super::{Buffer, Code, CodeQuery, Columns, Line, Pool, QuantizedVector, Row, RowPlane, TILE_ROWS, Tile};
use masks::{at_least, in_range, pack, word_bits};
use multiply::Widening;
use selection::{count_at_least, extremes, group_maxima};

lanes::compile_lanes!(#[target_feature(enable = "neon")]);

/// Defines the kernels that multiply bytes in a backend, from its way to multiply.
macro_rules! compile_products {
    (#[$features:meta] $multiply:expr) => {
        #[$features]
        pub(super) fn row_dots(plane: RowPlane<'_>, ids: &[u32], query: &QuantizedVector, out: &mut [f32]) {
            products::row_dots($multiply, plane, ids, query, out);
        }

        #[$features]
        pub(super) fn column_dots(row: Row<'_>, columns: Columns<'_>, out: &mut [f32]) {
            products::column_dots($multiply, row, columns, out);
        }

        #[$features]
        pub(super) fn tile(
            rows: &[Row<'_>; TILE_ROWS],
            columns: Columns<'_>,
            floors: &[f32; TILE_ROWS],
            out: &mut Tile,
        ) {
            products::tile($multiply, rows, columns, floors, out);
        }

        #[$features]
        pub(super) fn sketch_dots(plane: &[Line], ids: &[u32], row: Row<'_>, out: &mut [i32]) {
            products::sketch_dots($multiply, plane, ids, row, out);
        }

        #[$features]
        pub(super) fn estimate(codes: &[Code], ids: &[u32], query: &CodeQuery, floor: f32, pool: &mut Pool) {
            planes::estimate($multiply, codes, ids, query, floor, pool);
        }
    };
}
pub(super) use compile_products;

compile_products!(
    #[target_feature(enable = "neon")]
    Widening
);
