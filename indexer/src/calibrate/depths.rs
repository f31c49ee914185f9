//! Finds how deep in the order of their short codes the true neighbours lie.

use fiber_common::index::{CALIBRATED_KS, Depths, MISSES};

use super::fibers::FAMILIES;

/// How much more than the whole band one family may miss.
const FAMILY_ALLOWANCE: f32 = 1.5;
/// Where the trials are too few to see so rare a miss, the depth grows as a root of what they lack.
const COUNTABLE_MISSES: f32 = 2.0;

/// The least depth beyond which no more than this share of some `rising` depths lie.
fn holding(rising: &[u32], miss: f32) -> f32 {
    let allowed = miss * rising.len() as f32;
    let Some(&depth) = rising.iter().rev().nth(allowed as usize) else { return 0.0 };
    depth as f32 * (COUNTABLE_MISSES / allowed).max(1.0).sqrt()
}

/// From the family of each trial and the depths of its true neighbours, best first.
pub(super) fn needed(trials: &[(usize, &[u32])]) -> Depths {
    CALIBRATED_KS.map(|k| {
        let rising = |family: Option<usize>| {
            let own = trials.iter().filter(|&&(own, _)| family.is_none_or(|family| family == own));
            let mut depths = Vec::from_iter(own.flat_map(|(_, depths)| depths.iter().take(k)).copied());
            depths.sort_unstable();
            depths
        };
        let (all, families) = (rising(None), std::array::from_fn::<_, FAMILIES, _>(|family| rising(Some(family))));
        MISSES.map(|miss| {
            let of_families = families.iter().map(|depths| holding(depths, FAMILY_ALLOWANCE * miss));
            of_families.fold(holding(&all, miss), f32::max)
        })
    })
}
