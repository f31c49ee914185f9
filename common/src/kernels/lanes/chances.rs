//! The chance that an estimate is too low by enough to hide a hit.

use super::arrays::{fold, larger, padded};

/// The log odds of the standard normal distribution, in base 2, are close to this times z plus this times z³.
const NORMAL_LOG_ODDS: [f32; 2] = [2.3, 0.1];
/// Odds beyond two to this power count as certainty.
const MAX_LOG_ODDS: f32 = 60.0;

/// Within 7% of 2^x, for x within ±[`MAX_LOG_ODDS`]: a float's bits are close to a line in its logarithm.
#[inline(always)]
fn exp2(x: f32) -> f32 {
    // Between 256 and 512, the mantissa holds x + 127, as a fixed-point number with 15 bits after the point.
    let fixed = (x + (127.0 + 256.0)).to_bits() & 0x7f_ffff;
    f32::from_bits(fixed << 8)
}

#[inline(always)]
pub fn chances(keys: &[f32], bounds: &[f32], threshold: f32, [scale, least]: [f32; 2], out: &mut [f32]) -> [f32; 2] {
    let mut sums = [0.0; 16];
    let mut squares = [0.0; 16];
    let mut sixteen = |keys: &[f32; 16], bounds: &[f32; 16], out: &mut [f32; 16]| {
        for at in 0..16 {
            let deviation = (bounds[at] - keys[at]) * scale + least;
            let z = (threshold - keys[at]) / deviation;
            let log_odds_against = z * (NORMAL_LOG_ODDS[0] + NORMAL_LOG_ODDS[1] * z * z);
            let clamped = -larger(-MAX_LOG_ODDS, -larger(-MAX_LOG_ODDS, log_odds_against));
            out[at] = 1.0 / (1.0 + exp2(clamped));
            sums[at] += out[at];
            squares[at] += out[at] * out[at];
        }
    };
    let (key_chunks, key_rest) = keys.as_chunks();
    let (bound_chunks, bound_rest) = bounds.as_chunks();
    let out = out.as_chunks_mut().0;
    for ((keys, bounds), out) in key_chunks.iter().zip(bound_chunks).zip(&mut *out) {
        sixteen(keys, bounds, out);
    }
    if !key_rest.is_empty() {
        sixteen(&padded(key_rest, f32::MIN), &padded(bound_rest, f32::MIN), &mut out[key_chunks.len()]);
    }
    [fold(sums, |a, b| a + b), fold(squares, |a, b| a + b)]
}
