//! Rounds the vectors to half precision.

use fiber_common::archive::Array;
use fiber_common::index::Full;
use fiber_common::kernels;
use fiber_common::schema::MAX_COORDINATE;
use half::f16;
use half::slice::{HalfBitsSliceExt, HalfFloatSliceExt};
use rayon::prelude::*;

/// A vector's largest coordinate is put in the highest octave of a half, which starts here.
const TOP_OCTAVE: f32 = 32768.0;

/// Gives the halves, and leaves their values in `vectors`, so that all else is built from what is stored.
pub fn round(vectors: &mut [f32], dimensions: usize) -> Full {
    let mut halves = vec![0u16; vectors.len()];
    let rows = vectors.par_chunks_mut(dimensions).zip(halves.par_chunks_mut(dimensions));
    let units = rows.map(|(vector, halves)| {
        let peak = vector.iter().fold(0, |peak, value| peak.max(value.abs().to_bits()));
        let unit = (f32::from_bits(peak >> 23 << 23) / TOP_OCTAVE).max(f32::MIN_POSITIVE);
        // Rounding must carry no coordinate past a half's range, or past what a query may hold. A half has 13 bits
        // fewer than a real.
        let most = f32::from_bits((MAX_COORDINATE / unit).min(f16::MAX.to_f32()).to_bits() >> 13 << 13);
        vector.iter_mut().for_each(|value| *value = (*value / unit).clamp(-most, most));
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
