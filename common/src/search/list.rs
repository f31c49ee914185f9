//! A page of a fiber in the order of a field.
//!
//! A broad fiber is read along the order, from where a binary search puts the page. A narrow one is listed, and its first
//! points are selected. Neither costs more as pages go deeper.

use std::cmp::Ordering;
use std::ops::Range;

use super::SearchError;
use crate::fiber::{Fiber, FilterScratch};
use crate::filter::Predicate;
use crate::index::{Index, Order, PointId};
use crate::kernels::Buffer;
use crate::schema::{FieldId, Value};
use crate::segments::{Comparable, Segments};

/// The points that are tested at once.
const CHUNK: usize = 512;

/// Where a point stands in an order. The point need not exist.
#[derive(Clone, Debug, PartialEq)]
pub struct Position {
    /// That by which it is ordered, if it has one.
    pub value: Option<Value>,
    /// Its id.
    pub id: String,
}

/// Compares two points by their values, in any form that orders as values do, and their ids.
pub fn compare<V: Ord>(order: Order, a: (Option<V>, &str), b: (Option<V>, &str)) -> Ordering {
    let directed = |rising: Ordering| if order.is_descending { rising.reverse() } else { rising };
    match (a.0, b.0) {
        _ if order.field.is_none() => directed(a.1.cmp(b.1)),
        (Some(first), Some(second)) => directed(first.cmp(&second)).then_with(|| a.1.cmp(b.1)),
        (first, second) => first.is_none().cmp(&second.is_none()).then_with(|| a.1.cmp(b.1)),
    }
}

fn key(index: &Index, order: Order, point: u32) -> (Option<Comparable<'_>>, &str) {
    let value = order.field.zip(index.ordinal_by(order, point));
    (value.map(|(field, ordinal)| Comparable::of(index, field, ordinal as usize)), index.id(PointId(point)))
}

/// The value by which a point is ordered.
pub fn value_by(index: &Segments, order: Order, point: PointId) -> Option<Value> {
    let (part, point) = index.locate(point);
    Some(part.value_at(order.field?, part.ordinal_by(order, point.0)? as usize))
}

/// The first `count` matches that come `after` a position.
pub fn list(
    index: &Segments,
    filter: &Predicate,
    order: Order,
    after: Option<&Position>,
    count: usize,
    is_cancelled: &dyn Fn() -> bool,
) -> Result<Vec<PointId>, SearchError> {
    let (mut listed, scratch) = (Vec::new(), &mut FilterScratch::default());
    let after = after.map(|Position { value, id }| (value.as_ref().and_then(Comparable::of_value), id.as_str()));
    for (part, first_point) in index.numbered() {
        let sorted = part.sorted(order);
        let mut places = places_within(part, &sorted.points, order, filter);
        if let Some(after) = &after {
            let is_passed = |&point: &u32| compare(order, key(part, order, point), after.clone()).is_le();
            places.start += sorted.points[places.clone()].partition_point(is_passed);
        }
        // Here the two ways cost about the same.
        let few = count.saturating_mul(part.points()).isqrt();
        let mut fiber = Fiber::unless_cancelled(part, filter, few, scratch, is_cancelled)?;
        let mut own = Vec::new();
        // Where the matches keep away from this part of the order, reading along it gives up once listing them costs less.
        let end = if fiber.matches() <= few { places.start } else { places.end.min(places.start + fiber.matches()) };
        if places.start < end {
            let (masked, mut tested) = (fiber.masked(scratch), Buffer::default());
            for chunk in sorted.points[places.start..end].chunks(CHUNK) {
                tested.clear();
                tested.extend(chunk);
                masked.retain(&mut tested);
                own.extend_from_slice(&tested);
                if own.len() >= count {
                    break;
                }
            }
        }
        if own.len() < count && end < places.end {
            let of_matches = fiber.list(scratch).iter().map(|&point| sorted.places[point as usize]);
            let mut rest = Vec::from_iter(of_matches.filter(|&place| (end..places.end).contains(&(place as usize))));
            if rest.len() > count {
                rest.select_nth_unstable(count);
                rest.truncate(count);
            }
            rest.sort_unstable();
            own.extend(rest.iter().map(|&place| sorted.points[place as usize]));
        }
        fiber.recycle(scratch);
        listed.extend(own.iter().take(count).map(|&point| PointId(first_point + point)));
    }
    if index.parts().len() > 1 {
        let keyed = |point| (key(index.locate(point).0, order, index.locate(point).1.0), point);
        let mut keyed = Vec::from_iter(listed.into_iter().map(keyed));
        // A stable sort merges the runs that are in order already.
        keyed.sort_by(|((a, a_id), _), ((b, b_id), _)| compare(order, (a.as_ref(), a_id), (b.as_ref(), b_id)));
        listed = keyed.into_iter().take(count).map(|(_, point)| point).collect();
    }
    Ok(listed)
}

/// The part of an order that the filter's own bounds on its field leave.
fn places_within(index: &Index, sorted: &[u32], order: Order, filter: &Predicate) -> Range<usize> {
    let bounded = order.field.filter(|&field| !index.schema().field(field).list);
    let Some([least, most]) = bounded.and_then(|field| bounds(filter, field)) else { return 0..sorted.len() };
    let passing = |passes: &dyn Fn(i128) -> bool| {
        sorted.partition_point(
            |&point| matches!(key(index, order, point).0, Some(Comparable::SortValue(own)) if passes(own)),
        )
    };
    let (start, end) = match order.is_descending {
        true => (passing(&|own| own > most), passing(&|own| own >= least)),
        false => (passing(&|own| own < least), passing(&|own| own <= most)),
    };
    start..end.max(start)
}

/// The least and the greatest sort value that a match may have in a field, if the filter says.
fn bounds(filter: &Predicate, field: FieldId) -> Option<[i128; 2]> {
    match filter {
        Predicate::All(children) => {
            children.iter().filter_map(|child| bounds(child, field)).reduce(|a, b| [a[0].max(b[0]), a[1].min(b[1])])
        }
        Predicate::SortValues(own, ranges) if *own == field => {
            Some([ranges.iter().map(|range| range.start().0).min()?, ranges.iter().map(|range| range.end().0).max()?])
        }
        _ => None,
    }
}
