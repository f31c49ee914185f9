//! Limits the repeated fields of a request before it is decoded.
//!
//! An element of two bytes on the wire can take a hundred in memory, so a limit on the encoded size is not enough.

use fiber_common::filter::{FilterError, MAX_VALUES};
use fiber_proto::prost::DecodeError;
use fiber_proto::prost::encoding::{DecodeContext, WireType, decode_key, decode_varint, skip_field};

use crate::limits::{self, within};
use crate::request_error::RequestError;

/// Nested messages that the decoder allows.
const MAX_NESTING: usize = 100;

/// The type of an encoded message. Each one that can lead to a repeated field has a variant.
#[derive(Clone, Copy)]
pub enum Shape {
    /// A message in which nothing is counted.
    Flat,
    Query,
    Count,
    GetPoints,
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
    Rank,
    Tally,
}

/// How many elements of each limited kind a request holds, at any depth.
#[derive(Default)]
struct Counts {
    filters: usize,
    values: usize,
    names: usize,
    points: usize,
    keys: usize,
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
pub fn check(shape: Shape, message: &[u8]) -> Result<(), RequestError> {
    let mut counts = Counts::default();
    counts.count(shape, message, 0)?;
    if counts.values > MAX_VALUES {
        return Err(FilterError::TooManyValues.into());
    }
    within("the number of Filter messages", counts.filters, 0..=limits::FILTER_MESSAGES)?;
    within("the number of field names", counts.names, 0..=limits::NAMES)?;
    within("the number of keys", counts.keys, 0..=limits::TASK_KEYS)?;
    within("the number of ids", counts.points, 0..=limits::POINTS).map(drop)
}

impl Counts {
    fn count(&mut self, shape: Shape, mut message: &[u8], nesting: usize) -> Result<(), RequestError> {
        if nesting > MAX_NESTING {
            return Err(FilterError::TooDeep.into());
        }
        while !message.is_empty() {
            let (number, Some(content)) = next_field(&mut message)? else { continue };
            // The numbers are the contract's, and so never change.
            let (counter, inner) = match (shape, number) {
                (Shape::Query, 4)
                | (Shape::Count | Shape::AnyElement, 2)
                | (Shape::Filter, 3)
                | (Shape::Filters, 1) => (Some(&mut self.filters), Shape::Filter),
                (Shape::Query, 8) | (Shape::Count, 4) | (Shape::GetPoints, 3) => (Some(&mut self.names), Shape::Flat),
                (Shape::GetPoints, 2) => (Some(&mut self.points), Shape::Flat),
                (Shape::Match, 2) | (Shape::Values, 1) => (Some(&mut self.values), Shape::Value),
                (Shape::Ids, 1) => (Some(&mut self.values), Shape::Flat),
                (Shape::Filter, 1 | 2) => (None, Shape::Filters),
                (Shape::Filter, 4) => (None, Shape::Match),
                (Shape::Filter, 5) => (None, Shape::Range),
                (Shape::Filter, 7) => (None, Shape::Ids),
                (Shape::Filter, 13) => (None, Shape::AnyElement),
                (Shape::Range, 2..=5) => (None, Shape::Value),
                (Shape::Value, 7) => (None, Shape::Values),
                (Shape::Perform, 3) => (None, Shape::Task),
                (Shape::Task, 1) => (None, Shape::Rank),
                (Shape::Task, 2) => (None, Shape::Tally),
                (Shape::Task, 3) => (None, Shape::GetPoints),
                (Shape::Rank, 1) => (None, Shape::Query),
                (Shape::Tally, 1) => (None, Shape::Count),
                (Shape::Rank, 3 | 4) | (Shape::Tally, 2) => (Some(&mut self.keys), Shape::Flat),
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
