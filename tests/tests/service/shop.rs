//! A seeded catalogue with a field of every type, and the obvious way to search it.

use std::collections::BTreeMap;

use fiber_proto::prost_types::Timestamp;
use fiber_proto::tonic::{Code, Status};
use fiber_proto::v1::value::Kind;
use fiber_proto::v1::{self, GeoPoint, Query, Strategy};
use fiber_tests::Index;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

pub const DIMENSIONS: usize = 24;
pub const SINGLES: [&str; 6] = ["colour", "stock", "price", "sale", "added", "shop"];
/// Each has the type of the field at its position in [`SINGLES`].
pub const LISTS: [&str; 6] = ["tags", "sizes", "offers", "checks", "visits", "depots"];
/// These promise k hits.
pub const COMPLETE: [Strategy; 4] = [Strategy::Unspecified, Strategy::Exact, Strategy::Scan, Strategy::Walk];
pub const PAPER: [Strategy; 2] = [Strategy::Beam, Strategy::Guided];
pub const THEMES: usize = 12;
/// 2024-03-01T00:00:00Z.
const MARCH: i64 = 1_709_251_200;

pub struct Item {
    pub id: String,
    pub vector: Vec<f32>,
    /// Only fields that hold a value.
    pub fields: BTreeMap<&'static str, Vec<Kind>>,
    /// Its lists of objects, whose ids and vectors mean nothing.
    pub lists: BTreeMap<&'static str, Vec<Item>>,
}

impl Item {
    pub fn values(&self, field: &str) -> &[Kind] {
        self.fields.get(field).map_or(&[], Vec::as_slice)
    }

    pub fn is_on_sale(&self) -> bool {
        self.values("sale") == [Kind::Boolean(true)]
    }

    /// Every field, as a reply should give it.
    pub fn message_fields(&self) -> BTreeMap<String, v1::Value> {
        let held = |(name, values): (&&str, &Vec<Kind>)| {
            let list = || Kind::List(v1::Values { values: values.iter().cloned().map(value).collect() });
            (name.to_string(), value(if LISTS.contains(name) { list() } else { values[0].clone() }))
        };
        self.fields.iter().map(held).collect()
    }

    fn members(&self) -> Value {
        let mut object = json!({});
        for (name, values) in &self.fields {
            let is_list = LISTS.contains(name) || *name == "notes";
            object[name] = if is_list { values.iter().map(plain).collect() } else { plain(&values[0]) };
        }
        for (name, elements) in &self.lists {
            object[name] = elements.iter().map(Self::members).collect();
        }
        object
    }

    fn json(&self) -> Value {
        let mut object = self.members();
        object["id"] = json!(self.id);
        object["vector"] = json!(self.vector);
        object
    }
}

pub fn value(kind: Kind) -> v1::Value {
    v1::Value { kind: Some(kind) }
}

pub fn filter(kind: v1::filter::Kind) -> v1::Filter {
    v1::Filter { kind: Some(kind) }
}

pub fn plain(kind: &Kind) -> Value {
    match kind {
        Kind::Text(text) => json!(text),
        Kind::Integer(integer) => json!(integer),
        Kind::Real(real) => json!(real),
        Kind::Boolean(boolean) => json!(boolean),
        Kind::Timestamp(time) => {
            let hours = (time.seconds - MARCH) / 3600;
            json!(format!("2024-03-{:02}T{:02}:00:00.{:09}Z", 1 + hours / 24, hours % 24, time.nanos))
        }
        Kind::Geo(place) => json!({"lat": place.lat, "lon": place.lon}),
        Kind::List(_) => unreachable!("lists do not nest"),
    }
}

