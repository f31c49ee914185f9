//! The vectors at full precision, and narrowed to eight and sixteen bits.
//!
//! Approximate searches rank by a *key*, larger for nearer. For cosine it is −½‖q − x‖² of the unit vectors, for L2
//! that of the vectors as given, and for dot the product itself. The first two are unchanged by a shift, so their
//! vectors are centered before they are narrowed.

use rkyv::{Archive, Serialize};

use super::Array;
use crate::kernels::{self, Line, RowPlane};

/// How the vectors are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Archive, Serialize, rkyv::Deserialize, clap::ValueEnum)]
pub enum Precision {
    /// As given.
    F32,
    /// Rounded to eleven bits.
    F16,
}

impl std::fmt::Display for Precision {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(if *self == Self::F32 { "f32" } else { "f16" })
    }
}

/// The vectors that `exact` scores and `with_vector` returns, row after row.
#[derive(Archive, Serialize)]
pub enum Full {
    /// As given.
    F32(Array<f32>),
    /// Rounded to `binary16`.
    F16 {
        /// Each coordinate, in its vector's unit.
        halves: Array<u16>,
        /// A power of two for each vector, so that one of any size keeps eleven bits.
        units: Array<f32>,
    },
}

/// Row after row in each array.
#[derive(Archive, Serialize)]
pub struct Vectors {
    /// All the others are made from these.
    pub full: Full,
    /// The length of each.
    pub norms: Array<f32>,
    /// Taken off before narrowing; zeros for dot.
    pub center: Array<f32>,
    /// Each point's coarse row, which has the leading eight bits. If there is a fine plane, the point's fine row with
    /// the next eight follows it, so that one read from a disk fetches both.
    pub rows: Array<Line>,
    /// Empty, but in format 1, which keeps the fine plane here.
    pub fine: Array<Line>,
    /// The worth of a coarse step, and the part of the key that does not depend on the query.
    pub scales_and_biases: Array<[f32; 2]>,
}

impl ArchivedVectors {
    /// The lines in one row.
    #[inline]
    fn row_lines(&self) -> usize {
        self.center.len().div_ceil(64)
    }

    #[inline]
    fn is_interleaved(&self) -> bool {
        self.rows.len() > self.norms.len().saturating_mul(self.row_lines())
    }

    /// Without one, final scores come from the full vectors.
    #[inline]
    pub(crate) fn has_fine_plane(&self) -> bool {
        self.is_interleaved() || !self.fine.is_empty()
    }

    #[inline]
    pub(crate) fn coarse(&self) -> RowPlane<'_> {
        RowPlane { lines: &self.rows, stride: self.row_lines() << usize::from(self.is_interleaved()) }
    }

    /// The fine plane, if there is one.
    #[inline]
    pub(crate) fn fine(&self) -> RowPlane<'_> {
        let lines = self.row_lines();
        match self.is_interleaved() {
            true => RowPlane { lines: &self.rows[lines..], stride: 2 * lines },
            false => RowPlane { lines: &self.fine, stride: lines },
        }
    }

    /// The coordinates of all the full vectors.
    pub(super) fn full_bytes(&self) -> &[u8] {
        match &self.full {
            ArchivedFull::F32(given) => bytemuck::cast_slice(given),
            ArchivedFull::F16 { halves, .. } => bytemuck::cast_slice(halves),
        }
    }

    /// A point's vector, in place or widened into `room`.
    #[inline]
    pub(crate) fn full<'a>(&'a self, point: u32, room: &'a mut Vec<f32>) -> &'a [f32] {
        let (start, dimensions) = (point as usize * self.center.len(), self.center.len());
        match &self.full {
            ArchivedFull::F32(given) => &given[start..][..dimensions],
            ArchivedFull::F16 { halves, units } => {
                room.resize(dimensions, 0.0);
                kernels::widen(&halves[start..][..dimensions], units[point as usize], room);
                room
            }
        }
    }

    /// Asks for the start of what scoring a point at full precision reads.
    #[inline]
    pub(crate) fn prefetch_full(&self, point: u32) {
        const LEADING: usize = 384;
        let (start, len) = (point as usize * self.center.len(), self.center.len().min(LEADING));
        kernels::prefetch(&self.norms[point as usize]);
        match &self.full {
            ArchivedFull::F32(given) => kernels::prefetch_all(&given[start..][..len]),
            ArchivedFull::F16 { halves, units } => {
                kernels::prefetch(&units[point as usize]);
                kernels::prefetch_all(&halves[start..][..len]);
            }
        }
    }

    pub(crate) fn precision(&self) -> Precision {
        match self.full {
            ArchivedFull::F32(_) => Precision::F32,
            ArchivedFull::F16 { .. } => Precision::F16,
        }
    }

    pub(super) fn is_sound(&self, points: usize, dimensions: usize) -> bool {
        let lines = points * dimensions.div_ceil(64);
        let is_whole = match &self.full {
            ArchivedFull::F32(given) => given.len() == points * dimensions,
            ArchivedFull::F16 { halves, units } => halves.len() == points * dimensions && units.len() == points,
        };
        is_whole
            && [self.norms.len(), self.scales_and_biases.len()] == [points; 2]
            && self.center.len() == dimensions
            && [[lines, 0], [2 * lines, 0], [lines, lines]].contains(&[self.rows.len(), self.fine.len()])
    }
}
