//! Where the numbers lie in a file of vectors, from a header that has been held against the file's size.

use fiber_common::schema::MAX_DIMENSIONS;
use npyz::{DType, Endianness, NpyHeader, TypeChar};

use super::element::{Element, Kind};
use crate::input::source::Source;

/// How the coordinates follow one another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// Vector after vector.
    Rows,
    /// The same, each after its length.
    CountedRows,
    /// Dimension after dimension.
    Columns,
}

/// The formats without a magic number, by extension.
const BARE: [(&str, Order, Kind); 5] = [
    ("fvecs", Order::CountedRows, Kind::F32),
    ("bvecs", Order::CountedRows, Kind::U8),
    ("fbin", Order::Rows, Kind::F32),
    ("u8bin", Order::Rows, Kind::U8),
    ("i8bin", Order::Rows, Kind::I8),
];

/// The first bytes of a NumPy file.
pub const NPY: &[u8] = b"\x93NUMPY";

/// Why a file holds no matrix.
#[derive(Debug, thiserror::Error)]
#[error("{problem}; {advice}")]
pub struct Flaw {
    pub(super) problem: String,
    /// The way out, if the file is meant to hold vectors.
    advice: &'static str,
}

fn flaw(problem: impl Into<String>, advice: &'static str) -> Flaw {
    Flaw { problem: problem.into(), advice }
}

const COPY_AGAIN: &str = "copy or save it again";

/// A file that holds exactly the numbers that this describes.
#[derive(Clone, Debug)]
pub struct Layout {
    pub(super) source: Source,
    pub(super) rows: usize,
    pub(super) dimensions: usize,
    pub(super) element: Element,
    pub(super) order: Order,
    /// The bytes of the header.
    pub(super) start: usize,
}

/// A little-endian 32-bit count.
pub(super) fn word(bytes: &[u8], at: usize) -> Option<usize> {
    Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?) as usize)
}

impl Layout {
    /// Of a NumPy file that starts with `head`.
    pub fn npy(source: &Source, head: &[u8], size: u64) -> Result<Self, Flaw> {
        let (header, start) = npy_header(head)?;
        if header.uses_pickled_array() {
            let problem = "it holds Python objects as a pickle, which is never loaded because it can run code";
            return Err(flaw(problem, "save numpy.stack(vectors).astype('float32') instead"));
        }
        let element = npy_element(&header.dtype()).ok_or_else(|| {
            let problem = format!("it holds {}, not numbers that make a vector", header.dtype().descr());
            flaw(problem, "save it .astype('float32')")
        })?;
        let (&[rows, dimensions] | &[rows, 1, dimensions]) = header.shape() else {
            return Err(flaw(format!("its shape is {:?}", header.shape()), "save it .reshape(points, dimensions)"));
        };
        let order = if header.order() == npyz::Order::C { Order::Rows } else { Order::Columns };
        Self { source: source.clone(), rows: rows as usize, dimensions: dimensions as usize, element, order, start }
            .checked(size)
    }

    /// Of a file in a format without a magic number: the one that its extension names, or else one that its size
    /// fits. `None` if there is neither.
    pub fn bare(source: &Source, head: &[u8], size: u64) -> Option<Result<Self, Flaw>> {
        let extension = source.path().extension().unwrap_or_default().to_string_lossy().to_lowercase();
        if ["ivecs", "ibin"].contains(&extension.as_str()) {
            return Some(Err(flaw(
                "this format holds neighbours' numbers, not vectors",
                "give the .fvecs or .fbin file",
            )));
        }
        let attempt = |&(_, order, kind): &(&str, Order, Kind)| {
            let element = Element { kind, big_endian: false };
            let count = |at| word(head, at).ok_or_else(|| flaw("it is too short to hold a vector", "copy it again"));
            let (rows, dimensions, start) = match order {
                Order::Rows => (count(0)?, count(4)?, 8),
                _ => ((size as usize).div_ceil(4 + count(0)? * element.size()), count(0)?, 0),
            };
            Self { source: source.clone(), rows, dimensions, element, order, start }.checked(size)
        };
        let repeats = |layout: &Self| {
            let second = word(head, 4 + layout.dimensions * layout.element.size());
            layout.order == Order::Rows || second.is_none_or(|count| count == layout.dimensions)
        };
        let named = BARE.iter().find(|(name, ..)| *name == extension).map(attempt);
        if named.as_ref().is_some_and(|named| named.as_ref().is_ok_and(repeats)) {
            return named;
        }
        match BARE.iter().filter_map(|format| attempt(format).ok()).find(|layout| layout.rows > 0 && repeats(layout)) {
            Some(bytes) if bytes.order == Order::Rows && bytes.element.size() == 1 => Some(Err(flaw(
                "its size fits vectors of bytes, which may be signed or not",
                "name it .u8bin or .i8bin",
            ))),
            fitting => fitting.map(Ok).or(named),
        }
    }

