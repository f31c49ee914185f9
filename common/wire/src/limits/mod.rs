//! Limits the repeated fields of a request before it is decoded.
//!
//! An element of two bytes on the wire can take a hundred in memory, so a limit on the encoded size is not enough.

use std::fmt::Display;
use std::ops::RangeInclusive;

use fiber_common::filter::{FilterError, MAX_VALUES};
use fiber_proto::prost::DecodeError;
use fiber_proto::prost::encoding::{DecodeContext, WireType, decode_key, decode_varint, skip_field};

use crate::error::WireError;

/// Keys and ids in one task of a peer's.
pub const TASK_KEYS: usize = 1_000_000;
/// Ids in a `GetPoints`.
pub const POINTS: usize = 100_000;
/// `Filter` messages in one filter: its tests, and room for the operators between them.
pub const FILTER_MESSAGES: usize = 100_000;
/// Names in a list of fields, and the names and objects in a row.
pub const NAMES: usize = 100_000;
/// The ids to delete in a write, and likewise its rows of each kind.
pub const WRITTEN_POINTS: usize = 1_000_000;

/// Nested messages that the decoder allows.
const MAX_NESTING: usize = 100;

/// The type of an encoded message. Each one that can lead to a repeated field has a variant.
#[derive(Clone, Copy)]
#[expect(missing_docs, reason = "each is named after its message")]
pub enum Shape {
    /// A message in which nothing is counted.
    Flat,
    Query,
    Count,
    GetPoints,
    Scan,
    Filter,
    Filters,
    AnyElement,
    Match,
    Range,
    Ids,
    Value,
    Values,
    Perform,
    Task,
    Guarded,
    Rank,
    Tally,
    Write,
    Row,
    Object,
    Objects,
    /// An entry of a map of values, of lists of objects, or of lists of values.
    ValueEntry,
    ObjectsEntry,
    ValuesEntry,
}

/// How many elements of each limited kind a request holds, at any depth.
#[derive(Default)]
struct Counts {
    filters: usize,
    values: usize,
    names: usize,
    points: usize,
    keys: usize,
    deleted: usize,
}

/// The value, if it lies in the range.
pub fn within<T: PartialOrd + Display>(name: &str, value: T, range: RangeInclusive<T>) -> Result<T, WireError> {
    if range.contains(&value) {
        return Ok(value);
    }
    Err(WireError::Invalid(format!("{name} is {value}: it must be from {} to {}", range.start(), range.end())))
}

/// Takes a message's next field: its number, and its content if it has a length.
pub fn next_field<'a>(message: &mut &'a [u8]) -> Result<(u32, Option<&'a [u8]>), DecodeError> {
    let (number, kind) = decode_key(message)?;
    let mut content = *message;
    skip_field(kind, number, message, DecodeContext::default())?;
    if kind != WireType::LengthDelimited {
        return Ok((number, None));
    }
    let len = decode_varint(&mut content)? as usize;
    Ok((number, Some(&content[..len])))
}

/// Fails if the encoded message holds more elements of some kind than a request may.
pub fn check(shape: Shape, message: &[u8]) -> Result<(), WireError> {
    let mut counts = Counts::default();
    counts.count(shape, message, 0)?;
    if counts.values > MAX_VALUES {
        return Err(FilterError::TooManyValues.into());
    }
    within("the number of Filter messages", counts.filters, 0..=FILTER_MESSAGES)?;
    within("the number of field names", counts.names, 0..=NAMES)?;
    within("the number of keys", counts.keys, 0..=TASK_KEYS)?;
    within("the number of ids to delete", counts.deleted, 0..=WRITTEN_POINTS)?;
    within("the number of ids", counts.points, 0..=POINTS).map(drop)
}

impl Counts {
    fn count(&mut self, shape: Shape, mut message: &[u8], nesting: usize) -> Result<(), WireError> {
        if nesting > MAX_NESTING {
            return Err(FilterError::TooDeep.into());
        }
        while !message.is_empty() {
            let (number, Some(content)) = next_field(&mut message)? else { continue };
            // The numbers are the contract's, and so never change.
            let (counter, inner) = match (shape, number) {
                (Shape::Query, 4)
                | (Shape::Count | Shape::Scan | Shape::AnyElement, 2)
                | (Shape::Filter, 3)
                | (Shape::Filters, 1) => (Some(&mut self.filters), Shape::Filter),
                (Shape::Query, 8 | 17) | (Shape::Count, 4) | (Shape::GetPoints, 3) | (Shape::Scan, 5) => {
                    (Some(&mut self.names), Shape::Flat)
                }
                (Shape::GetPoints, 2) => (Some(&mut self.points), Shape::Flat),
                (Shape::Match, 2) | (Shape::Values, 1) => (Some(&mut self.values), Shape::Value),
                (Shape::Ids, 1) => (Some(&mut self.values), Shape::Flat),
                (Shape::Filter, 1 | 2) => (None, Shape::Filters),
                (Shape::Filter, 4) => (None, Shape::Match),
                (Shape::Filter, 5) => (None, Shape::Range),
                (Shape::Filter, 7) => (None, Shape::Ids),
                (Shape::Filter, 13) => (None, Shape::AnyElement),
                (Shape::Range, 2..=5) => (None, Shape::Value),
                (Shape::Value, 7) | (Shape::ValuesEntry, 2) => (None, Shape::Values),
                (Shape::Count, 8) => (Some(&mut self.names), Shape::ValuesEntry),
                (Shape::Perform, 3) | (Shape::Guarded, 1) => (None, Shape::Task),
                (Shape::Task, 1) => (None, Shape::Rank),
                (Shape::Task, 5) => (None, Shape::Guarded),
                (Shape::Task, 7) => (None, Shape::Scan),
                (Shape::Task, 2) => (None, Shape::Tally),
                (Shape::Task, 3) => (None, Shape::GetPoints),
                (Shape::Rank, 1) | (Shape::Task, 6) => (None, Shape::Query),
                (Shape::Tally, 1) => (None, Shape::Count),
                (Shape::Rank, 3 | 4) | (Shape::Tally, 2) => (Some(&mut self.keys), Shape::Flat),
                (Shape::Write, 3) => (Some(&mut self.deleted), Shape::Flat),
                (Shape::Write, 4 | 8) => (Some(&mut self.filters), Shape::Filter),
                (Shape::Write, 10) => (None, Shape::Object),
                (Shape::Row, 2) | (Shape::Object, 1) => (Some(&mut self.names), Shape::ValueEntry),
                (Shape::Row, 4) | (Shape::Object, 2) => (Some(&mut self.names), Shape::ObjectsEntry),
                (Shape::ValueEntry, 2) => (None, Shape::Value),
                (Shape::ObjectsEntry, 2) => (None, Shape::Objects),
                (Shape::Objects, 1) => (Some(&mut self.names), Shape::Object),
                _ => continue,
            };
            if let Some(counter) = counter {
                *counter += 1;
            }
            if !matches!(inner, Shape::Flat) {
                self.count(inner, content, nesting + 1)?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests;
