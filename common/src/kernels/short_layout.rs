//! How a short code and a query against it lie in memory.

use bytemuck::{Pod, Zeroable};

/// The half bytes of a short code that stand for coordinates. Each picks one of sixteen entries of its own table.
pub const SHORT_TABLES: usize = 28;
/// The leading axes that a short code knows of, four to a table.
pub const SHORT_AXES: usize = 4 * SHORT_TABLES;
/// The bits of the least scale, 2⁻⁸, and the place of a scale's byte among those bits. An octave has 32 steps.
pub(super) const LEAST_SCALE_BITS: u32 = (127 - 8) << 23;
pub(super) const SCALE_SHIFT: u32 = 18;

/// By table and then by its four axes, the coordinate that each of the sixteen entries stands for.
pub type ShortCodebook = [[[f32; 16]; 4]; SHORT_TABLES];

/// A product of 4-bit quantizers of a point's direction, with the point's own scale and bias.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C, align(16))]
pub struct ShortCode {
    /// Byte `i` holds the entry of table `2i` in its low half, and that of table `2i + 1` in its high half.
    pub entries: [u8; SHORT_TABLES / 2],
    /// The part of the key that does not depend on the query, in steps, or [`ShortCode::OUTLIER`].
    pub bias: u8,
    /// The worth of the entries. See [`ShortCode::widen_scale`].
    pub scale: u8,
}

impl ShortCode {
    /// The bias of a point that its entries say next to nothing of. No estimate is better than its own, since the
    /// queries that should find it lie in the very directions that they leave out.
    pub const OUTLIER: u8 = u8::MAX;

    /// The axes of a table. They are dealt out back and forth, so that each table gets about the same variance.
    #[inline(always)]
    pub const fn axes_of(table: usize) -> [usize; 4] {
        [table, 2 * SHORT_TABLES - 1 - table, 2 * SHORT_TABLES + table, SHORT_AXES - 1 - table]
    }

    /// The byte nearest to a scale from 2⁻⁸ to 1.
    pub fn narrow_scale(scale: f32) -> u8 {
        let steps =
            (scale.max(0.0).to_bits().saturating_sub(LEAST_SCALE_BITS) + (1 << (SCALE_SHIFT - 1))) >> SCALE_SHIFT;
        steps.min(255) as u8
    }

    /// The scale that a byte stands for.
    #[inline(always)]
    pub fn widen_scale(byte: u8) -> f32 {
        f32::from_bits(LEAST_SCALE_BITS + (u32::from(byte) << SCALE_SHIFT))
    }
}

/// A query against short codes. With `sum` the sum of a code's entries in the tables,
///
/// ```text
/// estimate = (unit * sum + offset) * scale + bias_step * bias
/// ```
///
/// Estimates order the points of one query, and differ from their keys by a constant.
#[derive(Clone, Debug, Default, PartialEq)]
#[repr(C, align(64))]
pub struct ShortQuery {
    /// By half, byte and entry. No value is over 127, so two can be added as bytes. The last two bytes have only zeros.
    pub(super) tables: [[[u8; 16]; 16]; 2],
    pub(super) unit: f32,
    pub(super) offset: f32,
    /// The worth of one step of a code's bias.
    pub bias_step: f32,
}

impl ShortQuery {
    /// The estimate of an outlier, which no other exceeds.
    #[inline(always)]
    pub fn ceiling(&self) -> f32 {
        self.bias_step.max(0.0) * f32::from(ShortCode::OUTLIER) - self.offset
    }
}
