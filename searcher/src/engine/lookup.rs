//! The requests that need no vector: counts, points by id or at random, and the index's description.

use fiber_common::filter::find_field;
use fiber_common::search;
use fiber_proto::v1;

use crate::engine::reply_size::ReplySize;
use crate::engine::{Snapshot, sample};
use crate::limits::{self, within};
use crate::refusal::Refusal;
use crate::wire;
use crate::wire::schema::Projection;

const DEFAULT_FACET_VALUES: u32 = 10;

impl Snapshot {
    pub fn count(&self, request: v1::CountRequest, max_bytes: usize) -> Result<v1::CountResponse, Refusal> {
        let schema = self.index.schema();
        within("the number of facets", request.facets.len(), 0..=limits::FACETS)?;
        let limit =
            within("facet_limit", request.facet_limit.unwrap_or(DEFAULT_FACET_VALUES), 1..=limits::FACET_VALUES)?;
        let fields = request.facets.iter().map(|name| find_field(schema, name)).collect::<Result<Vec<_>, _>>();
        let fields = fields.map_err(|error| Refusal::Invalid(format!("facets: {error}")))?;
        let predicate = wire::filter::parse(request.filter, &request.r#where)?.bind(schema)?;

        let counts = search::count(&self.index, &predicate, &fields, limit as usize);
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
    ) -> Result<v1::GetPointsResponse, Refusal> {
        within("the number of ids", request.ids.len(), 0..=limits::POINTS)?;
        let projection = Projection::new(self.index.schema(), &request.fields, request.with_vector)?;
        let size = ReplySize::new(max_bytes);
        let found = match &request.sample {
            None => request.ids.iter().filter_map(|id| self.index.find(id)).collect(),
            Some(sample) if request.ids.is_empty() => sample::draw(&self.index, sample)?,
            Some(_) => return Err(Refusal::Invalid("the request has both ids and sample: give one".into())),
        };
        let points =
            found.into_iter().map(|point| size.part(projection.point(&self.index, point))).collect::<Result<_, _>>()?;
        size.whole(v1::GetPointsResponse { points, index_version: self.version.clone() })
    }

    pub fn describe(&self) -> v1::DescribeIndexResponse {
        let (schema, degrees) = (self.index.schema(), self.index.degrees());
        v1::DescribeIndexResponse {
            name: self.name.clone(),
            version: self.version.clone(),
            points: self.index.points() as u64,
            dimensions: schema.dimensions,
            metric: wire::schema::metric(schema.metric).into(),
            fields: schema.fields.iter().map(wire::schema::field).collect(),
            shards: 1,
            graph: Some(v1::GraphStatistics {
                edges: degrees.total,
                min_degree: degrees.least,
                max_degree: degrees.most,
                bytes: degrees.bytes,
            }),
            clusters: self.index.clusters() as u64,
        }
    }
}
