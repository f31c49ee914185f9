//! How many true neighbours a walk has yet to see, judged from how often it has seen the best points so far.
//!
//! Points near one query link to each other. If each of the best was reached by many edges, few such points can have
//! been reached by none. So the number reached by just one edge estimates the number unseen (Good, 1953).

use super::marks::Marks;
use crate::index::{ClusterId, Index};

/// What a point counts for, by its sightings. One that only a cluster gave shows that the edges miss such points.
const WEIGHTS: [f32; 5] = [2.5, 1.0, 0.4, 0.15, 0.0];
/// Points that are added to those outside the covered clusters, so that a small sample does not put their share at 0.
const PRIOR: f32 = 3.0;
/// What the count is multiplied by if the atlas rules out every unread cluster.
const LEAST_FACTOR: f32 = 0.2;
/// The unread clusters that [`is_connected`] is given, and the share of them that must have been entered.
pub(super) const UPCOMING: usize = 8;
const ENTERED_SHARE: f32 = 0.6;

/// The estimate, as a share of the `best` points so far. `share_left` is the share of the fiber that a scan would still
/// read.
pub(super) fn unseen_share(marks: &Marks, best: &[u32], share_left: f32) -> f32 {
    let mut rarely_seen = 0.0;
    let mut uncovered = 0.0;
    for mark in best.iter().map(|&point| marks.get(point)) {
        rarely_seen += WEIGHTS[usize::from(mark.sightings()).min(WEIGHTS.len() - 1)];
        uncovered += f32::from(u8::from(!mark.is_covered()));
    }
    // Nothing is unseen in the covered clusters, so only the share of neighbours that lie outside them is at risk.
    let count = best.len() as f32;
    let at_risk = (uncovered + PRIOR) / (count + PRIOR);
    // The less the atlas can rule out, the farther the query is from every point. Its neighbours then lie in several
    // groups with few edges between them, and a whole group can go unseen.
    rarely_seen / count * at_risk * (LEAST_FACTOR + share_left)
}

/// Whether edges have led into most of the best unread clusters. If not, the graph falls apart around this query, and
/// [`unseen_share`] knows nothing of the parts that the walk has not entered.
pub(super) fn is_connected(marks: &Marks, index: &Index, upcoming: impl Iterator<Item = ClusterId>) -> bool {
    let mut clusters = 0.0;
    let mut entered = 0.0;
    for cluster in upcoming {
        clusters += 1.0;
        entered += f32::from(u8::from(marks.has_entered(index.members(cluster))));
    }
    entered >= ENTERED_SHARE * clusters
}
