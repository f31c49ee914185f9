//! Chooses the points that a walk expands.

use crate::kernels::{self, Buffer};
use crate::search::cascade::{SPENT, Scored};
use crate::search::visited::VisitedSet;

/// The matches that a walk may expand next, each with its estimate or its key. A point may stand in it twice.
#[derive(Debug, Default)]
pub(super) struct Frontier {
    points: Buffer<u32>,
    keys: Buffer<f32>,
    /// The places of those that reach the bar, and their keys.
    places: Buffer<u32>,
    reaching: Buffer<f32>,
}

impl Frontier {
    pub(super) fn clear(&mut self) {
        self.points.clear();
        self.keys.clear();
    }

    /// Adds some matches, with `shift` added to their keys.
    pub(super) fn add(&mut self, scored: Scored<'_>, shift: f32) {
        self.points.extend(scored.points);
        self.keys.spare(scored.keys.len()).iter_mut().zip(scored.keys).for_each(|(slot, key)| *slot = key + shift);
        self.keys.advance(scored.keys.len());
    }

    /// Finds the unexpanded points that reach the `bar`, and counts them.
    pub(super) fn find(&mut self, bar: f32, expanded: &VisitedSet) -> usize {
        let Self { points, keys, places, .. } = self;
        places.clear();
        kernels::positions_at_least(keys, bar.max(f32::MIN), places);
        places.retain(|at| !expanded.contains(points[at as usize]));
        places.len()
    }

    /// Replaces `out` with about `count` of the best that were found, and marks them as expanded.
    pub(super) fn choose(&mut self, count: usize, expanded: &mut VisitedSet, out: &mut Buffer<u32>) {
        let Self { points, keys, places, reaching } = self;
        let within = places.len();
        if within > count + count / 2 {
            reaching.reset(within).iter_mut().zip(&places[..]).for_each(|(slot, &at)| *slot = keys[at as usize]);
            let least = kernels::kth_largest(reaching, count, count / 3, f32::MIN);
            places.retain(|at| keys[at as usize] >= least);
            // Copies of one vector all tie.
            places.truncate(2 * count);
        }
        for (slot, &at) in out.reset(places.len()).iter_mut().zip(&places[..]) {
            *slot = points[at as usize];
            keys[at as usize] = SPENT;
        }
        expanded.insert_new(out);
    }
}
