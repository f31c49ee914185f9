//! Exact counts of a fiber and of its values.

use std::cmp::Reverse;

use super::SearchError;
use crate::fiber::{Fiber, FilterScratch};
use crate::filter::Predicate;
use crate::index::{Index, PointId};
use crate::schema::{FieldId, FieldType, Value};
use crate::segments::{Comparable, Segments};

/// Where more than one value in so many is held, a pass over all of them is quicker than sorting those.
const VALUES_PER_SORTED: usize = 16;

/// Values by their [ordinals](Segments::value_at), each with its count, in the order of the values.
type Tally = Vec<(usize, u32)>;

/// What [`count`] gives.
#[derive(Clone, Debug, PartialEq)]
pub struct Counts {
    /// Points that satisfy the filter.
    pub matches: u64,
    /// For each field asked for, values with the number of matches that hold them: commonest first, then in order.
    pub facets: Vec<Vec<(Value, u64)>>,
}

/// The points that satisfy a filter, in no particular order.
pub fn matching(
    index: &Segments,
    filter: &Predicate,
    is_cancelled: &dyn Fn() -> bool,
) -> Result<Vec<PointId>, SearchError> {
    let scratch = &mut FilterScratch::default();
    let mut points = Vec::new();
    for (part, start) in index.numbered() {
        let mut fiber = Fiber::unless_cancelled(part, filter, part.points(), scratch, is_cancelled)?;
        points.extend(fiber.list(scratch).iter().map(|point| PointId(start + point)));
    }
    Ok(points)
}

/// The same in one segment.
pub fn matching_in(index: &Index, filter: &Predicate) -> Vec<u32> {
    let scratch = &mut FilterScratch::default();
    Fiber::new(index, filter, index.points(), scratch).list(scratch).to_vec()
}

/// Counts the points that satisfy a filter, and up to `limit` values of each facet among them.
pub fn count(
    index: &Segments,
    filter: &Predicate,
    facets: &[FieldId],
    limit: usize,
    is_cancelled: &dyn Fn() -> bool,
) -> Result<Counts, SearchError> {
    let (matches, facets) = tally(index, filter, facets, is_cancelled, |facet, tally| {
        let mut commonest = Vec::from_iter(tally.iter().enumerate().map(|(at, &(_, count))| (Reverse(count), at)));
        if commonest.len() > limit {
            commonest.select_nth_unstable(limit);
            commonest.truncate(limit);
        }
        commonest.sort_unstable();
        let counted = |(Reverse(count), at): (_, usize)| (index.value_at(facets[facet], tally[at].0), u64::from(count));
        commonest.into_iter().map(counted).collect()
    })?;
    Ok(Counts { matches, facets })
}

/// As [`count`], with what `take` makes of every value of each facet: its [ordinal](Segments::value_at) and its count,
/// in the order of the values. `take` is also given the facet's position.
pub fn tally<T>(
    index: &Segments,
    filter: &Predicate,
    facets: &[FieldId],
    is_cancelled: &dyn Fn() -> bool,
    mut take: impl FnMut(usize, &[(usize, u32)]) -> T,
) -> Result<(u64, Vec<T>), SearchError> {
    let scratch = &mut FilterScratch::default();
    let mut fibers = Vec::new();
    for part in index.parts() {
        let mut fiber = Fiber::unless_cancelled(part, filter, part.points() / 256, scratch, is_cancelled)?;
        fiber.count(scratch);
        fibers.push(fiber);
    }
    let mut taken = Vec::new();
    for (at, &field) in facets.iter().enumerate() {
        if is_cancelled() {
            return Err(SearchError::Cancelled);
        }
        taken.push(take(at, &tally_of(index, field, &mut fibers, scratch)));
    }
    Ok((fibers.iter().map(|fiber| fiber.matches() as u64).sum(), taken))
}

/// `fibers` has one for each segment.
fn tally_of(index: &Segments, field: FieldId, fibers: &mut [Fiber<'_>], scratch: &mut FilterScratch) -> Tally {
    let mut first_ordinal = 0;
    let mut tallies = Vec::new();
    for (part, fiber) in index.parts().iter().zip(fibers).filter(|(part, _)| part.holds(field)) {
        tallies.push(held(part, field, fiber.list(scratch), first_ordinal));
        first_ordinal += part.distinct(field);
    }
    // The small segments come last, and are joined first.
    tallies.into_iter().rev().reduce(|later, earlier| joined(index, field, earlier, later)).unwrap_or_default()
}

/// The values that some points of one segment hold.
fn held(index: &Index, field: FieldId, points: &[u32], first_ordinal: usize) -> Tally {
    let column = index.column(field);
    // With each count stands the last point counted, since a list may repeat a value.
    let mut counts = vec![[0u32; 2]; column.distinct()];
    let mut found = Vec::new();
    for &point in points {
        for &ordinal in column.held(point) {
            let [count, last] = &mut counts[ordinal as usize];
            found.extend((*count == 0).then_some(ordinal as usize));
            *count += u32::from(*count == 0 || *last != point);
            *last = point;
        }
    }
    // Ordinals are in the order of the values, except those of places, which form a tree.
    if index.schema().field(field).kind == FieldType::Geo {
        found.sort_unstable_by_key(|&ordinal| column.sort_values()[ordinal]);
    } else if found.len() > counts.len() / VALUES_PER_SORTED {
        found.clear();
        found.extend((0..counts.len()).filter(|&ordinal| counts[ordinal][0] > 0));
    } else {
        found.sort_unstable();
    }
    found.into_iter().map(|ordinal| (first_ordinal + ordinal, counts[ordinal][0])).collect()
}

/// Two tallies as one. Only the values of the second, which should be the shorter, are looked for.
fn joined(index: &Segments, field: FieldId, first: Tally, second: Tally) -> Tally {
    let value = |ordinal: usize| {
        let (part, ordinal) = index.locate_value(field, ordinal);
        Comparable::of(part, field, ordinal)
    };
    let mut both = Vec::with_capacity(first.len() + second.len());
    let mut rest = &first[..];
    for (ordinal, mut count) in second {
        let wanted = value(ordinal);
        let found = rest.binary_search_by(|&(other, _)| value(other).cmp(&wanted));
        let (Ok(before) | Err(before)) = found;
        both.extend_from_slice(&rest[..before]);
        count += found.map_or(0, |at| rest[at].1);
        both.push((ordinal, count));
        rest = &rest[before + usize::from(found.is_ok())..];
    }
    both.extend_from_slice(rest);
    both
}
