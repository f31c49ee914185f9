//! Numbers and walks in words, the same in a terminal and on a page. Nothing here holds a user's text.

use fiber_proto::v1::{self, Regime, Termination};

pub fn counted(count: impl Into<u64>, one: &str, many: &str) -> String {
    let count = count.into();
    format!("{count} {}", if count == 1 { one } else { many })
}

/// To two significant digits, however small.
pub fn rounded(number: f64) -> String {
    let decimals = if number > 0.0 { (1.0 - number.log10().floor()).max(0.0) as usize } else { 0 };
    format!("{number:.decimals$}")
}

/// With a comma between thousands.
pub fn grouped(count: u64) -> String {
    if count < 1000 { count.to_string() } else { format!("{},{:03}", grouped(count / 1000), count % 1000) }
}

pub fn time(micros: f64) -> String {
    match micros {
        ..999.5 => format!("{} µs", rounded(micros)),
        ..999_500.0 => format!("{} ms", rounded(micros / 1e3)),
        _ => format!("{} s", rounded(micros / 1e6)),
    }
}

pub fn regime(regime: Regime) -> &'static str {
    match regime {
        Regime::TopologicalCut => "cut",
        Regime::GeometricFold => "fold",
        Regime::GenuineBasin => "basin",
        Regime::Unspecified => "stall",
    }
}

pub fn hops(walk: &v1::Walk) -> u64 {
    u64::from(walk.fiber_hops) + u64::from(walk.beam_hops)
}

/// Why a walk ended and where, with the walk as its subject.
pub fn ending(walk: &v1::Walk) -> String {
    let why = match walk.termination() {
        Termination::Converged => "ran out of candidates",
        Termination::EarlyStop => "could not improve the hits",
        Termination::StallBudget => "stopped finding matches",
        Termination::MaxHops => "used all its hops",
        Termination::Unspecified => "ended",
    };
    let place = match walk.stall.as_ref().map_or(Regime::Unspecified, v1::Stall::regime) {
        Regime::TopologicalCut => " at a cut: hardly any neighbours match the filter",
        Regime::GeometricFold => " at a fold: neighbours match, but the way closer leads outside the filter",
        Regime::GenuineBasin => " in a basin: neighbours match, and none outside the filter is closer",
        Regime::Unspecified => "",
    };
    format!("{why}{place}")
}

/// The binomial test of a stall, unless the searcher is too old to make it.
pub fn chance(stall: &v1::Stall) -> Option<String> {
    let chance = match stall.chance? {
        0.0 => "under 1e-300".to_owned(),
        chance @ ..0.001 => format!("{chance:.1e}"),
        chance => rounded(chance),
    };
    let matching = stall.matching_neighbours;
    let degree = stall.degree;
    let expected = rounded(stall.expected_matching);
    let basis = if stall.selectivity_estimated { " from an estimated selectivity" } else { "" };
    Some(format!("{matching} of {degree} match, {expected} expected{basis}; chance of so few: {chance}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chance_is_readable_at_any_size() {
        let stall = |chance| v1::Stall { degree: 80, expected_matching: 0.4, chance, ..Default::default() };
        assert_eq!(chance(&stall(Some(0.6696))).unwrap(), "0 of 80 match, 0.40 expected; chance of so few: 0.67");
        assert!(chance(&stall(Some(3.21e-40))).unwrap().ends_with(": 3.2e-40"));
        assert!(chance(&stall(Some(0.0))).unwrap().ends_with(": under 1e-300"));
        assert_eq!(chance(&stall(None)), None);
    }
}
