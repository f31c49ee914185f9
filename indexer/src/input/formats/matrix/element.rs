//! The kinds of number that a file of vectors holds.

use half::f16;

/// A number's kind, whatever its byte order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    F16,
    F32,
    F64,
    I8,
    I16,
    I32,
    I64,
    U8,
    U16,
}

/// How one coordinate is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Element {
    /// The kind of number.
    pub kind: Kind,
    /// Whether its most significant byte comes first.
    pub big_endian: bool,
}

impl Element {
    /// Its bytes.
    pub fn size(self) -> usize {
        match self.kind {
            Kind::I8 | Kind::U8 => 1,
            Kind::F16 | Kind::I16 | Kind::U16 => 2,
            Kind::F32 | Kind::I32 => 4,
            Kind::F64 | Kind::I64 => 8,
        }
    }

    /// Whether its bytes are an `f32` as they stand.
    pub fn is_native(self) -> bool {
        self.kind == Kind::F32 && self.big_endian == cfg!(target_endian = "big")
    }

    /// Writes each stored number as an `f32`.
    pub fn widen<'a>(self, bytes: &[u8], into: impl Iterator<Item = &'a mut f32>) {
        match self.kind {
            Kind::F16 => self.each(bytes, into, |b| f16::from_le_bytes(b).to_f32()),
            Kind::F32 => self.each(bytes, into, f32::from_le_bytes),
            Kind::F64 => self.each(bytes, into, |b| f64::from_le_bytes(b) as f32),
            Kind::I8 => self.each(bytes, into, |b| i8::from_le_bytes(b).into()),
            Kind::I16 => self.each(bytes, into, |b| i16::from_le_bytes(b).into()),
            Kind::I32 => self.each(bytes, into, |b| i32::from_le_bytes(b) as f32),
            Kind::I64 => self.each(bytes, into, |b| i64::from_le_bytes(b) as f32),
            Kind::U8 => self.each(bytes, into, |[b]| b.into()),
            Kind::U16 => self.each(bytes, into, |b| u16::from_le_bytes(b).into()),
        }
    }

    fn each<'a, const N: usize>(
        self,
        bytes: &[u8],
        into: impl Iterator<Item = &'a mut f32>,
        read: impl Fn([u8; N]) -> f32,
    ) {
        for (mut number, coordinate) in bytes.as_chunks::<N>().0.iter().copied().zip(into) {
            if self.big_endian {
                number.reverse();
            }
            *coordinate = read(number);
        }
    }
}
