//! The fibers that a calibration tries: filters on the real metadata, and two made-up kinds that any index has.

use fiber_common::filter::Predicate;
use fiber_common::index::{ClusterId, Index, PointId};
use fiber_common::schema::{FieldId, FieldType, SortValue, Value};
use fiber_common::search;
use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};
use rayon::prelude::*;

/// Each band's fibers are this many times the size of those of the one before.
pub const BAND_RATIO: f64 = 3.0;
/// Filters drawn, from which each band takes those of its size.
const DRAWS: usize = 4000;
/// The kinds of fiber. Each must reach the target on its own, since a user's filters may all be of one.
pub const FAMILIES: usize = 3;

/// A fiber to try, before its points are known.
#[derive(Clone, Debug)]
pub enum Fiber {
    /// A filter on the metadata.
    Real(Predicate),
    /// Points at random, so some lie near every query.
    Scattered,
    /// Points of a few clusters, so most queries lie far from all of them.
    Gathered,
}

impl Fiber {
    /// Which of the [`FAMILIES`] it belongs to.
    pub fn family(&self) -> usize {
        match self {
            Self::Real(_) => 0,
            Self::Scattered => 1,
            Self::Gathered => 2,
        }
    }

    /// Its points; about `size` of them.
    pub fn points(&self, index: &Index, size: f64, rng: &mut impl RngExt) -> Vec<u32> {
        let mut clusters: Vec<ClusterId> = (0..index.clusters() as u32).map(ClusterId).collect();
        match self {
            Self::Real(filter) => return search::matching_in(index, filter),
            Self::Scattered => {}
            Self::Gathered => {
                clusters.shuffle(rng);
                // The clusters hold at least twice the fiber, and more the narrower it is.
                let room = (2.0 * size).max((size * index.points() as f64).sqrt() / 2.0);
                let mut held = 0.0;
                clusters.retain(|&cluster| {
                    let is_needed = held < room;
                    held += index.members(cluster).len() as f64;
                    is_needed
                });
                clusters.sort_unstable();
            }
        }
        // The points of these clusters are cut into as many equal parts as are wanted, and each part gives one.
        let held: usize = clusters.iter().map(|&cluster| index.members(cluster).len()).sum();
        let count = (size as usize).clamp(1, held);
        let mut ranges = clusters.into_iter().map(|cluster| index.members(cluster));
        let mut range = 0..0;
        let mut passed = 0;
        let mut part_start = 0;
        let mut points = Vec::with_capacity(count);
        for part in 1..=count {
            let part_end = (part as u64 * held as u64 / count as u64) as u32;
            let place = rng.random_range(part_start..part_end);
            while place >= passed + range.len() as u32 {
                passed += range.len() as u32;
                range = ranges.next().expect("the places lie within the clusters");
            }
            points.push(range.start + (place - passed));
            part_start = part_end;
        }
        points
    }
}

fn equals(field: FieldId, value: Value, rng: &mut impl RngExt) -> Option<Predicate> {
    match value {
        Value::Text(text) => Some(Predicate::Texts(field, vec![text])),
        Value::List(values) => equals(field, values.choose(rng)?.clone(), rng),
        other => SortValue::of(&other).map(|sort_value| Predicate::SortValues(field, vec![sort_value..=sort_value])),
    }
}

/// A test that a point passes: one of its values, or for numbers a range of any width.
fn test(index: &Index, fields: &[FieldId], point: PointId, rng: &mut impl RngExt) -> Option<Predicate> {
    let field = *fields.choose(rng)?;
    if index.schema().field(field).kind == FieldType::Text {
        return equals(field, index.value(field, point)?, rng);
    }
    let distinct = index.distinct(field);
    // Halving a random number of times makes each order of magnitude as likely.
    let widest = (distinct - 1) >> rng.random_range(0..=distinct.ilog2());
    let width = rng.random_range(0..=widest);
    let low = rng.random_range(0..distinct - width);
    let [low, high] = [low, low + width].map(|ordinal| SortValue::of(&index.value_at(field, ordinal)));
    Some(Predicate::SortValues(field, vec![low?..=high?]))
}

/// One test, two tests of one point, any of three tests, or a negation.
fn filter(index: &Index, fields: &[FieldId], rng: &mut impl RngExt) -> Option<Predicate> {
    let [a, b, c] = [(); 3].map(|()| PointId(rng.random_range(0..index.points() as u32)));
    match rng.random_range(0..10) {
        0..4 => test(index, fields, a, rng),
        4..6 => {
            let field = *fields.choose(rng)?;
            equals(field, index.value_at(field, rng.random_range(0..index.distinct(field))), rng)
        }
        6..8 => {
            [a, a].map(|point| test(index, fields, point, rng)).into_iter().collect::<Option<_>>().map(Predicate::All)
        }
        8 => [a, b, c]
            .map(|point| test(index, fields, point, rng))
            .into_iter()
            .collect::<Option<_>>()
            .map(Predicate::Any),
        _ => test(index, fields, a, rng).map(Box::new).map(Predicate::Not),
    }
}

/// `count` fibers for each of the rising `sizes`: up to half of them real.
pub fn draw(index: &Index, sizes: &[f64], count: usize, rng: &mut impl RngExt) -> Vec<Vec<Fiber>> {
    let fields = index.schema().each_field();
    let usable = fields.filter(|(_, field)| field.indexed && field.present > 0 && field.kind != FieldType::Geo);
    let fields: Vec<FieldId> = usable.map(|(at, _)| at).collect();
    let filters: Vec<Predicate> = (0..DRAWS).filter_map(|_| filter(index, &fields, rng)).collect();
    let whole = &index.clone().into();
    let counts: Vec<f64> = filters
        .par_iter()
        .map(|filter| {
            search::count(whole, filter, &search::Facets::default(), 0, &|| false)
                .map_or(0.0, |counts| counts.matches as f64)
        })
        .collect();
    let band = |&size: &f64| {
        let spread = BAND_RATIO.sqrt();
        let fitting = filters.iter().zip(&counts).filter(|&(_, count)| (size / spread..size * spread).contains(count));
        let real = fitting.map(|(filter, _)| Fiber::Real(filter.clone())).take(count / 2);
        real.chain([Fiber::Scattered, Fiber::Gathered].into_iter().cycle()).take(count).collect()
    };
    sizes.iter().map(band).collect()
}
