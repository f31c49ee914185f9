//! The vectors as given, and narrowed to eight and sixteen bits.
//!
//! Approximate searches rank by a *key*, larger for nearer. For cosine it is −½‖q − x‖² of the unit vectors, for L2
//! that of the vectors as given, and for dot the product itself. The first two are unchanged by a shift, so their
//! vectors are centered before they are narrowed.

use rkyv::{Archive, Serialize};

use crate::archive::Array;
use crate::kernels::Line;

/// Row after row in each array.
#[derive(Archive, Serialize)]
pub struct Vectors {
    /// As given.
    pub given: Array<f32>,
    /// The length of each.
    pub norms: Array<f32>,
    /// Taken off before narrowing; zeros for dot.
    pub center: Array<f32>,
    /// The leading eight bits.
    pub coarse: Array<Line>,
    /// The next eight, or nothing where final scores come from `given`.
    pub fine: Array<Line>,
    /// The worth of a coarse step, and the part of the key that does not depend on the query.
    pub scales_and_biases: Array<[f32; 2]>,
}

impl ArchivedVectors {
    pub(super) fn is_sound(&self, points: usize, dimensions: usize) -> bool {
        let lines = points * dimensions.div_ceil(64);
        self.given.len() == points * dimensions
            && [self.norms.len(), self.scales_and_biases.len()] == [points; 2]
            && self.center.len() == dimensions
            && self.coarse.len() == lines
            && [0, lines].contains(&self.fine.len())
    }
}