    fn checked(self, size: u64) -> Result<Self, Flaw> {
        let Self { rows, dimensions, .. } = self;
        if !(1..=MAX_DIMENSIONS).contains(&dimensions) {
            let problem = format!("its header claims {dimensions} dimensions, and the limit is 1 to {MAX_DIMENSIONS}");
            return Err(flaw(problem, "each row should be one vector"));
        }
        let row_bytes = dimensions * self.element.size() + if self.order == Order::CountedRows { 4 } else { 0 };
        let needed = self.start as u128 + rows as u128 * row_bytes as u128;
        if needed != u128::from(size) {
            let cause = if needed > size.into() { "it is cut short" } else { "something else follows them" };
            let problem = format!(
                "{rows} vectors of {dimensions} dimensions take {needed} bytes, but the file has {size}: {cause}"
            );
            return Err(flaw(problem, COPY_AGAIN));
        }
        Ok(self)
    }
}

/// The header and its length. The parser trusts its input, so lengths, nesting and products are bounded first.
pub(super) fn npy_header(head: &[u8]) -> Result<(NpyHeader, usize), Flaw> {
    let damaged = |why: &str| flaw(format!("its .npy header {why}"), COPY_AGAIN);
    let (prefix, length) = match head.get(6) {
        Some(1) => (10, word(head, 8).map(|length| length & 0xffff)),
        _ => (12, word(head, 8)),
    };
    let text = length
        .and_then(|length| head.get(prefix..prefix + length))
        .ok_or_else(|| damaged("is cut short or too long"))?;
    if text.iter().filter(|b| b"([{".contains(b)).count() > 2 {
        let pickle = if text.windows(3).any(|name| name == b"|O'") { ", and a pickle is never loaded" } else { "" };
        return Err(flaw(format!("it holds records, not plain numbers{pickle}"), "save the vectors alone"));
    }
    let mut numbers = text.split(|b| !b.is_ascii_digit()).filter(|digits| !digits.is_empty());
    let value = |digits| str::from_utf8(digits).ok()?.parse::<u64>().ok();
    if numbers.try_fold(1u64, |product, digits| product.checked_mul(value(digits)?.max(1))).is_none() {
        return Err(damaged("claims more numbers than any file holds"));
    }
    // Python 2 wrote a shape as (3L, 4L). The letter also keeps hexadecimal and the like from the product above.
    let mut plain = head[..prefix + text.len()].to_vec();
    for at in prefix + 1..plain.len() {
        match (plain[at - 1], plain[at]) {
            (b'0'..=b'9', b'L') => plain[at] = b' ',
            (b'0'..=b'9', b'_' | b'a'..=b'z' | b'A'..=b'Z') | (_, b'\\') => return Err(damaged("is damaged")),
            _ => {}
        }
    }
    Ok((NpyHeader::from_reader(&plain[..]).map_err(|_| damaged("is damaged"))?, plain.len()))
}

fn npy_element(dtype: &DType) -> Option<Element> {
    let DType::Plain(dtype) = dtype else { return None };
    let kind = match (dtype.type_char(), dtype.size_field()) {
        (TypeChar::Float, 2) => Kind::F16,
        (TypeChar::Float, 4) => Kind::F32,
        (TypeChar::Float, 8) => Kind::F64,
        (TypeChar::Int, 1) => Kind::I8,
        (TypeChar::Int, 2) => Kind::I16,
        (TypeChar::Int, 4) => Kind::I32,
        (TypeChar::Int, 8) => Kind::I64,
        (TypeChar::Uint | TypeChar::Bool, 1) => Kind::U8,
        (TypeChar::Uint, 2) => Kind::U16,
        _ => return None,
    };
    Some(Element { kind, big_endian: dtype.endianness() == Endianness::Big })
}
