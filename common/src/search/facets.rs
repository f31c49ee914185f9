//! Exact counts of a fiber and of its values.

use std::cmp::Reverse;

use crate::fiber::{Fiber, FilterScratch};
use crate::filter::Predicate;
use crate::index::Index;
use crate::schema::{FieldId, FieldType, Value};

/// What [`count`] gives.
#[derive(Clone, Debug, PartialEq)]
pub struct Counts {
    /// Points that satisfy the filter.
    pub matches: u64,
    /// For each field asked for, values with the number of matches that hold them: commonest first, then in order.
    pub facets: Vec<Vec<(Value, u64)>>,
}

/// The points that satisfy a filter, in no particular order.
pub fn matching(index: &Index, filter: &Predicate) -> Vec<u32> {
    let scratch = &mut FilterScratch::default();
    Fiber::new(index, filter, index.points(), scratch).list(scratch).to_vec()
}

/// Counts the points that satisfy a filter, and up to `limit` values of each facet among them.
pub fn count(index: &Index, filter: &Predicate, facets: &[FieldId], limit: usize) -> Counts {
    let (matches, facets) = each_facet(index, filter, facets, |field, mut counts| {
        let order = |&(rank, count): &(u32, u32)| (Reverse(count), in_order(index, field, rank));
        if counts.len() > limit {
            counts.select_nth_unstable_by_key(limit, order);
            counts.truncate(limit);
        }
        counts.sort_unstable_by_key(order);
        counts.into_iter().map(|(rank, count)| (index.ranked_value(field, rank as usize), count.into())).collect()
    });
    Counts { matches, facets }
}

/// As [`count`], with what `take` makes of every value of each facet: its [rank](Index::ranked_value) and its count, in
/// the order of the values. `take` is also given the facet's position.
pub fn tally<T>(
    index: &Index,
    filter: &Predicate,
    facets: &[FieldId],
    mut take: impl FnMut(usize, &[(u32, u32)]) -> T,
) -> (u64, Vec<T>) {
    let mut position = 0;
    each_facet(index, filter, facets, |field, mut counts| {
        counts.sort_unstable_by_key(|&(rank, _)| in_order(index, field, rank));
        position += 1;
        take(position - 1, &counts)
    })
}

/// Orders values as their texts or keys do. Ranks do that too, except those of places, which form a tree.
fn in_order(index: &Index, field: FieldId, rank: u32) -> i128 {
    match index.schema().field(field).kind {
        FieldType::Geo => index.column(field).keys[rank as usize],
        _ => rank.into(),
    }
}

fn each_facet<T>(
    index: &Index,
    filter: &Predicate,
    facets: &[FieldId],
    mut take: impl FnMut(FieldId, Vec<(u32, u32)>) -> T,
) -> (u64, Vec<T>) {
    let scratch = &mut FilterScratch::default();
    let mut fiber = Fiber::new(index, filter, index.points() / 256, scratch);
    fiber.count(scratch);
    let facets = facets.iter().map(|&field| take(field, held(index, field, fiber.list(scratch)))).collect();
    (fiber.matches() as u64, facets)
}

/// The rank of each value that some of the points hold, and how many do.
fn held(index: &Index, field: FieldId, points: &[u32]) -> Vec<(u32, u32)> {
    let column = index.column(field);
    // With each count stands the last point counted, since a list may repeat a value.
    let mut counts = vec![[0u32; 2]; column.distinct()];
    let mut found = Vec::new();
    for &point in points {
        for &ordinal in column.held(point) {
            let [count, last] = &mut counts[ordinal as usize];
            found.extend((*count == 0).then_some(ordinal));
            *count += u32::from(*count == 0 || *last != point);
            *last = point;
        }
    }
    found.into_iter().map(|ordinal| (ordinal, counts[ordinal as usize][0])).collect()
}
