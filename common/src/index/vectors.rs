//! The vectors at full precision, and narrowed to eight and sixteen bits.
//!
//! Approximate searches rank by a *key*, larger for nearer. For cosine it is −½‖q − x‖² of the unit vectors, for L2
//! that of the vectors as given, and for dot the product itself. The first two are unchanged by a shift, so their
//! vectors are centered before they are narrowed.

use rkyv::{Archive, Serialize};

use super::array::Array;
use super::contents::Contents;
use super::sections::{InPlace, Kind, Misfit, Section, Sections, Temperature};
use crate::kernels::{self, Line, RowPlane};

pub(crate) static VECTORS: Kind<Full> = Kind::required("vectors", 1);
pub(crate) static NORMS: Kind<Array<f32>> = Kind::required("vectors.norms", 1);
pub(crate) static CENTER: Kind<Array<f32>> = Kind::required("rows.center", 1);
pub(crate) static ROW_TERMS: Kind<Array<[f32; 2]>> = Kind::required("rows.terms", 1);
/// Each point's coarse row, which has the leading eight bits.
pub(crate) static COARSE_ROWS: Kind<Array<Line>> = Kind::required("rows.coarse", 1);
/// Each point's fine row, with the next eight. It goes with [`COARSE_ROWS`].
pub(crate) static FINE_ROWS: Kind<Array<Line>> = Kind::required("rows.fine", 1);
/// In place of those two, each point's coarse row and then its fine one, so that one read from a disk fetches both.
pub(crate) static BOTH_ROWS: Kind<Array<Line>> = Kind::required("rows.both", 1);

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

impl Section for Full {
    fn bulk(full: &ArchivedFull) -> &[u8] {
        full.bytes()
    }
}

impl ArchivedFull {
    /// The coordinates of all the vectors.
    pub(super) fn bytes(&self) -> &[u8] {
        match self {
            Self::F32(given) => bytemuck::cast_slice(given),
            Self::F16 { halves, .. } => bytemuck::cast_slice(halves),
        }
    }

    pub(crate) fn precision(&self) -> Precision {
        match self {
            Self::F32(_) => Precision::F32,
            Self::F16 { .. } => Precision::F16,
        }
    }
}

/// Without a fine plane, every query takes its final scores from the full vectors.
pub(crate) fn full_temperature(has_fine_plane: bool) -> Temperature {
    if has_fine_plane { Temperature::Cold } else { Temperature::Warm }
}

/// As a build makes them, row after row in each array.
pub struct Vectors {
    /// All the others are made from these.
    pub full: Full,
    /// The length of each.
    pub norms: Array<f32>,
    /// Taken off before narrowing; zeros for dot.
    pub center: Array<f32>,
    /// Each point's coarse row, and after it its fine one if there is a fine plane.
    pub rows: Array<Line>,
    /// Whether there is.
    pub has_fine_plane: bool,
    /// The worth of a coarse step, and the part of the key that does not depend on the query.
    pub scales_and_biases: Array<[f32; 2]>,
}

impl Vectors {
    /// Adds their sections.
    pub fn add_to(self, contents: &mut Contents) {
        contents.add(&VECTORS, "", full_temperature(self.has_fine_plane), self.full);
        contents.add(if self.has_fine_plane { &BOTH_ROWS } else { &COARSE_ROWS }, "", Temperature::Warm, self.rows);
        contents.add(&NORMS, "", Temperature::Hot, self.norms);
        contents.add(&CENTER, "", Temperature::Hot, self.center);
        contents.add(&ROW_TERMS, "", Temperature::Hot, self.scales_and_biases);
    }
}

/// Where the fine rows are.
#[derive(Clone)]
enum FineRows {
    None,
    AfterEachCoarseRow,
    Apart(InPlace<Array<Line>>),
}

/// [`Vectors`] in place.
#[derive(Clone)]
pub(crate) struct StoredVectors {
    pub(super) full: InPlace<Full>,
    pub(crate) norms: InPlace<Array<f32>>,
    pub(crate) center: InPlace<Array<f32>>,
    pub(super) rows: InPlace<Array<Line>>,
    fine: FineRows,
    pub(crate) scales_and_biases: InPlace<Array<[f32; 2]>>,
}

impl StoredVectors {
    pub(super) fn open(sections: &Sections) -> Result<Self, Misfit> {
        let (rows, fine) = match sections.get(&BOTH_ROWS, "")? {
            Some(both) => (both, FineRows::AfterEachCoarseRow),
            None => {
                let fine = sections.get(&FINE_ROWS, "")?.map_or(FineRows::None, FineRows::Apart);
                (sections.require(&COARSE_ROWS, "")?, fine)
            }
        };
        Ok(Self {
            full: sections.require(&VECTORS, "")?,
            norms: sections.require(&NORMS, "")?,
            center: sections.require(&CENTER, "")?,
            rows,
            fine,
            scales_and_biases: sections.require(&ROW_TERMS, "")?,
        })
    }

    /// The lines in one row.
    #[inline]
    fn row_lines(&self) -> usize {
        self.center.len().div_ceil(64)
    }

    #[inline]
    fn is_interleaved(&self) -> bool {
        matches!(self.fine, FineRows::AfterEachCoarseRow)
    }

    /// Without one, final scores come from the full vectors.
    #[inline]
    pub(crate) fn has_fine_plane(&self) -> bool {
        !matches!(self.fine, FineRows::None)
    }

    #[inline]
    pub(super) fn has_fine_rows_apart_on_disk(&self) -> bool {
        matches!(&self.fine, FineRows::Apart(fine) if fine.is_on_disk)
    }

    #[inline]
    pub(crate) fn coarse(&self) -> RowPlane<'_> {
        RowPlane { lines: &self.rows, stride: self.row_lines() << usize::from(self.is_interleaved()) }
    }

    /// The fine plane, if there is one.
    #[inline]
    pub(crate) fn fine(&self) -> RowPlane<'_> {
        let lines = self.row_lines();
        match &self.fine {
            FineRows::None => RowPlane { lines: &[], stride: lines },
            FineRows::AfterEachCoarseRow => RowPlane { lines: &self.rows[lines..], stride: 2 * lines },
            FineRows::Apart(fine) => RowPlane { lines: fine, stride: lines },
        }
    }

    /// A point's vector, in place or widened into `room`.
    #[inline]
    pub(crate) fn full<'a>(&'a self, point: u32, room: &'a mut Vec<f32>) -> &'a [f32] {
        let (start, dimensions) = (point as usize * self.center.len(), self.center.len());
        match &*self.full {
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
        match &*self.full {
            ArchivedFull::F32(given) => kernels::prefetch_all(&given[start..][..len]),
            ArchivedFull::F16 { halves, units } => {
                kernels::prefetch(&units[point as usize]);
                kernels::prefetch_all(&halves[start..][..len]);
            }
        }
    }

    pub(crate) fn precision(&self) -> Precision {
        self.full.precision()
    }

    pub(super) fn is_sound(&self, points: usize, dimensions: usize) -> bool {
        let lines = points * dimensions.div_ceil(64);
        let is_whole = match &*self.full {
            ArchivedFull::F32(given) => given.len() == points * dimensions,
            ArchivedFull::F16 { halves, units } => halves.len() == points * dimensions && units.len() == points,
        };
        is_whole
            && [self.norms.len(), self.scales_and_biases.len()] == [points; 2]
            && self.center.len() == dimensions
            && self.rows.len() == lines << usize::from(self.is_interleaved())
            && !matches!(&self.fine, FineRows::Apart(fine) if fine.len() != lines)
    }
}
