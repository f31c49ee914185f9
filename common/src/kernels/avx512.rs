//! The kernels for AVX-512 with VNNI, VBMI2 and VPOPCNTDQ.
//!
//! `dpbusd` wants one unsigned operand. Flipping its top bits adds 128 to each, and 128 times the other's sum is
//! taken off again.

#![allow(clippy::needless_range_loop, reason = "counted loops over registers are unrolled")]

use std::arch::x86_64::*;
use std::ops::Range;

use bytemuck::{cast, cast_slice, cast_slice_mut};

// `dpbusd` is as fast on whole bytes as on sketches.
pub(super) use self::tile as sketch_tile;
use super::avx2::{count_at_least, extremes, group_maxima};
pub(super) use super::avx2::{look_up, sketch_dots};
use super::lanes::{self, CODES_AHEAD};
pub(super) use super::short_codes::avx512::{estimate_run, estimate_short};
use super::{
    Buffer, CODE_COLUMNS, Code, CodeQuery, Columns, Line, MAX_PLANES, Plane, Pool, QuantizedVector, Row, RowPlane,
    TILE_ROWS, Tile, prefetch,
};

pub(super) fn detected() -> bool {
    super::avx2::detected()
        && is_x86_feature_detected!("avx512bw")
        && is_x86_feature_detected!("avx512dq")
        && is_x86_feature_detected!("avx512vl")
        && is_x86_feature_detected!("avx512vnni")
        && is_x86_feature_detected!("avx512vbmi")
        && is_x86_feature_detected!("avx512vbmi2")
        && is_x86_feature_detected!("avx512vpopcntdq")
}

