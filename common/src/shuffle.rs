//! An order of all possible ids that a seed shuffles. A sample by it does not depend on how an index is built or sharded.

use std::collections::BinaryHeap;

/// Where an id stands. The samples of several shards merge by this, so every searcher of every release must compute the
/// same: hence no library's hasher.
pub fn place(seed: u64, id: &str) -> (u64, &str) {
    let mix = |state: u64| {
        let product = u128::from(state ^ 0x243f_6a88_85a3_08d3) * 0x9e37_79b9_7f4a_7c15;
        product as u64 ^ (product >> 64) as u64
    };
    (mix(id.bytes().fold(mix(seed), |state, byte| mix(state ^ u64::from(byte)))), id)
}

/// The `count` of some points that come first, in order.
pub fn first<'a, P: Copy + Ord>(
    seed: u64,
    count: usize,
    points: impl IntoIterator<Item = P>,
    id: impl Fn(P) -> &'a str,
) -> Vec<P> {
    let mut first = BinaryHeap::new();
    for point in points {
        let drawn = (place(seed, id(point)), point);
        if first.len() < count {
            first.push(drawn);
        } else if let Some(mut last) = first.peek_mut().filter(|last| drawn < **last) {
            *last = drawn;
        }
    }
    first.into_sorted_vec().into_iter().map(|(_, point)| point).collect()
}
