//! The lower tail of the binomial distribution.

/// The chance of at most `successes` in `trials`, each of which succeeds with chance `p`. It is 0 only where the true
/// value is below the least double.
pub(super) fn at_most(successes: u32, trials: u32, p: f64) -> f64 {
    if successes >= trials {
        return 1.0;
    }
    if p >= 1.0 {
        return 0.0;
    }
    // Each term follows from the one before. As logarithms, a first term that underflows takes no later one with it.
    let ln_failure = (-p).ln_1p();
    let trials = f64::from(trials);
    let ln_odds = p.ln() - ln_failure;
    let mut ln_term = trials * ln_failure;
    let mut sum = ln_term.exp();
    for count in (0..successes).map(f64::from) {
        ln_term += ((trials - count) / (count + 1.0)).ln() + ln_odds;
        sum += ln_term.exp();
    }
    sum.min(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_a_count_of_every_outcome() {
        for (p, successes) in [0.0f64, 0.03, 0.5, 0.9, 1.0].into_iter().flat_map(|p| (0..=10).map(move |m| (p, m))) {
            let outcomes = (0..1u32 << 10).map(u32::count_ones).filter(|&ones| ones <= successes);
            let counted: f64 = outcomes.map(|ones| p.powi(ones as i32) * (1.0 - p).powi(10 - ones as i32)).sum();
            assert!((at_most(successes, 10, p) - counted).abs() <= 1e-12 * counted, "{successes} at {p}");
        }
    }

    #[test]
    fn keeps_its_digits_at_the_extremes() {
        let nearly_all = 1.0 - 2f64.powi(-30);
        for (got, wanted) in [
            (at_most(0, 1000, 0.5), 2f64.powi(-1000)),
            // By symmetry. The first term is 2^-100001.
            (at_most(50_000, 100_001, 0.5), 0.5),
            (at_most(127, 128, nearly_all), -(128.0 * nearly_all.ln()).exp_m1()),
            (1.0 - at_most(0, 128, 1e-9), 1.28e-7),
        ] {
            assert!((got / wanted - 1.0).abs() < 1e-6, "{got} for {wanted}");
        }
        assert_eq!([at_most(0, 0, 0.3), at_most(0, 5000, 0.5), at_most(4, 5, 1e-300)], [1.0, 0.0, 1.0]);
    }
}
