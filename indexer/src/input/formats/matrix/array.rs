//! What a bundle says of one of its arrays.

use std::ops::Range;

/// The most bytes that describe one array of an `.npz`.
pub(super) const NPY_HEADER_BYTES: u64 = 16 << 10;

/// One array.
pub(super) struct Array {
    pub name: String,
    pub shape: Vec<u64>,
    /// As NumPy spells it, such as `<f4`.
    pub dtype: String,
    pub place: Place,
}

impl Array {
    /// More than it takes with a header, at so many bytes a value. An entry may inflate to any length.
    pub fn most_bytes(&self, size: u64) -> u64 {
        self.shape.iter().fold(size, |bytes, &len| bytes.saturating_mul(len)).saturating_add(NPY_HEADER_BYTES)
    }
}

pub(super) enum Place {
    /// An entry of the archive, which starts with a header of so many bytes.
    Entry { at: usize, header: u64 },
    /// Bytes of the file. NumPy has no `bf16`, so those are widened.
    Bytes { range: Range<u64>, is_bf16: bool },
}
