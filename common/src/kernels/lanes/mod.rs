//! Kernels written once over arrays of sixteen, which each backend compiles for its own processor.
//!
//! They use loops where `array::map` or `array::from_fn` would read better: those are not always inlined, and then
//! run without the backend's features.

#![allow(clippy::needless_range_loop, reason = "counted loops over arrays are what the compiler vectorises")]

mod arrays;
mod bitmaps;
mod chances;
mod reals;
mod scores;
mod selection;
mod short_tables;
mod tables;

pub(super) use arrays::{larger, padded};
pub(super) use bitmaps::*;
pub(super) use chances::*;
pub(super) use reals::*;
pub(super) use scores::*;
pub(super) use selection::*;
pub(super) use short_tables::*;
pub(super) use tables::*;

/// Defines this module's kernels in a backend, which supplies `at_least`, `pack`, `in_range`, `word_bits` and the passes
/// of `kth_largest`.
macro_rules! compile_lanes {
    ($(#[$features:meta])?) => {
        $crate::kernels::lanes::compile_lanes! { @each [$(#[$features])?]
            dot(a: &[f32], b: &[f32]) -> f32 = lanes::sum_over(a, b, |a, b| a * b);
            squared_distance(a: &[f32], b: &[f32]) -> f32 = lanes::sum_over(a, b, |a, b| (a - b) * (a - b));
            add_scaled(sum: &mut [f32], factor: f32, term: &[f32]) -> () =
                sum.iter_mut().zip(term).for_each(|(sum, term)| *sum += factor * term);
            add_scaled_bytes(sum: &mut [f32], factor: f32, term: &[i8]) -> () =
                sum.iter_mut().zip(term).for_each(|(sum, &term)| *sum += factor * f32::from(term));
            round_to_bytes(vector: &[f32], factor: f32, out: &mut [i8]) -> [i32; 2] =
                lanes::round_to_bytes(vector, factor, out);
            widen(halves: &[u16], unit: f32, out: &mut [f32]) -> () = lanes::widen(halves, unit, out);
            quantize(vector: &[f32], factor: f32, center: &[f32], out: &mut QuantizedVector) -> () =
                lanes::quantize(vector, factor, center, out);
            weigh(worths: &[[f32; super::CODE_COLUMNS]], widths: &[u8], query: &mut CodeQuery) -> () =
                lanes::weigh(worths, widths, query);
            tabulate(worths: &[[f32; super::CODE_COLUMNS]], widths: &[u8], query: &mut CodeQuery) -> () =
                lanes::tabulate(worths, widths, query);
            tabulate_short(axes: &[f32; super::SHORT_AXES], codebook: &super::ShortCodebook, query: &mut super::ShortQuery) -> () =
                lanes::tabulate_short(axes, codebook, query);
            chances(keys: &[f32], bounds: &[f32], threshold: f32, errors: [f32; 2], out: &mut [f32]) -> [f32; 2] =
                lanes::chances(keys, bounds, threshold, errors, out);
            prune(pool: &mut Pool, floor: f32) -> () =
                lanes::prune(pool, |values| at_least(values, floor), |values, mask, out| pack(values, mask, out));
            kth_largest(values: &[f32], k: usize, spare: usize, floor: f32) -> f32 =
                lanes::kth_largest(
                    values,
                    [k, spare],
                    floor,
                    |values, floor| count_at_least(values, floor),
                    |values, least| extremes(values, least),
                    |values| group_maxima(values),
                );
            count_reaching(values: &[f32], floor: f32) -> usize = count_at_least(values, floor);
            positions_at_least(values: &[f32], floor: f32, out: &mut Buffer<u32>) -> () =
                lanes::positions(values, out, |values| at_least(values, floor), |word, first, out| word_bits(word, first, out));
            sort_distinct(keys: &mut [u64]) -> () = lanes::sort_distinct(keys);
            set_bits(words: &[u64], ranges: &[Range<u32>], out: &mut Buffer<u32>) -> () =
                lanes::set_bits(words, ranges, out, |word, first, out| word_bits(word, first, out));
            within(values: &[u32], ranges: &[Range<u32>], words: &mut [u64]) -> () =
                lanes::within(values, ranges, words, |values, start, len| in_range(values, start, len));
            intersect(words: &mut [u64], other: &[u64]) -> usize = lanes::combine(words, other, |a, b| a & b);
            unite(words: &mut [u64], other: &[u64]) -> usize = lanes::combine(words, other, |a, b| a | b);
            count_bits(words: &[u64]) -> usize = words.iter().map(|word| word.count_ones() as usize).sum();
        }
    };
    (@each $features:tt $($name:ident $arguments:tt -> $out:ty = $body:expr;)*) => {
        $($crate::kernels::lanes::compile_lanes! { @one $features $name $arguments $out, $body })*
    };
    (@one [$($features:tt)*] $name:ident $arguments:tt $out:ty, $body:expr) => {
        $($features)*
        #[allow(clippy::redundant_closure, reason = "a function with target features is no `Fn`")]
        pub(super) fn $name $arguments -> $out {
            $body
        }
    };
}
pub(super) use compile_lanes;
