//! One field's values in the pool, and tests on it that hold at a given point and for about so many others.

use std::ops::Bound::{Included, Unbounded};

use fiber_common::filter::{Filter, Literal, Region};
use fiber_common::index::meters_between;
use fiber_common::schema::{GeoPoint, SortValue};
use fiber_proto::v1::{self, value::Kind};
use rand::RngExt;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;

use crate::wire;

/// The most values in a drawn `IN`.
const SET: usize = 12;
/// A text of more characters is tested by its start.
const LONG_TEXT: usize = 100;

#[derive(Clone)]
enum Held {
    Text(String),
    Boolean(bool),
    Ordered(SortValue, Literal),
    Place(GeoPoint),
}

pub struct Column {
    pub name: String,
    /// What each point of the pool holds.
    held: Vec<Vec<Held>>,
    /// The points that hold something.
    pub holders: Vec<usize>,
    /// Every value held, as often as it is held, in the list for its type. The first two are sorted.
    texts: Vec<String>,
    ordered: Vec<(SortValue, Literal)>,
    places: Vec<GeoPoint>,
}

impl Column {
    /// Nothing if no point holds a value.
    pub fn new(name: String, points: &[v1::Point]) -> Option<Self> {
        let held = |point: &v1::Point| point.fields.get(&name).map_or_else(Vec::new, flatten);
        let held: Vec<_> = points.iter().map(held).collect();
        let holders = Vec::from_iter((0..held.len()).filter(|&point| !held[point].is_empty()));
        let mut texts = Vec::new();
        let mut ordered = Vec::new();
        let mut places = Vec::new();
        for value in held.iter().flatten().cloned() {
            match value {
                Held::Text(text) => texts.push(text),
                Held::Ordered(sort_value, literal) => ordered.push((sort_value, literal)),
                Held::Place(place) => places.push(place),
                Held::Boolean(_) => {}
            }
        }
        texts.sort_unstable();
        ordered.sort_by_key(|(sort_value, _)| *sort_value);
        (!holders.is_empty()).then_some(Self { name, held, holders, texts, ordered, places })
    }

    /// A test that holds at the pool's point `anchor`, and as nearly as the values allow for this share of all points.
    pub fn test(&self, anchor: usize, share: f64, rng: &mut SmallRng) -> Filter {
        let wanted = ((share * self.held.len() as f64).round() as usize).max(1);
        match self.held[anchor].choose(rng) {
            None => Filter::Exists(self.name.clone()).negated(),
            Some(Held::Boolean(boolean)) => Filter::Match(self.name.clone(), vec![Literal::Boolean(*boolean)]),
            Some(Held::Text(text)) => self.text(text, wanted, rng),
            Some(Held::Ordered(sort_value, _)) => self.range(*sort_value, wanted, rng),
            Some(Held::Place(place)) => self.region(*place, wanted, rng),
        }
    }

    fn text(&self, own: &str, wanted: usize, rng: &mut SmallRng) -> Filter {
        let from = |text: &str| &self.texts[self.texts.partition_point(|held| held.as_str() < text)..];
        let equal = |text: &str| from(text).partition_point(|held| held == text);
        let is_short = |text: &str| text.chars().nth(LONG_TEXT).is_none();
        if !is_short(own) || (2 * equal(own) < wanted && !own.is_empty() && rng.random_bool(0.3)) {
            let ends = own.char_indices().take(LONG_TEXT).map(|(at, c)| at + c.len_utf8());
            let starting = |prefix: &str| from(prefix).partition_point(|held| held.starts_with(prefix));
            let prefix = ends.map(|end| &own[..end]).min_by_key(|prefix| starting(prefix).abs_diff(wanted));
            return Filter::Prefix(self.name.clone(), prefix.unwrap_or_default().to_owned());
        }
        let mut set = vec![own];
        let mut count = equal(own);
        for other in self.texts.sample(rng, 4 * SET).filter(|other| is_short(other)) {
            if 2 * count < wanted && set.len() < SET && !set.contains(&&**other) && count + equal(other) <= 2 * wanted {
                set.push(other);
                count += equal(other);
            }
        }
        Filter::Match(self.name.clone(), set.into_iter().map(|text| Literal::Text(text.to_owned())).collect())
    }

    fn range(&self, own: SortValue, wanted: usize, rng: &mut SmallRng) -> Filter {
        let all = &self.ordered;
        let at = rng.random_range(all.partition_point(|held| held.0 < own)..all.partition_point(|held| held.0 <= own));
        // One value alone may match nothing but the anchor.
        let length = wanted.max(2).min(all.len());
        let first = at.saturating_sub(rng.random_range(0..length)).min(all.len() - length);
        let (low_key, low) = all[first].clone();
        let (high_key, high) = all[first + length - 1].clone();
        let name = self.name.clone();
        match (first == 0, first + length == all.len()) {
            _ if low_key == high_key => Filter::Match(name, vec![low]),
            (true, _) => Filter::Range(name, Unbounded, Included(high)),
            (_, true) => Filter::Range(name, Included(low), Unbounded),
            _ => Filter::Range(name, Included(low), Included(high)),
        }
    }

    fn region(&self, center: GeoPoint, wanted: usize, rng: &mut SmallRng) -> Filter {
        let mut near = Vec::from_iter(self.places.iter().map(|&place| (meters_between(center, place), place)));
        near.sort_by(|a, b| a.0.total_cmp(&b.0));
        near.truncate(wanted.max(2));
        let corner = |pick: fn(f64, f64) -> f64| {
            near.iter().fold(center, |a, (_, b)| GeoPoint { lat: pick(a.lat, b.lat), lon: pick(a.lon, b.lon) })
        };
        let region = if rng.random_bool(0.5) {
            Region::Circle { center, meters: near[near.len() - 1].0.floor() + 1.0 }
        } else {
            Region::Box { south_west: corner(f64::min), north_east: corner(f64::max) }
        };
        Filter::Place(self.name.clone(), region)
    }
}

fn flatten(value: &v1::Value) -> Vec<Held> {
    match &value.kind {
        Some(Kind::List(list)) => list.values.iter().flat_map(flatten).collect(),
        Some(Kind::Geo(place)) => vec![Held::Place(GeoPoint { lat: place.lat, lon: place.lon })],
        // A newer searcher may hold a kind of value that this program cannot write a test on.
        _ => Vec::from_iter(wire::filter::literal("", value.clone()).ok().map(|literal| match literal {
            Literal::Text(text) => Held::Text(text),
            Literal::Boolean(boolean) => Held::Boolean(boolean),
            Literal::Real(real) => Held::Ordered(SortValue::real(real), literal),
            Literal::Integer(whole) | Literal::Timestamp(whole) => Held::Ordered(SortValue(whole), literal),
        })),
    }
}
