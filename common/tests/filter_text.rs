//! The text form of filters: what parses, what is refused, and that printing gives it back.

use std::ops::Bound::{Excluded, Included, Unbounded};

use fiber_common::filter::{Filter, FilterError, Like, Literal, MAX_DEPTH, MAX_TESTS, MAX_VALUES, Region};
use fiber_common::schema::GeoPoint;
use fiber_common::timestamp;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

#[test]
fn each_spelling_has_one_reading() {
    for (given, printed) in [
        (" \n", "TRUE"),
        ("a==\"x\"", "a = 'x'"),
        ("a <> 1", "NOT a = 1"),
        ("a not in [1, 2.5,]", "NOT a IN (1, 2.5)"),
        ("a = 1 or b = 2 and not c = 3", "a = 1 OR (b = 2 AND NOT c = 3)"),
        ("a Not Between -1 and +.5 and b is null", "NOT a BETWEEN -1 AND 0.5 AND b IS NULL"),
        ("1 <= a < 1e1", "1 <= a < 10.0"),
        ("1 < a", "a > 1"),
        ("a contains all ('x', 'y')", "a = 'x' AND a = 'y'"),
        (r#""unit price" starts with 'it''s \'"#, r"`unit price` STARTS WITH 'it''s \'"),
        ("id in (7, 'b') and `id` > 1", "id IN ('7', 'b') AND `id` > 1"),
        ("timestamp > timestamp '2024-03-01'", "timestamp > TIMESTAMP '2024-03-01T00:00:00Z'"),
        ("geo_box = 1 or geo_radius(a.b-c, 1, 2, 3)", "geo_box = 1 OR GEO_RADIUS(a.b-c, 1.0, 2.0, 3.0)"),
        ("größe = 9007199254740993.0", "größe = 9007199254740993"),
        ("a < infinity", "a < +INFINITY"),
    ] {
        assert_eq!(given.parse::<Filter>().unwrap().to_string(), printed);
    }
}

#[test]
fn errors_give_the_column_and_the_way_out() {
    for (text, at, words) in [
        ("größe = 'x", 9, "never closed"),
        ("a = red", 5, "\"red\""),
        ("a = NULL", 5, "IS NULL"),
        ("a = 1 && b = 2", 7, "write AND"),
        ("a = 1 b = 2", 7, "AND, OR or the end"),
        ("a = 1 AND", 10, "the filter ends"),
        ("a = 1 AND OR b = 2", 11, "\"OR\""),
        ("(a = 1", 7, "\")\""),
        ("a IN (1, 2]", 11, "a comma"),
        ("a > 2024-03-01", 5, "'quotes'"),
        ("a = 1e999", 5, "too large"),
        ("a = -nan", 5, "not a number"),
        ("a = ‘x’", 5, "straight quotes"),
        ("a REGEXP 'x'", 3, "STARTS WITH"),
        ("a CONTAINS 'x'", 12, "MATCHES"),
        ("'a' = 1", 1, "field's name"),
        ("id > 3", 4, "`id`"),
        ("GEO_RADIUS(a, 1, 2)", 19, "radius in meters"),
        ("a = TIMESTAMP 'soon'", 15, "soon"),
        ("a = \u{1b}", 5, r"\u{1b}"),
    ] {
        let Err(FilterError::Syntax { column, problem }) = text.parse::<Filter>() else { panic!("{text} parsed") };
        assert!(column == at && problem.contains(words), "{text}: column {column}: {problem}");
    }
}

#[test]
fn limits_hold_at_their_edge() {
    let nested = |depth| format!("{}a = 1{}", "(".repeat(depth), ")".repeat(depth)).parse::<Filter>();
    assert!(nested(MAX_DEPTH).is_ok());
    for refused in [nested(MAX_DEPTH + 1), nested(1_000_000), "NOT ".repeat(1_000_000).parse()] {
        assert!(refused.unwrap_err().to_string().contains("more than 32 levels"));
    }

    let chain = |tests| vec!["a = 1"; tests].join(" OR ").parse::<Filter>();
    assert!(matches!(chain(MAX_TESTS), Ok(Filter::Any(children)) if children.len() == MAX_TESTS));
    assert_eq!(chain(MAX_TESTS + 1), Err(FilterError::TooManyTests));

    let list = |values| format!("a IN ({})", "1,".repeat(values)).parse::<Filter>();
    assert!(list(MAX_VALUES).is_ok());
    assert_eq!(list(MAX_VALUES + 1), Err(FilterError::TooManyValues));

    let name = |bytes| format!("{} = 1", "a".repeat(bytes)).parse::<Filter>();
    assert!(name(1024).is_ok() && name(1025).is_err());
}

fn text(rng: &mut SmallRng) -> String {
    let pieces = [
        "a",
        "id",
        "not",
        "IN",
        "timestamp",
        "GEO_BOX",
        "any",
        "like",
        "ö",
        "7",
        ".",
        "-",
        " ",
        "'",
        "\"",
        "`",
        "\\",
        "\n",
    ];
    (0..rng.random_range(0..4)).map(|_| *pieces.choose(rng).unwrap()).collect()
}

fn real(rng: &mut SmallRng) -> f64 {
    let any = Some(f64::from_bits(rng.random())).filter(|real| !real.is_nan()).unwrap_or(0.5);
    let whole = rng.random_range(-1e16..1e16_f64).round();
    *[any, whole, -0.0, f64::INFINITY, f64::NEG_INFINITY].choose(rng).unwrap()
}

fn ordered(rng: &mut SmallRng) -> Literal {
    match rng.random_range(0..4) {
        0 => Literal::Text(text(rng)),
        1 => Literal::Integer(rng.random::<i128>() >> rng.random_range(0..128)),
        2 => Literal::Real(real(rng)),
        _ => Literal::Timestamp(rng.random_range(timestamp::SPAN)),
    }
}

fn several<T>(rng: &mut SmallRng, counts: &[usize], item: impl Fn(&mut SmallRng) -> T) -> Vec<T> {
    (0..*counts.choose(rng).unwrap()).map(|_| item(rng)).collect()
}

fn tree(rng: &mut SmallRng, depth: u32) -> Filter {
    let bound = |rng: &mut SmallRng| if rng.random() { Included(ordered(rng)) } else { Excluded(ordered(rng)) };
    let place = |rng: &mut SmallRng| GeoPoint { lat: real(rng), lon: real(rng) };
    match rng.random_range(0..if depth == 0 { 12 } else { 28 }) {
        0 => Filter::Match(text(rng), several(rng, &[0, 1, 3], ordered)),
        1 => Filter::Match(text(rng), vec![Literal::Boolean(rng.random())]),
        2 => Filter::Range(text(rng), bound(rng), bound(rng)),
        3 => Filter::Range(text(rng), bound(rng), Unbounded),
        4 => Filter::Range(text(rng), Unbounded, bound(rng)),
        5 => Filter::Exists(text(rng)),
        6 => Filter::Ids(several(rng, &[0, 1, 3], text)),
        7 => Filter::Prefix(text(rng), text(rng)),
        8 => Filter::Place(text(rng), Region::Circle { center: place(rng), meters: real(rng) }),
        9 => Filter::Place(text(rng), Region::Box { south_west: place(rng), north_east: place(rng) }),
        10 => Filter::Like(text(rng), Like { pattern: text(rng), escape: text(rng), ignores_case: rng.random() }),
        11 => Filter::Words(text(rng), text(rng)),
        25.. => {
            // Within an ANY, `id` is a member.
            let inner = tree(rng, depth - 1);
            Filter::Element(
                text(rng),
                Box::new(if format!("{inner:?}").contains("Ids(") { Filter::EVERYTHING } else { inner }),
            )
        }
        12..15 => Filter::All(several(rng, &[0, 2, 3], |rng| tree(rng, depth - 1))),
        15..20 => Filter::Any(several(rng, &[0, 2, 3], |rng| tree(rng, depth - 1))),
        _ => tree(rng, depth - 1).negated(),
    }
}

#[test]
fn printing_then_parsing_gives_the_same_tree() {
    let mut rng = SmallRng::seed_from_u64(1);
    for _ in 0..10_000 {
        let filter = tree(&mut rng, 4);
        assert_eq!(filter.to_string().parse().as_ref(), Ok(&filter), "{filter}");
    }
}
