//! Random filter trees, as messages and as text, against a row-by-row reading.

use std::cmp::Ordering;
use std::collections::HashSet;

use fiber_proto::v1::filter::Kind as Test;
use fiber_proto::v1::value::Kind;
use fiber_proto::v1::{self, CountRequest, Filters, GeoPoint, Query, Strategy};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use crate::shop::{self, COMPLETE, Item, LISTS, PAPER, SINGLES, THEMES, filter, value};

const ITEMS: usize = 2000;

fn compare(a: &Kind, b: &Kind) -> Ordering {
    let number = |kind| shop::plain(kind).as_f64().unwrap();
    match (a, b) {
        (Kind::Text(a), Kind::Text(b)) => a.cmp(b),
        (Kind::Boolean(a), Kind::Boolean(b)) => a.cmp(b),
        (Kind::Timestamp(a), Kind::Timestamp(b)) => (a.seconds, a.nanos).cmp(&(b.seconds, b.nanos)),
        _ => number(a).partial_cmp(&number(b)).unwrap(),
    }
}

/// From the chord between two unit vectors.
fn meters(a: GeoPoint, b: GeoPoint) -> f64 {
    let unit = |place: GeoPoint| {
        let (lat, lon) = (place.lat.to_radians(), place.lon.to_radians());
        [lat.cos() * lon.cos(), lat.cos() * lon.sin(), lat.sin()]
    };
    let chord = unit(a).iter().zip(unit(b)).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt();
    2.0 * (chord / 2.0).min(1.0).asin() * 6_371_008.8
}

fn holds(filter: &v1::Filter, item: &Item) -> bool {
    let any = |field: &str, test: &dyn Fn(&Kind) -> bool| item.values(field).iter().any(test);
    let order = |held: &Kind, given: &v1::Value| compare(held, given.kind.as_ref().unwrap());
    match filter.kind.as_ref().unwrap() {
        Test::All(children) => children.filters.iter().all(|child| holds(child, item)),
        Test::Any(children) => children.filters.iter().any(|child| holds(child, item)),
        Test::Negate(inner) => !holds(inner, item),
        Test::Exists(field) => any(field, &|_| true),
        Test::Ids(test) => test.ids.contains(&item.id),
        Test::Match(test) => any(&test.field, &|held| test.values.iter().any(|given| order(held, given).is_eq())),
        Test::Range(test) => any(&test.field, &|held| {
            test.gt.iter().all(|bound| order(held, bound).is_gt())
                && test.gte.iter().all(|bound| order(held, bound).is_ge())
                && test.lt.iter().all(|bound| order(held, bound).is_lt())
                && test.lte.iter().all(|bound| order(held, bound).is_le())
        }),
        Test::Prefix(test) => {
            any(&test.field, &|held| matches!(held, Kind::Text(text) if text.starts_with(&test.prefix)))
        }
        Test::GeoRadius(test) => {
            any(&test.field, &|held| matches!(held, Kind::Geo(at) if meters(*at, test.center.unwrap()) <= test.meters))
        }
        Test::GeoBox(test) => any(&test.field, &|held| {
            let (Kind::Geo(at), Some(from), Some(to)) = (held, test.south_west, test.north_east) else { return false };
            (from.lat..=to.lat).contains(&at.lat)
                && (at.lon - from.lon).rem_euclid(360.0) <= (to.lon - from.lon).rem_euclid(360.0)
        }),
    }
}

fn text(filter: &v1::Filter) -> String {
    let literal = |given: &v1::Value| shop::plain(given.kind.as_ref().unwrap()).to_string().replace('"', "'");
    let joined = |parts: Vec<String>, joint: &str, empty: &str| {
        if parts.is_empty() { empty.to_owned() } else { format!("({})", parts.join(joint)) }
    };
    match filter.kind.as_ref().unwrap() {
        Test::All(children) => joined(children.filters.iter().map(text).collect(), " and ", "true"),
        Test::Any(children) => joined(children.filters.iter().map(text).collect(), " OR ", "false"),
        Test::Negate(inner) => format!("NOT {}", text(inner)),
        Test::Exists(field) => format!("{field} IS NOT NULL"),
        Test::Ids(test) => format!("id IN {:?}", test.ids),
        Test::Match(test) => {
            format!("{} IN {}", test.field, joined(test.values.iter().map(literal).collect(), ", ", "()"))
        }
        Test::Range(test) => {
            let side = |open: &Option<v1::Value>, closed: &Option<v1::Value>, none: &str| {
                let bounds = [(open, "<"), (closed, "<=")].into_iter();
                let given: Vec<_> = bounds.filter_map(|(bound, sign)| Some((literal(bound.as_ref()?), sign))).collect();
                if given.is_empty() { vec![(none.to_owned(), "<")] } else { given }
            };
            let timed = ["added", "visits"].contains(&test.field.as_str());
            let (least, most) = if timed { ("'0001-01-01'", "'9999-12-31'") } else { ("-infinity", "infinity") };
            let uppers = side(&test.lt, &test.lte, most);
            let chains = side(&test.gt, &test.gte, least).into_iter().flat_map(|(low, above)| {
                uppers.iter().map(move |(high, below)| format!("{low} {above} {} {below} {high}", test.field))
            });
            joined(chains.collect(), " AND ", "")
        }
        Test::Prefix(test) => format!("{} STARTS WITH '{}'", test.field, test.prefix),
        Test::GeoRadius(test) => {
            let GeoPoint { lat, lon } = test.center.unwrap();
            format!("GEO_RADIUS({}, {lat}, {lon}, {})", test.field, test.meters)
        }
        Test::GeoBox(test) => {
            let (from, to) = (test.south_west.unwrap(), test.north_east.unwrap());
            format!("GEO_BOX({}, {}, {}, {}, {})", test.field, from.lat, from.lon, to.lat, to.lon)
        }
    }
}

