//! The facets of a count, as it asks for them and as it is given them.

use fiber_common::filter::{Predicate, ceiling, find_field};
use fiber_common::quoted::Quoted;
use fiber_common::schema::{Field, Schema, SortValue};
use fiber_common::search::{Facet, FacetCounts, Facets};
use fiber_proto::v1;
use fiber_wire::Scope;

use crate::limits::{self, within};
use crate::request_error::RequestError;
use crate::wire;

const DEFAULT_VALUES: u32 = 10;

/// Names each field that has ranges among the facets too, and gives how many values of each are wanted.
pub fn complete(request: &mut v1::CountRequest) -> Result<usize, RequestError> {
    within("the number of facets", request.facets.len().max(request.facet_ranges.len()), 0..=limits::FACETS)?;
    let unnamed = Vec::from_iter(request.facet_ranges.keys().filter(|name| !request.facets.contains(name)).cloned());
    request.facets.extend(unnamed);
    within("the number of facets", request.facets.len(), 0..=limits::FACETS)?;
    Ok(within("facet_limit", request.facet_limit.unwrap_or(DEFAULT_VALUES), 1..=limits::FACET_VALUES)? as usize)
}

/// Those of a [complete] request.
pub fn bind_each(schema: &Schema, request: &v1::CountRequest) -> Result<Vec<Facet>, RequestError> {
    let facet = |name: &String| {
        let field = find_field(schema, name).map_err(|error| RequestError::Invalid(format!("facets: {error}")))?;
        let edges = request.facet_ranges.get(name).map(|given| edges(schema.field(field), given)).transpose()?;
        Ok(Facet { field, edges: edges.unwrap_or_default() })
    };
    request.facets.iter().map(facet).collect()
}

/// The points that it counts, and what it counts among them.
pub fn bind(schema: &Schema, request: &v1::CountRequest, scope: &Scope) -> Result<(Predicate, Facets), RequestError> {
    let each = bind_each(schema, request)?;
    let own = wire::filter::parse(request.filter.clone(), &request.r#where)?.bind(schema)?;
    let elements = request.matching_elements.then(|| own.clone());
    Ok((scope.narrow(schema, own)?, Facets { each, elements }))
}

fn edges(field: &Field, given: &v1::Values) -> Result<Vec<SortValue>, RequestError> {
    within("the number of edges in facet_ranges", given.values.len(), 1..=limits::FACET_EDGES)?;
    let edge = |value: &v1::Value| {
        let literal = wire::filter::literal(&field.name, value.clone())?;
        ceiling(field, &literal).map_err(|error| RequestError::Invalid(format!("facet_ranges: {error}")))
    };
    let edges = given.values.iter().map(edge).collect::<Result<Vec<_>, _>>()?;
    if !edges.is_sorted() {
        return Err(RequestError::Invalid(format!(
            "facet_ranges: the edges of {} fall: give the least first",
            Quoted(&field.name)
        )));
    }
    Ok(edges)
}

pub fn message(field: &Field, FacetCounts { commonest, ends, ranges }: FacetCounts) -> v1::Facet {
    let counted = |(value, count)| v1::ValueCount { value: Some(wire::schema::value(value)), count };
    let (least, greatest) =
        ends.filter(|_| field.kind.has_ranges()).map(|ends| ends.map(wire::schema::value).into()).unzip();
    v1::Facet {
        field: field.name.clone(),
        values: commonest.into_iter().map(counted).collect(),
        least,
        greatest,
        range_counts: ranges,
    }
}
