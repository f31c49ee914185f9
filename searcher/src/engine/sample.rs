//! Points at random: those whose ids come first in an order that the seed shuffles.

use fiber_common::index::PointId;
use fiber_common::segments::Segments;
use fiber_common::{search, shuffle};
use fiber_proto::v1;
use fiber_wire::Scope;

use crate::limits::{self, within};
use crate::request_error::RequestError;
use crate::wire;

/// In the order of [`shuffle::place`].
pub fn draw(
    index: &Segments,
    sample: &v1::Sample,
    scope: &Scope,
    is_cancelled: &dyn Fn() -> bool,
) -> Result<Vec<PointId>, RequestError> {
    let count = within("sample.count", sample.count as usize, 1..=limits::POINTS)?;
    let predicate = scope.narrow(index.schema(), wire::filter::parse(None, &sample.r#where)?.bind(index.schema())?)?;
    let matches = search::matching(index, &predicate, is_cancelled)?;
    Ok(shuffle::first(sample.seed, count, matches, |point| index.id(point)))
}