fn leaf(rng: &mut SmallRng) -> Test {
    let position = rng.random_range(0..SINGLES.len());
    let field = [SINGLES, LISTS].choose(rng).unwrap()[position].to_owned();
    let given = |rng: &mut SmallRng| {
        // Integers and reals are tested against each other too.
        let position = if matches!(position, 1 | 2) { rng.random_range(1..=2) } else { position };
        let theme = rng.random_range(0..THEMES);
        value(shop::draw(rng, position, theme))
    };
    let latitude = |rng: &mut SmallRng| f64::from(rng.random_range(-90..=90));
    let longitude = |rng: &mut SmallRng| f64::from(rng.random_range(-179..=179));
    match (position, rng.random_range(0..10)) {
        (_, 0) => Test::Exists(field),
        (_, 1) => Test::Ids(v1::Ids { ids: (0..30).map(|_| format!("p{}", rng.random_range(0..2 * ITEMS))).collect() }),
        (0, 2..5) => {
            Test::Prefix(v1::Prefix { field, prefix: ["", "r", "rare1", "grü", "z"].choose(rng).unwrap().to_string() })
        }
        (1 | 2 | 4, 2..7) => {
            let [gt, gte, lt, lte] = [(); 4].map(|()| rng.random_bool(0.35).then(|| given(rng)));
            Test::Range(v1::Range { field, gt, gte, lt, lte })
        }
        (5, 2..6) => {
            let center = Some(GeoPoint { lat: latitude(rng), lon: longitude(rng) });
            Test::GeoRadius(v1::GeoRadius { field, center, meters: 10_f64.powf(rng.random_range(5.5..7.4)) })
        }
        (5, _) => {
            let (a, b) = (latitude(rng), latitude(rng));
            let [south_west, north_east] = [a.min(b), a.max(b)].map(|lat| Some(GeoPoint { lat, lon: longitude(rng) }));
            Test::GeoBox(v1::GeoBox { field, south_west, north_east })
        }
        _ => Test::Match(v1::Match {
            field,
            values: (0..*[0, 1, 1, 1, 2, 20].choose(rng).unwrap()).map(|_| given(rng)).collect(),
        }),
    }
}

fn tree(rng: &mut SmallRng, depth: u32) -> v1::Filter {
    let children = |rng: &mut SmallRng| Filters {
        filters: (0..*[0, 1, 2, 2, 2, 3, 3, 5].choose(rng).unwrap()).map(|_| tree(rng, depth - 1)).collect(),
    };
    filter(match if depth == 0 { 9 } else { rng.random_range(0..10) } {
        0..3 => Test::All(children(rng)),
        3..5 => Test::Any(children(rng)),
        5..7 => Test::Negate(Box::new(tree(rng, depth - 1))),
        _ => leaf(rng),
    })
}

fn check(metric: &str, seed: u64) {
    let items = shop::items(ITEMS);
    let server = shop::index(&items, metric).serve();
    let rng = &mut SmallRng::seed_from_u64(seed);
    let mut partial = 0;
    for _ in 0..120 {
        let filter = tree(rng, 3);
        let (text, matching) = (text(&filter), Vec::from_iter(items.iter().filter(|item| holds(&filter, item))));
        partial += usize::from((1..ITEMS).contains(&matching.len()));
        for request in [
            CountRequest { filter: Some(filter.clone()), ..Default::default() },
            CountRequest { r#where: text.clone(), ..Default::default() },
        ] {
            assert_eq!(server.count(request).expect(&text).count, matching.len() as u64, "{text}");
        }

        let (vector, k) = (shop::vector(rng), *[1, 10, 60].choose(rng).unwrap());
        let query =
            Query { vector: vector.clone(), k: Some(k as u32), filter: Some(filter.clone()), ..Default::default() };
        for strategy in COMPLETE.into_iter().chain(PAPER) {
            let found = server.search(Query { strategy: strategy.into(), ..query.clone() }).expect(&text);
            let (ids, case) = (found.ids(), format!("{strategy:?}, k = {k}, {text}"));
            assert!(ids.iter().all(|id| holds(&filter, shop::find(&items, id))), "a hit outside the filter: {case}");
            assert_eq!(HashSet::<_>::from_iter(&ids).len(), ids.len(), "a hit twice: {case}");
            let due = k.min(matching.len());
            assert!(ids.len() == due || (ids.len() < due && PAPER.contains(&strategy)), "{} hits: {case}", ids.len());
            if strategy == Strategy::Exact {
                assert_eq!(ids, shop::ids(&shop::ranked(matching.iter().copied(), metric, &vector)[..due]), "{case}");
            }
        }
    }
    assert!(partial >= 60, "only {partial} of the filters chose some points and not others");
}

#[test]
fn under_cosine() {
    check("cosine", 1);
}

#[test]
fn under_dot() {
    check("dot", 2);
}

#[test]
fn under_l2() {
    check("l2", 3);
}
