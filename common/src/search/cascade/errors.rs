//! How wrong one query's estimates are, judged from the points that it has rescored.
//!
//! A true key is taken to be a line in its estimate, plus a normal error in proportion to the code's *width*, which is
//! the most that the code's error could change the key. The line is fitted by weighted least squares.

use crate::search::fitted::{CONVINCING, DOUBTED_SLOPE, MANY_PER_HIT, SLOPE_DOUBT, SLOPES};

/// The weighted sums of a regression of true keys `y` on estimates `x`.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Errors {
    count: f64,
    weight: f64,
    x: f64,
    y: f64,
    xx: f64,
    xy: f64,
    yy: f64,
}

/// What an estimate must be for its point to be a hit.
#[derive(Clone, Copy, Debug)]
pub(super) struct Threshold {
    /// At this estimate, the chance is a half.
    pub(super) even: f32,
    /// One standard deviation around it, as a share of the code's width.
    pub(super) scatter: f32,
}

impl Errors {
    /// Adds one rescored point. Its width is positive.
    #[inline]
    pub(super) fn add(&mut self, estimate: f32, key: f32, width: f32) {
        let [x, y] = [estimate, key].map(f64::from);
        let weight = f64::from(width).powi(2).recip();
        self.count += 1.0;
        self.weight += weight;
        self.x += weight * x;
        self.y += weight * y;
        self.xx += weight * x * x;
        self.xy += weight * x * y;
        self.yy += weight * y * y;
    }

    /// The threshold for a true key above `floor`, the k-th best, unless the estimates have proved useless.
    /// It needs five points.
    pub(super) fn threshold(&self, floor: f32, k: usize) -> Option<Threshold> {
        debug_assert!(self.count > 4.0);
        let mean_x = self.x / self.weight;
        let mean_y = self.y / self.weight;
        let xx = (self.xx - mean_x * self.x).max(0.0);
        let xy = self.xy - mean_x * self.y;
        let yy = self.yy - mean_y * self.y;
        // Dividing by four fewer gives the variance of the next error, which allows for the sample's own doubt.
        let variance = |slope: f64| (yy - 2.0 * slope * xy + slope * slope * xx).max(0.0) / (self.count - 4.0);
        let prior = variance(1.0) / (SLOPE_DOUBT).powi(2) + f64::MIN_POSITIVE;
        let fitted = (xy + prior) / (xx + prior);
        let slope = fitted.clamp(SLOPES[0], SLOPES[1]);
        let even = (mean_x + (f64::from(floor) - mean_y) / slope) as f32;
        let scatter = (variance(slope).sqrt() / slope) as f32;
        let doubt = (self.count / (MANY_PER_HIT * k as f64)).min(1.0);
        let is_useless = self.count >= CONVINCING && fitted < SLOPES[0] + doubt * (DOUBTED_SLOPE - SLOPES[0]);
        (!is_useless && even.is_finite() && scatter.is_finite()).then_some(Threshold { even, scatter })
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    /// Keys of `slope * estimate - 3`, each off by an even draw whose standard deviation is 0.05 of its width.
    fn fitted(slope: f32, count: usize) -> Errors {
        let mut rng = SmallRng::seed_from_u64(0);
        let mut errors = Errors::default();
        for _ in 0..count {
            let estimate = rng.random_range(10.0..11.0);
            let width = rng.random_range(0.5..2.0);
            let error = 0.05 * width * 3f32.sqrt() * rng.random_range(-1.0..1.0);
            errors.add(estimate, slope * estimate - 3.0 + error, width);
        }
        errors
    }

    #[test]
    fn finds_the_estimate_that_ties_with_the_floor_and_the_scatter_around_it() {
        let Threshold { even, scatter } = fitted(0.9, 1000).threshold(0.9 * 10.2 - 3.0, 25).unwrap();
        assert!((even - 10.2).abs() < 0.01 && (scatter - 0.05 / 0.9).abs() < 0.003, "{even} {scatter}");
    }

    #[test]
    fn gives_up_on_a_low_slope_only_once_enough_points_have_shown_it() {
        let is_useful = |slope, count| fitted(slope, count).threshold(0.0, 10).is_some();
        assert_eq!([is_useful(0.3, 30), is_useful(0.3, 200)], [true, false]);
        assert_eq!([is_useful(0.75, 200), is_useful(0.75, 5000), is_useful(1.0, 5000)], [true, false, true]);
    }
}
