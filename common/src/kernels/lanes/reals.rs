//! Sums of reals, and their narrowing to bytes.

use bytemuck::cast_slice_mut;

use super::arrays::{fold, larger, padded};
use crate::kernels::{CODE_COLUMNS, CodeQuery, FINE_STEPS, Line, Plane, QuantizedVector};

/// Added to a small real, leaves it rounded to an integer in the low bits.
pub(super) const ROUNDER: f32 = 12_582_912.0;

/// The integer in a real that [`ROUNDER`] was added to.
#[inline(always)]
pub(super) fn integer(rounded: f32) -> i32 {
    rounded.to_bits().wrapping_sub(ROUNDER.to_bits()) as i32
}

#[inline(always)]
pub(super) fn peak(values: &[f32]) -> f32 {
    f32::from_bits(values.iter().fold(0, |peak, value| peak.max(value.abs().to_bits())))
}

#[inline(always)]
pub fn sum_over(a: &[f32], b: &[f32], term: impl Fn(f32, f32) -> f32) -> f32 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<64>(), b.as_chunks::<64>());
    let mut sums = [0.0; 64];
    for (a, b) in a.iter().zip(b) {
        for at in 0..64 {
            sums[at] += term(a[at], b[at]);
        }
    }
    if !a_rest.is_empty() {
        let (a, b): ([f32; 64], [f32; 64]) = (padded(a_rest, 0.0), padded(b_rest, 0.0));
        for at in 0..64 {
            sums[at] += term(a[at], b[at]);
        }
    }
    fold(sums, |a, b| a + b)
}

#[inline(always)]
pub fn widen(halves: &[u16], unit: f32, out: &mut [f32]) {
    // A half's bits, moved to their places in a real, fall short by the difference of the two exponents' biases.
    const REBIAS: f32 = (1u128 << 112) as f32;
    for (slot, &half) in out.iter_mut().zip(halves) {
        *slot = f32::from_bits((i32::from(half as i16) << 13) as u32 & 0x8fff_e000) * REBIAS * unit;
    }
}

#[inline(always)]
pub fn quantize(vector: &[f32], factor: f32, center: &[f32], out: &mut QuantizedVector) {
    let lines = vector.len().div_ceil(64);
    out.coarse.resize(lines, Line::default());
    out.fine.resize(lines, Line::default());
    out.centered.resize(lines * 64, 0.0);
    let (centered, padding) = out.centered.split_at_mut(vector.len());
    padding.fill(0.0);
    if center.is_empty() {
        centered.iter_mut().zip(vector).for_each(|(slot, value)| *slot = factor * value);
    } else {
        centered.iter_mut().zip(vector).zip(center).for_each(|((slot, value), mid)| *slot = factor * value - mid);
    }
    out.squared_norm = sum_over(&out.centered, &out.centered, |a, b| a * b);
    out.scale = larger(peak(&out.centered) / 127.0, f32::MIN_POSITIVE);
    let (inverse, mut sums) = (1.0 / out.scale, [0, 0]);
    let planes = cast_slice_mut::<Line, i8>(&mut out.coarse).iter_mut().zip(cast_slice_mut::<Line, i8>(&mut out.fine));
    for ((coarse, fine), value) in planes.zip(&out.centered) {
        let steps = value * inverse;
        let rounded = steps + ROUNDER;
        let rest = (steps - (rounded - ROUNDER)) * FINE_STEPS + ROUNDER;
        let (high, low) = (integer(rounded), integer(rest));
        (*coarse, *fine) = (high as i8, low as i8);
        sums = [high.wrapping_add(sums[0]), low.wrapping_add(sums[1])];
    }
    out.sums = sums;
}

#[inline(always)]
pub fn weigh(worths: &[[f32; CODE_COLUMNS]], widths: &[u8], query: &mut CodeQuery) {
    query.unit = larger(peak(worths.as_flattened()) / (127.0 * 255.0), f32::MIN_POSITIVE);
    query.planes.resize(widths.len(), Plane::default());
    let (mut shift, mut middle) = (0, 0);
    for ((plane, worths), &width) in query.planes.iter_mut().zip(worths).zip(widths) {
        let worths: [f32; 64] = padded(worths, 0.0);
        let gain = ((peak(&worths) / (127.0 * query.unit)) as i16).min(255) + 1;
        let (inverse, mask, mut sum) = (1.0 / (query.unit * f32::from(gain)), (1 << width) - 1, 0i32);
        for (weight, worth) in plane.weights.0.iter_mut().zip(worths) {
            let rounded = integer(worth * inverse + ROUNDER);
            (*weight, sum) = (rounded as i8, sum.wrapping_add(rounded));
        }
        (plane.shift, plane.mask, plane.gain) = (shift, mask, gain);
        middle += i64::from(sum) * i64::from(gain) * i64::from(mask);
        shift += width;
    }
    query.offset = -0.5 * middle as f32 * query.unit;
}

#[inline(always)]
pub fn round_to_bytes(vector: &[f32], factor: f32, out: &mut [i8]) -> [i32; 2] {
    // Between 2²³ and 2²⁴ the floats are the integers, so the sum is rounded and its lowest bits are the result.
    const ROUNDER: f32 = 1.5 * (1 << 23) as f32;
    let mut sum = 0;
    let mut squares = 0;
    for (byte, value) in out.iter_mut().zip(vector) {
        let step = ((value * factor + ROUNDER).to_bits() as i32).wrapping_sub(ROUNDER.to_bits() as i32);
        *byte = step as i8;
        sum = step.wrapping_add(sum);
        squares = step.wrapping_mul(step).wrapping_add(squares);
    }
    [sum, squares]
}
