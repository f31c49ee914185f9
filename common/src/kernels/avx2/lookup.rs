//! Estimates by table look-up: sixteen codes are transposed in registers, and each half byte indexes a table.
//!
//! Its time does not depend on the number of planes, and the codes may lie anywhere.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::codes::estimate_with;
use crate::kernels::{Code, CodeQuery, Pool, TABLE_ROWS, Tables};

/// Turns eight rows of bytes into columns, in each 128-bit lane. Result `i` holds columns `2i` and `2i + 1`.
#[inline]
#[target_feature(enable = "avx2")]
fn column_pairs(rows: [__m256i; 8]) -> [__m256i; 8] {
    let bytes =
        |at: usize| [_mm256_unpacklo_epi8(rows[at], rows[at + 1]), _mm256_unpackhi_epi8(rows[at], rows[at + 1])];
    let words = |a: [__m256i; 2], b: [__m256i; 2]| {
        [
            _mm256_unpacklo_epi16(a[0], b[0]),
            _mm256_unpackhi_epi16(a[0], b[0]),
            _mm256_unpacklo_epi16(a[1], b[1]),
            _mm256_unpackhi_epi16(a[1], b[1]),
        ]
    };
    let upper = words(bytes(0), bytes(2));
    let lower = words(bytes(4), bytes(6));
    let mut pairs = rows;
    for at in 0..4 {
        pairs[2 * at] = _mm256_unpacklo_epi32(upper[at], lower[at]);
        pairs[2 * at + 1] = _mm256_unpackhi_epi32(upper[at], lower[at]);
    }
    pairs
}

/// Adds the table entries of one byte of each code to 16-bit sums.
///
/// The first sum takes each pair of codes as one number, and the second takes the odd codes alone. Their difference
/// later gives the even codes, which spares a mask here.
#[inline]
#[target_feature(enable = "avx2")]
fn add_column(sums: &mut [__m256i; 2], column: __m256i, tables: &[[[u8; 16]; 2]; 2]) {
    let [low_tables, high_tables]: [__m256i; 2] = cast(*tables);
    let nibble = _mm256_set1_epi8(0x0f);
    let low = _mm256_shuffle_epi8(low_tables, _mm256_and_si256(column, nibble));
    let high = _mm256_shuffle_epi8(high_tables, _mm256_and_si256(_mm256_srli_epi16::<4>(column), nibble));
    // An entry has seven bits, so two fit a byte.
    let both = _mm256_add_epi8(low, high);
    sums[0] = _mm256_add_epi16(sums[0], both);
    sums[1] = _mm256_add_epi16(sums[1], _mm256_srli_epi16::<8>(both));
}

/// The sums of the table entries of sixteen codes, eight to a vector.
#[inline]
#[target_feature(enable = "avx2")]
fn table_sums(codes: &[&Code; 16], tables: &Tables) -> [__m256i; 2] {
    let mut sums = [_mm256_setzero_si256(); 2];
    macro_rules! add_rows {
        ($first:literal..$end:expr, $code:ident => $load:expr) => {
            let mut rows = [[_mm256_setzero_si256(); 8]; 2];
            for at in 0..16 {
                let $code = codes[at];
                rows[at / 8][at % 8] = $load;
            }
            let upper = column_pairs(rows[0]);
            let lower = column_pairs(rows[1]);
            for at in 0..($end - $first) / 2 {
                add_column(&mut sums, _mm256_unpacklo_epi64(upper[at], lower[at]), &tables.0[$first + 2 * at]);
                add_column(&mut sums, _mm256_unpackhi_epi64(upper[at], lower[at]), &tables.0[$first + 2 * at + 1]);
            }
        };
    }
    add_rows!(0..16, code => cast::<Code, [__m256i; 2]>(*code)[0]);
    // The last 24 columns are split evenly between the lanes.
    add_rows!(16..TABLE_ROWS, code => {
        let sixteen = |from: usize| bytemuck::pod_read_unaligned(&bytemuck::bytes_of(code)[from..from + 16]);
        _mm256_set_m128i(sixteen(44), sixteen(32))
    });
    let lanes_together = |sum| _mm_add_epi16(_mm256_castsi256_si128(sum), _mm256_extracti128_si256::<1>(sum));
    let odd = lanes_together(sums[1]);
    let even = _mm_sub_epi16(lanes_together(sums[0]), _mm_slli_epi16::<8>(odd));
    [_mm256_cvtepu16_epi32(_mm_unpacklo_epi16(even, odd)), _mm256_cvtepu16_epi32(_mm_unpackhi_epi16(even, odd))]
}

#[target_feature(enable = "avx2,popcnt")]
pub(in crate::kernels) fn look_up(codes: &[Code], ids: &[u32], query: &CodeQuery, floor: f32, pool: &mut Pool) {
    estimate_with(codes, ids, query, floor, pool, |sixteen: &[&Code; 16], out| {
        out[..2].copy_from_slice(&table_sums(sixteen, &query.tables));
    });
}
