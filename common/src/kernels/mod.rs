//! The inner loops, in backends that give the same bits: AVX-512 and AVX2 for x86-64, NEON with and without its dot
//! product for ARM, and a portable one.
//!
//! Products of codes are exact integers, and sums of floats run in a fixed order with no fused multiply-add, so an
//! index and its answers do not depend on the processor.

#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod buffer;
mod lanes;
mod layout;
#[cfg(target_arch = "aarch64")]
mod neon;
#[cfg(target_arch = "aarch64")]
mod neon_dotprod;
mod portable;
mod prefetch;
mod short_codes;
mod short_layout;
mod short_quantizer;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::LazyLock;

pub use buffer::{Buffer, Pool};
pub use layout::{
    CODE_COLUMNS, Code, CodeQuery, Columns, FINE_STEPS, Line, MAX_PLANES, PANEL, Plane, QuantizedVector, Row, RowPlane,
    SKETCH_COORDINATE, SKETCH_SQUARED_NORM, TABLE_ROWS, TILE_COLUMNS, TILE_ROWS, Tables, Tile,
};
pub use prefetch::{prefetch, prefetch_all};
pub use short_layout::{SHORT_AXES, SHORT_TABLES, ShortCode, ShortCodebook, ShortQuery};
pub use short_quantizer::{quantize_short, train_table};

