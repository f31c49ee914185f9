//! The kernels for AVX2.
//!
//! `maddubs` wants one unsigned operand and saturates. Moving one side's sign to the other keeps both within ±127,
//! where it is exact.

#![allow(clippy::needless_range_loop, reason = "counted loops over registers are unrolled")]

use std::arch::x86_64::*;
use std::ops::Range;

use bytemuck::{cast, cast_slice};

use super::lanes::{self, CODES_AHEAD};
use super::{
    Buffer, Code, CodeQuery, Columns, Line, PANEL, Plane, Pool, QuantizedVector, Row, TILE_ROWS, Tile, prefetch,
};

/// For each byte, the places of its set bits.
static PLACES: [[u8; 8]; 256] = {
    let (mut places, mut byte) = ([[0; 8]; 256], 0);
    while byte < 256 {
        let (mut left, mut count) = (byte, 0);
        while left != 0 {
            places[byte][count] = left.trailing_zeros() as u8;
            (left, count) = (left & (left - 1), count + 1);
        }
        byte += 1;
    }
    places
};

pub(super) fn detected() -> bool {
    is_x86_feature_detected!("avx2") && is_x86_feature_detected!("bmi1") && is_x86_feature_detected!("popcnt")
}

lanes::compile_lanes!(#[target_feature(enable = "avx2,bmi1,popcnt")]);

#[inline]
#[target_feature(enable = "avx2")]
fn reaching(values: __m256, floor: f32) -> u8 {
    _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_GE_OQ>(values, _mm256_set1_ps(floor))) as u8
}

#[inline]
#[target_feature(enable = "avx2")]
fn at_least(values: &[f32; 16], floor: f32) -> u16 {
    let [low, high]: [__m256; 2] = cast(*values);
    u16::from_le_bytes([reaching(low, floor), reaching(high, floor)])
}

#[inline]
#[target_feature(enable = "avx2")]
fn in_range(values: &[u32; 64], start: u32, len: u32) -> u64 {
    // There is no unsigned comparison, so both sides have their top bit flipped.
    let (start, len) = (_mm256_set1_epi32(start as i32 ^ i32::MIN), _mm256_set1_epi32(len as i32 ^ i32::MIN));
    let eights: [__m256i; 8] = cast(*values);
    let inside = |at: usize| _mm256_cmpgt_epi32(len, _mm256_sub_epi32(eights[at], start));
    let half = |at: usize| {
        let (ab, cd) =
            (_mm256_packs_epi32(inside(at), inside(at + 1)), _mm256_packs_epi32(inside(at + 2), inside(at + 3)));
        let ordered = _mm256_permutevar8x32_epi32(_mm256_packs_epi16(ab, cd), cast([0, 4, 1, 5, 2, 6, 3, 7i32]));
        u64::from(_mm256_movemask_epi8(ordered) as u32)
    };
    half(0) | half(4) << 32
}

#[inline]
#[target_feature(enable = "avx2")]
fn places(byte: u8) -> __m256i {
    _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(cast(PLACES[usize::from(byte)])))
}

#[inline]
#[target_feature(enable = "avx2,popcnt")]
fn pack(values: [u32; 16], mask: u16, out: &mut [u32]) {
    let (halves, masks, out): ([__m256i; 2], _, _) = (cast(values), mask.to_le_bytes(), &mut out[..16]);
    let packed = |half: usize| -> [u32; 8] { cast(_mm256_permutevar8x32_epi32(halves[half], places(masks[half]))) };
    out[..8].copy_from_slice(&packed(0));
    out[masks[0].count_ones() as usize..][..8].copy_from_slice(&packed(1));
}

#[inline]
#[target_feature(enable = "avx2,bmi1,popcnt")]
fn word_bits(mut word: u64, first: u32, out: &mut [u32]) {
    let out = &mut out[..64];
    if word.count_ones() <= 6 {
        for slot in &mut out[..6] {
            *slot = first.wrapping_add(word.trailing_zeros());
            word &= word.wrapping_sub(1);
        }
        return;
    }
    let (mut firsts, mut kept) = (_mm256_set1_epi32(first as i32), 0);
    for byte in word.to_le_bytes() {
        out[kept..kept + 8].copy_from_slice(&cast::<_, [u32; 8]>(_mm256_add_epi32(places(byte), firsts)));
        (firsts, kept) = (_mm256_add_epi32(firsts, _mm256_set1_epi32(8)), kept + byte.count_ones() as usize);
    }
}

