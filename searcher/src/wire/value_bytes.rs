//! A value as bytes that order as the values of its field do, which is how shards name groups and facets to each other.

use fiber_common::schema::{FieldType, SortValue, Value};

/// Each distinct value that a point holds, rising.
pub fn encode_distinct(held: Option<Value>) -> Vec<Vec<u8>> {
    let mut all: Vec<Vec<u8>> = match held {
        Some(Value::List(values)) => values.into_iter().map(encode).collect(),
        single => single.into_iter().map(encode).collect(),
    };
    all.sort_unstable();
    all.dedup();
    all
}

/// Of one value. A list has none of its own.
pub fn encode(value: Value) -> Vec<u8> {
    match value {
        Value::Text(text) => text.into_bytes(),
        // With its sign flipped, an integer's bytes order as it does.
        other => SortValue::of(&other).map_or_else(Vec::new, |SortValue(own)| (own ^ i128::MIN).to_be_bytes().to_vec()),
    }
}

/// The value that [`encode`] was given, if these are such bytes.
pub fn decode(bytes: Vec<u8>, kind: FieldType) -> Option<Value> {
    match kind {
        FieldType::Text => String::from_utf8(bytes).ok().map(Value::Text),
        _ => SortValue(i128::from_be_bytes(bytes.try_into().ok()?) ^ i128::MIN).value(kind),
    }
}
