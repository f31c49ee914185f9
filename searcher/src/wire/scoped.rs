//! What a caller sees whose token has a filter: nothing that tells of the points outside it.

use fiber_common::filter::Predicate;
use fiber_common::index::PointId;
use fiber_common::search;
use fiber_common::segments::Segments;
use fiber_proto::v1::{self, Diagnostics};
use fiber_wire::Scope;

use crate::request_error::RequestError;

/// The points within the scope that have some ids, in the order of those.
pub fn find(
    index: &Segments,
    ids: &[String],
    scope: &Scope,
    is_cancelled: &dyn Fn() -> bool,
) -> Result<Vec<PointId>, RequestError> {
    let found = ids.iter().filter_map(|id| index.find(id));
    if !scope.is_narrow() {
        return Ok(found.collect());
    }
    let mut within =
        search::matching(index, &scope.narrow(index.schema(), Predicate::Ids(ids.to_vec()))?, is_cancelled)?;
    within.sort_unstable();
    Ok(found.filter(|point| within.binary_search(point).is_ok()).collect())
}

/// A plan gives the share of all points that match, and a walk names the points that it crosses.
pub fn diagnostics(asked: Diagnostics, scope: &Scope) -> Diagnostics {
    if scope.is_narrow() { Diagnostics::None } else { asked }
}

/// The work of a search depends on all points.
pub fn summary(summary: v1::Summary, scope: &Scope) -> v1::Summary {
    if !scope.is_narrow() {
        return summary;
    }
    let v1::Summary { index_version, search_micros, missing_shards, .. } = summary;
    v1::Summary { index_version, search_micros, missing_shards, ..Default::default() }
}
