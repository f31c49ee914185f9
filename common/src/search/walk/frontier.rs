//! Chooses the points that a walk expands.

use crate::kernels::{self, Buffer};
use crate::search::cascade::Scored;
use crate::search::visited::VisitedSet;

/// The matches that a walk may expand next, each with its estimate or its key. A point may stand in it twice.
#[derive(Debug, Default)]
pub(super) struct Frontier {
    points: Buffer<u32>,
    keys: Buffer<f32>,
    /// The places of those among the first `looked_at` that reach the last `bar`.
    places: Buffer<u32>,
    looked_at: usize,
    bar: f32,
    reaching: Buffer<f32>,
}

impl Frontier {
    pub(super) fn clear(&mut self) {
        self.points.clear();
        self.keys.clear();
        self.places.clear();
        self.looked_at = 0;
    }

    /// Adds some matches, with `shift` added to their keys.
    pub(super) fn add(&mut self, scored: Scored<'_>, shift: f32) {
        self.points.extend(scored.points);
        self.keys.spare(scored.keys.len()).iter_mut().zip(scored.keys).for_each(|(slot, key)| *slot = key + shift);
        self.keys.advance(scored.keys.len());
    }

    /// Finds the unexpanded points that reach the `bar`, and counts them.
    pub(super) fn find(&mut self, bar: f32, expanded: &VisitedSet) -> usize {
        let Self { points, keys, places, looked_at, .. } = self;
        let bar = bar.max(f32::MIN);
        // The bar mostly rises, and what lay under it then stays there.
        if bar < std::mem::replace(&mut self.bar, bar) {
            places.clear();
            *looked_at = 0;
        }
        let (first, known) = (std::mem::replace(looked_at, keys.len()), places.len());
        kernels::positions_at_least(&keys[first..], bar, places);
        places[known..].iter_mut().for_each(|at| *at += first as u32);
        places.retain(|at| (keys[at as usize] >= bar) & !expanded.contains(points[at as usize]));
        places.len()
    }

    /// Replaces `out` with about `count` of the best that were found, and marks them as expanded.
    pub(super) fn choose(&mut self, count: usize, expanded: &mut VisitedSet, out: &mut Buffer<u32>) {
        let Self { points, keys, places, reaching, .. } = self;
        out.clear();
        out.extend(places);
        if places.len() > count + count / 2 {
            reaching.reset(places.len()).iter_mut().zip(&places[..]).for_each(|(slot, &at)| *slot = keys[at as usize]);
            let least = kernels::kth_largest(reaching, count, count / 3, f32::MIN);
            out.retain(|at| keys[at as usize] >= least);
            // Copies of one vector all tie.
            out.truncate(2 * count);
        }
        out.iter_mut().for_each(|at| *at = points[*at as usize]);
        expanded.insert_new(out);
    }
}
