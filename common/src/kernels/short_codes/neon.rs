//! Short codes with NEON, sixteen at a time.

use std::arch::aarch64::*;

use bytemuck::cast;

use super::blocks;
use crate::kernels::short_layout::{LEAST_SCALE_BITS, SCALE_SHIFT, SHORT_TABLES, ShortCode, ShortQuery};

/// From one vector for each code to one for each byte. Four perfect shuffles transpose sixteen rows.
#[inline]
#[target_feature(enable = "neon")]
fn by_byte(mut rows: [uint8x16_t; 16]) -> [uint8x16_t; 16] {
    for _ in 0..4 {
        let before = rows;
        for at in 0..8 {
            rows[2 * at] = vzip1q_u8(before[at], before[at + 8]);
            rows[2 * at + 1] = vzip2q_u8(before[at], before[at + 8]);
        }
    }
    rows
}

#[inline]
#[target_feature(enable = "neon")]
fn widened([low, high]: [uint16x8_t; 2]) -> [uint32x4_t; 4] {
    [vmovl_u16(vget_low_u16(low)), vmovl_high_u16(low), vmovl_u16(vget_low_u16(high)), vmovl_high_u16(high)]
}

#[inline]
#[target_feature(enable = "neon")]
fn estimates(codes: [ShortCode; 16], query: &ShortQuery) -> [f32; 16] {
    let bytes = by_byte(cast(codes));
    let mut sums = [vdupq_n_u16(0); 2];
    for at in 0..SHORT_TABLES / 2 {
        let low = vqtbl1q_u8(cast(query.tables[0][at]), vandq_u8(bytes[at], vdupq_n_u8(15)));
        let values = vaddq_u8(low, vqtbl1q_u8(cast(query.tables[1][at]), vshrq_n_u8::<4>(bytes[at])));
        sums = [vaddw_u8(sums[0], vget_low_u8(values)), vaddw_high_u8(sums[1], values)];
    }
    let numbers = |bytes| widened([vmovl_u8(vget_low_u8(bytes)), vmovl_high_u8(bytes)]);
    let (sums, biases, scales) = (widened(sums), numbers(bytes[14]), numbers(bytes[15]));
    let mut out = [vdupq_n_f32(0.0); 4];
    for at in 0..4 {
        let scale = vaddq_u32(vshlq_n_u32::<{ SCALE_SHIFT as i32 }>(scales[at]), vdupq_n_u32(LEAST_SCALE_BITS));
        let sum = vaddq_f32(vmulq_n_f32(vcvtq_f32_u32(sums[at]), query.unit), vdupq_n_f32(query.offset));
        let bias = vmulq_n_f32(vcvtq_f32_u32(biases[at]), query.bias_step);
        let estimates = vaddq_f32(vmulq_f32(sum, vreinterpretq_f32_u32(scale)), bias);
        let is_outlier = vceqq_u32(biases[at], vdupq_n_u32(ShortCode::OUTLIER.into()));
        out[at] = vbslq_f32(is_outlier, vdupq_n_f32(query.ceiling()), estimates);
    }
    cast(out)
}

#[target_feature(enable = "neon")]
pub(in crate::kernels) fn estimate_run(codes: &[ShortCode], query: &ShortQuery, out: &mut [f32]) {
    blocks::in_run::<16>(codes, out, |codes| estimates(*codes, query));
}

#[target_feature(enable = "neon")]
pub(in crate::kernels) fn estimate_short(codes: &[ShortCode], ids: &[u32], query: &ShortQuery, out: &mut [f32]) {
    blocks::by_id::<16>(codes, ids, out, |picked| estimates(std::array::from_fn(|at| *picked.get(at)), query));
}
