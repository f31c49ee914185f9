//! The `conditions` of a benchmark folder's tests, as a filter.

use anyhow::Context;
use fiber_common::quoted::Quoted;
use fiber_proto::v1::{self, filter::Kind, value};
use serde_json::Value;

/// `{"and": [{FIELD: TEST}, ...]}`, or the same with `or`. An empty object is no filter.
pub fn parse(conditions: &Value) -> anyhow::Result<v1::Filter> {
    let shape = r#"`conditions` must be null, {"and": [{FIELD: TEST}, ...]} or the same with "or""#;
    let joints = conditions.as_object().context(shape)?.iter().map(|(joint, terms)| {
        let mut filters = Vec::new();
        for term in terms.as_array().context(shape)? {
            for (field, test) in term.as_object().context(shape)? {
                let tests =
                    r#"{"match": {"value": V}}, {"range": {"gt": V, ...}} or {"geo": {"lat", "lon", "radius"}}"#;
                let wrong =
                    || format!("the condition on {} is {}: give {tests}", Quoted(field), Quoted(&test.to_string()));
                filters.push(filter(parse_test(field, test).with_context(wrong)?));
            }
        }
        match joint.as_str() {
            "and" => Ok(filter(Kind::All(v1::Filters { filters }))),
            "or" => Ok(filter(Kind::Any(v1::Filters { filters }))),
            _ => anyhow::bail!(shape),
        }
    });
    Ok(filter(Kind::All(v1::Filters { filters: joints.collect::<Result<_, _>>()? })))
}

fn filter(kind: Kind) -> v1::Filter {
    v1::Filter { kind: Some(kind) }
}

/// Nothing where any key would go unread.
fn parse_test(field: &str, test: &Value) -> Option<Kind> {
    let (kind, body) = test.as_object().filter(|test| test.len() == 1)?.iter().next()?;
    let field = field.to_owned();
    let body = body.as_object()?;
    match (kind.as_str(), body.len()) {
        ("match", 1) => Some(Kind::Match(v1::Match { field, values: vec![parse_value(body.get("value")?)?] })),
        ("range", _) => {
            let mut range = v1::Range { field, ..Default::default() };
            for (name, value) in body.iter().filter(|(_, value)| !value.is_null()) {
                let bounds =
                    [("gt", &mut range.gt), ("gte", &mut range.gte), ("lt", &mut range.lt), ("lte", &mut range.lte)];
                *bounds.into_iter().find(|(known, _)| known == name)?.1 = Some(parse_value(value)?);
            }
            Some(Kind::Range(range))
        }
        ("geo", 3) => {
            let number = |key: &str| body.get(key)?.as_f64();
            let center = Some(v1::GeoPoint { lat: number("lat")?, lon: number("lon")? });
            Some(Kind::GeoRadius(v1::GeoRadius { field, center, meters: number("radius")? }))
        }
        _ => None,
    }
}

fn parse_value(value: &Value) -> Option<v1::Value> {
    let kind = match value {
        Value::String(text) => value::Kind::Text(text.clone()),
        Value::Bool(boolean) => value::Kind::Boolean(*boolean),
        _ => value.as_i64().map(value::Kind::Integer).or(value.as_f64().map(value::Kind::Real))?,
    };
    Some(v1::Value { kind: Some(kind) })
}
