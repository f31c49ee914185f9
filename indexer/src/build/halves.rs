//! Rounds the vectors to half precision.

use fiber_common::index::Array;
use fiber_common::index::Full;
use fiber_common::kernels;
use fiber_common::schema::MAX_COORDINATE;
use half::f16;
use half::slice::{HalfBitsSliceExt, HalfFloatSliceExt};
use rayon::prelude::*;

/// The largest power of two that a half can hold. Each vector is scaled so that its largest coordinate reaches it.
const LARGEST_POWER: f32 = 32768.0;

/// Rounds toward zero to so many significant bits, by clearing the lower bits of the mantissa.
fn truncate(value: f32, significant_bits: u32) -> f32 {
    let cleared = f32::MANTISSA_DIGITS - significant_bits;
    f32::from_bits(value.to_bits() >> cleared << cleared)
}

fn largest_magnitude(vector: &[f32]) -> f32 {
    // Floats with no sign are ordered as their bits are, and a maximum of integers vectorises.
    f32::from_bits(vector.iter().fold(0, |largest, value| largest.max(value.abs().to_bits())))
}

/// Returns the halves, and leaves their values in `vectors`, so that all else is built from what is stored.
pub fn round(vectors: &mut [f32], dimensions: usize) -> Full {
    let mut halves = vec![0u16; vectors.len()];
    let rows = vectors.par_chunks_mut(dimensions).zip(halves.par_chunks_mut(dimensions));
    let units = rows.map(|(vector, halves)| {
        // The unit is a power of two, so dividing by it loses nothing.
        let power_of_two = truncate(largest_magnitude(vector), 1);
        let unit = (power_of_two / LARGEST_POWER).max(f32::MIN_POSITIVE);
        // Rounding must carry no coordinate past a half's range, or past what a query may hold. So the limit is itself
        // a value that a half holds exactly.
        let limit = truncate((MAX_COORDINATE / unit).min(f16::MAX.to_f32()), f16::MANTISSA_DIGITS);
        vector.iter_mut().for_each(|value| *value = (*value / unit).clamp(-limit, limit));
        halves.reinterpret_cast_mut::<f16>().convert_from_f32_slice(vector);
        kernels::widen(halves, unit, vector);
        unit
    });
    let units = Array(units.collect());
    Full::F16 { halves: Array(halves), units }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_finite_half_is_kept_as_it_is() {
        let given: Vec<f32> =
            (0..=u16::MAX).map(|bits| f16::from_bits(bits).to_f32()).filter(|x| x.is_finite()).collect();
        for dimensions in [1, 64, given.len()] {
            let mut rounded = given.clone();
            round(&mut rounded, dimensions);
            assert_eq!(rounded, given, "{dimensions}");
        }
    }

    #[test]
    fn a_vector_of_any_size_keeps_ten_bits_and_stays_within_the_limit() {
        for peak in [MAX_COORDINATE, 65_535.9, 1.0, 1e-9, 1e-37, 1e-44, 0.0] {
            let given = [-peak, 0.3 * peak, 0.001 * peak];
            let mut rounded = given;
            round(&mut rounded, 3);
            for (given, rounded) in given.into_iter().zip(rounded) {
                assert!((given - rounded).abs() <= given.abs() / 1024.0, "{given:e} became {rounded:e}");
                assert!(rounded.abs() <= MAX_COORDINATE);
            }
        }
    }
}
