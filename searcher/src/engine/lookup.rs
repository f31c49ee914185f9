//! The requests that need no vector: counts, points by id or at random, and the index's description.

use fiber_common::filter::find_field;
use fiber_common::schema::{FieldId, Schema};
use fiber_common::search;
use fiber_proto::v1;

use crate::engine::reply_size::ReplySize;
use crate::engine::{Snapshot, sample};
use crate::limits::{self, within};
use crate::request_error::RequestError;
use crate::wire;
use crate::wire::schema::ReturnedFields;

const DEFAULT_FACET_VALUES: u32 = 10;

/// The fields of a count's facets, and how many values of each it wants.
pub fn facets(schema: &Schema, request: &v1::CountRequest) -> Result<(Vec<FieldId>, usize), RequestError> {
    within("the number of facets", request.facets.len(), 0..=limits::FACETS)?;
    let limit = within("facet_limit", request.facet_limit.unwrap_or(DEFAULT_FACET_VALUES), 1..=limits::FACET_VALUES)?;
    let fields = request.facets.iter().map(|name| find_field(schema, name)).collect::<Result<Vec<_>, _>>();
    Ok((fields.map_err(|error| RequestError::Invalid(format!("facets: {error}")))?, limit as usize))
}

/// What a sound request wants to see of each point.
pub fn check_points(schema: &Schema, request: &v1::GetPointsRequest) -> Result<ReturnedFields, RequestError> {
    within("the number of ids", request.ids.len(), 0..=limits::POINTS)?;
    if request.sample.is_some() && !request.ids.is_empty() {
        return Err(RequestError::Invalid("the request has both ids and sample: give one".into()));
    }
    ReturnedFields::new(schema, &request.fields, request.with_vector)
}

impl Snapshot {
    pub fn count(
        &self,
        request: v1::CountRequest,
        max_bytes: usize,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<v1::CountResponse, RequestError> {
        let schema = self.index.schema();
        let (fields, limit) = facets(schema, &request)?;
        let predicate = wire::filter::parse(request.filter, &request.r#where)?.bind(schema)?;

        let counts =
            self.vouched(true, || Ok(search::count(&self.index, &predicate, &fields, limit, is_cancelled)?))?;
        let counted = |(value, count)| v1::ValueCount { value: Some(wire::schema::value(value)), count };
        let facets = std::iter::zip(request.facets, counts.facets)
            .map(|(field, values)| v1::Facet { field, values: values.into_iter().map(counted).collect() })
            .collect();
        let reply = v1::CountResponse { count: counts.matches, facets, index_version: self.version.clone() };
        ReplySize::new(max_bytes).whole(reply)
    }

    pub fn get_points(
        &self,
        request: v1::GetPointsRequest,
        max_bytes: usize,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<v1::GetPointsResponse, RequestError> {
        let returned = check_points(self.index.schema(), &request)?;
        let size = ReplySize::new(max_bytes);
        let found: Vec<_> = match &request.sample {
            None => request.ids.iter().filter_map(|id| self.index.find(id)).collect(),
            Some(sample) => sample::draw(&self.index, sample, is_cancelled)?,
        };
        returned.fetch(&self.index, &found);
        let points =
            found.into_iter().map(|point| size.part(returned.point(&self.index, point))).collect::<Result<_, _>>()?;
        self.check_disk()?;
        size.whole(v1::GetPointsResponse { points, index_version: self.version.clone() })
    }

    pub fn describe(&self) -> v1::DescribeIndexResponse {
        let schema = self.index.schema();
        let degrees = self.index.degrees();
        v1::DescribeIndexResponse {
            graph: Some(v1::GraphStatistics {
                edges: degrees.total,
                min_degree: degrees.least,
                max_degree: degrees.most,
                bytes: degrees.bytes,
            }),
            clusters: self.index.clusters() as u64,
            ..wire::schema::description(
                &self.name,
                &self.version,
                schema,
                self.index.points() as u64,
                1,
                self.built_at,
                &self.model,
            )
        }
    }
}