lanes::compile_lanes!(#[target_feature(enable = "avx512bw,avx512dq,avx512vl,avx512vbmi2,avx512vpopcntdq,bmi1,popcnt")]);

#[inline]
#[target_feature(enable = "avx512f")]
fn at_least(values: &[f32; 16], floor: f32) -> u16 {
    _mm512_cmp_ps_mask::<_CMP_GE_OQ>(cast(*values), _mm512_set1_ps(floor))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn pack(values: [u32; 16], mask: u16, out: &mut [u32]) {
    out[..16].copy_from_slice(&cast::<_, [u32; 16]>(_mm512_mask_compress_epi32(cast(values), mask, cast(values))));
}

#[inline]
#[target_feature(enable = "avx512bw")]
fn in_range(values: &[u32; 64], start: u32, len: u32) -> u64 {
    let (start, len) = (_mm512_set1_epi32(start as i32), _mm512_set1_epi32(len as i32));
    let quarters = values.as_chunks::<16>().0;
    let mask = |at: usize| u32::from(_mm512_cmplt_epu32_mask(_mm512_sub_epi32(cast(quarters[at]), start), len));
    _mm512_kunpackd(_mm512_kunpackw(mask(3), mask(2)).into(), _mm512_kunpackw(mask(1), mask(0)).into())
}

#[inline]
#[target_feature(enable = "avx512vbmi2,popcnt")]
fn word_bits(word: u64, first: u32, out: &mut [u32]) {
    const PLACES: [u8; 64] = {
        let (mut places, mut at) = ([0; 64], 0);
        while at < 64 {
            (places[at], at) = (at as u8, at + 1);
        }
        places
    };
    let places: __m512i = cast(PLACES);
    let quarters: [__m128i; 4] = cast(_mm512_mask_compress_epi8(places, word, places));
    let widen = |quarter| cast(_mm512_add_epi32(_mm512_cvtepu8_epi32(quarter), _mm512_set1_epi32(first as i32)));
    let out = &mut out.as_chunks_mut::<16>().0[..4];
    out[0] = widen(quarters[0]);
    if word.count_ones() > 16 {
        (out[1], out[2], out[3]) = (widen(quarters[1]), widen(quarters[2]), widen(quarters[3]));
    }
}

#[inline]
#[target_feature(enable = "avx512f")]
fn unsigned(line: Line) -> __m512i {
    _mm512_xor_si512(cast(line), _mm512_set1_epi8(i8::MIN))
}

/// The sum of each of four vectors.
#[inline]
#[target_feature(enable = "avx512f")]
fn totals([a, b, c, d]: [__m512i; 4]) -> [i32; 4] {
    let ab = _mm512_add_epi32(_mm512_unpacklo_epi32(a, b), _mm512_unpackhi_epi32(a, b));
    let cd = _mm512_add_epi32(_mm512_unpacklo_epi32(c, d), _mm512_unpackhi_epi32(c, d));
    let all = _mm512_add_epi32(_mm512_unpacklo_epi64(ab, cd), _mm512_unpackhi_epi64(ab, cd));
    let half = _mm256_add_epi32(_mm512_castsi512_si256(all), _mm512_extracti64x4_epi64::<1>(all));
    cast(_mm_add_epi32(_mm256_castsi256_si128(half), _mm256_extracti128_si256::<1>(half)))
}

#[target_feature(enable = "avx512vnni")]
pub(super) fn row_dots(plane: RowPlane<'_>, ids: &[u32], query: &QuantizedVector, out: &mut [f32]) {
    let lines = query.coarse.len();
    let (coarse, fine) = (&query.coarse[..lines], &query.fine[..lines]);
    let excess = [query.sums[0].wrapping_mul(128), query.sums[1].wrapping_mul(128)];
    lanes::rows_by_four(plane, ids, query, out, |rows, later| {
        let mut sums = [[_mm512_setzero_si512(); 4]; 2];
        for line in 0..lines {
            for at in 0..4 {
                prefetch(&later[at][line]);
                let row = unsigned(rows[at][line]);
                sums[0][at] = _mm512_dpbusd_epi32(sums[0][at], row, cast(coarse[line]));
                sums[1][at] = _mm512_dpbusd_epi32(sums[1][at], row, cast(fine[line]));
            }
        }
        let total = |plane: usize| cast(_mm_sub_epi32(cast(totals(sums[plane])), _mm_set1_epi32(excess[plane])));
        [total(0), total(1)]
    });
}

/// The products of some rows with some panels, from `first` on.
#[inline]
#[target_feature(enable = "avx512vnni")]
fn panel_dots<const ROWS: usize, const PANELS: usize>(
    rows: &[Row<'_>; ROWS],
    lines: &[Line],
    depth: usize,
) -> [[__m512i; PANELS]; ROWS] {
    let (mut fours, mut panels) = ([&[][..]; ROWS], [&[][..]; PANELS]);
    let mut sums = [[_mm512_setzero_si512(); PANELS]; ROWS];
    for at in 0..ROWS {
        fours[at] = &cast_slice::<Line, i32>(rows[at].lines)[..depth];
        sums[at] = [_mm512_set1_epi32(rows[at].sum.wrapping_mul(-128)); PANELS];
    }
    for (at, panel) in panels.iter_mut().enumerate() {
        *panel = &lines[at * depth..][..depth];
    }
    for step in 0..depth {
        let mut columns = [_mm512_setzero_si512(); PANELS];
        for at in 0..PANELS {
            columns[at] = unsigned(panels[at][step]);
        }
        for row in 0..ROWS {
            let four = _mm512_set1_epi32(fours[row][step]);
            for at in 0..PANELS {
                sums[row][at] = _mm512_dpbusd_epi32(sums[row][at], columns[at], four);
            }
        }
    }
    sums
}

#[target_feature(enable = "avx512vnni")]
pub(super) fn column_dots(row: Row<'_>, columns: Columns<'_>, out: &mut [f32]) {
    let (depth, out, mut done) = (columns.depth(), out.as_chunks_mut().0, 0);
    macro_rules! in_groups_of {
        ($($panels:literal)*) => {$(
            while out.len() - done >= $panels {
                for sums in panel_dots::<1, $panels>(&[row], &columns.lines[done * depth..], depth)[0] {
                    out[done] = lanes::panel_scores(cast(sums), row.scale, columns, done);
                    done += 1;
                }
            }
        )*};
    }
    in_groups_of!(7 4 3 2 1);
}

#[target_feature(enable = "avx512vnni")]
pub(super) fn tile(rows: &[Row<'_>; TILE_ROWS], columns: Columns<'_>, floors: &[f32; TILE_ROWS], out: &mut Tile) {
    let sums = panel_dots::<TILE_ROWS, 4>(rows, columns.lines, columns.lines.len() / 4);
    let four = |values: &[f32]| -> [__m512; 4] { cast(values.as_chunks::<64>().0[0]) };
    let (scales, biases) = (four(columns.scales), four(columns.biases));
    for row in 0..TILE_ROWS {
        let (scale, scores) = (_mm512_set1_ps(rows[row].scale), out.scores[row].as_chunks_mut::<16>().0);
        out.reached[row] = 0;
        for panel in 0..4 {
            let product = _mm512_mul_ps(_mm512_mul_ps(_mm512_cvtepi32_ps(sums[row][panel]), scale), scales[panel]);
            scores[panel] = cast(_mm512_add_ps(product, biases[panel]));
            out.reached[row] |= u64::from(at_least(&scores[panel], floors[row])) << (16 * panel);
        }
    }
}

/// Turns sixteen rows of sixteen 32-bit items into sixteen columns.
#[inline]
#[target_feature(enable = "avx512f")]
fn transpose(mut rows: [__m512i; 16]) -> [__m512i; 16] {
    for at in [0, 4, 8, 12] {
        let [a, b, c, d] = [rows[at], rows[at + 1], rows[at + 2], rows[at + 3]];
        let (ab_low, ab_high) = (_mm512_unpacklo_epi32(a, b), _mm512_unpackhi_epi32(a, b));
        let (cd_low, cd_high) = (_mm512_unpacklo_epi32(c, d), _mm512_unpackhi_epi32(c, d));
        (rows[at], rows[at + 1]) = (_mm512_unpacklo_epi64(ab_low, cd_low), _mm512_unpackhi_epi64(ab_low, cd_low));
        (rows[at + 2], rows[at + 3]) =
            (_mm512_unpacklo_epi64(ab_high, cd_high), _mm512_unpackhi_epi64(ab_high, cd_high));
    }
    for at in 0..4 {
        let [a, b, c, d] = [rows[at], rows[at + 4], rows[at + 8], rows[at + 12]];
        let (ab_even, ab_odd) = (_mm512_shuffle_i32x4::<0x88>(a, b), _mm512_shuffle_i32x4::<0xdd>(a, b));
        let (cd_even, cd_odd) = (_mm512_shuffle_i32x4::<0x88>(c, d), _mm512_shuffle_i32x4::<0xdd>(c, d));
        rows[at] = _mm512_shuffle_i32x4::<0x88>(ab_even, cd_even);
        rows[at + 4] = _mm512_shuffle_i32x4::<0x88>(ab_odd, cd_odd);
        rows[at + 8] = _mm512_shuffle_i32x4::<0xdd>(ab_even, cd_even);
        rows[at + 12] = _mm512_shuffle_i32x4::<0xdd>(ab_odd, cd_odd);
    }
    rows
}

/// The weighted sums of sixteen codes, and their last two columns. Transposed, each lane is a point, so nothing is
/// summed across lanes.
#[inline]
#[target_feature(enable = "avx512vnni")]
fn weighted_sums<const PLANES: usize>(
    rows: [__m512i; 16],
    planes: &[Plane],
    terms: &[[__m512i; 3]; PLANES],
) -> [__m512i; 3] {
    let (columns, mut total) = (transpose(rows), _mm512_setzero_si512());
    for (plane, &[mask, shift, gain]) in planes[..PLANES].iter().zip(terms) {
        let (weights, mut sums) = (cast_slice(&plane.weights.0), [_mm512_setzero_si512(); 2]);
        for at in 0..CODE_COLUMNS / 4 {
            let levels = _mm512_and_si512(columns[at], mask);
            sums[at % 2] = _mm512_dpbusd_epi32(sums[at % 2], levels, _mm512_set1_epi32(weights[at]));
        }
        let sum = _mm512_srav_epi32(_mm512_add_epi32(sums[0], sums[1]), shift);
        total = _mm512_add_epi32(total, _mm512_mullo_epi32(sum, gain));
    }
    [total, columns[14], columns[15]]
}

/// The keys and bounds of sixteen codes.
#[inline]
#[target_feature(enable = "avx512f")]
fn keys_and_bounds([total, error_and_bias, cluster_and_scale]: [__m512i; 3], query: &CodeQuery) -> [__m512; 2] {
    let upper = |column| _mm512_castsi512_ps(_mm512_and_si512(column, _mm512_set1_epi32(!0xffff)));
    let last_cluster = _mm512_set1_epi32(query.bases[1..].len().min(0xffff) as i32);
    let cluster = _mm512_min_epu32(_mm512_and_si512(cluster_and_scale, _mm512_set1_epi32(0xffff)), last_cluster);
    let first = _mm512_cvtsi512_si32(cluster);
    let offsets = _mm512_sub_epi32(cluster, _mm512_set1_epi32(first));
    // Points in cluster order mostly lie in the next few clusters, whose keys fit one register.
    let base = match query.bases[first as usize..].first_chunk::<16>() {
        Some(&next) if _mm512_cmpgt_epu32_mask(offsets, _mm512_set1_epi32(15)) == 0 => {
            _mm512_permutexvar_ps(offsets, cast(next))
        }
        // SAFETY: every lane of `cluster` is at most the last position of `bases`.
        _ => unsafe { _mm512_i32gather_ps::<4>(cluster, query.bases.as_ptr()) },
    };
    let linear = |x, slope, level| _mm512_add_ps(_mm512_mul_ps(x, _mm512_set1_ps(slope)), _mm512_set1_ps(level));
    let sum = linear(_mm512_cvtepi32_ps(total), query.unit, query.offset);
    let bias = _mm512_mul_ps(upper(error_and_bias), _mm512_set1_ps(query.bias_gain));
    let key = _mm512_add_ps(_mm512_add_ps(_mm512_mul_ps(sum, upper(cluster_and_scale)), bias), base);
    let widening = _mm512_sqrt_ps(_mm512_max_ps(linear(base, query.slope, query.level), _mm512_setzero_ps()));
    let error = _mm512_castsi512_ps(_mm512_slli_epi32::<16>(error_and_bias));
    [key, _mm512_add_ps(key, _mm512_mul_ps(error, widening))]
}

#[target_feature(enable = "avx512vnni,popcnt")]
pub(super) fn estimate(codes: &[Code], ids: &[u32], query: &CodeQuery, floor: f32, pool: &mut Pool) {
    macro_rules! by_planes {
        ($($planes:literal)*) => {
            match query.planes.len() {
                $($planes => estimate_with::<$planes>(codes, ids, query, floor, pool),)*
                _ => estimate_with::<MAX_PLANES>(codes, ids, query, floor, pool),
            }
        };
    }
    by_planes!(1 2 3 4 5 6 7)
}

/// A block of groups is summed before any is finished: one loop for both would wait on each group's long chain.
#[target_feature(enable = "avx512vnni,popcnt")]
fn estimate_with<const PLANES: usize>(codes: &[Code], ids: &[u32], query: &CodeQuery, floor: f32, pool: &mut Pool) {
    const BLOCK: usize = 16;
    assert!(ids.iter().copied().max().is_none_or(|last| (last as usize) < codes.len()), "an id has no code");
    // SAFETY: every id that this is given comes from `ids`, which have just been checked.
    let code = |id: u32| unsafe { codes.get_unchecked(id as usize) };
    // Codes that outgrow the caches are asked for sooner, and only as far as the second level, which has more room
    // for fetches under way.
    let is_large = size_of_val(codes) > 16 << 20;
    let ahead = if is_large { 2 * CODES_AHEAD / 16 } else { CODES_AHEAD / 16 };
    let ask_for = |ids: &[u32]| match is_large {
        true => ids.iter().for_each(|&id| _mm_prefetch::<_MM_HINT_T1>(std::ptr::from_ref(code(id)).cast())),
        false => ids.iter().for_each(|&id| prefetch(code(id))),
    };
    ask_for(&ids[..ids.len().min(16 * ahead)]);

    let mut terms = [[_mm512_setzero_si512(); 3]; PLANES];
    for (terms, plane) in terms.iter_mut().zip(&query.planes) {
        let mask = _mm512_set1_epi8((plane.mask << plane.shift) as i8);
        *terms = [mask, _mm512_set1_epi32(plane.shift.into()), _mm512_set1_epi32(plane.gain.into())];
    }
    let (groups, rest) = ids.as_chunks::<16>();
    let filled: [u32; 16] = lanes::padded(rest, rest.first().copied().unwrap_or_default());
    let ((kept_ids, keys, bounds), mut kept) = (pool.spare(ids.len()), 0);
    let (mut summed, count) = ([[_mm512_setzero_si512(); 3]; BLOCK], ids.len().div_ceil(16));
    for first in (0..count).step_by(BLOCK) {
        for (at, summed) in (first..count).zip(&mut summed) {
            match groups.get(at + ahead) {
                Some(later) => ask_for(later),
                None if at + ahead == groups.len() => ask_for(rest),
                None => {}
            }
            let (group, mut rows) = (groups.get(at).unwrap_or(&filled), [_mm512_setzero_si512(); 16]);
            for at in 0..16 {
                rows[at] = cast(*code(group[at]));
            }
            *summed = weighted_sums(rows, &query.planes, &terms);
        }
        for (at, &summed) in (first..count).zip(&summed) {
            let (group, valid) = groups.get(at).map_or((&filled, (1 << rest.len()) - 1), |group| (group, u16::MAX));
            let [key, bound] = keys_and_bounds(summed, query);
            let mask = at_least(&cast(bound), floor) & valid;
            pack(*group, mask, &mut kept_ids[kept..]);
            pack(cast(key), mask, cast_slice_mut(&mut keys[kept..]));
            pack(cast(bound), mask, cast_slice_mut(&mut bounds[kept..]));
            kept += mask.count_ones() as usize;
        }
    }
    pool.advance(kept);
}
