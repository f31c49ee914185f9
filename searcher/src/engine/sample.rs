//! Points at random: those whose ids come first in an order that the seed shuffles.

use std::collections::BinaryHeap;

use fiber_common::index::PointId;
use fiber_common::search;
use fiber_common::segments::Segments;
use fiber_proto::v1;

use crate::limits::{self, within};
use crate::request_error::RequestError;
use crate::wire;

/// In the order of [`place`].
pub fn draw(
    index: &Segments,
    sample: &v1::Sample,
    is_cancelled: &dyn Fn() -> bool,
) -> Result<Vec<PointId>, RequestError> {
    let count = within("sample.count", sample.count as usize, 1..=limits::POINTS)?;
    let predicate = wire::filter::parse(None, &sample.r#where)?.bind(index.schema())?;
    let mut first = BinaryHeap::new();
    for point in search::matching(index, &predicate, is_cancelled)? {
        let drawn = (place(sample.seed, index.id(point)), point);
        if first.len() < count {
            first.push(drawn);
        } else if let Some(mut last) = first.peek_mut().filter(|last| drawn < **last) {
            *last = drawn;
        }
    }
    Ok(first.into_sorted_vec().into_iter().map(|(_, point)| point).collect())
}

/// Where an id stands in the seed's order. The samples of several shards merge by sorting on this and keeping the first
/// `count`, so every searcher of every release must compute the same: hence no library's hasher.
pub fn place(seed: u64, id: &str) -> (u64, &str) {
    let mix = |state: u64| {
        let product = u128::from(state ^ 0x243f_6a88_85a3_08d3) * 0x9e37_79b9_7f4a_7c15;
        product as u64 ^ (product >> 64) as u64
    };
    (mix(id.bytes().fold(mix(seed), |state, byte| mix(state ^ u64::from(byte)))), id)
}
