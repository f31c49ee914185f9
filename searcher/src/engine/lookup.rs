//! The requests that need no vector: counts, lists, points by id or at random, and the index's description.

use fiber_common::filter::Predicate;
use fiber_common::schema::Schema;
use fiber_common::search;
use fiber_proto::peer::v1::{Listed, Listing};
use fiber_proto::prost::Message;
use fiber_proto::v1;
use fiber_wire::Scope;

use crate::engine::reply_size::ReplySize;
use crate::engine::{Snapshot, sample};
use crate::limits::{self, within};
use crate::request_error::RequestError;
use crate::wire;
use crate::wire::schema::ReturnedFields;

/// The bytes at which a listing is cut. It is well under a client's limit on a message.
pub const LISTING_BYTES: usize = limits::CLIENT_MESSAGE_BYTES / 4;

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
        mut request: v1::CountRequest,
        scope: &Scope,
        max_bytes: usize,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<v1::CountResponse, RequestError> {
        let (schema, limit) = (self.index.schema(), wire::facets::complete(&mut request)?);
        let (predicate, facets) = wire::facets::bind(schema, &request, scope)?;
        let counts =
            self.vouched(true, || Ok(search::count(&self.index, &predicate, &facets, limit, is_cancelled)?))?;
        let facets = facets
            .each
            .iter()
            .zip(counts.facets)
            .map(|(facet, counts)| wire::facets::message(schema.field(facet.field), counts));
        let reply =
            v1::CountResponse { count: counts.matches, facets: facets.collect(), index_version: self.version.clone() };
        ReplySize::new(max_bytes).whole(reply)
    }

    /// The first points of a scan.
    pub fn list(
        &self,
        request: &v1::ScanRequest,
        scope: &Scope,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<Listing, RequestError> {
        let (index, schema) = (&self.index, self.index.schema());
        let returned = ReturnedFields::new(schema, &request.fields, request.with_vector)?;
        let predicate =
            scope.narrow(schema, wire::filter::parse(request.filter.clone(), &request.r#where)?.bind(schema)?)?;
        let order = wire::scan::order(schema, &request.order_by)?;
        let after = wire::scan::position(schema, order, &request.cursor)?;
        let count = within("limit", request.limit() as usize, 1..=limits::LISTED_POINTS)?;
        self.vouched(self.has_cache(), || {
            // One more shows whether any follow.
            let found = search::list(index, &predicate, order, after.as_ref(), count + 1, is_cancelled)?;
            let (mut points, mut bytes) = (Vec::new(), 0);
            'listing: for some in found[..count.min(found.len())].chunks(limits::FILLED_HITS) {
                index.prefetch_ids(some.iter().copied());
                returned.fetch(index, some);
                for &point in some {
                    let key = search::value_by(index, order, point).map(wire::value_bytes::encode);
                    let listed = Listed { point: Some(returned.point(index, point)), key };
                    bytes += listed.encoded_len();
                    if bytes > LISTING_BYTES && !points.is_empty() {
                        break 'listing;
                    }
                    points.push(listed);
                }
            }
            Ok(Listing { is_cut: points.len() < found.len(), points })
        })
    }

    pub fn get_points(
        &self,
        request: v1::GetPointsRequest,
        scope: &Scope,
        max_bytes: usize,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<v1::GetPointsResponse, RequestError> {
        let returned = check_points(self.index.schema(), &request)?;
        let size = ReplySize::new(max_bytes);
        let found: Vec<_> = match &request.sample {
            None => wire::scoped::find(&self.index, &request.ids, scope, is_cancelled)?,
            Some(sample) => sample::draw(&self.index, sample, scope, is_cancelled)?,
        };
        returned.fetch(&self.index, &found);
        let points =
            found.into_iter().map(|point| size.part(returned.point(&self.index, point))).collect::<Result<_, _>>()?;
        self.check_disk()?;
        size.whole(v1::GetPointsResponse { points, index_version: self.version.clone() })
    }

    /// Within a narrow scope it counts that scope's points, and says nothing of the graph.
    pub fn describe(
        &self,
        scope: &Scope,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<v1::DescribeIndexResponse, RequestError> {
        let mut description = self.describe_all();
        if scope.is_narrow() {
            let within = scope.narrow(self.index.schema(), Predicate::EVERYTHING)?;
            let (points, present) =
                self.vouched(self.has_cache(), || Ok(search::present(&self.index, &within, is_cancelled)?))?;
            description.fields.iter_mut().zip(present).for_each(|(field, present)| field.present = present);
            (description.points, description.graph, description.clusters) = (points, None, 0);
        }
        Ok(description)
    }

    fn describe_all(&self) -> v1::DescribeIndexResponse {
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
