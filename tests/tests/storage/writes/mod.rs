//! Patches, and the service that takes writes.

mod calls;
mod model;
mod patches;
mod reading;
mod upkeep;

use std::collections::BTreeMap;

use fiber_proto::v1::{CountRequest, GetPointsRequest, Sample, WriteRequest, WriteResponse};
use fiber_tests::{Server, Writes, as_json, row};
use serde_json::{Value, json};

/// Each point's fields, by its id.
type Points = BTreeMap<String, Value>;

fn upsert(points: &[Value]) -> WriteRequest {
    WriteRequest { upsert: points.iter().map(row).collect(), ..Default::default() }
}

fn patch(rows: &[Value]) -> WriteRequest {
    WriteRequest { patch: rows.iter().map(row).collect(), ..Default::default() }
}

#[track_caller]
fn write(writer: &Server, request: WriteRequest) -> WriteResponse {
    Writes::to(&writer.address).write(request).unwrap()
}

/// The points under a filter, with some fields, once the searcher has reached a version.
#[track_caller]
fn read(searcher: &Server, min_version: &str, filter: &str, fields: &[&str]) -> Points {
    let sample = Some(Sample { count: 100_000, seed: 0, r#where: filter.into() });
    let fields = fields.iter().map(|&name| name.to_owned()).collect();
    let request = GetPointsRequest { sample, fields, min_version: min_version.into(), ..Default::default() };
    let points = searcher.get_points(request).unwrap().points.into_iter();
    points.map(|point| (point.id, as_json(&point.fields, &point.objects))).collect()
}

#[track_caller]
fn count(searcher: &Server, min_version: &str, filter: &str) -> u64 {
    let request = CountRequest { r#where: filter.into(), min_version: min_version.into(), ..Default::default() };
    searcher.count(request).unwrap().count
}

/// Every field is held by as many points as the description says.
#[track_caller]
fn assert_counts_are_true(searcher: &Server) {
    for field in searcher.describe().fields.iter().filter(|field| !field.stored_only) {
        assert_eq!(count(searcher, "", &format!("`{}` IS NOT NULL", field.name)), field.present, "{}", field.name);
    }
}

fn point(id: &str, fields: Value) -> Value {
    let mut point = fields;
    point["id"] = json!(id);
    point["vector"] = json!([1, crc32fast::hash(id.as_bytes()) % 97, id.len()]);
    point
}
