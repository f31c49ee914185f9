//! Filters against a schema: names, types, exact numbers and depth.

use fiber_common::filter::{Filter, FilterError, Literal, MAX_DEPTH, Predicate};
use fiber_common::schema::{Field, FieldId, FieldType, Metric, Schema, SortValue};

fn schema() -> Schema {
    let fields = [
        ("stock", FieldType::Integer),
        ("price", FieldType::Real),
        ("colour", FieldType::Text),
        ("sizes", FieldType::Integer),
        ("sale", FieldType::Boolean),
        ("added", FieldType::Timestamp),
        ("shop", FieldType::Geo),
        ("manufacturer.city", FieldType::Text),
        ("body", FieldType::Text),
    ];
    let field = |(name, kind): (&str, _)| Field {
        words: None,
        name: name.into(),
        kind,
        list: name == "sizes",
        indexed: name != "body",
        present: 1,
    };
    Schema { dimensions: 2, metric: Metric::Cosine, fields: fields.map(field).into(), object_lists: Vec::new() }
}

fn bind(text: &str) -> Result<Predicate, FilterError> {
    text.parse::<Filter>()?.bind(&schema())
}

fn admits(text: &str, sort_value: SortValue) -> bool {
    let Ok(Predicate::SortValues(_, ranges)) = bind(text) else { panic!("{text} is no test of sort_values") };
    ranges.iter().any(|range| range.contains(&sort_value))
}

#[test]
fn integers_and_reals_compare_without_rounding() {
    let (integer, real) = (SortValue::integer, SortValue::real);
    let two_53 = 9_007_199_254_740_992_i64;
    for (text, inside, outside) in [
        ("stock < -2.5", integer(-3), integer(-2)),
        ("stock > -2.5", integer(-2), integer(-3)),
        ("stock > 2.0", integer(3), integer(2)),
        ("stock IN (2.5, 3.0)", integer(3), integer(2)),
        ("stock = 9007199254740992.0", integer(two_53), integer(two_53 + 1)),
        ("stock = 9007199254740993.0", integer(two_53 + 1), integer(two_53)),
        ("-9223372036854775809 < stock < 0", integer(i64::MIN), integer(0)),
        ("0 < stock < 1e300", integer(i64::MAX), integer(0)),
        ("-INFINITY < stock <= 0", integer(i64::MIN), integer(1)),
        ("price >= 9007199254740993", real(two_53 as f64 + 2.0), real(two_53 as f64)),
        ("price < 9007199254740993", real(two_53 as f64), real(two_53 as f64 + 2.0)),
        ("price <= 9007199254740995", real(two_53 as f64 + 2.0), real(two_53 as f64 + 4.0)),
        ("price <= -9007199254740993", real(-two_53 as f64 - 2.0), real(-two_53 as f64)),
        ("price IN (9007199254740993, 0)", real(-0.0), real(two_53 as f64)),
        ("price > -0.0", real(5e-324), real(0.0)),
        ("price < INFINITY", real(f64::MAX), real(f64::INFINITY)),
        ("added > '1970-01-01'", SortValue::timestamp(1), SortValue::timestamp(0)),
    ] {
        assert!(admits(text, inside) && !admits(text, outside), "{text}");
    }
}

#[test]
fn refusals_name_the_field_the_value_and_the_way_out() {
    for (text, words) in [
        ("COLOR = 'red'", "no field \"COLOR\": the nearest is \"colour\""),
        ("city = 'Oslo'", "the nearest is \"manufacturer.city\""),
        ("size CONTAINS ALL ()", "the nearest is \"sizes\""),
        ("body = 'x'", "\"body\" is stored but not indexed"),
        ("colour = 3", "text field \"colour\" cannot be tested with 3: use =, IN, STARTS WITH"),
        ("stock = '3'", "the text \"3\": compare it with a number"),
        ("sale = 1", "use = true"),
        ("sale > false", "a range"),
        ("stock STARTS WITH '1'", "a prefix"),
        ("added > 1709251200", "such as '2024-03-01'"),
        ("shop = 1", "GEO_RADIUS"),
        ("GEO_RADIUS(stock, 0, 0, 1)", "a place"),
        ("GEO_RADIUS(shop, 0, 181, 1)", "longitude 181"),
        ("GEO_RADIUS(shop, 0, 0, -1)", "radius is -1"),
        ("GEO_BOX(shop, 2, 0, 1, 1)", "swap them"),
    ] {
        let message = bind(text).unwrap_err().to_string();
        assert!(message.contains(words), "{text}: {message}");
    }
    let nan = Filter::Match("price".into(), vec![Literal::Real(f64::NAN)]);
    assert!(nan.bind(&schema()).unwrap_err().to_string().contains("NaN"));
}

#[test]
fn a_tree_is_held_to_the_same_depth_as_text() {
    let nested = |depth| (0..depth).fold(Filter::Exists("sale".into()), |inner, _| inner.negated()).bind(&schema());
    let deepest = (0..MAX_DEPTH).fold(Predicate::Exists(FieldId(4)), |inner, _| Predicate::Not(Box::new(inner)));
    assert_eq!(nested(MAX_DEPTH), Ok(deepest));
    assert_eq!(nested(MAX_DEPTH + 1), Err(FilterError::TooDeep));
}