/// Calls that share `a` also share its magnitudes.
#[inline]
#[target_feature(enable = "avx2")]
fn add_products(sums: __m256i, a: __m256i, b: __m256i) -> __m256i {
    let pairs = _mm256_maddubs_epi16(_mm256_abs_epi8(a), _mm256_sign_epi8(b, a));
    _mm256_add_epi32(sums, _mm256_madd_epi16(pairs, _mm256_set1_epi16(1)))
}

/// The sum of each of eight vectors.
#[inline]
#[target_feature(enable = "avx2")]
fn totals(sums: [__m256i; 8]) -> __m256i {
    let two = |a, b| _mm256_add_epi32(_mm256_unpacklo_epi32(a, b), _mm256_unpackhi_epi32(a, b));
    let four = |ab, cd| _mm256_add_epi32(_mm256_unpacklo_epi64(ab, cd), _mm256_unpackhi_epi64(ab, cd));
    let (low, high) =
        (four(two(sums[0], sums[1]), two(sums[2], sums[3])), four(two(sums[4], sums[5]), two(sums[6], sums[7])));
    _mm256_add_epi32(_mm256_permute2x128_si256::<0x21>(low, high), _mm256_blend_epi32::<0xf0>(low, high))
}

#[target_feature(enable = "avx2")]
pub(super) fn row_dots(plane: &[Line], ids: &[u32], query: &QuantizedVector, out: &mut [f32]) {
    let lines = query.coarse.len();
    let (coarse, fine) = (&query.coarse[..lines], &query.fine[..lines]);
    lanes::rows_by_four(plane, ids, query, out, |rows, later| {
        let mut sums = [_mm256_setzero_si256(); 8];
        for line in 0..lines {
            let (coarse, fine): ([__m256i; 2], [__m256i; 2]) = (cast(coarse[line]), cast(fine[line]));
            for at in 0..4 {
                prefetch(&later[at][line]);
                let row: [__m256i; 2] = cast(rows[at][line]);
                for half in 0..2 {
                    sums[at] = add_products(sums[at], row[half], coarse[half]);
                    sums[4 + at] = add_products(sums[4 + at], row[half], fine[half]);
                }
            }
        }
        cast(totals(sums))
    });
}

/// The products of a row with some panels.
#[inline]
#[target_feature(enable = "avx2")]
fn row_panels<const PANELS: usize>(row: Row<'_>, lines: &[Line], depth: usize) -> [[__m256i; 2]; PANELS] {
    let (fours, mut panels) = (&cast_slice::<Line, i32>(row.lines)[..depth], [&[][..]; PANELS]);
    for (at, panel) in panels.iter_mut().enumerate() {
        *panel = &lines[at * depth..][..depth];
    }
    let mut sums = [[_mm256_setzero_si256(); 2]; PANELS];
    for step in 0..depth {
        let four = _mm256_set1_epi32(fours[step]);
        for at in 0..PANELS {
            let [low, high]: [__m256i; 2] = cast(panels[at][step]);
            sums[at] = [add_products(sums[at][0], four, low), add_products(sums[at][1], four, high)];
        }
    }
    sums
}

#[target_feature(enable = "avx2")]
pub(super) fn column_dots(row: Row<'_>, columns: Columns<'_>, out: &mut [f32]) {
    let (depth, out, mut done) = (columns.depth(), out.as_chunks_mut().0, 0);
    macro_rules! in_groups_of {
        ($($panels:literal)*) => {$(
            while out.len() - done >= $panels {
                for sums in row_panels::<$panels>(row, &columns.lines[done * depth..], depth) {
                    out[done] = lanes::panel_scores(cast(sums), row.scale, columns, done);
                    done += 1;
                }
            }
        )*};
    }
    in_groups_of!(4 2 1);
}

