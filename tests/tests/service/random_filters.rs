//! Random filter trees, as messages and as text, against a row-by-row reading.

use std::cmp::Ordering;
use std::collections::HashSet;

use fiber_proto::v1::filter::Kind as Test;
use fiber_proto::v1::value::Kind;
use fiber_proto::v1::{self, CountRequest, Diagnostics, FilteredSearchRequest, Filters, GeoPoint, Query, Strategy};
use fiber_tests::{Index, Run, indexer};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::random_text;
use crate::shop::{self, COMPLETE, Item, LISTS, PAPER, SINGLES, THEMES, filter, value};

const ITEMS: usize = 2000;
/// Each lies within the elements of the one before.
const OBJECT_LISTS: [&str; 2] = ["variants", "parts"];
const WORD_INDEXES: &str = "title=text:words;notes=text:list:words;variants.title=text:words";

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
        Test::Like(test) => any(&test.field, &|held| matches!(held, Kind::Text(text) if random_text::fits(test, text))),
        Test::Words(test) => {
            any(&test.field, &|held| matches!(held, Kind::Text(text) if random_text::has_words(text, &test.text)))
        }
        Test::AnyElement(test) => item
            .lists
            .get(&*test.list)
            .into_iter()
            .flatten()
            .any(|element| holds(test.filter.as_ref().unwrap(), element)),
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
        Test::Like(test) => {
            let keyword = if test.ignore_case { "ILIKE" } else { "like" };
            format!("{} {keyword} '{}' ESCAPE '{}'", test.field, test.pattern, test.escape)
        }
        Test::Words(test) => format!("{} MATCHES '{}'", test.field, test.text),
        Test::AnyElement(test) => format!("ANY {} ({})", test.list, text(test.filter.as_ref().unwrap())),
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

/// `level` counts the lists of objects around it.
fn leaf(rng: &mut SmallRng, level: usize) -> Test {
    if rng.random_bool(0.25) {
        return random_text::test(rng);
    }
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
        (_, 1) if level == 0 => {
            Test::Ids(v1::Ids { ids: (0..30).map(|_| format!("p{}", rng.random_range(0..2 * ITEMS))).collect() })
        }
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

fn tree(rng: &mut SmallRng, depth: u32, level: usize) -> v1::Filter {
    let children = |rng: &mut SmallRng| Filters {
        filters: (0..*[0, 1, 2, 2, 2, 3, 3, 5].choose(rng).unwrap()).map(|_| tree(rng, depth - 1, level)).collect(),
    };
    filter(match if depth == 0 { 9 } else { rng.random_range(0..13) } {
        0..3 => Test::All(children(rng)),
        3..5 => Test::Any(children(rng)),
        5..7 => Test::Negate(Box::new(tree(rng, depth - 1, level))),
        10.. if level < OBJECT_LISTS.len() => {
            let filter = Some(Box::new(tree(rng, depth - 1, level + 1)));
            Test::AnyElement(Box::new(v1::AnyElement { list: OBJECT_LISTS[level].into(), filter }))
        }
        _ => leaf(rng, level),
    })
}

/// Items with text, whose elements are items themselves.
fn items() -> Vec<Item> {
    let rng = &mut SmallRng::seed_from_u64(11);
    let mut pool = shop::items(4 * ITEMS);
    pool.iter_mut().for_each(|item| random_text::add_to(item, rng));
    let mut elements = pool.split_off(ITEMS).into_iter();
    for item in &mut pool {
        let mut variants = Vec::from_iter(elements.by_ref().take(rng.random_range(0..4)));
        for variant in &mut variants {
            variant.lists.insert(OBJECT_LISTS[1], elements.by_ref().take(rng.random_range(0..5) / 2).collect());
        }
        item.lists.insert(OBJECT_LISTS[0], variants);
    }
    pool
}

fn check(metric: &str, seed: u64, index_of: impl Fn(&[Item]) -> Index) {
    let items = items();
    let server = index_of(&items).serve();
    let rng = &mut SmallRng::seed_from_u64(seed);
    let mut partial = 0;
    let mut tested = String::new();
    for _ in 0..120 {
        let filter = tree(rng, 3, 0);
        let (text, matching) = (text(&filter), Vec::from_iter(items.iter().filter(|item| holds(&filter, item))));
        if (1..ITEMS).contains(&matching.len()) {
            partial += 1;
            tested += &text;
        }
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
            let query = Some(Query { strategy: strategy.into(), ..query.clone() });
            // A plan from each shard is more than the test client takes.
            let level = if server.describe().shards > 1 { Diagnostics::None } else { Diagnostics::Unspecified };
            let request = FilteredSearchRequest { query, diagnostics: level.into(), ..Default::default() };
            let found = server.filtered_search(request).expect(&text);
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
    for test in [" like ", " ILIKE ", " MATCHES ", "ANY variants", "ANY parts"] {
        assert!(tested.contains(test), "no such filter had {test}");
    }
}

#[test]
fn under_cosine() {
    check("cosine", 1, |items| shop::index(items, "cosine"));
}

#[test]
fn under_dot_with_word_indexes() {
    check("dot", 2, |items| Index::of_points(&shop::points(items), &["--metric", "dot", "--type", WORD_INDEXES]));
}

#[test]
fn under_l2_on_shards() {
    check("l2", 3, |items| {
        Index::of_points(&shop::points(items), &["--metric", "l2", "--shards", "3", "--type", WORD_INDEXES])
    });
}

/// The first segment has deleted points and no word index. The last update merges the two before it, of which only one had.
#[test]
fn on_segments() {
    check("cosine", 4, |items| {
        let points = shop::points(items);
        let mut outdated = points[..1800].to_vec();
        for (at, point) in outdated.iter_mut().enumerate().skip(1700) {
            *point = points[at - 1000].clone();
            point["id"] = points[at]["id"].clone();
        }
        let index = Index::of_points(&outdated, &[]);
        for (rows, flags) in [(1700..1900, &[][..]), (1900..1930, &["--type", WORD_INDEXES]), (1930..ITEMS, &[])] {
            let upsert = index.write_lines("upsert.jsonl", &points[rows]);
            indexer().arg("update").arg(index.location()).arg("--upsert").arg(upsert).args(flags).succeeds();
        }
        index
    });
}
