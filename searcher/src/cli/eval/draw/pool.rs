//! A sample of an index's points, with their values.

use std::collections::BTreeMap;

use anyhow::ensure;
use fiber_common::filter::Filter;
use fiber_proto::v1;
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;

use crate::cli::eval::draw::column::Column;
use crate::cli::source::Source;

/// The most fields of one type that filters are drawn on.
const FIELDS_PER_TYPE: usize = 24;
/// Points whose values one call asks for.
const POINTS_PER_CALL: usize = 250;

pub struct Pool {
    pub ids: Vec<String>,
    /// The fields that a filter may test and that some of these points hold, in a group for each type.
    pub columns: Vec<Vec<Column>>,
}

/// The ids of up to `count` points that satisfy the filter.
pub fn sample(source: &Source, count: u32, seed: u64, filter: &Filter) -> anyhow::Result<Vec<String>> {
    let sample = Some(v1::Sample { count, seed, r#where: filter.to_string() });
    let points = source.get_points(v1::GetPointsRequest { sample, ..Default::default() })?;
    Ok(points.into_iter().map(|point| point.id).collect())
}

impl Pool {
    pub fn fetch(
        source: &Source,
        index: &v1::DescribeIndexResponse,
        ids: Vec<String>,
        seed: u64,
    ) -> anyhow::Result<Self> {
        ensure!(index.points > 0, "version {} has no points to make queries from: add some first", index.version);
        ensure!(!ids.is_empty(), "the searcher gave no sample of its points: upgrade it, or give --tests");
        let mut fields = Vec::from_iter(index.fields.iter().filter(|field| !field.stored_only && field.present > 0));
        fields.sort_by_key(|field| &field.name);
        fields.shuffle(&mut SmallRng::seed_from_u64(seed));
        let mut by_type = BTreeMap::<_, Vec<_>>::new();
        fields.into_iter().for_each(|field| by_type.entry(field.r#type).or_default().push(field.name.clone()));
        by_type.values_mut().for_each(|names| names.truncate(FIELDS_PER_TYPE));

        let names = Vec::from_iter(by_type.values().flatten().cloned());
        let points = fetch(source, &ids, &v1::GetPointsRequest { fields: names, ..Default::default() })?;
        let group =
            |names: Vec<String>| Vec::from_iter(names.into_iter().filter_map(|name| Column::new(name, &points)));
        let columns = by_type.into_values().map(group).filter(|group| !group.is_empty()).collect();
        Ok(Self { ids: points.into_iter().map(|point| point.id).collect(), columns })
    }
}

/// Up to `count` points with their vectors, and at least one.
pub fn with_vectors(source: &Source, count: usize, seed: u64) -> anyhow::Result<Vec<v1::Point>> {
    let ids = sample(source, count as u32, seed, &Filter::EVERYTHING)?;
    fetch(source, &ids, &v1::GetPointsRequest { with_vector: true, ..Default::default() })
}

/// What a request asks of each of some points.
fn fetch(source: &Source, ids: &[String], request: &v1::GetPointsRequest) -> anyhow::Result<Vec<v1::Point>> {
    let mut points = Vec::new();
    ids.chunks(POINTS_PER_CALL).try_for_each(|ids| fetch_some(source, ids, request, &mut points))?;
    ensure!(!points.is_empty(), "the index was replaced while tests were drawn: run again");
    Ok(points)
}

/// Asks in halves where a call fails, because long values can pass a searcher's limit on a reply.
fn fetch_some(
    source: &Source,
    ids: &[String],
    request: &v1::GetPointsRequest,
    points: &mut Vec<v1::Point>,
) -> anyhow::Result<()> {
    match source.get_points(v1::GetPointsRequest { ids: ids.into(), ..request.clone() }) {
        Err(_) if ids.len() > 1 => {
            ids.chunks(ids.len().div_ceil(2)).try_for_each(|half| fetch_some(source, half, request, points))
        }
        found => found.map(|found| points.extend(found)),
    }
}