/// Half a panel meets all six rows at a time, which is what sixteen registers hold.
#[target_feature(enable = "avx2")]
pub(super) fn tile(rows: &[Row<'_>; TILE_ROWS], columns: Columns<'_>, floors: &[f32; TILE_ROWS], out: &mut Tile) {
    let (depth, mut fours) = (columns.lines.len() / 4, [&[][..]; TILE_ROWS]);
    for at in 0..TILE_ROWS {
        fours[at] = &cast_slice::<Line, i32>(rows[at].lines)[..depth];
    }
    let (scales, biases) = (&columns.scales.as_chunks::<8>().0[..8], &columns.biases.as_chunks::<8>().0[..8]);
    let mut reached = [[0; 8]; TILE_ROWS];
    for eighth in 0..8 {
        let panel = &cast_slice::<Line, [__m256i; 2]>(columns.lines)[eighth * 8 / PANEL * depth..][..depth];
        let mut sums = [_mm256_setzero_si256(); TILE_ROWS];
        for step in 0..depth {
            for at in 0..TILE_ROWS {
                sums[at] = add_products(sums[at], panel[step][eighth % 2], _mm256_set1_epi32(fours[at][step]));
            }
        }
        for at in 0..TILE_ROWS {
            let product = _mm256_mul_ps(_mm256_cvtepi32_ps(sums[at]), _mm256_set1_ps(rows[at].scale));
            let scores = _mm256_add_ps(_mm256_mul_ps(product, cast(scales[eighth])), cast(biases[eighth]));
            out.scores[at].as_chunks_mut::<8>().0[eighth] = cast(scores);
            reached[at][eighth] = reaching(scores, floors[at]);
        }
    }
    out.reached = cast(reached);
}

/// Adds one plane's weighted levels to the sums of eight codes.
#[inline]
#[target_feature(enable = "avx2")]
fn add_plane(sums: &mut [__m256i; 8], codes: &[&Code; 8], plane: &Plane) {
    let weights: [__m256i; 2] = cast(plane.weights);
    let (shift, mask) = (_mm256_set1_epi32(plane.shift.into()), _mm256_set1_epi8(plane.mask as i8));
    let gained = |pairs| _mm256_madd_epi16(pairs, _mm256_set1_epi16(plane.gain));
    let pairs = |code: &Code, half: usize, is_shifted: bool| {
        let bytes = cast::<Code, [__m256i; 2]>(*code)[half];
        let bytes = if is_shifted { _mm256_srlv_epi32(bytes, shift) } else { bytes };
        _mm256_maddubs_epi16(_mm256_and_si256(bytes, mask), weights[half])
    };
    // Four products of levels of up to six bits fit sixteen bits.
    let both = |code, is_shifted| gained(_mm256_add_epi16(pairs(code, 0, is_shifted), pairs(code, 1, is_shifted)));
    macro_rules! add {
        ($code:ident => $sum:expr) => {
            for at in 0..8 {
                let $code = codes[at];
                sums[at] = _mm256_add_epi32(sums[at], $sum);
            }
        };
    }
    match (plane.mask, plane.shift) {
        (..64, 0) => add!(code => both(code, false)),
        (..64, _) => add!(code => both(code, true)),
        _ => add!(code => _mm256_add_epi32(gained(pairs(code, 0, true)), gained(pairs(code, 1, true)))),
    }
}

/// The weighted sums of eight codes, their last two columns, and the keys of their clusters.
#[inline]
#[target_feature(enable = "avx2")]
fn weighted_sums(codes: &[&Code; 8], query: &CodeQuery) -> [__m256i; 4] {
    let (mut sums, mut bases) = ([_mm256_setzero_si256(); 8], [0.0; 8]);
    for plane in &query.planes {
        add_plane(&mut sums, codes, plane);
    }
    for at in 0..8 {
        bases[at] = query.bases[usize::from(codes[at].cluster).min(query.bases.len() - 1)];
    }
    let last = |at: usize| cast::<Code, [__m128i; 4]>(*codes[at])[3];
    let ends = |at: usize| {
        _mm256_unpackhi_epi32(_mm256_set_m128i(last(at + 4), last(at)), _mm256_set_m128i(last(at + 5), last(at + 1)))
    };
    let (ab, cd) = (ends(0), ends(2));
    [totals(sums), _mm256_unpacklo_epi64(ab, cd), _mm256_unpackhi_epi64(ab, cd), cast::<[f32; 8], _>(bases)]
}

/// The keys and bounds of eight codes.
#[inline]
#[target_feature(enable = "avx2")]
fn keys_and_bounds([total, error_and_bias, cluster_and_scale, base]: [__m256i; 4], query: &CodeQuery) -> [__m256; 2] {
    let upper = |column| _mm256_castsi256_ps(_mm256_and_si256(column, _mm256_set1_epi32(!0xffff)));
    let linear = |x, slope, level| _mm256_add_ps(_mm256_mul_ps(x, _mm256_set1_ps(slope)), _mm256_set1_ps(level));
    let (sum, base) = (linear(_mm256_cvtepi32_ps(total), query.unit, query.offset), _mm256_castsi256_ps(base));
    let key = _mm256_add_ps(_mm256_add_ps(_mm256_mul_ps(sum, upper(cluster_and_scale)), upper(error_and_bias)), base);
    let widening = _mm256_sqrt_ps(_mm256_max_ps(linear(base, query.slope, query.level), _mm256_setzero_ps()));
    let error = _mm256_castsi256_ps(_mm256_slli_epi32::<16>(error_and_bias));
    [key, _mm256_add_ps(key, _mm256_mul_ps(error, widening))]
}

/// A block of groups is summed before any is finished: one loop for both would wait on each group's long chain.
#[target_feature(enable = "avx2,popcnt")]
pub(super) fn estimate(codes: &[Code], ids: &[u32], query: &CodeQuery, floor: f32, pool: &mut Pool) {
    const BLOCK: usize = 16;
    // A prefetch may be given any address.
    let ask_for = |ids: &[u32]| {
        ids.iter().for_each(|&id| _mm_prefetch::<_MM_HINT_T0>(codes.as_ptr().wrapping_add(id as usize).cast()));
    };
    ask_for(&ids[..ids.len().min(CODES_AHEAD)]);

    let (groups, rest) = ids.as_chunks::<8>();
    let filled: [u32; 8] = lanes::padded(rest, rest.first().copied().unwrap_or_default());
    let ((kept_ids, keys, bounds), mut kept) = (pool.spare(ids.len()), 0);
    let (mut summed, count) = ([[_mm256_setzero_si256(); 4]; BLOCK], ids.len().div_ceil(8));
    for first in (0..count).step_by(BLOCK) {
        for (at, summed) in (first..count).zip(&mut summed) {
            match groups.get(at + CODES_AHEAD / 8) {
                Some(later) => ask_for(later),
                None if at + CODES_AHEAD / 8 == groups.len() => ask_for(rest),
                None => {}
            }
            let group = groups.get(at).unwrap_or(&filled);
            let mut eight = [&codes[group[0] as usize]; 8];
            for at in 1..8 {
                eight[at] = &codes[group[at] as usize];
            }
            *summed = weighted_sums(&eight, query);
        }
        for (at, &summed) in (first..count).zip(&summed) {
            let (group, valid) = groups.get(at).map_or((&filled, (1 << rest.len()) - 1), |group| (group, u8::MAX));
            let [key, bound] = keys_and_bounds(summed, query);
            let mask = reaching(bound, floor) & valid;
            let packed = |values: __m256| _mm256_permutevar8x32_ps(values, places(mask));
            kept_ids[kept..kept + 8].copy_from_slice(&cast::<_, [u32; 8]>(packed(cast(*group))));
            keys[kept..kept + 8].copy_from_slice(&cast::<_, [f32; 8]>(packed(key)));
            bounds[kept..kept + 8].copy_from_slice(&cast::<_, [f32; 8]>(packed(bound)));
            kept += mask.count_ones() as usize;
        }
    }
    pool.advance(kept);
}
