//! Exact counts of a fiber and of its values.

use std::cmp::Reverse;

use crate::fiber::{Fiber, Spare};
use crate::filter::Predicate;
use crate::index::Index;
use crate::schema::{FieldId, Value};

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
    let spare = &mut Spare::default();
    Fiber::new(index, filter, index.points(), spare).list(spare).to_vec()
}

/// Counts the points that satisfy a filter, and up to `limit` values of each facet among them.
pub fn count(index: &Index, filter: &Predicate, facets: &[FieldId], limit: usize) -> Counts {
    let spare = &mut Spare::default();
    let mut fiber = Fiber::new(index, filter, index.points() / 256, spare);
    fiber.count(spare);
    let facets = facets.iter().map(|&field| commonest(index, field, fiber.list(spare), limit)).collect();
    Counts { matches: fiber.matches as u64, facets }
}

fn commonest(index: &Index, field: FieldId, points: &[u32], limit: usize) -> Vec<(Value, u64)> {
    let column = index.column(field);
    // With each count stands the last point counted, since a list may repeat a value.
    let (mut counts, mut found) = (vec![[0u32; 2]; column.distinct()], Vec::new());
    for &point in points {
        for &ordinal in column.held(point) {
            let [count, last] = &mut counts[ordinal as usize];
            found.extend((*count == 0).then_some(ordinal));
            *count += u32::from(*count == 0 || *last != point);
            *last = point;
        }
    }
    let order = |&ordinal: &u32| (Reverse(counts[ordinal as usize][0]), ordinal);
    if found.len() > limit {
        found.select_nth_unstable_by_key(limit, order);
        found.truncate(limit);
    }
    found.sort_unstable_by_key(order);
    found.into_iter().map(|at| (index.ranked_value(field, at as usize), counts[at as usize][0].into())).collect()
}
