//! One cache line per point, from which a search estimates its key.
//!
//! A point is projected on the leading principal axes, and its offset from its cluster's center there is rounded to
//! a few bits per axis: more where the offsets spread more. A scale per point takes the bias out of the rounding
//! for queries near the point, as in RaBitQ (Gao and Long, 2024).

use rkyv::{Archive, Serialize};

use super::Array;
use super::Panels;
use super::sections::{Kind, Section};
use crate::kernels::{CODE_COLUMNS, Code, MAX_PLANES};

/// The section of the codes.
pub static CODES: Kind<Codes> = Kind::required("codes", 1);

impl Section for Codes {}

/// Axis `i` is column `i % CODE_COLUMNS` of plane `i / CODE_COLUMNS`.
#[derive(Archive, Serialize)]
pub struct Codes {
    /// The bits of each plane, from a byte's lowest.
    pub widths: Array<u8>,
    /// Orthonormal, or zeros where there are more axes than dimensions.
    pub axes: Panels,
    /// The distance between two levels on each axis.
    pub steps: Array<f32>,
    /// Each cluster's mean on the axes, with the bias that makes a product its key.
    pub centers: Panels,
    /// A cluster's best key is likely to be under `lift * base + offset + reach * spread`, where `base` is its
    /// center's key and `reach` is calibrated. The first two terms move the center out to where the best points lie:
    /// to the sphere for cosine, and to the cluster's longest vectors for dot.
    pub lifts: Array<f32>,
    /// See `lifts`.
    pub offsets: Array<f32>,
    /// See `lifts`. For dot it is per unit of the query's length.
    pub spreads: Array<f32>,
    /// One per point.
    pub points: Array<Code>,
}

impl ArchivedCodes {
    pub(crate) fn is_sound(&self, points: usize, dimensions: usize, clusters: usize) -> bool {
        let axes = self.widths.len() * CODE_COLUMNS;
        (1..=MAX_PLANES).contains(&self.widths.len())
            && self.widths.iter().all(|width| (1..=7).contains(width))
            && self.widths.iter().sum::<u8>() <= 8
            && self.axes.is_sound(axes, dimensions)
            && self.steps.len() == axes
            && self.centers.is_sound(clusters, axes)
            && [self.lifts.len(), self.offsets.len(), self.spreads.len()] == [clusters; 3]
            && self.points.len() == points
    }
}
