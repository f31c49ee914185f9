//! From a ranking to the hits that were asked for: threshold, groups, offset and k.

use std::collections::HashMap;

use super::rank::Rank;
use super::{Hit, Query};
use crate::index::{Index, PointId};
use crate::schema::Metric;

/// Why a ranking gave fewer than k hits when the fiber has more points.
pub(super) enum Shortfall {
    /// The rest of it is past the threshold.
    Threshold,
    /// The groups used it up.
    Depth,
}

/// The hits of a ranking that was asked to be `depth` long, and why there are too few if more may exist.
pub(super) fn page(
    index: &Index,
    query: &Query,
    ranked: &[Rank],
    depth: usize,
    left_out: Option<PointId>,
) -> (Vec<Hit>, Option<Shortfall>) {
    let metric = index.schema().metric;
    let mut hits = Vec::with_capacity(ranked.len().min(query.k));
    if query.score_threshold.is_none() && query.grouping.is_none() && left_out.is_none() {
        hits.extend(ranked.iter().skip(query.offset).take(query.k).map(|rank| rank.hit(metric)));
        return (hits, None);
    }
    let mut to_skip = query.offset;
    // By the ordinal of a value, the hits that hold it.
    let mut groups = HashMap::<u32, u32>::new();
    // A ranking that came back shorter than asked holds the whole fiber.
    let shortfall = |kind| (ranked.len() >= depth).then_some(kind);
    for hit in ranked.iter().map(|rank| rank.hit(metric)).filter(|hit| Some(hit.point) != left_out) {
        let is_worse = |limit: f32| if metric == Metric::L2 { hit.score > limit } else { hit.score < limit };
        if query.score_threshold.is_some_and(is_worse) {
            return (hits, shortfall(Shortfall::Threshold));
        }
        if let Some(grouping) = query.grouping {
            let mut held = index.column(grouping.field).held(hit.point.0).to_vec();
            if held.iter().any(|value| groups.get(value).is_some_and(|&members| members >= grouping.size)) {
                continue;
            }
            held.sort_unstable();
            held.dedup();
            held.into_iter().for_each(|value| *groups.entry(value).or_default() += 1);
        }
        match to_skip.checked_sub(1) {
            Some(fewer) => to_skip = fewer,
            None => hits.push(hit),
        }
        if hits.len() == query.k {
            return (hits, None);
        }
    }
    (hits, shortfall(Shortfall::Depth))
}
