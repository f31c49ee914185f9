//! From comparisons to bits, and from bits to the values that they keep. NEON has no one instruction for either.

use std::arch::aarch64::*;

use bytemuck::cast;

use crate::kernels::lanes::PLACES;

/// For each mask of four lanes, the shuffle of bytes that moves those lanes to the front.
static SHUFFLES: [[u8; 16]; 16] = {
    let (mut shuffles, mut at) = ([[0; 16]; 16], 0);
    while at < 256 {
        let (mask, byte) = (at / 16, at % 16);
        shuffles[mask][byte] = 4 * PLACES[mask][byte / 4] + byte as u8 % 4;
        at += 1;
    }
    shuffles
};

/// For each byte, the number of its set bits. The processor's own count would be a round trip to a vector register.
static COUNTS: [u8; 256] = {
    let (mut counts, mut byte) = ([0; 256], 0);
    while byte < 256 {
        counts[byte] = byte.count_ones() as u8;
        byte += 1;
    }
    counts
};

/// Sixteen comparisons as bytes that each hold their own bit of eight, so that the sum of eight bytes is their mask.
#[inline]
#[target_feature(enable = "neon")]
fn bit_per_byte(truths: [uint32x4_t; 4]) -> uint8x16_t {
    let [a, b, c, d]: [uint16x8_t; 4] = cast(truths);
    let bytes = vuzp1q_u8(cast(vuzp1q_u16(a, b)), cast(vuzp1q_u16(c, d)));
    vandq_u8(bytes, cast([[1, 2, 4, 8, 16, 32, 64, 128u8]; 2]))
}

#[inline]
#[target_feature(enable = "neon")]
pub fn at_least(values: &[f32; 16], floor: f32) -> u16 {
    let fours: [float32x4_t; 4] = cast(*values);
    let reaching = |at: usize| vcgeq_f32(fours[at], vdupq_n_f32(floor));
    let bits = bit_per_byte([reaching(0), reaching(1), reaching(2), reaching(3)]);
    u16::from_le_bytes([vaddv_u8(vget_low_u8(bits)), vaddv_u8(vget_high_u8(bits))])
}

#[inline]
#[target_feature(enable = "neon")]
pub fn in_range(values: &[u32; 64], start: u32, len: u32) -> u64 {
    let fours = values.as_chunks::<4>().0;
    let inside = |at: usize| vcltq_u32(vsubq_u32(cast(fours[at]), vdupq_n_u32(start)), vdupq_n_u32(len));
    let bits = |at: usize| bit_per_byte([inside(at), inside(at + 1), inside(at + 2), inside(at + 3)]);
    let half_bytes = vpaddq_u8(vpaddq_u8(bits(0), bits(4)), vpaddq_u8(bits(8), bits(12)));
    cast(vget_low_u8(vpaddq_u8(half_bytes, half_bytes)))
}

#[inline]
#[target_feature(enable = "neon")]
pub fn pack(values: [u32; 16], mask: u16, out: &mut [u32]) {
    let (fours, out, mut kept): ([uint8x16_t; 4], _, _) = (cast(values), &mut out[..16], 0);
    for at in 0..4 {
        let lanes = usize::from(mask >> (4 * at) & 0xf);
        out[kept..kept + 4].copy_from_slice(&cast::<_, [u32; 4]>(vqtbl1q_u8(fours[at], cast(SHUFFLES[lanes]))));
        kept += usize::from(COUNTS[lanes]);
    }
}

#[inline]
#[target_feature(enable = "neon")]
pub fn word_bits(mut word: u64, first: u32, out: &mut [u32]) {
    let out = &mut out[..64];
    if word.count_ones() <= 6 {
        for slot in &mut out[..6] {
            *slot = first.wrapping_add(word.trailing_zeros());
            word &= word.wrapping_sub(1);
        }
        return;
    }
    let (mut firsts, mut kept) = (vdupq_n_u32(first), 0);
    for byte in word.to_le_bytes() {
        let places = vmovl_u8(cast(PLACES[usize::from(byte)]));
        let eight = [vaddw_u16(firsts, vget_low_u16(places)), vaddw_high_u16(firsts, places)];
        out[kept..kept + 8].copy_from_slice(&cast::<_, [u32; 8]>(eight));
        firsts = vaddq_u32(firsts, vdupq_n_u32(8));
        kept += usize::from(COUNTS[usize::from(byte)]);
    }
}