/// A value of the type at this position of [`SINGLES`]. Values follow the theme, as vectors do, so that the atlas
/// has clusters to prune.
pub fn draw(rng: &mut SmallRng, position: usize, theme: usize) -> Kind {
    let theme = theme as i64;
    match position {
        0 if rng.random_bool(0.3) => Kind::Text(format!("rare{}", rng.random_range(0..150))),
        0 => Kind::Text(["red", "rose", "Red", "grün", "grey", "blue"][theme as usize / 2].into()),
        1 => Kind::Integer(10 * theme + rng.random_range(-25..5)),
        2 => Kind::Real((40 * theme + rng.random_range(-100..20)) as f64 / 4.0),
        3 => Kind::Boolean(rng.random_bool(0.05 * theme as f64)),
        4 => Kind::Timestamp(Timestamp {
            seconds: MARCH + 3600 * (48 * theme + rng.random_range(0..96)),
            nanos: rng.random_range(0..2),
        }),
        _ => Kind::Geo(GeoPoint {
            lat: (14 * theme + rng.random_range(-90..-64)).min(90) as f64,
            lon: ((30 * theme + rng.random_range(0..60)) % 361 - 180) as f64,
        }),
    }
}

pub fn items(count: usize) -> Vec<Item> {
    let rng = &mut SmallRng::seed_from_u64(7);
    let centers: Vec<_> = (0..THEMES).map(|_| vector(rng)).collect();
    let item = |number: usize| {
        let theme = rng.random_range(0..THEMES);
        let mut fields = BTreeMap::new();
        for position in 0..SINGLES.len() {
            for (name, count) in
                [(SINGLES[position], usize::from(rng.random_bool(0.9))), (LISTS[position], rng.random_range(0..4))]
            {
                fields.insert(name, (0..count).map(|_| draw(rng, position, theme)).collect::<Vec<_>>());
            }
        }
        fields.retain(|_, values| !values.is_empty());
        let length = rng.random_range(0.5..2.0);
        let vector = vector(rng).iter().zip(&centers[theme]).map(|(own, center)| (own + center) * length).collect();
        Item { id: format!("p{number}"), vector, fields, lists: BTreeMap::new() }
    };
    (0..count).map(item).collect()
}

pub fn vector(rng: &mut SmallRng) -> Vec<f32> {
    (0..DIMENSIONS).map(|_| rng.random_range(-1.0..1.0)).collect()
}

pub fn points(items: &[Item]) -> Vec<Value> {
    items.iter().map(Item::json).collect()
}

pub fn index(items: &[Item], metric: &str) -> Index {
    Index::of_points(&points(items), &["--metric", metric])
}

pub fn score(metric: &str, a: &[f32], b: &[f32]) -> f64 {
    let sum = |a: &[f32], b: &[f32], term: fn(f64, f64) -> f64| -> f64 {
        a.iter().zip(b).map(|(&a, &b)| term(a.into(), b.into())).sum()
    };
    let dot = |a, b| sum(a, b, |a, b| a * b);
    match metric {
        "cosine" => dot(a, b) / (dot(a, a) * dot(b, b)).sqrt(),
        "dot" => dot(a, b),
        _ => sum(a, b, |a, b| (a - b).powi(2)).sqrt(),
    }
}

/// Best first.
pub fn ranked<'a>(items: impl IntoIterator<Item = &'a Item>, metric: &str, query: &[f32]) -> Vec<&'a Item> {
    let sign = if metric == "l2" { 1.0 } else { -1.0 };
    let mut scored: Vec<_> = items.into_iter().map(|item| (sign * score(metric, query, &item.vector), item)).collect();
    scored.sort_by(|a, b| a.0.total_cmp(&b.0));
    scored.into_iter().map(|(_, item)| item).collect()
}

pub fn ids<'a>(items: &[&'a Item]) -> Vec<&'a str> {
    items.iter().map(|item| item.id.as_str()).collect()
}

/// The item that a hit names.
pub fn find<'a>(items: &'a [Item], id: &str) -> &'a Item {
    &items[id[1..].parse::<usize>().unwrap()]
}

pub fn like(id: &str, strategy: Strategy) -> Query {
    Query { like_id: Some(id.into()), strategy: strategy.into(), ..Default::default() }
}

#[track_caller]
pub fn assert_refused<T>(outcome: Result<T, Status>, code: Code, words: &str) {
    let Err(status) = outcome else { panic!("an answer came in place of {code:?}: {words}") };
    assert!(status.code() == code && status.message().contains(words), "wanted {code:?}: {words}; got {status}");
}
