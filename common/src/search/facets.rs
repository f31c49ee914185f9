//! Exact counts of a fiber and of its values.

use std::cmp::Reverse;

use super::SearchError;
use crate::fiber::{Fiber, FilterScratch, Members};
use crate::filter::Predicate;
use crate::index::{Index, PointId};
use crate::schema::{FieldId, FieldType, SortValue, Value};
use crate::segments::{Comparable, Segments};

/// Where more than one value in so many is held, a pass over all of them is quicker than sorting those.
const VALUES_PER_SORTED: usize = 16;

/// Values by their [ordinals](Segments::value_at), each with its count, in the order of the values.
type Tally = Vec<(usize, u32)>;

/// A field whose values are counted.
#[derive(Clone, Debug)]
pub struct Facet {
    /// Which one.
    pub field: FieldId,
    /// The least sort value of each range but the first, if ranges are counted. They do not fall.
    pub edges: Vec<SortValue>,
}

/// What is counted among the matches.
#[derive(Clone, Debug, Default)]
pub struct Facets {
    /// In the order of the answer.
    pub each: Vec<Facet>,
    /// A member of a list of objects counts only in the elements that satisfy one of this filter's tests of the list.
    pub elements: Option<Predicate>,
}

/// What [`count`] gives.
#[derive(Clone, Debug, PartialEq)]
pub struct Counts {
    /// Points that satisfy the filter.
    pub matches: u64,
    /// For each facet.
    pub facets: Vec<FacetCounts>,
}

/// One field among the matches.
#[derive(Clone, Debug, PartialEq)]
pub struct FacetCounts {
    /// Values with the number of matches that hold them: commonest first, then in order.
    pub commonest: Vec<(Value, u64)>,
    /// The first and the last of all its values.
    pub ends: Option<[Value; 2]>,
    /// The matches that have a value in each range.
    pub ranges: Vec<u64>,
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

/// How many points satisfy a filter, and how many of those have a value in each field.
pub fn present(
    index: &Segments,
    filter: &Predicate,
    is_cancelled: &dyn Fn() -> bool,
) -> Result<(u64, Vec<u64>), SearchError> {
    let points = matching(index, filter, is_cancelled)?;
    let count = |(field, _)| {
        let has_value = |&&point: &&PointId| {
            let (part, point) = index.locate(point);
            !part.ordinals(field, point).is_empty()
        };
        if is_cancelled() { Err(SearchError::Cancelled) } else { Ok(points.iter().filter(has_value).count() as u64) }
    };
    Ok((points.len() as u64, index.schema().each_field().map(count).collect::<Result<_, _>>()?))
}

/// Counts the points that satisfy a filter, and up to `limit` values of each facet among them.
pub fn count(
    index: &Segments,
    filter: &Predicate,
    facets: &Facets,
    limit: usize,
    is_cancelled: &dyn Fn() -> bool,
) -> Result<Counts, SearchError> {
    let (matches, facets) = tally(index, filter, facets, is_cancelled, |facet, tally, ranges| {
        let mut commonest = Vec::from_iter(tally.iter().enumerate().map(|(at, &(_, count))| (Reverse(count), at)));
        if commonest.len() > limit {
            commonest.select_nth_unstable(limit);
            commonest.truncate(limit);
        }
        commonest.sort_unstable();
        let value = |at: usize| index.value_at(facets.each[facet].field, tally[at].0);
        let commonest = commonest.into_iter().map(|(Reverse(count), at)| (value(at), u64::from(count))).collect();
        FacetCounts { commonest, ends: tally.len().checked_sub(1).map(|last| [0, last].map(value)), ranges }
    })?;
    Ok(Counts { matches, facets })
}

/// As [`count`], with what `take` makes of each facet. It is given the facet's position, every value's
/// [ordinal](Segments::value_at) and count in the order of the values, and the counts of the ranges.
pub fn tally<T>(
    index: &Segments,
    filter: &Predicate,
    facets: &Facets,
    is_cancelled: &dyn Fn() -> bool,
    mut take: impl FnMut(usize, &[(usize, u32)], Vec<u64>) -> T,
) -> Result<(u64, Vec<T>), SearchError> {
    let scratch = &mut FilterScratch::default();
    let mut fibers = Vec::new();
    for part in index.parts() {
        let mut fiber = Fiber::unless_cancelled(part, filter, part.points() / 256, scratch, is_cancelled)?;
        fiber.count(scratch);
        fibers.push(fiber);
    }
    let mut taken = Vec::new();
    for (at, Facet { field, edges }) in facets.each.iter().enumerate() {
        let (mut first_ordinal, mut tallies) = (0, Vec::new());
        let mut ranges = vec![0; edges.len() + usize::from(!edges.is_empty())];
        for (part, fiber) in index.parts().iter().zip(&mut fibers).filter(|(part, _)| part.holds(*field)) {
            let members = facets.elements.as_ref().map(|filter| Members::new(part, *field, filter, is_cancelled));
            let counted = Counted { index: part, field: *field, members: members.flatten() };
            if is_cancelled() {
                return Err(SearchError::Cancelled);
            }
            let points = fiber.list(scratch);
            counted.add_ranges(points, edges, &mut ranges);
            tallies.push(held(&counted, points, first_ordinal));
            first_ordinal += part.distinct(*field);
        }
        // The small segments come last, and are joined first.
        let whole = tallies.into_iter().rev().reduce(|later, earlier| joined(index, *field, earlier, later));
        taken.push(take(at, &whole.unwrap_or_default(), ranges));
    }
    Ok((fibers.iter().map(|fiber| fiber.matches() as u64).sum(), taken))
}

/// The values of one segment that count for a facet.
struct Counted<'a> {
    index: &'a Index,
    field: FieldId,
    members: Option<Members<'a>>,
}

impl Counted<'_> {
    /// Gives each of the points with each of its ordinals.
    #[inline]
    fn each(&self, points: &[u32], mut take: impl FnMut(u32, u32)) {
        let column = self.index.column(self.field);
        for &point in points {
            match &self.members {
                Some(members) => members.each(PointId(point), &mut |ordinal| take(point, ordinal)),
                None => column.held(point).iter().for_each(|&ordinal| take(point, ordinal)),
            }
        }
    }

    fn add_ranges(&self, points: &[u32], edges: &[SortValue], counts: &mut [u64]) {
        if edges.is_empty() {
            return;
        }
        let sort_values = self.index.column(self.field).sort_values();
        let firsts = Vec::from_iter(edges.iter().map(|edge| sort_values.partition_point(|&own| own < edge.0) as u32));
        // A list may have several values in one range.
        let mut last_counted = vec![None; counts.len()];
        self.each(points, |point, ordinal| {
            let range = firsts.partition_point(|&first| first <= ordinal);
            counts[range] += u64::from(last_counted[range].replace(point) != Some(point));
        });
    }
}

/// The values that some points of one segment hold.
fn held(counted @ &Counted { index, field, .. }: &Counted<'_>, points: &[u32], first_ordinal: usize) -> Tally {
    let column = index.column(field);
    // With each count stands the last point counted, since a list may repeat a value.
    let mut counts = vec![[0u32; 2]; column.distinct()];
    let mut found = Vec::new();
    counted.each(points, |point, ordinal| {
        let [count, last] = &mut counts[ordinal as usize];
        found.extend((*count == 0).then_some(ordinal as usize));
        *count += u32::from(*count == 0 || *last != point);
        *last = point;
    });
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