/// Declares each kernel once: its place in the table, its safe caller, and the macro that fills a table.
macro_rules! kernels {
    ($($(#[$doc:meta])* fn $name:ident($($arg:ident: $kind:ty),*) $(-> $out:ty)?;)*) => {
        struct Backend {
            name: &'static str,
            $($name: unsafe fn($($kind),*) $(-> $out)?,)*
        }

        impl Backend {
            $(#[inline]
            fn $name(&self, $($arg: $kind),*) $(-> $out)? {
                // SAFETY: a kernel needs only its processor features, and `available` gives out no backend without them.
                unsafe { (self.$name)($($arg),*) }
            })*
        }

        $($(#[$doc])*
        #[inline]
        pub fn $name($($arg: $kind),*) $(-> $out)? {
            ACTIVE.$name($($arg),*)
        })*

        macro_rules! backend {
            ($module:ident) => { Backend { name: stringify!($module), $($name: $module::$name,)* } };
        }
    };
}

kernels! {
    /// The inner product of two vectors of one length.
    fn dot(a: &[f32], b: &[f32]) -> f32;
    /// The squared distance between two vectors of one length.
    fn squared_distance(a: &[f32], b: &[f32]) -> f32;
    /// Adds `factor * term` to `sum`.
    fn add_scaled(sum: &mut [f32], factor: f32, term: &[f32]);
    /// Writes finite `binary16` numbers as reals, each times `unit`.
    fn widen(halves: &[u16], unit: f32, out: &mut [f32]);
    /// Narrows `factor * vector - center` to sixteen bits, in two planes of bytes.
    fn quantize(vector: &[f32], factor: f32, center: &[f32], out: &mut QuantizedVector);
    /// For each id, its row of `plane` times the query, in units of the query's scale.
    fn row_dots(plane: RowPlane<'_>, ids: &[u32], query: &QuantizedVector, out: &mut [f32]);
    /// A row times every column: `row.scale * scale * product + bias`.
    fn column_dots(row: Row<'_>, columns: Columns<'_>, out: &mut [f32]);
    /// As [`column_dots`] for a few rows and [`TILE_COLUMNS`] columns, marking the results that reach each row's floor.
    fn tile(rows: &[Row<'_>; TILE_ROWS], columns: Columns<'_>, floors: &[f32; TILE_ROWS], out: &mut Tile);
    /// As [`tile`], where rows and columns are sketches. It may leave out the last panels, if they are all padding, and
    /// then marks nothing in them.
    fn sketch_tile(rows: &[Row<'_>; TILE_ROWS], columns: Columns<'_>, floors: &[f32; TILE_ROWS], out: &mut Tile);
    /// For each id, the integer product of its row of `plane` with `row`. All must be sketches.
    fn sketch_dots(plane: &[Line], ids: &[u32], row: Row<'_>, out: &mut [i32]);
    /// Adds `factor * term` to `sum`, where `term` is a row of bytes.
    fn add_scaled_bytes(sum: &mut [f32], factor: f32, term: &[i8]);
    /// Rounds `factor * vector` to bytes, and gives their sum and the sum of their squares. No product may pass ±127.
    fn round_to_bytes(vector: &[f32], factor: f32, out: &mut [i8]) -> [i32; 2];
    /// Narrows the worth of a level on each axis into the planes, unit and offset of a query against codes.
    fn weigh(worths: &[[f32; CODE_COLUMNS]], widths: &[u8], query: &mut CodeQuery);
    /// Estimates each id's key from its code, and adds those whose bound reaches `floor` to the pool.
    fn estimate(codes: &[Code], ids: &[u32], query: &CodeQuery, floor: f32, pool: &mut Pool);
    /// As [`weigh`], into the query's tables. They are coarser than its planes.
    fn tabulate(worths: &[[f32; CODE_COLUMNS]], widths: &[u8], query: &mut CodeQuery);
    /// As [`estimate`], from the query's tables.
    fn look_up(codes: &[Code], ids: &[u32], query: &CodeQuery, floor: f32, pool: &mut Pool);
    /// Makes the tables of a query against short codes, from its coordinates on the leading axes.
    fn tabulate_short(axes: &[f32; SHORT_AXES], codebook: &ShortCodebook, query: &mut ShortQuery);
    /// Writes an estimate from each short code.
    fn estimate_run(codes: &[ShortCode], query: &ShortQuery, out: &mut [f32]);
    /// Writes an estimate for each id, from its short code.
    fn estimate_short(codes: &[ShortCode], ids: &[u32], query: &ShortQuery, out: &mut [f32]);
    /// Writes the chance that each key plus a normal error is above `threshold`, and gives the sum of the chances and of
    /// their squares. The error's standard deviation is `errors[0] * (bound − key) + errors[1]`, and is positive. `out`
    /// needs room for whole sixteens.
    fn chances(keys: &[f32], bounds: &[f32], threshold: f32, errors: [f32; 2], out: &mut [f32]) -> [f32; 2];
    /// Drops the members of the pool whose bound is under `floor`.
    fn prune(pool: &mut Pool, floor: f32);
    /// A value that `k` of these reach, and at most `spare` more unless they tie; `floor` if that is larger or there is none.
    fn kth_largest(values: &[f32], k: usize, spare: usize, floor: f32) -> f32;
    /// Counts the values that reach `floor`.
    fn count_reaching(values: &[f32], floor: f32) -> usize;
    /// Appends the positions of the values that reach `floor`.
    fn positions_at_least(values: &[f32], floor: f32, out: &mut Buffer<u32>);
    /// Sorts distinct keys.
    fn sort_distinct(keys: &mut [u64]);
    /// Appends the positions of the set bits within each range.
    fn set_bits(words: &[u64], ranges: &[Range<u32>], out: &mut Buffer<u32>);
    /// Writes a bit for each value, 64 to a word: whether it lies in one of the ranges.
    fn within(values: &[u32], ranges: &[Range<u32>], words: &mut [u64]);
    /// Intersects a bitmap with another, and counts what is left.
    fn intersect(words: &mut [u64], other: &[u64]) -> usize;
    /// Unites a bitmap with another, and counts the result.
    fn unite(words: &mut [u64], other: &[u64]) -> usize;
    /// Counts the set bits.
    fn count_bits(words: &[u64]) -> usize;
}

/// The variable that caps the choice of kernels.
const CAP: &str = "FIBER_KERNELS";

static ACTIVE: LazyLock<Backend> = LazyLock::new(|| {
    let mut backends = available();
    let capped = std::env::var(CAP).ok().and_then(|cap| backends.iter().position(|backend| backend.name == cap));
    backends.swap_remove(capped.unwrap_or(backends.len() - 1))
});

/// The backends that this processor runs, slowest first.
fn available() -> Vec<Backend> {
    let mut backends = vec![backend!(portable)];
    #[cfg(target_arch = "x86_64")]
    {
        backends.extend(avx2::detected().then_some(backend!(avx2)));
        backends.extend(avx512::detected().then_some(backend!(avx512)));
    }
    #[cfg(target_arch = "aarch64")]
    {
        backends.push(backend!(neon));
        backends.extend(neon_dotprod::detected().then_some(backend!(neon_dotprod)));
    }
    backends
}

/// The backend in use: `portable`, `avx2`, `avx512`, `neon` or `neon_dotprod`.
pub fn name() -> &'static str {
    ACTIVE.name
}

/// The Euclidean length, also of vectors whose squares are too small for `f32`.
pub fn norm(vector: &[f32]) -> f32 {
    match dot(vector, vector) {
        squared if squared > 1e-20 => squared.sqrt(),
        _ => vector.iter().map(|&value| f64::from(value).powi(2)).sum::<f64>().sqrt() as f32,
    }
}
